"""Tables of values and weights."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.experimental import checkify

import jaxrv
from tests import checks


@pytest.mark.core
def test_draws(key):
    weights = np.random.default_rng(0).exponential(size=(2, 1000)) ** 3
    weights[:, ::3] = 0
    draws = np.asarray(jaxrv.Discrete(weights).sample(key, checks.DRAWS))
    for x, row in zip(draws.T, weights, strict=True):
        checks.assert_counts(np.bincount(x, minlength=row.size), row)


@jax.jit
def everything(weights, values, x, u):
    dist = jaxrv.Discrete(weights, values)
    return dist.cdf(x), dist.sf(x), dist.log_prob(x), dist.quantile(u), dist.isf(u), dist.support


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(-3, 3)), min_size=6, max_size=6))
def test_values_in_any_order_and_repeated(pairs):
    """The values are neighbours that float32 cannot tell apart, and each step is asked for."""
    weights, values = np.array([*pairs, (1, 0)]).T
    values, x = values + 10**9, np.arange(-4, 5) + 10**9
    mass = (weights * (values == x[:, None])).sum(axis=1)
    below, total = np.cumsum(mass), weights.sum()
    cdf, sf = np.float32(below / total), np.float32((total - below) / total)
    u = np.concatenate([cdf, sf, np.nextafter(cdf, 0.5, dtype=np.float32)])
    u[u < 1e-30] = 0
    possible = x[mass > 0]
    with np.errstate(divide="ignore"):
        expected = (
            cdf,
            sf,
            np.log(mass / total),
            possible[np.argmax(cdf[mass > 0] >= u[:, None], axis=1)],
            possible[np.argmax(sf[mass > 0] <= u[:, None], axis=1)],
            np.float32(possible[[0, -1]]),
        )
    actual = everything(weights, values, x, u)
    np.testing.assert_allclose(actual[2], expected[2], 1e-6, 1e-7)
    for index in (0, 1, 3, 4, 5):
        np.testing.assert_array_equal(actual[index], expected[index])


def test_long_tables_keep_their_precision():
    weights = np.random.default_rng(0).uniform(size=2**20).astype(np.float32)
    weights[1::2], weights[-1000:] = 0, 1e-30
    k = np.arange(weights.size)
    u = np.linspace(0, 1, 10_001)

    @jax.jit
    def run(weights, k, u):
        dist = jaxrv.Discrete(weights)
        return dist.cdf(k), dist.sf(k - 1), dist.quantile(u)

    cdf, sf, quantile = run(weights, k, u)
    exact = weights / weights.sum(dtype=float)
    np.testing.assert_allclose(cdf, np.cumsum(exact, dtype=float), rtol=3e-7)
    np.testing.assert_allclose(sf, np.cumsum(exact[::-1], dtype=float)[::-1], rtol=3e-7)
    assert np.all(weights[quantile] > 0)
    assert np.all(np.diff(cdf) >= 0)


def test_a_constant_table_is_not_left_for_the_compiler_to_sum():
    """XLA's interpreter takes minutes over a long one."""
    dist = jaxrv.Discrete(np.ones(100))
    assert "reduce" in jax.jit(lambda x: dist.cdf(x)).lower(3).compile().as_text().split("ENTRY")[1]


def test_logs_go_on_where_probabilities_underflow():
    dist = jaxrv.Discrete([1e-30, 3e38, 3e38, 1e-20])
    np.testing.assert_allclose(dist.log_sf(2), np.log(1e-20 / 6e38), rtol=1e-6)
    np.testing.assert_allclose(dist.log_prob([1, 3]), np.log([0.5, 1e-20 / 6e38]), rtol=1e-6)


def test_float_values(key):
    dist = jaxrv.Discrete([1, 3], np.array([0.7, 0.1], jnp.bfloat16))
    assert dist.sample(key).dtype == jnp.bfloat16
    np.testing.assert_allclose(dist.log_prob(0.1), np.log(0.75), rtol=1e-6)


def test_gradients(key):
    weights, values = jnp.array([1.0, 0, 3, 4]), jnp.array([2.0, 1, 2, 0])

    @jax.jit
    def gradients(weights, values):
        of = lambda method, x: jax.grad(lambda w: method(jaxrv.Discrete(w, values), x))(weights)
        mean = lambda values: jaxrv.Discrete(weights, values).sample(key, 1000).mean()
        return of(jaxrv.Discrete.log_prob, 2), of(jaxrv.Discrete.log_cdf, 1), jax.grad(mean)(values)

    log_prob, log_cdf, mean = gradients(weights, values)
    np.testing.assert_allclose(log_prob, np.array([1, 0, 1, 0]) / 4 - 1 / 8, atol=1e-7)
    np.testing.assert_allclose(log_cdf, np.array([0, 1, 0, 1]) / 4 - 1 / 8, atol=1e-7)
    checks.assert_counts(np.round(mean * 1000), weights)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([-0.8, 1.2],), r"weights must be non-negative and finite, got -0.8 at index \[0\]"),
        (([1, np.nan],), r"got nan at index \[1\]"),
        (([1, np.inf],), r"got inf at index \[1\]"),
        (([[1, 1], [0, 0]],), r"not all zero, got 0.0 at index \[1, 0\]"),
        (([1e-60],), "float32 cannot hold"),
        (([],), "non-empty vector"),
        ((3,), "non-empty vector"),
        (([1, 2], [1, 2, 3]), "values must be one for each weight"),
        (([1, 2], [1, np.nan]), "values must be finite"),
        (([1, 2], [1, 2**40]), "values must fit in int32"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=f"^Discrete: .*{message}"):
        jaxrv.Discrete(*arguments)


def test_a_bad_traced_table_spoils_itself_alone(key):
    weights = jnp.array([[0, 1.0], [-1, 2], [0, 0], [jnp.nan, 1]])
    draw = jax.vmap(lambda weights: jaxrv.Discrete(weights).sample(key))
    error, draws = jax.jit(checkify.checkify(draw))(weights)
    assert draws.tolist() == [1, -1, -1, -1]
    assert "Discrete: weights must be non-negative and finite, got -1" in error.get()
