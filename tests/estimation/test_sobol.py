"""`sobol` and `quasi_monte_carlo`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify
from scipy import special, stats
from scipy.stats import qmc

import jaxrv
from jaxrv._estimation.direction_numbers import MAX_DIMENSIONS, direction_numbers
from jaxrv._estimation.sobol import Net, as_fraction
from tests import checks


def test_unscrambled_points_are_scipys():
    net = Net(direction_numbers(MAX_DIMENSIONS), np.zeros(MAX_DIMENSIONS, np.uint32))
    theirs = qmc.Sobol(MAX_DIMENSIONS, scramble=False, bits=32)
    np.testing.assert_array_equal(net.directions.T, theirs._sv)
    words = jax.jit(Net.words)(net, np.arange(64, dtype=np.uint32))
    np.testing.assert_array_equal(np.asarray(words) * 2.0**-32, theirs.random(64))


def test_points_are_stratified_from_any_aligned_start(dtype, key):
    n = 2**16
    draw = jax.jit(lambda start: jaxrv.sobol(key, n, 5, start=start))
    for start in (0, 3 * n, 2**32 - n):
        u = np.asarray(draw(np.uint32(start)))
        assert u.dtype == dtype
        assert np.all(np.sort(np.floor(u * n), axis=0) == np.arange(n)[:, None])
        assert len(np.unique(np.floor(u[:, :2] * 256), axis=0)) == n


def test_one_key_gives_one_sequence(key):
    whole = jaxrv.sobol(key, 3000, 4, start=2**31 - 1000)
    np.testing.assert_array_equal(jaxrv.sobol(key, 50, 3, start=2**31 - 7), whole[993:1043, :3])
    with jax.set_mesh(jax.make_mesh((4,), ("i",))):
        split = jaxrv.sobol(key, 3000, 4, start=2**31 - 1000, out_sharding=jax.P("i"))
    assert len({shard.index[0].start for shard in split.addressable_shards}) == 4
    np.testing.assert_array_equal(split, whole)


def test_each_point_is_uniform(key):
    keys = jax.random.split(key, 20_000)
    u = np.asarray(jax.jit(jax.vmap(lambda key: jaxrv.sobol(key, 2, 2)))(keys))
    for point in u.transpose(1, 2, 0):
        checks.assert_law(point.ravel(), stats.uniform())
        checks.assert_independent(*point)


def test_no_point_is_zero_or_one(dtype, key):
    word = np.dtype(f"u{dtype.itemsize}")
    low, high = np.asarray(as_fraction(np.array([0, np.iinfo(word).max], word)))
    assert 0 < low <= 2.0**-33
    assert high == 1 - np.finfo(dtype).epsneg
    narrow = np.asarray(jaxrv.sobol(key, 1024, 2, jnp.bfloat16), float)
    assert np.all((narrow > 0) & (narrow < 1))


INTEGRANDS = {  # of 8 coordinates, with their means
    "lognormal": (lambda u: np.exp(special.ndtri(u).sum(-1) / (2 * 8**0.5)), 1.133148453),
    "g-function": (lambda u: np.prod((abs(4 * u - 2) + np.arange(8)) / np.arange(1, 9), -1), 1),
    "oscillating": (lambda u: np.cos(u.sum(-1)), np.cos(4) * (2 * np.sin(0.5)) ** 8),
    "jump": (lambda u: u.sum(-1) < 4, 0.5),
}


def test_the_error_is_as_small_as_scipys(key):
    draw = jax.jit(jax.vmap(lambda key: jaxrv.sobol(key, 2**11, 8)))
    ours = np.asarray(draw(jax.random.split(key, 400)), float)
    theirs = np.stack([qmc.Sobol(8, seed=seed).random(2**11) + 2.0**-31 for seed in range(400)])
    for name, (f, exact) in INTEGRANDS.items():
        mine, other = (np.sqrt(np.mean((f(u).mean(-1) - exact) ** 2)) for u in (ours, theirs))
        assert mine < 1.5 * other, name


def test_bad_arguments(key):
    for arguments, start, error, text in [
        ((4, 21202), 0, ValueError, "dim must be from 1 to 21201"),
        ((-1, 2), 0, ValueError, "n must be"),
        ((4, 2), 2**32 - 3, ValueError, "start must be from 0 to 4294967292"),
        ((4, 2), 0.5, TypeError, "start must be one whole number"),
        ((4, 2, int), 0, ValueError, "dtype must be"),
    ]:
        with pytest.raises(error, match=f"^sobol: {text}"):
            jaxrv.sobol(key, *arguments, start=start)
    error, u = jax.jit(checkify.checkify(lambda start: jaxrv.sobol(key, 4, 2, start=start)))(-1)
    assert "start must be from 0" in error.get()
    assert np.isnan(u).all()
    assert jax.eval_shape(lambda: jaxrv.sobol(key, 0, 3)).shape == (0, 3)
    with pytest.raises(ValueError, match="n must be at least replicates=16, got 15"):
        jaxrv.quasi_monte_carlo(key, jnp.sum, 15, 2)


def lognormal(u, scale=1.0):
    return jnp.exp(scale * jax.scipy.special.ndtri(u).sum() / (2 * 8**0.5))


def test_one_scramble_has_the_error_of_scipys(key):
    estimate = lambda key: jaxrv.quasi_monte_carlo(key, lognormal, 2**14, 8, replicates=1)
    results = jax.jit(jax.vmap(estimate))(jax.random.split(key, 100))
    assert np.sqrt(np.mean((results.mean - 1.133148453) ** 2)) < 1.5 * 7e-5
    assert np.all(results.stderr == np.inf)


def test_the_standard_error_covers(key):
    """Student's interval is not exact for these means, so 95% may be as little as 92%."""

    def f(u):
        return {"smooth": jnp.exp(u.sum()), "jump": u.sum() < 1, "linear": u[0]}

    estimate = lambda key: jaxrv.quasi_monte_carlo(key, f, 2**11, 3, batch_size=700)
    results = jax.jit(jax.vmap(estimate))(jax.random.split(key, 2000))
    for name, exact in {"smooth": (np.e - 1) ** 3, "jump": 1 / 6, "linear": 0.5}.items():
        errors, stderr = np.asarray(results.mean[name], float) - exact, results.stderr[name]
        assert np.mean(abs(errors) < stats.t(15).ppf(0.975) * stderr) > 0.92, name
        assert 0.8 < np.sqrt(np.mean(stderr**2) / np.mean(errors**2)) < 1.25, name


def test_an_odd_n_keeps_the_balance_on_a_mesh(key):
    with jax.set_mesh(jax.make_mesh((4,), ("i",))):
        result = jaxrv.quasi_monte_carlo(key, lambda u: u < 0.25, 1000, 2)
    assert result.n == 31 * 32
    np.testing.assert_array_equal(result.mean, 0.25)


def test_gradient(key):
    mean = lambda scale: jaxrv.quasi_monte_carlo(key, lambda u: lognormal(u, scale), 2**16, 8).mean
    np.testing.assert_allclose(jax.jit(jax.grad(mean))(1.0), np.exp(1 / 8) / 4, rtol=2e-3)
