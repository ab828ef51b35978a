"""The contract that every named sampler keeps."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify

from jaxrv._random import stream
from tests import checks
from tests.catalogue import SAMPLERS

WIDE = 300  # large enough for the retry by rows, and no multiple of a row


def over(condition=lambda sampler: True):
    return pytest.mark.parametrize("sampler", list(filter(condition, SAMPLERS)), ids=str)


def values(sampler):
    return tuple(map(jnp.asarray, sampler.parameters.values()))


def assert_same(actual, expected):
    """Equal, but for the last digits, which depend on how XLA fuses."""
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), 2e-5, 2e-6)


@pytest.mark.core
@over(lambda sampler: sampler.law is not None)
def test_law(sampler, dtype, key):
    draws = sampler(key, shape=checks.DRAWS // 4)
    if sampler.counts:
        checks.assert_discrete_law(draws, sampler.law)
    else:
        assert draws.dtype == dtype
        checks.assert_law(draws, sampler.law)
        checks.assert_independent(draws[::2], draws[1::2])


@over()
def test_jit_vmap_and_scan_equal_a_loop(sampler, key):
    chex.clear_trace_counter()

    @jax.jit
    @chex.assert_max_traces(n=1)
    def transformed(keys, *parameters):
        one = lambda key: sampler(key, *parameters)
        return jax.vmap(one)(keys), jax.lax.map(one, keys)

    sampler(key)
    for seed in (1, 2):
        keys = jax.random.split(jax.random.key(seed), 3)
        each = list(keys)
        with checks.assert_compiles_nothing():
            expected = [sampler(key) for key in each]
        assert expected[0].shape == sampler.event
        for actual in transformed(keys, *values(sampler)):
            assert_same(actual, expected)


@over(lambda sampler: sampler.parameters)
def test_bad_parameter(sampler, key):
    name, good = next(iter(sampler.parameters.items()))
    with pytest.raises(ValueError, match=rf"^{sampler.name}: .*\b{name}\b.* must .* got"):
        sampler(key, sampler.bad)
    with pytest.raises(TypeError, match=rf"^{sampler.name}: {name} must be a real number"):
        sampler(key, "two")

    mixed = np.array([good] * (WIDE - 2) + [sampler.bad, np.full(np.shape(good), np.nan)])
    checked = jax.jit(checkify.checkify(sampler))
    error, draws = checked(key, mixed)
    assert f"{sampler.name}: " in error.get()
    assert name in error.get()
    if draws.dtype != bool:
        np.testing.assert_array_equal(draws[-2:], -1 if sampler.counts else np.nan)
    error, clean = checked(key, np.array([good] * WIDE, float))
    assert error.get() is None
    assert np.isfinite(clean).all()
    np.testing.assert_array_equal(draws[:-2], clean[:-2])
    assert len(np.unique(clean)) > (1 if sampler.counts else WIDE // 2)


@over(lambda sampler: sampler.parameters and not sampler.counts)
def test_gradients(sampler, key, x64):
    """A family whose draws are not smooth has its implicit gradient tested in its own file."""
    rng = np.random.default_rng(0)
    direction = [rng.normal(size=x.shape) for x in values(sampler)]
    # A matrix stays symmetric, and a sampler that is not smooth has its first parameter moved.
    direction = [x + x.T if x.ndim == 2 else x for x in direction]
    direction[1:] = [x * sampler.smooth for x in direction[1:]]
    weights = rng.normal(size=(4, *sampler.event))

    @jax.jit
    def derivatives(*parameters):
        draw = lambda *parameters: sampler(key, *parameters, shape=4)
        draws, push = jax.linearize(draw, *parameters)
        return draws, push(*direction), jax.linear_transpose(push, *parameters)(weights)

    def moved(step):
        return derivatives(*(x + step * d for x, d in zip(values(sampler), direction, strict=True)))

    draws, forward, reverse = moved(0.0)
    assert np.isfinite(forward).all()
    assert_same(sum(map(np.vdot, reverse, direction)), np.vdot(forward, weights))
    if sampler.smooth:
        np.testing.assert_allclose(forward, (moved(1e-6)[0] - moved(-1e-6)[0]) / 2e-6, 1e-5, 1e-5)
    else:
        assert np.all(forward[~np.isin(draws, (0, 1))] != 0)  # a triangular matrix has constants


@over()
def test_shapes_and_dtypes(sampler, key):
    def result(**keywords):
        return jax.eval_shape(lambda: sampler(key, **keywords))

    for shape, expected in [(3, (3,)), ([2, 3], (2, 3)), ((0,), (0,)), (np.int64(2), (2,))]:
        assert result(shape=shape).shape == expected + sampler.event
    with pytest.raises(ValueError, match="at most"):
        result(shape=(2**16, 2**16))
    if not sampler.counts:
        for dtype in (jnp.float16, jnp.bfloat16, jnp.float32):
            assert result(dtype=dtype).dtype == dtype
        with jax.enable_x64(True):
            assert result(dtype=jnp.float32, shape=WIDE).dtype == jnp.float32
        with pytest.raises(ValueError, match="dtype must be"):
            result(dtype=int)


@over()
def test_lowers_for_every_platform_under_strict_settings(sampler):
    def draw(key, *parameters):
        return sampler(key, *parameters, shape=(2, WIDE))

    arguments = (jax.random.key(0), *values(sampler))
    with checks.strict_settings():
        exported = jax.export.export(jax.jit(draw), platforms=["cpu", "cuda", "rocm", "tpu"])
        checks.assert_portable(exported(*arguments).mlir_module())
        if sampler.parameters and not sampler.counts:
            jax.eval_shape(jax.grad(lambda *args: draw(*args).sum(), argnums=1), *arguments)


@over(lambda sampler: sampler.law is not None and not sampler.counts)
def test_extreme_bits_give_finite_draws_in_the_support(sampler, key, monkeypatch):
    """The first attempt of 16 elements gets every pair of extreme words."""
    words = np.array([0, 1, 2**32 - 2, 2**32 - 1], np.uint32)
    honest = stream.threefry

    def extreme(key, high, position):
        first = high % stream.ATTEMPTS == 0
        forced = jnp.asarray(words)[position % 4], jnp.asarray(words)[position // 4 % 4]
        return tuple(
            jnp.where(first, *pair)
            for pair in zip(forced, honest(key, high, position), strict=True)
        )

    monkeypatch.setattr(stream, "threefry", extreme)
    draws = np.asarray(sampler(key, shape=(1, 1, 16)))  # a shape that no other test has compiled
    low, high = sampler.law.support()
    assert np.all(np.isfinite(draws) & (draws >= low) & (draws <= high))
    assert min(sampler.law.cdf(draws.min()), sampler.law.sf(draws.max())) < 1e-2
