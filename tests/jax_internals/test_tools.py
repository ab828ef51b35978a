"""JAX's own tools work with jaxrv as they do with jax.random."""

import gc
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrv
from tests import checks
from tests.catalogue import LAWS, SAMPLERS

WITH_A_RULE = {
    "monte_carlo": lambda key, a: (
        jaxrv.monte_carlo(key, lambda key: jax.nn.relu(a + jaxrv.normal(key)), 100).mean
    ),
    "from_quantile": lambda key, a: jaxrv.from_quantile(lambda u: jax.nn.relu(a * u)).sample(key),
    "from_logpdf": lambda key, a: jaxrv.from_logpdf(lambda x: -jax.nn.relu(a * x * x)).sample(key),
    "rejection": lambda key, a: jaxrv.rejection(
        key, lambda x: -jax.nn.relu(a * x), jaxrv.Uniform(), log_bound=0.0
    )[0],
}


@pytest.mark.parametrize("name", WITH_A_RULE)
def test_no_tracer_leaks(name, key, request):
    function = lambda a: WITH_A_RULE[name](key, a)
    gc.freeze()  # the check collects garbage after each trace, and need not search older objects
    request.addfinalizer(gc.unfreeze)
    with jax.checking_leaks():
        assert jax.eval_shape(jax.vmap(jax.jit(function)), jnp.ones(2)).shape == (2,)
        if name in ("monte_carlo", "from_quantile"):  # the others take long to trace
            assert jax.eval_shape(jax.grad(function), 1.0).shape == ()


@pytest.mark.parametrize("name", ["monte_carlo", "from_quantile"])
def test_a_new_lambda_with_a_custom_derivative_compiles_nothing_and_keeps_nothing(name, key):
    first, second = jnp.array(1.0), jnp.array(2.0)
    WITH_A_RULE[name](key, first)
    with checks.assert_compiles_nothing():
        WITH_A_RULE[name](key, second)
    references = weakref.ref(first), weakref.ref(second)
    del first, second
    gc.collect()
    assert [reference() for reference in references] == [None, None]


def exported(function, shape):
    sizes = jax.ShapeDtypeStruct(jax.export.symbolic_shape(shape), np.float32)
    return jax.export.export(jax.jit(function))(jax.random.key(0), sizes)


@pytest.mark.parametrize("sampler", SAMPLERS, ids=str)
def test_samplers_export_with_symbolic_shapes(sampler):
    first = list(sampler.parameters.values())[:1]

    def draw(key, x):
        batch = [jnp.broadcast_to(jnp.asarray(p), x.shape[1:] + np.shape(p)) for p in first]
        return sampler(key, *batch, shape=x.shape)

    (result,) = exported(draw, "a, b").out_avals
    assert list(map(str, result.shape)) == ["a", "b", *map(str, sampler.event)]


def test_log_prob_exports_with_symbolic_shapes():
    def log_probs(key, x):
        families = [law for law in LAWS if isinstance(law.build, type) and law.parameters]
        batches = (law.build(x + law.parameters[0], *law.parameters[1:]) for law in families)
        return [dist.log_prob(x) for dist in batches]

    x = np.zeros(3, np.float32)
    actual = exported(log_probs, "b").call(jax.random.key(0), x)
    np.testing.assert_allclose(actual, jax.jit(log_probs)(None, x), rtol=1e-5)


def test_an_exported_sampler_draws_the_same_at_any_size(key):
    def draw(key, x):
        return jaxrv.gamma(key, x + 1)

    program = exported(draw, "b")
    for size in (5, 1000):
        x = np.zeros(size, np.float32)
        np.testing.assert_allclose(program.call(key, x), draw(key, x), rtol=1e-5)


def test_indices_export_with_symbolic_shapes(key):
    weights = np.float32([1, 0, 3, 4])

    def draw(key, logits):
        shape = logits.shape[:1]
        return jaxrv.categorical(key, logits), jaxrv.choice(key, 4, shape, p=weights)

    logits = jnp.broadcast_to(jnp.log(weights), (20_000, 4))
    for draws in exported(draw, "a, b").call(key, logits):
        checks.assert_counts(np.bincount(draws, minlength=4), weights)


def test_eager_calls_under_a_transfer_guard(key):
    shapes, x = jnp.array([1.0, 2.0]), jnp.ones(2)
    draw = lambda: (jaxrv.normal(key, (2,)), jaxrv.gamma(key, shapes), jaxrv.Normal().log_prob(x))
    with jax.transfer_guard("disallow"):
        guarded = draw()
    np.testing.assert_array_equal(guarded, draw())
