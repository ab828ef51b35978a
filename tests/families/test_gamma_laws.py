"""Gamma, ChiSquare, Beta, StudentT and Dirichlet at their edges."""

import hypothesis
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import strategies
from scipy import special, stats

import jaxrv
from jaxrv._numerics.probability import Probability

SHAPE = strategies.floats(-3, 6).map(lambda exponent: 10.0**exponent)
BUILDERS = {
    "Gamma": lambda a, b: jaxrv.Gamma(a, rate=b),
    "Beta": jaxrv.Beta,
    "StudentT": lambda a, b: jaxrv.StudentT(a, scale=b),
}
# Runs of neighbouring floats, and the nodes between which a quantile is interpolated.
_STARTS = np.float32([1e-36, 1e-20, 1e-7, 0.003, 0.2499, 0.45, 0.8])[:, None].view(np.int32)
_OFFSETS = np.append(np.arange(64), 1024 * np.arange(1, 449)).astype(np.int32)
LEVELS = np.float32([0, *np.sort(np.append((_STARTS + _OFFSETS).view(np.float32), 0.5)), 1])


@pytest.mark.parametrize("name", BUILDERS)
@hypothesis.given(a=SHAPE, b=SHAPE)
def test_quantile_rises_and_inverts_the_cdf(name, a, b):
    dist = BUILDERS[name](a, b)
    x = np.asarray(dist.quantile(LEVELS))
    assert np.all(x[1:] >= x[:-1])
    np.testing.assert_array_equal(x[[0, -1]], dist.support)
    largest = np.finfo(np.float32).max / 2
    x = np.clip(x, -largest, largest)
    margin = abs(x) * np.float32(2e-5) + np.float32(2e-38)
    assert np.all((dist.cdf(x - margin) <= LEVELS * (1 + 4e-5) + 1e-38) | (x == -largest))
    assert np.all((dist.cdf(x + margin) >= LEVELS * (1 - 4e-5)) | (x == largest))


def test_known_values():
    def at(function, x):
        return function(np.full_like(LEVELS, x))[0]

    assert at(jaxrv.Gamma(1e5).cdf, 1e5) == pytest.approx(0.500421, abs=1e-6)
    assert at(jaxrv.Gamma(2).quantile, 0.5) == pytest.approx(1.678347, abs=2e-6)
    assert at(jaxrv.Beta(2, 3).quantile, 0.5) == pytest.approx(0.385728, abs=1e-6)
    assert at(jaxrv.StudentT(4.13).quantile, 0.2) == pytest.approx(-0.937540, abs=2e-6)
    slopes = jax.jit(jax.grad(lambda a, b: jaxrv.Beta(a, b).cdf(0.5), (0, 1)))(1.0, 2.0)
    np.testing.assert_allclose(slopes, [-0.269860, 0.173287], atol=2e-6)


def test_gamma_quantile_follows_a_level_that_underflows():
    """Gamma(2) has the tail (1 + x) e^-x."""

    def quantile(log_q):
        return jaxrv.Gamma(2.0)._prepared()[0]._quantile(Probability.from_logs(0 * log_q, log_q))

    x = np.float32([300, 400, 1e5, 1e30])
    found, slope = jax.jit(lambda q: jax.jvp(quantile, (q,), (jnp.ones(4),)))(np.log1p(x) - x)
    np.testing.assert_allclose(found, x, rtol=1e-5)
    np.testing.assert_allclose(slope, -(1 + x) / x, rtol=2e-5)


def test_t_tails_and_centre():
    """With one degree of freedom it is Cauchy's law, and with very many the normal."""

    @jax.jit
    def log_cdf(df, x):
        return jax.jvp(jaxrv.StudentT(df).log_cdf, (x,), (jnp.ones_like(x),))

    x = np.float32([-1e30, -30, -1e-6, -1e-30, 0, 1e-30, 2])
    for df, law in [(1.0, stats.cauchy), (1e30, stats.norm)]:
        points = x if df == 1 else np.maximum(x, -100)
        value, slope = log_cdf(df, points)
        expected = law.logcdf(points.astype(float))
        np.testing.assert_allclose(value, expected, rtol=1e-5)
        np.testing.assert_allclose(slope, np.exp(law.logpdf(points.astype(float)) - expected), 3e-5)


def test_densities_at_the_ends():
    a, ends = np.float32([0.5, 1, 1.5, 3]), [np.inf, np.log(3), -np.inf, -np.inf]
    np.testing.assert_allclose(jaxrv.Gamma(a, 3).log_prob(0.0), ends, rtol=2e-6)
    np.testing.assert_allclose(jaxrv.Beta(a, 3).log_prob(0.0), ends, rtol=2e-6)
    np.testing.assert_allclose(jaxrv.Beta(3, a).log_prob(1.0), ends, rtol=2e-6)
    np.testing.assert_allclose(jaxrv.Dirichlet(np.c_[a, [3] * 4]).log_prob([0, 1]), ends, rtol=2e-6)
    slope = jax.jit(jax.vmap(jax.grad(jaxrv.Gamma(1, 3).log_prob)))(jnp.array([0, 1e-20, 1]))
    np.testing.assert_allclose(slope, -3)


def test_dirichlet_density(key):
    alpha = np.float32([[0.01, 0.5, 1], [2, 3, 4], [2.0**20, 2.0**21, 2.0**20], [1e6, 1, 2]])
    x = np.float32([[1 / 8, 1 / 2, 3 / 8], [1 / 8, 1 / 2, 3 / 8], [1025, 2047, 1024], [0, 1, 2]])
    x[2:] = x[2] / 4096, x[3] / 2**20 + [1 - 3 / 2**20, 0, 0]

    @jax.jit
    def run(alpha, x):
        value, pull = jax.vjp(lambda alpha, x: jaxrv.Dirichlet(alpha).log_prob(x), alpha, x)
        return value, *pull(jnp.ones_like(value))

    value, in_alpha, in_x = run(alpha, x)
    a, p = alpha.astype(float), x.astype(float)
    np.testing.assert_allclose(value, list(map(stats.dirichlet.logpdf, p, a)), rtol=1e-5)
    expected = np.log(p) - special.digamma(a) + special.digamma(a.sum(-1, keepdims=True))
    np.testing.assert_allclose(in_alpha, expected, rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose(in_x, (a - 1) / p, rtol=1e-5, atol=1e-6)

    off = np.float32([[0.5, 0.6, 0.1], [-0.1, 0.6, 0.5], [np.inf, 0, 0], [0, 0, 1]])
    alpha[3] = 0.5, 2, 1  # a pole meets a zero
    value, *slopes = run(alpha, off)
    np.testing.assert_array_equal(value, -np.inf)
    np.testing.assert_array_equal(slopes, 0)

    coarse = jaxrv.Dirichlet(jnp.array([2, 3, 4], jnp.bfloat16))
    assert np.isfinite(coarse.log_prob(coarse.sample(key, 100))).all()
