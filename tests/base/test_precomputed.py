"""Whatever is done to a law's leaves, its draws, log_prob and CDF belong to one law."""

import io

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import nnx
from jax.experimental import checkify
from scipy import stats

import jaxrv
from tests import checks

DRAWS = 20_000
WEIGHTS = np.float32([0.95, 0.05])


def floats_changed(change, dist):
    return jax.tree.map(lambda x: change(x) if eqx.is_inexact_array(x) else x, dist)


def sample(dist, key):
    return dist.sample(key, DRAWS)


CHANGES = {
    "the floats": lambda dist: floats_changed(lambda _: jnp.asarray(WEIGHTS), dist),
    "every leaf": lambda dist: jax.tree.map(
        lambda a, b: a / 2 + b / 2, dist, jaxrv.Discrete(jnp.array([37.0, 1.0]))
    ),
    "the length": lambda dist: eqx.tree_at(lambda d: d.weights, dist, jnp.array([19.0, 1, 0])),
    "the dtype": lambda dist: floats_changed(lambda _: jnp.array([19, 1], jnp.bfloat16), dist),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_table_follows_its_weights(name, key):
    dist = CHANGES[name](jaxrv.Discrete(jnp.ones(2)))
    np.testing.assert_allclose(np.float32(dist.cdf(0)), 0.95, rtol=3e-3)
    for draws in (sample(dist, key), jax.jit(sample)(dist, key)):
        checks.assert_counts(np.bincount(draws), WEIGHTS)


def test_order_and_validity_follow_the_leaves(key):
    dist = jaxrv.Discrete([1.0, 3.0], values=jnp.array([1.0, 2.0]))
    median = jax.jit(lambda dist: dist.quantile(0.5))
    assert median(eqx.tree_at(lambda d: d.values, dist, -dist.values)) == -2
    assert np.isnan(median(eqx.tree_at(lambda d: d.weights, dist, -dist.weights)))


def test_a_batch_of_tables_is_taken_apart_and_changed(key):
    dist = jaxrv.Discrete(jnp.eye(3))
    draw = jax.jit(jax.vmap(lambda dist: dist.sample(key)))
    assert draw(dist).tolist() == [0, 1, 2]
    assert draw(floats_changed(jnp.flipud, dist)).tolist() == [2, 1, 0]


def test_a_large_table_is_checked_where_it_is_drawn_from(key):
    size, place = 2**16, 12_345
    weights = np.ones(size, np.float32)
    weights[place] = 1e9
    dist, draw = jaxrv.Discrete(weights), jax.jit(lambda dist: dist.sample(key, 100))
    assert np.all(draw(dist) == place)
    assert place not in draw(floats_changed(lambda w: w.at[place].set(0), dist))
    assert np.all(draw(floats_changed(lambda w: w * (jnp.arange(size) < 9), dist)) < 9)


def test_a_transform_follows_its_function():
    slope = jnp.array(2.0)
    dist = jaxrv.transform(jaxrv.Exponential(), lambda x: slope * x, lambda y: y / slope)
    mirrored = floats_changed(lambda x: jnp.where(x == 2, -x, x), dist)
    np.testing.assert_allclose(mirrored.cdf(-2.0), np.exp(-1), rtol=1e-6)
    assert sum(map(eqx.is_inexact_array, jax.tree.leaves(dist))) == 1
    split = floats_changed(jnp.zeros_like, dist)
    error, value = jax.jit(checkify.checkify(lambda dist: dist.cdf(1.0)))(split)
    assert np.isnan(value)
    assert "must give back x" in error.get()


def test_an_envelope_has_nothing_to_train_and_reports_a_change(key):
    hat = jaxrv.envelope(lambda x: -x * x / 2)
    assert not any(map(eqx.is_inexact_array, jax.tree.leaves(hat)))
    assert jax.jit(lambda hat: hat.log_bound)(hat) == hat.log_bound
    for change in (lambda x: x + 1, lambda x: x * 1.0):
        changed = jax.tree.map(change, hat)
        assert "Call jaxrv.envelope again" in changed.status.message
        assert np.isnan(changed.sample(key))


def bell(m):
    return jaxrv.from_logpdf(lambda x: -((x - m) ** 2) / 2)


def logistic(m):
    return jaxrv.from_cdf(lambda x: jax.nn.sigmoid(x - m), (-50, np.inf))


def counts(m):
    return jaxrv.from_logpmf(lambda k: k * jnp.log(m) - jax.lax.lgamma(k + 1.0), (0, 99))


FITTED = {  # each has the mean m
    "from_logpdf": (bell, stats.norm),
    "from_cdf": (logistic, stats.logistic),
    "from_logpmf": (counts, stats.poisson),
}


def assert_is(dist, law, key):
    """Outside jit, where the leaves are compared at once."""
    x, discrete = np.float32([0, 1, 2, 4]), hasattr(law.dist, "pmf")
    np.testing.assert_allclose(dist.log_prob(x), (law.logpmf if discrete else law.logpdf)(x), 1e-5)
    np.testing.assert_allclose(dist.cdf(x), law.cdf(x), atol=3e-6)
    (checks.assert_discrete_law if discrete else checks.assert_law)(sample(dist, key), law)


class Model(eqx.Module):
    dist: jaxrv.Distribution


@pytest.mark.parametrize("name", ["from_logpdf", "from_logpmf"])
def test_an_equinox_module_trained_by_optax(name, key):
    make, law = FITTED[name]
    model, data = Model(make(jnp.array(0.5))), jnp.array([1.0, 3.0])
    assert len(jax.tree.leaves(eqx.filter(model, eqx.is_inexact_array))) == 1
    optimizer = optax.adam(0.1, b1=0.5)
    state = optimizer.init(eqx.filter(model, eqx.is_inexact_array))

    @eqx.filter_jit
    def step(model, state):
        slopes = eqx.filter_grad(lambda model: -model.dist.log_prob(data).mean())(model)
        updates, state = optimizer.update(slopes, state)
        return eqx.apply_updates(model, updates), state

    for _ in range(200):
        model, state = step(model, state)
    (fitted,) = jax.tree.leaves(eqx.filter(model, eqx.is_inexact_array))
    np.testing.assert_allclose(fitted, 2, rtol=1e-3)
    assert_is(model.dist, law(float(fitted)), key)


def test_a_flax_module_trained_by_optax(key):
    class Choice(nnx.Module):
        def __init__(self):
            self.dist = nnx.data(floats_changed(nnx.Param, jaxrv.Discrete(jnp.ones(2))))

    model, data = Choice(), jnp.arange(20) // 19
    optimizer = nnx.Optimizer(model, optax.sgd(0.1), wrt=nnx.Param)

    @nnx.jit
    def step(model, optimizer):
        optimizer.update(model, nnx.grad(lambda model: -model.dist.log_prob(data).mean())(model))

    checks.assert_counts(np.bincount(sample(model.dist, key)), [1, 1])
    for _ in range(300):
        step(model, optimizer)
    np.testing.assert_allclose(model.dist.cdf(0), 0.95, rtol=1e-3)
    for draws in (sample(model.dist, key), nnx.jit(lambda model: sample(model.dist, key))(model)):
        checks.assert_counts(np.bincount(draws), WEIGHTS)


@pytest.mark.parametrize("name", FITTED)
def test_a_checkpoint_brings_arrays_but_no_table_of_another_function(name, key):
    def loaded(saved, into):
        file = io.BytesIO()
        eqx.tree_serialise_leaves(file, make(saved))
        return eqx.tree_deserialise_leaves(io.BytesIO(file.getvalue()), make(into))

    make, law = FITTED[name]
    assert_is(loaded(jnp.array(3.0), jnp.array(0.5)), law(3), key)
    if name == "from_logpdf":  # a Python number is part of the function, and is not saved
        assert_is(loaded(3.0, 0.0), law(0), key)


def test_a_quantile_function_follows_its_parameter():
    scale = jnp.array(2.0)
    dist = floats_changed(jnp.negative, jaxrv.from_quantile(lambda u: scale * u))
    assert dist.quantile(0.25) == jax.jit(lambda dist: dist.quantile(0.25))(dist) == -1.5


def test_a_stack_of_laws_has_a_current_info():
    normalizer = lambda m: jax.vmap(counts)(m).info.log_normalizer.sum()
    value, slopes = jax.jit(jax.value_and_grad(normalizer))(jnp.array([1.0, 2.0]))
    np.testing.assert_allclose([value, *slopes], [3, 1, 1], rtol=1e-5)


def test_a_numpy_array_that_is_changed_in_place_leaves_the_law_alone():
    logs = np.log(WEIGHTS)
    dist = jaxrv.from_logpmf(lambda k: jnp.asarray(logs)[k], (0, 1))
    logs[:] = 0
    np.testing.assert_allclose([np.exp(dist.log_prob(0)), dist.cdf(0)], 0.95, rtol=1e-6)


def test_plain_grad_takes_a_law_that_needs_no_table():
    scale = jnp.array(2.0)
    for dist in (
        jaxrv.from_quantile(lambda u: scale * u),
        jaxrv.transform(jaxrv.Uniform(), lambda x: scale * x, lambda y: y / scale),
    ):
        slopes = jax.jit(jax.grad(lambda dist: dist.quantile(0.25)))(dist)
        assert jax.tree.leaves(slopes)[-1] == 0.25
