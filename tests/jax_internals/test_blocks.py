"""Work in blocks, as a lone CPU does it, gives what the same work gives in one piece."""

from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify

import jaxrv
from jaxrv._jax import blocks
from tests.catalogue import LAWS, SAMPLERS

PRIME = 1009  # so that the last block is padded


@pytest.fixture
def use_blocks(monkeypatch):
    """Call it to switch small blocks on. JAX's caches do not know of the switch."""
    one_device = mock.Mock(return_value=True)

    def switch(block_bytes=512):
        monkeypatch.setattr(blocks, "BLOCK_BYTES", block_bytes)
        monkeypatch.setattr(blocks, "one_device", one_device)
        jax.clear_caches()

    yield switch
    jax.clear_caches()
    assert one_device.called, "the work was never long enough for blocks"


def with_gradient(function):
    def both(key, x):
        y, pull = jax.vjp(lambda x: function(key, x), x)
        return y, pull(jnp.ones_like(y))[0]

    return both


WORK = {
    "truncated_normal": with_gradient(
        lambda key, x: jaxrv.truncated_normal(key, 12 * x, 12 * x + x**4, loc=x[0])
    ),
    "truncate": with_gradient(
        lambda key, x: jaxrv.truncate(jaxrv.Logistic(x[0]), x[1], 3).sample(key, (8, 128))
    ),
    "truncated counts": lambda key, x: jaxrv.truncate(jaxrv.Poisson(2.0), 0).sample(key, PRIME),
    "quantile": with_gradient(lambda key, x: jaxrv.Normal(x[0]).quantile(x)),
    "gamma": with_gradient(lambda key, x: jaxrv.gamma(key, 5 * x)),
    "batch of quantiles": lambda key, x: jaxrv.Gamma(jnp.array([[0.3], [40]])).quantile(x),
}


@pytest.mark.parametrize("name", WORK)
def test_blocks_change_no_value_or_gradient(name, key, use_blocks):
    work, x = WORK[name], np.linspace(0.01, 0.99, PRIME, dtype=np.float32)
    whole = jax.jit(work)(key, x)
    use_blocks()
    for got, expected in zip(*map(jax.tree.leaves, (jax.jit(work)(key, x), whole)), strict=True):
        np.testing.assert_allclose(got, expected, rtol=2e-5, atol=1e-6)


def test_an_accelerator_gets_whole_arrays(use_blocks):
    use_blocks()
    work, x = jax.jit(jaxrv.Normal().quantile), np.full(PRIME, 0.3, np.float32)
    for platform in ("cpu", "cuda"):
        module = jax.export.export(work, platforms=[platform])(x).mlir_module()
        assert ("stablehlo.while" in module) == (platform == "cpu")


def test_blocks_under_vmap_mark_and_report_a_bad_level(use_blocks, dtype):
    use_blocks()
    u = np.tile(np.linspace(0.01, 0.99, PRIME, dtype=dtype), (2, 1))
    u[1, 700] = 1.5
    quantile = jax.vmap(lambda rate, u: jaxrv.Exponential(rate).quantile(u))
    rate = np.array([1, 2], dtype)
    error, x = jax.jit(checkify.checkify(quantile))(rate, u)
    assert "got 1.5" in error.get()
    right = -np.log1p(-np.where(u < 1, u, np.nan)) / rate[:, None]
    np.testing.assert_allclose(x, right, rtol=20 * np.finfo(dtype).eps)


def test_blocks_bound_the_temporaries(key, use_blocks):
    use_blocks(2**14)
    x = jax.ShapeDtypeStruct((2**20,), np.float32)
    memory = jax.jit(jaxrv.truncated_normal).lower(key, x, x).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 6 * memory.output_size_in_bytes


@pytest.mark.sweep
@pytest.mark.parametrize(
    "draw",
    [
        lambda key, x: jaxrv.noncentral_f(key, 3.0, 20.0, x, 2**22),
        lambda key, x: jaxrv.beta_binomial(key, 100, x, 5.0, 2**22),
    ],
    ids=["noncentral_f", "beta_binomial"],
)
def test_draws_made_of_several_others_are_in_blocks(draw, key, use_blocks):
    whole = jax.jit(lambda *arguments: draw(*arguments))(key, 2.0)
    use_blocks(2**18)
    program = jax.jit(draw).lower(key, 2.0).compile()
    memory = program.memory_analysis()
    assert memory.temp_size_in_bytes < 3 * memory.output_size_in_bytes
    assert np.mean(np.isclose(program(key, 2.0), whole, rtol=1e-5)) > 0.9999


def test_an_odd_size_is_drawn_in_rows_with_the_same_values(use_blocks, key):
    def draws(key):
        size = 2**14 + 1
        return (
            jaxrv.gamma(key, jnp.array([0.5, 3.0]), (size, 2)),
            jaxrv.dirichlet(key, jnp.ones(3), size),
            jaxrv.Logistic(1.0, 2.0).sample(key, size),
        )

    whole = jax.jit(draws)(key)
    use_blocks(2**18)
    for in_rows, expected in zip(jax.jit(draws)(key), whole, strict=True):
        np.testing.assert_allclose(in_rows, expected, rtol=1e-5, atol=1e-6)


@pytest.mark.sweep
def test_every_sampler_and_quantile_takes_rows_and_blocks(use_blocks, key):
    use_blocks(2**12)
    size = 2**14 + 1
    for sampler in SAMPLERS:
        assert jax.eval_shape(lambda f=sampler: f(key, shape=size)).shape == (size, *sampler.event)
    for law in LAWS:
        dist = law()
        assert jax.eval_shape(lambda dist=dist: dist.sample(key, size)).shape == (size,)
        if dist._elementwise and jax.tree.leaves(dist):
            batch = jax.tree.map(lambda x: np.full(size, x), dist)
            assert jax.eval_shape(lambda batch=batch: batch.quantile(0.3)).shape == (size,)
