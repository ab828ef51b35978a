"""Uniform integers, permutations and multinomial counts."""

import contextlib
import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify
from jax.sharding import AxisType
from jax.sharding import PartitionSpec as P
from scipy import stats

import jaxrv
from tests import checks
from tests.platforms import pretend

sweep = functools.partial(pytest.param, marks=pytest.mark.sweep)


@pytest.mark.parametrize("dtype", ["int32", "uint64", *map(sweep, ["int8", "uint32", "int64"])])
def test_randint_is_uniform_in_its_high_and_low_digits_on_any_range(dtype, key):
    least, past = np.iinfo(dtype).min, np.iinfo(dtype).max + 1
    ranges = [(least, past), (least, least + (past - least) // 4 * 3), (past - 24, past)]
    with jax.enable_x64(dtype.endswith("64")):
        for low, high in ranges:
            draws = jaxrv.randint(key, 20_000, low, high, dtype)
            assert draws.dtype == dtype
            places = np.asarray(draws).astype(object) - low
            cells = 3 if (high - low) % 3 == 0 else 4
            for digit in (places * 8 // (high - low), places % 8):
                checks.assert_counts(np.bincount(digit.astype(int)), np.ones(8))
            checks.assert_counts(np.bincount((places % cells).astype(int)), np.ones(cells))


def test_traced_bounds_of_any_dtype(key):
    def draw(low, high):
        return jaxrv.randint(key, None, low, high, jnp.uint8)

    low, high = np.int32([255, 7, 0, -1, 5, 0]), np.float32([256, 7.9, 1, 4, 4, 257])
    error, draws = jax.jit(checkify.checkify(draw))(low, high)
    np.testing.assert_array_equal(draws, [255, 7, 0, 255, 255, 255])
    assert "from 0 to 256 for draws of uint8, got minval=-1, maxval=4" in error.get()
    top = jax.jit(lambda low: jaxrv.randint(key, (), low, 2**32, jnp.uint32))(np.uint32(2**32 - 1))
    assert int(top) == 2**32 - 1


def order_counts(orders):
    codes = np.asarray(orders) @ orders.shape[1] ** np.arange(orders.shape[1])
    return np.unique(codes, return_counts=True)[1]


@pytest.mark.parametrize("platform", ["cpu", "cuda"])
def test_every_order_is_equally_likely(platform, key):
    rows = np.tile(np.arange(4), (6000, 1))
    with pretend(platform):
        orders = jax.jit(lambda key: jaxrv.permutation(key, rows.T, 0, True).T)(key)
    np.testing.assert_array_equal(np.sort(orders), rows)
    checks.assert_counts(order_counts(orders), np.ones(24))


def test_a_long_permutation(key):
    order = np.asarray(jaxrv.permutation(key, 2**20 + 3))
    np.testing.assert_array_equal(np.sort(order), np.arange(order.size))
    checks.assert_independent(order, np.arange(order.size))
    checks.assert_independent(order[1::2], order[:-1:2])


def test_permutation_under_vmap_moves_whole_slices_and_their_gradients(key):
    keys, x = jax.random.split(key, 3), np.arange(10.0).reshape(2, 5)

    @jax.jit
    def run(keys):
        shuffle = lambda key: jaxrv.permutation(key, x, -1)
        slopes = jax.grad(lambda x: jnp.sum(jaxrv.permutation(keys[0], x, 1) ** 2))(x)
        return jax.vmap(shuffle)(keys), jax.lax.map(shuffle, keys), slopes

    mapped, looped, slopes = jax.device_get(run(keys))
    np.testing.assert_array_equal(mapped, looped)
    np.testing.assert_array_equal(mapped[:, 1] - mapped[:, 0], 5)
    np.testing.assert_array_equal(slopes, 2 * x)


def test_permutation_takes_any_array_and_lowers_everywhere(key):
    for x in (0, 1, np.zeros((0, 2)), np.ones((2, 0)), np.ones(2, complex), [True, False]):
        for independent in (False, True):
            result = jax.eval_shape(functools.partial(jaxrv.permutation, key, x, 0, independent))
            assert result.shape == (np.shape(x) or (x,))
    keys = jax.random.split(key, 3)
    with checks.strict_settings():
        export = jax.export.export(jax.jit(jaxrv.permutation), platforms=["cpu", "cuda", "tpu"])
        checks.assert_portable(export(key, keys).mlir_module())
    export(key, jax.ShapeDtypeStruct(jax.export.symbolic_shape("n, 2"), np.float32))


@pytest.mark.parametrize("kind", [AxisType.Auto, sweep(AxisType.Explicit)], ids=str)
def test_permutation_on_a_mesh_has_no_exchange_in_its_loop(kind, key):
    mesh = jax.make_mesh((4,), ("i",), axis_types=(kind,))
    split = jax.NamedSharding(mesh, P("i"))
    keys, x = jax.random.split(key, 8), np.arange(64)
    each = jax.shard_map(jaxrv.permutation, mesh=mesh, in_specs=(P(), P("i")), out_specs=P("i"))
    calls = [
        (jax.jit(lambda key: jaxrv.permutation(key, 64, out_sharding=split)), key),
        (jax.jit(lambda key: jaxrv.permutation(key, 64), out_shardings=split), key),
        (jax.jit(lambda x: jaxrv.permutation(key, x)), jax.device_put(x, split)),
        (jax.jit(jax.vmap(lambda key: jaxrv.permutation(key, 8))), jax.device_put(keys, split)),
        (jax.jit(lambda x: each(key, x)), jax.device_put(x, split)),
    ]
    results = []
    for call, argument in calls:
        with jax.set_mesh(mesh) if kind == AxisType.Explicit else contextlib.nullcontext():
            compiled = call.lower(argument).compile()
        bodies = re.findall(r"body=(%[\w.-]+)", compiled.as_text())
        parts = [part for part in compiled.as_text().split("\n\n") if part.split(" ")[0] in bodies]
        assert parts
        assert not re.search("all-gather|all-reduce|collective-permute", "".join(parts))
        results.append(np.asarray(compiled(argument)))
    np.testing.assert_array_equal(results[:3], [jaxrv.permutation(key, 64)] * 3)
    np.testing.assert_array_equal(np.sort(results[3]), [np.arange(8)] * 8)
    np.testing.assert_array_equal(np.sort(results[4]), x)


@pytest.mark.parametrize("size", [5, *map(sweep, [2, 37, 1000])])
def test_multinomial_counts_add_up_and_have_binomial_margins(size, key):
    """With a category of no weight, trials past float32's last whole number, and the identity."""
    p = np.arange(size, dtype=np.float32) if size > 2 else np.float32([1, 2])
    rows, trials = 100_000 // size, np.array([20, 10**8 + 1, 2**31 - 1, 0, 5])
    identity = np.eye(size, dtype=np.float32)[np.arange(rows) % size]
    weights = np.stack([np.broadcast_to(p, identity.shape)] * 4 + [identity])
    draws = np.asarray(jaxrv.multinomial(key, trials[:, None], weights))
    assert np.all(draws.sum(axis=-1) == trials[:, None])
    np.testing.assert_array_equal(draws[-1], 5 * identity)
    for n, counts in zip(trials[:3], draws, strict=False):
        checks.assert_counts(counts[: 10**9 // n + 1].sum(axis=0), p)
        for chosen in (np.arange(size) == size - 1, np.arange(size) % 2 == 1):
            law = stats.binom(n, p[chosen].sum(dtype=float) / p.sum(dtype=float))
            if rows > 1000:
                checks.assert_discrete_law(counts[:, chosen].sum(axis=1), law)


def test_the_multinomial_mass_and_moments(dtype):
    n, p = np.array([[6], [10**8], [0]]), np.array([0.25, 0, 0.5, 0.25], dtype)
    x = np.array([[1, 0, 3, 2], [25_000_001, 0, 50_002_000, 24_997_999], [0] * 4, [1, 1, 2, 2]])
    x = np.vstack([x, [[7, 0, -1, 0]]])

    @jax.jit
    def run(dist, x):
        slope = jax.grad(lambda p: jaxrv.Multinomial(6, p).log_prob(x[0]))(p)
        return dist.log_prob(x), dist.mean, dist.variance, slope

    mass, mean, variance, slope = run(jaxrv.Multinomial(n, 3 * p), x)
    exact = np.array([stats.multinomial(k, p.astype(float)).logpmf(x) for k in n[:, 0]])
    np.testing.assert_allclose(mass, exact, rtol=1e-6)
    np.testing.assert_allclose([mean, variance], [n[..., None] * p, n[..., None] * p * (1 - p)])
    np.testing.assert_allclose(slope, [-2, -6, 0, 2], atol=1e-5)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda key: jaxrv.randint(key, 2, [0, 5], 4), ValueError, "minval=5, maxval=4"),
        (lambda key: jaxrv.randint(key, 2, 0, 2**31 + 1), ValueError, "to 2147483648 for"),
        (lambda key: jaxrv.randint(key, 2, 0, 10**400), ValueError, "maxval=inf"),
        (lambda key: jaxrv.randint(key, 2, 0, 3, float), TypeError, "an integer dtype"),
        (lambda key: jaxrv.rademacher(key, 2, "uint8"), ValueError, "hold -1"),
        (lambda key: jaxrv.permutation(key, 2.0), TypeError, "an array, or an integer"),
        (lambda key: jaxrv.permutation(key, -1), ValueError, "negative"),
        (lambda key: jaxrv.permutation(key, [1, 2**40]), ValueError, "must fit in int32"),
        (lambda key: jaxrv.permutation(key, 3, 1), ValueError, "must be an axis"),
        (lambda key: jaxrv.multinomial(key, 3, [0, 0]), ValueError, "above 0 in some entry"),
        (lambda key: jaxrv.multinomial(key, 3, [2, -1]), ValueError, r"got -1.0 at index \[1\]"),
        (lambda key: jaxrv.multinomial(key, 300, [1], (), "int8"), ValueError, "fits dtype int8"),
    ],
)
def test_refusals(call, error, message, key):
    with pytest.raises(error, match=message):
        call(key)
