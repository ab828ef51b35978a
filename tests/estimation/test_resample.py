import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify
from scipy import special

import jaxrv
from tests import checks

LOG_WEIGHTS = np.array([-np.inf, 1.2, -3, -np.inf, 0, 0.5, -np.inf]) + 100
WEIGHTS = special.softmax(LOG_WEIGHTS)


@pytest.mark.parametrize("method", ["systematic", "stratified", "multinomial"])
def test_each_ancestor_has_its_law(method, dtype, key):
    """Ancestor j comes from the part of the weights that lies in stratum j."""
    rows = np.broadcast_to(LOG_WEIGHTS, (100_000, 7))
    drawn = np.asarray(jaxrv.resample(key, rows, 5, method=method))
    edges = np.append(0, WEIGHTS.cumsum()) * 5
    for j, column in enumerate(drawn.T):
        law = WEIGHTS if method == "multinomial" else np.diff(np.clip(edges, j, j + 1))
        if np.count_nonzero(law) == 1:
            np.testing.assert_array_equal(column, law.argmax())
        else:
            checks.assert_counts(np.bincount(column, minlength=7), law)
    copies = (drawn[..., None] == np.arange(7)).sum(axis=1)
    assert np.all(abs(copies - 5 * WEIGHTS) < 1) == (method == "systematic")
    if method == "stratified":  # the strata that a border cuts are independent
        laws = [np.diff(np.clip(edges, j, j + 1)) for j in (2, 3)]
        pairs = np.bincount(7 * drawn[:, 2] + drawn[:, 3], minlength=49)
        checks.assert_counts(pairs, np.outer(*laws).ravel())


@pytest.mark.parametrize(
    "method", ["systematic", pytest.param("stratified", marks=pytest.mark.sweep)]
)
def test_two_to_the_24_particles(method, key):
    size, rng = 2**24, np.random.default_rng(0)
    uneven = rng.standard_normal(size, np.float32)
    uneven[::3], uneven[-1000:-1], uneven[-1] = -np.inf, -np.inf, -60
    thirds = np.where(np.arange(size) % 4 == 3, np.float32(-np.inf), np.float32(0))
    for log_weights in (uneven, thirds):
        copies = np.bincount(jaxrv.resample(key, log_weights, method=method), minlength=size)
        expected = size * special.softmax(log_weights.astype(float))
        assert len(copies) == size
        assert not copies[expected < 1e-20].any()
        assert abs(copies - expected).max() < (1.001 if method == "systematic" else 2.001)
        assert abs(np.cumsum(copies - expected)).max() < 1.5  # the rest is the rounding of exp


def test_equal_weights_keep_every_particle(key):
    for size in (1, 1000):
        np.testing.assert_array_equal(jaxrv.resample(key, np.zeros(size)), np.arange(size))


def test_bad_weights(key):
    with pytest.raises(ValueError, match=r"^resample: log_weights .* all the weights are zero"):
        jaxrv.resample(key, [-np.inf, -np.inf])
    with pytest.raises(ValueError, match=r"finite or -inf, got nan at index \[1\]"):
        jaxrv.resample(key, [0, np.nan])
    with pytest.raises(ValueError, match="non-empty vector"):
        jaxrv.resample(key, 1.0)
    rows = jnp.array([[0, -np.inf], [-np.inf, -np.inf]])
    error, drawn = jax.jit(checkify.checkify(jaxrv.resample))(key, rows)
    assert "all the weights are zero" in error.get()
    np.testing.assert_array_equal(drawn, [[0, 0], [-1, -1]])


def test_vmap_and_sharding_change_no_draw(key):
    rows, keys = np.random.default_rng(0).normal(size=(4, 64)), jax.random.split(key, 4)
    looped = [jaxrv.resample(*pair) for pair in zip(keys, rows, strict=True)]
    np.testing.assert_array_equal(jax.jit(jax.vmap(jaxrv.resample))(keys, rows), looped)
    with jax.set_mesh(jax.make_mesh((4,), ("i",))):
        split = jaxrv.resample(keys[0], jax.device_put(rows[0], jax.P("i")))
    np.testing.assert_array_equal(split, looped[0])


def test_it_and_sobol_lower_for_every_platform_under_strict_settings():
    def both(key, log_weights):
        first, second = jax.random.split(key)
        return jaxrv.resample(first, log_weights, method="stratified"), jaxrv.sobol(second, 2048, 3)

    with checks.strict_settings():
        exported = jax.export.export(jax.jit(both), platforms=["cpu", "cuda", "rocm", "tpu"])
        checks.assert_portable(exported(jax.random.key(0), np.zeros(600, np.float32)).mlir_module())
