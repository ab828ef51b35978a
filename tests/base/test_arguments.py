import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx
from jax.experimental import checkify
from scipy import stats

import jaxrv


class Column:
    """Converts to an array as a pandas column does."""

    def __array__(self, dtype=None, copy=None):
        return np.array([1, 2])


@pytest.mark.parametrize(
    "rate",
    [[1, 2], (1.0, 2.0), np.array([1, 2], np.int8), jnp.array([1, 2]), Column(), range(1, 3)],
    ids=type,
)
def test_parameters_as_people_write_them(rate, key):
    expected = jaxrv.exponential(key, rate=np.array([1.0, 2.0]))
    np.testing.assert_array_equal(jaxrv.exponential(key, rate=rate), expected)
    np.testing.assert_array_equal(jaxrv.Exponential(rate).sample(key), expected)


def test_a_list_may_hold_tracers(key):
    assert jax.eval_shape(lambda a: jaxrv.exponential(key, rate=[a, 2]), 1.0).shape == (2,)


def test_a_distribution_keeps_its_own_copy():
    rate = np.ones(2)
    dist = jaxrv.Exponential(rate)
    rate[:] = -1
    np.testing.assert_array_equal(dist.rate, 1)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda key: jaxrv.normal(0), TypeError, r"jax.random.key\(seed\)"),
        (lambda key: jaxrv.normal(jnp.array([0, 1])), TypeError, "PRNG key"),
        (lambda key: jaxrv.normal(jax.random.split(key)), ValueError, "jax.vmap"),
        (lambda key: jaxrv.normal(jax.random.split(jax.random.PRNGKey(0))), ValueError, "jax.vmap"),
        (lambda key: jaxrv.normal(key, 2.5), TypeError, "shape must be an int"),
        (lambda key: jaxrv.normal(key, (-1,)), ValueError, "negative"),
        (lambda key: jax.jit(jaxrv.normal)(key, 3), TypeError, "known outside jit"),
        (lambda key: jaxrv.normal(key, 3, loc=[0, 1]), ValueError, r"loc has shape \(2,\)"),
        (lambda key: jaxrv.normal(key, loc=[0, 1], scale=[1, 2, 3]), ValueError, "broadcast"),
        (lambda key: jaxrv.normal(key, loc=1j), TypeError, "real number"),
        (lambda key: jaxrv.normal(key, loc=None), TypeError, "real number"),
        (lambda key: jaxrv.normal(key, loc=[[1], [1, 2]]), TypeError, "real number"),
        (lambda key: jaxrv.normal(key, scale=[1, -2]), ValueError, r"got -2.0 at index \[1\]"),
        (lambda key: jaxrv.exponential(key, rate=1e-40), ValueError, "float32 cannot hold"),
        (lambda key: jaxrv.normal(key, loc=1e40), ValueError, "float32 cannot hold"),
        (lambda key: jaxrv.normal(key, loc=10**400), ValueError, "finite"),
        (lambda key: jaxrv.normal(key, dtype="real"), TypeError, "dtype must be"),
        (lambda key: jaxrv.normal(key, method="polar"), ValueError, "'box_muller'"),
        (lambda key: jaxrv.exponential(key, rate=1, scale=1), ValueError, "not both"),
        (lambda key: jax.jit(lambda key: jaxrv.pareto(key, 0))(key), ValueError, "b must be"),
        (lambda key: jaxrv.Normal().quantile(1.5), ValueError, "between 0 and 1"),
        (lambda key: jaxrv.Normal([0, 1]).cdf([1, 2, 3]), ValueError, "broadcast"),
        (lambda key: jaxrv.Dirichlet([1, 2]).log_prob([1.0]), ValueError, r"end in \(2,\)"),
    ],
)
def test_refused_with_the_reason(call, error, message, key):
    with pytest.raises(error, match=rf"^[\w.]+: .*{message}"):
        call(key)


def test_a_table_past_the_limit_is_refused(key):
    size = 2**28 + 1
    calls = (
        jaxrv.Discrete,
        lambda p: jaxrv.choice(key, size, p=p),
        lambda logits: jaxrv.categorical(key, logits),
    )
    for call in calls:
        with pytest.raises(ValueError, match="at most 268435456 entries"):
            jax.eval_shape(call, jax.ShapeDtypeStruct((size,), jnp.float32))


def test_a_traced_check_has_the_same_message_and_no_effect(key):
    """An effect would take the user's jitted function off JAX's fast dispatch path."""
    draw = lambda scale: jaxrv.normal(key, scale=scale)
    with pytest.raises(ValueError, match="scale") as concrete:
        draw(-1.0)
    assert not jax.make_jaxpr(draw)(1.0).effects
    for transformed in (
        jax.jit(draw),
        jax.grad(draw),
        lambda s: jax.vmap(draw)(jnp.stack([-s, s])),
    ):
        error, _ = checkify.checkify(transformed)(jnp.array(-1.0))
        assert str(concrete.value) in error.get()


def test_a_bad_element_has_a_nan_gradient_and_leaves_the_others_finite(key):
    total = lambda loc, scale: jnp.nansum(jaxrv.lognormal(key, scale, loc=loc))
    shared, own = jax.jit(jax.grad(total, (0, 1)))(0.0, jnp.array([1, np.nan, -1]))
    np.testing.assert_array_equal(np.isnan([shared, *own]), [False, False, True, True])


def test_dtypes_follow_the_parameters_under_x64(key, x64):
    single = np.ones(2, np.float32)
    assert jaxrv.Normal().sample(key).dtype == jaxrv.normal(key, loc=single).dtype == np.float64
    assert jaxrv.Normal(single).sample(key).dtype == jaxrv.Normal().cdf(single).dtype == np.float32
    assert jaxrv.Normal(jnp.ones(2, jnp.bfloat16)).log_prob(0).dtype == jnp.bfloat16


def test_a_flax_parameter_is_an_array(key):
    expected = jaxrv.gamma(key, 2.0, 3)
    draw = lambda a: (jaxrv.gamma(key, a, 3), jaxrv.Gamma(a).sample(key, 3))
    for call in (draw, jax.jit(draw)):
        np.testing.assert_allclose(call(nnx.Param(jnp.array(2.0))), [expected] * 2, rtol=1e-6)


def test_an_axis_may_be_an_array(key):
    logits = jnp.array([[0, -jnp.inf], [-jnp.inf, 0]])
    assert jaxrv.categorical(key, logits, axis=jnp.array(-1)).tolist() == [0, 1]
    assert jaxrv.choice(key, logits, axis=np.array(1)).shape == (2,)


@pytest.mark.parametrize("generator", ["threefry2x32", "rbg", "philox2x32"])
def test_a_raw_key_of_the_default_generator_is_that_key(generator):
    try:
        typed = jax.random.key(3, impl=generator)
    except ValueError:
        pytest.skip(f"this JAX has no {generator}")
    with jax.default_prng_impl(generator):
        assert jaxrv.normal(jax.random.PRNGKey(3)) == jaxrv.normal(typed)


@pytest.mark.parametrize("support", [(1e40, np.inf), (1e9, 1e9 + 1), (0, 1e-42)])
def test_a_support_that_float32_cannot_hold_names_its_range(support):
    with pytest.raises(ValueError, match=r"float32, whose range is 1.18e-38 to 3.4e\+38"):
        jaxrv.from_logpdf(lambda x: -x, support)


def test_a_traced_chance_above_one_is_certain(key):
    p = jnp.array([1.0000001, 3, jnp.inf, -1, jnp.nan])
    draws = jax.jit(lambda p: jaxrv.bernoulli(key, p, (100, 5)))(p)
    np.testing.assert_array_equal(draws, jax.random.bernoulli(key, p, (100, 5)))


def test_a_level_near_one_keeps_its_digits():
    normal, u = jaxrv.Normal(), 1 - np.array([1e-8, 1e-15, 0.3, 0.5, 0.9, 0, 1])
    np.testing.assert_allclose(normal.quantile(u), stats.norm.ppf(u), rtol=2e-6)
    np.testing.assert_allclose(normal.isf(u), stats.norm.isf(u), rtol=2e-6)
    for one in (np.float64(1 - 1e-8), 1 - 1e-8):
        np.testing.assert_allclose(normal.quantile(one), 5.612001, rtol=2e-6)
    np.testing.assert_array_equal(jaxrv.Poisson(3).quantile(u[:5]), stats.poisson(3).ppf(u[:5]))
