"""Points in a ball, orthogonal matrices, and normal vectors in a subspace."""

import functools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrv
from tests import checks

sweep = functools.partial(pytest.param, marks=pytest.mark.sweep)


@pytest.mark.parametrize("d", [3, sweep(1), sweep(40)])
def test_ball(d, key):
    powers = np.array([0.3, 1, 2, 200, 1e30, np.inf])
    draws = np.asarray(jaxrv.ball(key, d, powers[:, None], (6, 10_000)))
    for p, x in zip(powers, draws, strict=True):
        largest = abs(x).max(axis=1).astype(float)
        radius = largest * np.linalg.norm(x / largest[:, None], p, axis=1)
        checks.assert_law(radius.astype(np.float32), stats.powerlaw(d))
        checks.assert_frequency(np.sum(x > 0), x.size, 0.5)
        if p < 100:
            checks.assert_law(abs(x[:, 0]) ** np.float32(p), stats.beta(1 / p, (d - 1) / p + 1))


@pytest.mark.sweep
def test_the_gradient_of_a_ball_in_its_power(key):
    """In the plane, E |x|^p = 1 / (2 + p)."""
    moment = lambda p: abs(jaxrv.ball(key, 2, p, 50_000)[:, 0]) ** p
    checks.assert_mean(jax.jit(jax.jacfwd(moment))(1.5), -1 / 3.5**2)


@pytest.mark.parametrize(
    ("n", "m", "kind"),
    [(3, 3, float), (2, 4, complex), sweep(5, 2, float), sweep(3, 3, complex), sweep(2, 2, float)],
)
def test_orthogonal_matrices_have_haar_measure(n, m, kind, key):
    q = np.asarray(jaxrv.orthogonal(key, n, 20_000, kind, m))
    assert q.shape == (20_000, n, m)
    tall = q if n >= m else q.mT
    assert abs(tall.conj().mT @ tall - np.eye(min(n, m))).max() < 2e-6
    # Each entry is a coordinate of a point on a sphere, and so is any rotation of them.
    shape = (max(n, m) * (2 if kind is complex else 1) - 1) / 2
    turned = np.float32(q.real.sum(axis=(1, 2)) / np.sqrt(n * m))
    for entry in (q[:, 0, 0].real, q[:, -1, -1].real, q[:, 0, -1].real, turned):
        if shape >= 1:  # the law in the plane has poles, where rounding shows
            checks.assert_law(entry, stats.beta(shape, shape, -1, 2))
    if n == m:
        checks.assert_frequency(np.sum(np.linalg.det(q).real > 0), len(q), 0.5)


def test_a_squared_exponential_covariance_can_be_sampled(key):
    t = np.linspace(0, 1, 100)
    cov = np.exp(-((t[:, None] - t) ** 2) / (2 * 0.2**2))
    dist = jaxrv.MultivariateNormal(np.zeros(100), cov)

    @jax.jit
    def run(dist):
        draws = dist.sample(key, 5000)
        return draws, dist.log_prob(draws)

    draws, density = jax.device_get(run(dist))
    for weights in (np.eye(100)[0], np.ones(100), np.eye(100)[50] - np.eye(100)[51]):
        checks.assert_law(draws @ weights, stats.norm(0, np.sqrt(weights @ cov @ weights)))
    assert np.isfinite(density).all()


def test_the_density_in_a_subspace_and_its_gradient(dtype):
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(200, 4, 4)) * (np.arange(4) <= np.arange(200)[:, None, None] % 4)
    factors = factors[[np.linalg.cond(a[:, a.any(axis=0)]) < 10 for a in factors]]
    covs, mean = factors @ factors.mT, np.arange(4.0)
    x = mean + factors @ np.array([0.3, -1, 0.5, 2])
    ranks = np.linalg.matrix_rank(factors)

    @jax.jit
    def run(covs, x):
        density = lambda s: jaxrv.MultivariateNormal(mean, s[:, None, None] * covs).log_prob(x)
        ones = jnp.ones(len(covs))
        away = jaxrv.MultivariateNormal(mean, covs).log_prob(x + np.array([5, -7, 3, 9]))
        return density(ones), jax.grad(lambda s: density(s).sum())(ones), away

    density, slope, away = run(covs, x)
    exact = [
        stats.multivariate_normal(mean, c, True).logpdf(y) for c, y in zip(covs, x, strict=True)
    ]
    tolerance = 1e3 * np.finfo(dtype).eps
    np.testing.assert_allclose(density, exact, atol=tolerance)
    squares = np.cumsum(np.array([0.3, -1, 0.5, 2]) ** 2)[ranks - 1]
    np.testing.assert_allclose(slope, (squares - ranks) / 2, atol=tolerance)
    np.testing.assert_array_equal(np.isfinite(away), ranks == 4)


@pytest.mark.sweep
@pytest.mark.parametrize("method", ["cholesky", "eigh"])
def test_a_small_variance_is_kept_beside_a_large_one_and_a_zero(method, key):
    dist = jaxrv.MultivariateNormal([0, 0, 7], np.diag([1e10, 1, 0]), method=method)
    dist = pickle.loads(pickle.dumps(dist))
    with checks.strict_settings():
        draws = np.asarray(dist.sample(jax.random.key(0), 5000))
    checks.assert_law(draws[:, 1], stats.norm())
    np.testing.assert_array_equal(draws[:, 2], 7)
    exact = stats.norm.logpdf(draws[:, :2], 0, [1e5, 1]).sum(axis=1)
    np.testing.assert_allclose(dist.log_prob(draws), exact, rtol=1e-5)
    nothing = jaxrv.MultivariateNormal([1, 2], np.zeros((2, 2)), method=method)
    assert nothing.sample(key).tolist() == [1, 2]
    assert nothing.log_prob([[1, 2], [1, 2.1]]).tolist() == [0, -np.inf]


def test_the_function_names_the_method_that_takes_a_singular_covariance(key):
    with pytest.raises(ValueError, match='method="eigh"'):
        jaxrv.multivariate_normal(key, [0, 0], np.ones((2, 2)))
