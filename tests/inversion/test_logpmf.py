"""Laws on the integers from their log mass."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify
from jax.scipy.special import gammaln
from scipy import special, stats

import jaxrv
from tests import checks

SIZE = 2**12


def poisson(lam):
    return lambda k: k * jnp.log(lam) - gammaln(k + 1)


def test_bumps_anywhere(dtype, key):
    """Two bumps, whose `**2` overflows the integers almost everywhere."""

    @jax.jit
    def run(first, second, width, step):
        def logpmf(k):
            bumps = jnp.logaddexp(-((k - first) ** 2) / 50, 1 - (k - second) ** 2 / (2 * width**2))
            return jnp.where(k % step == 0, bumps, -jnp.inf)

        dist = jaxrv.from_logpmf(logpmf, max_size=SIZE)
        return dist.sample(key, 200_000), dist.info

    for first, second, width, step in [
        (0, 40, 3.0, 1),
        (10**9 + 7, 10**9 + 20_000, 100.0, 1),
        (-(2**31) + 1000, -(2**31) + 1100, 2.0, 1),
        (-5_000_000, 123_456, 0.3, 1),
        (1_000_001, 77, 60.0, 3),
    ]:
        draws, info = run(first, second, width, step)
        k = np.unique(np.arange(-900, 900) + np.array([[first], [second]])).astype(float)
        mass = np.exp(-((k - first) ** 2) / 50) + np.exp(1 - (k - second) ** 2 / (2 * width**2))
        mass *= k % step == 0
        assert info.ok, info.status
        assert np.isin(draws, k).all()
        checks.assert_counts(np.bincount(np.searchsorted(k, draws), minlength=k.size), mass)
        np.testing.assert_allclose(info.log_normalizer, np.log(mass.sum()), rtol=1e-6)


def test_the_omitted_mass_is_a_close_bound():
    def build(s):
        return jaxrv.from_logpmf(lambda k: -s * jnp.log(k), (1, np.inf), max_size=SIZE, tol=1e-5)

    for s in (2.5, 4.0):
        dist, exact = build(jnp.array(s)), special.zeta(s, SIZE + 1) / special.zeta(s)
        assert exact < dist.info.omitted_mass < 2 * exact
    np.testing.assert_allclose(dist.log_prob([0, 10**7]), stats.zipf.logpmf([0, 10**7], s), 1e-6)
    assert np.array(dist.support).tolist() == [1, np.inf]
    with pytest.raises(jaxrv.SamplingError, match="past the range of int32, or has no finite sum"):
        build(jnp.array(-1.0))


@pytest.mark.core
def test_the_defaults_hold_a_wide_law(key):
    dist = jaxrv.from_logpmf(lambda k: k * np.log1p(-1e-4), (1, np.inf))
    checks.assert_discrete_law(dist.sample(key, 200_000), stats.geom(1e-4))


def test_islands_and_failures_when_traced(key):
    @jax.jit
    @checkify.checkify
    def run(start, center, outside, low):
        island = lambda k: jnp.where((k >= start) & (k < start + 3), 0, outside)
        dist = jaxrv.from_logpmf(island, (low, np.inf), center=center, max_size=SIZE)
        return dist.sample(key, 100), dist.info.status

    for start, center in [(1000, 0), (10**9 + 50, 10**9)]:
        error, (draws, status) = run(start, center, -np.inf, -np.inf)
        assert error.get() is None
        assert set(draws.tolist()) == {start, start + 1, start + 2}
    for arguments, message in [
        ((10**9 + 50, 0, -np.inf, -np.inf), "found no mass.* center"),
        ((0, 0, np.nan, 0.0), "NaN or .* narrow support"),
        ((0, 0, -np.inf, 0.5), "support must be"),
    ]:
        error, (draws, status) = run(*arguments)
        assert np.all(draws == -1)
        with pytest.raises(jaxrv.SamplingError, match=message):
            status.throw()
        with pytest.raises(Exception, match=message):
            error.throw()


def test_functions_that_take_only_integers_or_only_floats(key):
    table = jnp.log(jnp.array([1.0, 0, 3, 0]))
    dist = jaxrv.from_logpmf(lambda k: table[k + 1], (-1, 2))
    assert dist.quantile([0, 0.25, 0.26, 1]).tolist() == [-1, -1, 1, 1]
    assert dist.info.omitted_mass == 0
    inverse_square = lambda k: jnp.log(k**-2)
    info = jaxrv.from_logpmf(inverse_square, (1, 2)).info
    np.testing.assert_allclose(info.log_normalizer, np.log(1.25), rtol=1e-6)


@pytest.mark.core
def test_gradients_reach_what_the_function_closes_over():
    def methods(lam):
        dist = jaxrv.from_logpmf(poisson(lam), (-3, 60))
        return jnp.stack([dist.log_prob(5), dist.info.log_normalizer, dist.cdf(2)])

    slopes = jax.jit(jax.jacrev(methods))(2.0)
    np.testing.assert_allclose(slopes, [1.5, 1, -stats.poisson.pmf(2, 2)], rtol=1e-5)


def test_a_second_call_compiles_nothing(key):
    rates = jnp.array(2.0), jnp.array(3.0)
    jaxrv.from_logpmf(poisson(rates[0]), (0, 30)).sample(key)
    with checks.assert_compiles_nothing():
        jaxrv.from_logpmf(poisson(rates[1]), (0, 30)).sample(key)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"support": (3, 2)}, "low <= high"),
        ({"support": (0.5, 2)}, "whole numbers"),
        ({"support": (0, np.nan)}, "whole numbers"),
        ({"support": 5}, r"\(low, high\)"),
        ({"support": (2**40, np.inf)}, "a point in int32"),
        ({"support": ([0, 1], 5)}, "one number"),
        ({"max_size": 100}, "max_size must be at least 1024"),
        ({"tol": -1}, "tol must be"),
        ({"logpmf": lambda k: jnp.ones(2) * k}, "one real number"),
        ({"logpmf": lambda k: 0.0 if k > 0 else 1.0}, "traceable"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises((TypeError, ValueError), match=f"^from_logpmf: .*{message}"):
        jaxrv.from_logpmf(**{"logpmf": poisson(1.0)} | keywords)
