"""Masses, tails, quantiles and gradients of the families on the whole numbers."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import stats

import jaxrv

MOST = 2**31 - 1
DEVIATIONS = np.array([-9, -5, -2, -0.3, 0, 0.4, 1, 3, 5, 9])


def column(values, dtype=None):
    return np.array(values, dtype)[:, None]


FAMILIES = {
    "Poisson": (stats.poisson, [[1e-6, 0.3, 12, 1e4, 1e8, 2e9]]),
    "Binomial": (
        stats.binom,
        [[3, 60, 60, 10**5, 10**8 + 1, MOST, MOST], [0.5, 0.1, 0.98, 1e-9, 0.3, 0.7, 1e-8]],
    ),
    "Geometric": (stats.geom, [[0.999, 0.3, 1e-3, 1e-6]]),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_masses_and_tails_and_the_way_back(name):
    """In float32, at counts that it cannot hold."""
    family, (*whole, real) = FAMILIES[name]
    parameters = [*map(column, whole), column(real, np.float32)]
    dist, law = getattr(jaxrv, name)(*parameters), family(*(x.astype(float) for x in parameters))
    k = np.clip(law.mean() + np.maximum(law.std(), 0.5) * DEVIATIONS, *law.support()).astype(int)

    with mpmath.workdps(30):
        mass = {
            "Poisson": lambda k, lam: lam**k * mpmath.exp(-lam) / mpmath.factorial(k),
            "Binomial": lambda k, n, p: mpmath.binomial(n, k) * p**k * (1 - p) ** (n - k),
            "Geometric": lambda k, p: p * (1 - p) ** (k - 1),
        }[name]
        exact = np.vectorize(lambda *x: float(mpmath.log(mass(*map(mpmath.mpf, x)))))
        log_mass = exact(k.astype(float), *law.args)
    np.testing.assert_allclose(dist.log_prob(k), log_mass, rtol=2e-6)

    cdf, sf = np.asarray(dist.cdf(k)), np.asarray(dist.sf(k))
    checked = abs(DEVIATIONS) < 4  # farther out SciPy is itself inexact for large parameters
    np.testing.assert_allclose(cdf[:, checked], law.cdf(k)[:, checked], rtol=2e-5)
    np.testing.assert_allclose(sf[:, checked], law.sf(k)[:, checked], rtol=2e-5)
    for inverse, level, before in (
        (dist.quantile, cdf, dist.cdf(k - 1)),
        (dist.isf, sf, dist.sf(k - 1)),
    ):
        step = (level != before) & (level > 0) & (level < 1)
        assert step.mean() > 0.5
        np.testing.assert_array_equal(np.asarray(inverse(level))[step], k[step])


def test_parameters_on_a_boundary():
    k = np.array([-1, 0, 0.5, 1, 3, 4])
    for dist, outcomes in [
        (jaxrv.Poisson(column([0.0])), [0]),
        (jaxrv.Binomial(column([0, 3, 3, 0]), column([0.5, 0, 1, 1])), [0, 0, 3, 0]),
        (jaxrv.Bernoulli(column([0.0, 1])), [0, 1]),
        (jaxrv.Geometric(column([1.0]), start=0), [0]),
    ]:
        log_prob, cdf, support = jax.jit(lambda d: (d.log_prob(k), d.cdf(k), d.support))(dist)
        np.testing.assert_array_equal(log_prob, np.where(k == column(outcomes), 0, -np.inf))
        np.testing.assert_array_equal(cdf, k >= column(outcomes))
        np.testing.assert_array_equal(support, [column(outcomes)] * 2)


def test_an_infinite_quantile_saturates():
    assert jaxrv.Geometric(1e-12).quantile([0, 0.5, 1]).tolist() == [1, MOST, MOST]


def test_draws_are_as_wide_as_the_default_integer(x64, key):
    dist = jaxrv.Poisson(np.float32(2**40))
    x = dist.sample(key, 1000)
    assert x.dtype == np.int64
    assert len(np.unique(x % 64)) == 64


@pytest.mark.parametrize(
    ("build", "k", "parameter", "slope"),
    [
        (jaxrv.Poisson, [0, 0, 3, 3, 10**8 + 1], [0, 2, 3, 1e-3, 1e8], [-1, -1, 0, 2999, 1e-8]),
        (jaxrv.Poisson, [-1, 0.5, np.inf, 2, 0], [1, 1, 1, 0, 1], [0, 0, 0, 0, -1]),
        (
            lambda p: jaxrv.Binomial(8, p),
            [0, 8, 0, 8, 2, 3, 3, 9],
            [0, 1, 0.5, 0.5, 0.25, 0.5, 0, 0.5],
            [-8, 8, -16, 16, 0, -4, 0, 0],
        ),
        (jaxrv.Bernoulli, [0, 1, 1, 0, 2], [0, 1, 1e-12, 0.5, 0.5], [-1, 1, 1e12, -2, 0]),
        (jaxrv.Geometric, [1, 4, 2, 0], [1, 0.5, 1, 0.5], [1, -4, 0, 0]),
    ],
)
def test_gradient_of_log_prob(build, k, parameter, slope):
    gradient = jax.jit(jax.grad(lambda x: build(x).log_prob(k).sum()))
    np.testing.assert_allclose(gradient(jnp.array(parameter, float)), slope, rtol=1e-5, atol=1e-12)


def test_second_derivative_and_derivative_in_the_trials(x64):
    log_prob = lambda n, p, k: jaxrv.Binomial(n, p).log_prob(k)
    both = lambda k: (jax.grad(log_prob)(8.0, 0.25, k), jax.hessian(log_prob, 1)(8.0, 0.25, k))
    k = np.array([0, 2, 5, 8])
    in_n, in_p = jax.jit(jax.vmap(both))(k)
    harmonic = np.cumsum(np.append(0, 1 / np.arange(1, 9)))
    np.testing.assert_allclose(in_n, harmonic[8] - harmonic[8 - k] + np.log(0.75))
    np.testing.assert_allclose(in_p, -k / 0.25**2 - (8 - k) / 0.75**2)


def test_gradient_of_the_cdf():
    """d/dlam P(X <= k) = -P(X = k), also at lam = 0."""
    lam, k = np.array([0, 0, 0.5, 30], np.float32), np.array([0, 1, 2, 25])
    slope = jax.jit(jax.grad(lambda lam: jaxrv.Poisson(lam).cdf(k).sum()))(lam)
    np.testing.assert_allclose(slope, -stats.poisson.pmf(k, lam), rtol=1e-5)
