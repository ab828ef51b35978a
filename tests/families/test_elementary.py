"""What is particular to the laws with a closed-form quantile, beyond the contract suites."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxrv
from tests import checks
from tests.catalogue.elementary import LAWS, bridge

FAR_TAILS = [  # the distribution, a method, a point, and its exact value
    (jaxrv.Exponential(1e-20), "log_cdf", 1e-30, np.log(1e-50)),
    (jaxrv.Weibull(20.0), "log_cdf", 1e-10, 20 * np.log(1e-10)),
    (jaxrv.Weibull(0.01, 1e-30), "isf", np.exp(-4), 1e-30 * 4.0**100),
    (jaxrv.Gompertz(1e-20, 1e-20), "log_cdf", 1e-30, np.log(1e-70)),
    (jaxrv.Gompertz(1e30, 1e-30), "cdf", 1e-20, 1e-20),
    (jaxrv.Gompertz(1e30, 1e-30), "quantile", 1e-20, 1e-20),
    (jaxrv.Gompertz(1e35, 1e-30), "sf", 2e-4, np.exp(-20)),
    (jaxrv.Gompertz(1e-30), "log_sf", 120.0, -1e-30 * np.exp(120)),
    (jaxrv.Gompertz(1e-37), "isf", 1e-30, np.log(np.log(1e30) * 1e37)),
    (jaxrv.Gompertz(1e30, 1e30), "log_prob", 0.0, np.log(1e60)),
    (jaxrv.Gompertz(1.0, 1e30), "log_prob", 1e30, -np.inf),
    (jaxrv.Gumbel(), "log_sf", 500.0, -500.0),
    (jaxrv.Cauchy(), "sf", 1e30, 1e-30 / np.pi),
    (jaxrv.Cauchy(), "log_prob", 1e30, -np.log(np.pi * 1e60)),
    (jaxrv.Pareto(2.0, 1e-30), "log_sf", 1e30, -2 * np.log(1e60)),
    (jaxrv.Power(100.0), "log_cdf", 0.01, 100 * np.log(0.01)),
    (jaxrv.Rayleigh(), "log_cdf", 1e-30, np.log(0.5e-60)),
    (jaxrv.Arcsine(), "quantile", 1e-10, (np.pi / 2 * 1e-10) ** 2),
    (jaxrv.RayleighBridge(-1e6), "quantile", 0.5, np.log(2) / 2e6),
    (jaxrv.Triangular(0, 0, 1), "quantile", 1e-20, 0.5e-20),
    (jaxrv.Triangular(-1, 0, 0), "sf", -1e-20, 2e-20),
    (jaxrv.Triangular(0, 1, 2), "log_cdf", 1e-30, np.log(0.5e-60)),
    (jaxrv.Uniform(-1, 0), "isf", 1e-20, -1e-20),
    (jaxrv.Uniform(-3e38, 3e38), "cdf", 1.5e38, 0.75),
    (jaxrv.LogNormal(), "log_sf", 1e30, stats.norm.logsf(np.log(1e30))),
    (jaxrv.Weibull(1.0, 2.0), "log_prob", 0.0, -np.log(2)),
    (jaxrv.Power(0.5), "log_prob", 0.0, np.inf),
]


@pytest.mark.parametrize(
    ("dist", "method", "x", "exact"), FAR_TAILS, ids=lambda x: getattr(x, "_name", "")
)
def test_where_the_plain_formula_fails_in_float32(dist, method, x, exact):
    np.testing.assert_allclose(getattr(dist, method)(x), exact, rtol=3e-5)


def test_parameters_per_element_at_their_extremes(key):
    b = np.array([-1e6, -1, 0, 30])
    for draws, end in zip(jaxrv.rayleigh_bridge(key, b, (50_000, 4)).T, b, strict=True):
        checks.assert_law(draws, bridge(end))
    mode = np.array([0, 1e-3, 1])
    for draws, peak in zip(jaxrv.triangular(key, 0, mode, 1, (50_000, 3)).T, mode, strict=True):
        checks.assert_law(draws, stats.triang(peak))


def test_gompertz_draws_at_extreme_parameters(key):
    eta, b = np.array([1e-37, 1e-5, 1e7, 1e37]), np.array([1e30, 1e-30, 1, 1e-37])
    draws = jaxrv.gompertz(key, eta, (50_000, 4), b=b)
    for column, shape, rate in zip(draws.T, eta, b, strict=True):
        checks.assert_law(column, stats.gompertz(shape, scale=1 / rate))


def test_gompertz_gradients_at_the_edges():
    log_prob = jax.grad(lambda x, eta: jaxrv.Gompertz(eta, 2.0).log_prob(x))
    np.testing.assert_allclose(log_prob(0.0, 3.0), -4, rtol=1e-6)
    assert jax.grad(lambda b: jaxrv.Gompertz(1.0, b).cdf(1e30))(1e30) == 0
    median = jax.grad(lambda eta: jaxrv.Gompertz(eta).quantile(0.5))
    np.testing.assert_allclose(median(1e-30), -1e30, rtol=3e-5)


def test_array_parameters_with_no_shape_give_independent_elements(key):
    draws = jaxrv.weibull_min(key, np.ones(20_000), 2.0)
    checks.assert_law(draws, stats.weibull_min(2))
    checks.assert_independent(draws[::2], draws[1::2])


@jax.jit
def _round_trip(dist, u):
    x = dist.quantile(u)
    step = 4 * jnp.finfo(x.dtype).eps * (abs(x) + 1e-30 + sum(map(abs, jax.tree.leaves(dist))))
    return x, dist.cdf(jnp.stack([x - step, x + step]))


@pytest.mark.parametrize("law", LAWS, ids=str)
@given(
    factor=st.floats(0.1, 10),
    u=st.lists(st.floats(2**-20, 1 - 2**-20, width=32), min_size=4, max_size=4),
)
def test_the_quantile_is_in_order_and_inverts_the_cdf(law, factor, u):
    u = np.sort(np.array(u, np.float32))
    x, (before, after) = _round_trip(law.build(*(factor * p for p in law.parameters)), u)
    assert np.all(np.diff(x) >= 0)
    assert np.all((before <= u * (1 + 1e-5)) & (after >= u * (1 - 1e-5)))


COV = np.array([[4, 1.9, 0], [1.9, 1, 0.1], [0, 0.1, 9]])


@pytest.mark.parametrize("method", ["cholesky", "eigh"])
def test_multivariate_normal(method, dtype, key):
    draws = jaxrv.multivariate_normal(key, [1, 2, 3], COV, 100_000, method=method)
    white = np.linalg.solve(np.linalg.cholesky(COV), (np.asarray(draws, float) - [1, 2, 3]).T)
    checks.assert_law(white, stats.norm())
    checks.assert_law(np.sum(white**2, axis=0), stats.chi2(3))


def test_multivariate_normal_log_prob_with_a_batch_of_matrices():
    dist, x = jaxrv.MultivariateNormal([1, 2, 3], [COV, 2 * COV]), np.array([0.5, 2, 1])
    exact = [stats.multivariate_normal([1, 2, 3], scale * COV).logpdf(x) for scale in (1, 2)]
    np.testing.assert_allclose(dist.log_prob(x), exact, rtol=1e-5)


def test_singular_and_bad_covariances(key):
    x, y = jaxrv.multivariate_normal(key, [0, 0], np.ones((2, 2)), 1000, method="svd").T
    np.testing.assert_allclose(x, y, atol=2e-3)
    checks.assert_law(x, stats.norm())
    bad = {
        "positive semidefinite": [[1, 2], [2, 1]],
        "symmetric": [[1, 0], [0.5, 1]],
        "dimensions": np.eye(3),
        "matrix": [1, 1],
    }
    for message, cov in bad.items():
        with pytest.raises(ValueError, match=message):
            jaxrv.MultivariateNormal([0, 0], cov)
    covs = np.array([np.eye(2), [[1, 2], [2, 1]], [[1, 0], [np.nan, 1]]])
    draws = jax.jit(jaxrv.multivariate_normal)(key, jnp.zeros(2), covs)
    np.testing.assert_array_equal(np.isnan(draws).sum(axis=1), [0, 2, 2])


def test_the_eigh_gradient_exists_where_eigenvalues_repeat(key):
    draw = lambda s: jaxrv.multivariate_normal(key, jnp.zeros(2), s * jnp.eye(2), method="eigh")
    value, slope = jax.jvp(draw, (1.0,), (1.0,))
    np.testing.assert_allclose(slope, value / 2, rtol=1e-5)


def test_complex_normal_has_independent_parts_that_share_the_variance(dtype):
    with checks.strict_settings():
        z = jaxrv.normal(jax.random.key(1), 100_000, complex, loc=3.0, scale=2.0)
    assert z.real.dtype == dtype
    checks.assert_law(z.real, stats.norm(3, np.sqrt(2)))
    checks.assert_law(z.imag, stats.norm(0, np.sqrt(2)))
    checks.assert_independent(z.real, z.imag)
