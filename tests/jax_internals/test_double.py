"""A user's function in float64, inside a float32 program."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.experimental import checkify
from jax.scipy.special import gammaln
from scipy import special

from jaxrv._base.closure import Closure
from tests.platforms import pretend

K = np.array([0, 3, 10**6, 2**24 + 1], np.int32)
KNOTS = np.array([0.0, 1e3, 1e8])


def trace(function, dtype=np.float32):
    point = jax.ShapeDtypeStruct((), dtype)
    return Closure.scalar("test", "function", function, point, precise=True)


def total(parts):
    return np.asarray(parts.rounded, float) + np.asarray(parts.rest, float)


def formula(n):
    def function(k):
        table = jnp.interp(k, KNOTS, KNOTS)
        looped = lax.scan(lambda x, _: (x + jnp.log(n), None), jnp.zeros_like(n), length=2)[0]
        branch = lax.cond(k > 1, jax.checkpoint(jax.nn.softplus), jnp.negative, n)
        return gammaln(k + n) - gammaln(k + 1) + k * np.log1p(-1e-9) + table + looped + branch

    return function


def exact(n, k):
    k = k.astype(float)
    others = k * np.log1p(-1e-9) + k + 2 * np.log(n) + np.where(k > 1, n, -n)
    return special.gammaln(k + n) - special.gammaln(k + 1) + others


@pytest.mark.parametrize("kind", [np.float32, np.int32])
def test_values_under_jit_vmap_grad_and_checkify(kind):
    def loss(n):
        parts = trace(formula(n), kind).precisely(K)
        return n * n + parts.rounded.sum(), parts

    n = np.array([1e6, 30], np.float32)
    run = jax.jit(checkify.checkify(jax.vmap(jax.grad(jax.jit(loss), has_aux=True))))
    _, (slope, parts) = run(n)
    np.testing.assert_allclose(total(parts), exact(n.astype(float)[:, None], K), rtol=1e-12)
    np.testing.assert_array_equal(slope, 2 * n)


def test_inside_shard_map():
    mesh = jax.make_mesh((4,), ("i",), axis_types=(jax.sharding.AxisType.Auto,))
    each = lambda n: trace(formula(n[0])).precisely(jnp.asarray(K))
    mapped = jax.shard_map(each, mesh=mesh, in_specs=jax.P("i"), out_specs=jax.P("i"))
    n = np.array([1e6, 30, 40, 50], np.float32)
    expected = exact(n.astype(float)[:, None], K).ravel()
    np.testing.assert_allclose(total(jax.jit(mapped)(n)), expected, rtol=1e-12)


def test_it_follows_the_leaves():
    closure = jax.tree.map(lambda x: 2 * x, trace(lambda x: (x * KNOTS).sum()))
    assert total(closure.precisely(jnp.ones(()))) == 2 * KNOTS.sum()
    assert closure.precise_eps() == np.finfo(float).eps


def test_python_numbers_that_float32_rounds_alike_are_told_apart():
    assert trace(lambda x: x * 0.1).program != trace(lambda x: x * 0.1000000001).program


def test_random_numbers_inside_the_function_stay_the_same(key):
    closure = trace(lambda x: x + jax.random.normal(key))
    assert total(closure.precisely(jnp.zeros(()))) == jax.random.normal(key)
    assert closure.precise_eps() == np.finfo(np.float32).eps


def test_a_tpu_gets_float32_at_the_highest_accuracy():
    closure = trace(lambda x: jnp.exp(x) + 1e-9)
    run = lambda closure: (closure.precisely(jnp.zeros(2)), closure.precise_eps())
    module = jax.export.export(jax.jit(run), platforms=["tpu"])(closure).mlir_module()
    assert ("f64" in module, "HIGHEST" in module) == (False, True)
    with pretend("tpu"):
        parts, eps = jax.jit(run)(closure)
    assert (total(parts).tolist(), eps) == ([1, 1], np.finfo(np.float32).eps)
