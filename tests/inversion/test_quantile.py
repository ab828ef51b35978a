"""`from_quantile`: the inverse transform for any law, with jumps and flat parts."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrv
from tests import checks


def exponential(rate, isf=True):
    upper = (lambda q: -jnp.log(q) / rate) if isf else None
    return jaxrv.from_quantile(lambda u: -jnp.log1p(-u) / rate, isf=upper)


def mixed(u):
    """Uniform on (0, 1), an atom at 1, nothing on (1, 2), and uniform on (2, 3)."""
    return jnp.where(u <= 0.5, jnp.minimum(4 * u, 1), 1 + 2 * u)


@pytest.mark.core
def test_continuous_law(dtype, key):
    dist, x = exponential(2.0), np.array([-1, 0, 1e-20, 0.3, 5, 30, np.inf], dtype)
    law, rtol = stats.expon(scale=0.5), 100 * np.finfo(dtype).eps
    underflow = 2 * np.finfo(dtype).tiny  # up to here the quantile function itself gives 0
    checks.assert_law(dist.sample(key, checks.DRAWS // 4), law)
    np.testing.assert_allclose(dist.cdf(x), law.cdf(x.astype(float)), rtol, underflow)
    np.testing.assert_allclose(dist.sf(x), law.sf(x.astype(float)), rtol)
    np.testing.assert_array_equal(dist.support, [0, np.inf])


def test_without_isf_the_upper_tail_stops_where_the_floats_do():
    dist = exponential(1.0, isf=False)
    assert float(dist.isf(1e-30)) == pytest.approx(24 * np.log(2))
    np.testing.assert_allclose(dist.sf([3.0, 20.0]), [np.exp(-3), 0], atol=1e-7)


def test_jumps_and_flat_parts(key):
    dist = jaxrv.from_quantile(mixed)
    draws = np.asarray(dist.sample(key, 100_000))
    cells = [draws < 1, draws == 1, (draws > 1) & (draws < 2), draws >= 2]
    checks.assert_counts(np.sum(cells, axis=1), [0.25, 0.25, 0, 0.5])
    x = [-1, 0.5, 1, 1.5, 2, 2.5, 3]
    np.testing.assert_allclose(dist.cdf(x), [0, 0.125, 0.5, 0.5, 0.5, 0.75, 1], atol=2e-7)
    np.testing.assert_array_equal(dist.quantile([0.25, 0.5, 0.75]), [1, 1, 2.5])


def test_integer_draws(key):
    die = jaxrv.from_quantile(lambda u: jnp.maximum(jnp.ceil(6 * u), 1).astype(int))
    draws = die.sample(key, 60_000)
    assert draws.dtype == jnp.int32
    checks.assert_discrete_law(draws, stats.randint(1, 7))
    np.testing.assert_allclose(die.cdf([0, 1, 3.5, 6]), [0, 1 / 6, 1 / 2, 1], atol=2e-7)
    checks.assert_discrete_law(jaxrv.truncate(die, 2, 5).sample(key, 9000), stats.randint(3, 6))


@pytest.mark.parametrize("isf", [None, lambda q: -jnp.log1p(-q)], ids=["alone", "with isf"])
def test_a_decreasing_function_is_sampled_and_its_quantile_increases(isf, key):
    dist, law = jaxrv.from_quantile(lambda u: -jnp.log(u), isf=isf), stats.expon()
    checks.assert_law(dist.sample(key, 100_000), law)
    u = np.float32([0, 0.01, 0.5, 0.75, 1] + [1e-20] * bool(isf))
    np.testing.assert_allclose(dist.quantile(u), law.ppf(u.astype(float)), 1e-5)
    np.testing.assert_allclose(dist.sf([0.1, 2, 60]), law.sf([0.1, 2, 60]), 1e-5)


def test_a_function_that_falls_only_in_a_tail():
    rare = jaxrv.from_quantile(lambda u: (u < 1e-5).astype(int))
    assert rare.isf([1e-6, 1e-4]).tolist() == [1, 0]


def test_gradients(key):
    @jax.jit
    def slopes(rate):
        draws = lambda rate: exponential(rate).sample(key, 5)
        cdf = lambda rate, x: exponential(rate).cdf(x)
        in_both = jax.vmap(jax.grad(cdf, (0, 1)), (None, 0))(rate, jnp.array([-1, 0.1, 2]))
        return draws(rate), jax.jacrev(draws)(rate), in_both

    x, in_rate, (cdf_in_rate, density) = slopes(2.0)
    np.testing.assert_allclose(in_rate, -x / 2, rtol=1e-6)
    np.testing.assert_allclose(density, stats.expon.pdf([-1, 0.1, 2], scale=0.5), rtol=1e-5)
    np.testing.assert_allclose(cdf_in_rate, density * np.array([0, 0.1, 2]) / 2, rtol=1e-5)


def test_what_cannot_be_offered_says_so():
    with pytest.raises(TypeError, match="no log_prob"):
        exponential(1.0).log_prob(1.0)
    with pytest.raises(TypeError, match=r"^from_quantile: quantile must be a function"):
        jaxrv.from_quantile(0.5)


def test_an_upper_tail_of_a_few_floats_cannot_be_truncated_to():
    with pytest.raises(ValueError, match="too little to tell from rounding"):
        jaxrv.truncate(exponential(1.0, isf=False), 15.0)
