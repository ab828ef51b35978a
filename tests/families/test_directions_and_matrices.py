"""The laws of angles, directions, vectors and matrices, at ordinary and extreme parameters.

Each test sends a batch of parameter values through one compiled program.
"""

import itertools
import pickle

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import numpyro.distributions
import pytest
from numpyro.distributions import constraints
from scipy import special, stats

import jaxrv
from tests import checks
from tests.catalogue.geometry import von_mises
from tests.families.tails import assert_tails, column, log_integral

N = 50_000
SCALE = np.array([[2, 0.5, -0.25], [0.5, 1, 0.25], [-0.25, 0.25, 0.5]])


def with_slopes(draw, parameter):
    """Draws, and their derivatives in each one's own element of `parameter`."""
    results = jax.jit(lambda p: jax.jvp(draw, (p,), (jnp.ones_like(p),)))(parameter)
    return (np.asarray(x).swapaxes(0, 1) for x in results)


def resultant(kappa, d):
    """log I_(d/2 - 1)(kappa) - kappa, the mean cosine and its derivative in kappa."""
    with mpmath.workdps(80):
        kappa = mpmath.mpf(max(kappa, 1e-25))
        low, high = (mpmath.besseli(d / 2 + k, kappa, maxterms=10**5) for k in (-1, 0))
        length = high / low
        return mpmath.log(low) - kappa, length, 1 - length**2 - (d - 1) * length / kappa


def test_von_mises_draws_and_their_gradient(key):
    kappa = np.float32([0, 1e-4, 0.7, 30, 1e4, 1e8, 1e30, 3e38])
    mu = np.float32([1, -3, 1e6, 3.1, 0, 0, 0, 0])
    draws, slopes = with_slopes(lambda kappa: jaxrv.vonmises(key, mu, kappa, (N, 8)), kappa)
    assert np.all(abs(draws) <= np.float32(np.pi))
    assert np.isfinite(slopes).all()
    for x, slope, m, k in zip(draws, slopes, mu.tolist(), kappa.tolist(), strict=True):
        checks.assert_law(x, von_mises(m, k) if k < 100 else stats.norm(0, k**-0.5))
        if k < 1e20:
            checks.assert_mean(-np.sin(x.astype(float) - m) * slope, float(resultant(k, 2)[2]))


def test_von_mises_tails():
    def exact(x, mu, kappa):
        log_f = lambda t: -2 * kappa * np.sin(t / 2) ** 2 - np.log(2 * np.pi * special.i0e(kappa))

        def mass(low, high):
            cuts = [low, *(c for c in (-np.pi, 0, np.pi) if low < c < high), high]
            return special.logsumexp([log_integral(log_f, *p) for p in itertools.pairwise(cuts)])

        return mass(-np.pi - mu, x - mu), mass(x - mu, np.pi - mu), log_f(x - mu)

    mu, kappa = column(0, 0, 0, -1, -1, 3.1, 3.1, 2), column(0, 9, 1e30, 1, 1e8, 19, 1e3, 1e-4)
    assert_tails(jaxrv.VonMises, (mu, kappa), exact)


@pytest.mark.sweep
def test_von_mises_quantiles_stay_in_order_where_many_levels_share_a_float(dtype):
    mu, kappa = (
        np.array(x, dtype)[:, None]
        for x in zip(*itertools.product([0, 1e-3, 2, 3.14159, -3.1], [0, 1.5, 8]), strict=True)
    )
    tails = np.outer(np.geomspace(1e-15, 0.1, 40), 1 + 3e-5 * np.arange(200)).ravel().astype(dtype)
    dist = jaxrv.VonMises(mu, kappa)
    assert np.all(np.diff(dist.quantile(tails)) >= 0)
    assert np.all(np.diff(dist.isf(tails)) <= 0)


def test_von_mises_slopes_where_the_pieces_of_its_cdf_meet():
    """At mu = 0, at x = mu and at the antimode. And the slope in a large kappa does not cancel."""
    x, mu, kappa = np.float32([[1, 0, 1, 1 - np.pi, 0], [0, 0, 1, 1, 0], [2, 2, 2, 0, 1e8]])

    def values(x, mu, kappa):
        dist = jaxrv.VonMises(mu, kappa)
        return jnp.stack([dist.cdf(x), dist.log_prob(x)])

    in_x, in_mu, in_kappa = jax.jit(jax.vmap(jax.jacfwd(values, (0, 1, 2))))(x, mu, kappa)
    density, at_cut = (stats.vonmises.pdf(t - mu, kappa.astype(float)) for t in (x, np.pi))
    np.testing.assert_allclose(in_x[:, 0], density, rtol=2e-5)
    np.testing.assert_allclose(in_mu[:, 0], at_cut - density, rtol=2e-5, atol=1e-7)
    np.testing.assert_allclose(in_kappa[-1, 1], 0.5e-8, rtol=2e-5)


@pytest.mark.sweep
def test_the_slope_of_a_von_mises_quantile_that_rounds_to_the_end():
    slope = jax.jit(jax.vmap(jax.grad(jaxrv.VonMises(0.0, 1.0).quantile)))
    np.testing.assert_allclose(
        slope(np.float32([1e-30, 1e-9, 1e-6])), 1 / stats.vonmises.pdf(np.pi, 1), 1e-4
    )


class _Chord:
    """The law of 1 - mu . x, by the trapezium rule in the logarithm of the tangent."""

    def __init__(self, kappa, d):
        s = np.linspace(-25, 25, 400_001) - np.log1p(kappa / d) / 2
        self.grid, rest = 2 * special.expit(2 * s), 2 * special.expit(-2 * s)
        log_f = -kappa * self.grid + (d - 1) / 2 * np.log(self.grid * rest)
        f = np.exp(log_f - log_f.max())
        self.below = (np.cumsum(f) - f / 2) / f.sum()

    def cdf(self, w):
        return np.interp(w, self.grid, self.below)

    def sf(self, w):
        return 1 - self.cdf(w)


@pytest.mark.parametrize(
    "d", [3, 10, *(pytest.param(d, marks=pytest.mark.sweep) for d in (2, 300))]
)
def test_von_mises_fisher(d, key):
    kappa, n = np.float32([0, 2, 300, 1e8, 1e30]), min(N, 10**6 // d)
    mu = np.random.default_rng(0).normal(size=(5, d)).astype(np.float32)
    mu[3:] = -3e38 * np.eye(d)[1]  # floats are too coarse for a narrow law anywhere else
    unit = mu / np.linalg.norm(mu.astype(float), axis=-1, keepdims=True)

    @jax.jit
    def run(mu, kappa):
        draw = lambda kappa: jaxrv.vonmises_fisher(key, mu, kappa, (n, 5))
        x, slopes = jax.jvp(draw, (kappa,), (jnp.ones(5),))
        dist = jaxrv.VonMisesFisher(mu, kappa)
        log_prob = dist.log_prob(jnp.stack([x[0], 1.01 * x[0]])).T
        return x.swapaxes(0, 1), slopes.swapaxes(0, 1), log_prob, dist.mean, dist.variance

    results = (np.asarray(x, float) for x in run(mu, kappa))
    for k, m, x, slope, log_prob, mean, variance in zip(
        kappa.tolist(), unit, *results, strict=True
    ):
        np.testing.assert_allclose(np.linalg.norm(x, axis=-1), 1, rtol=1e-6)
        side = x - (x @ m)[:, None] * m
        w = 2 * np.sin(np.arctan2(np.linalg.norm(side, axis=-1), x @ m) / 2) ** 2
        checks.assert_law(w.astype(np.float32), _Chord(k, d))
        across = np.eye(d)[0] - m[0] * m
        share = side @ across / np.linalg.norm(across) / np.linalg.norm(side, axis=-1)
        if d > 2:
            checks.assert_law(np.float32(share), stats.beta(d / 2 - 1, d / 2 - 1, -1, 2))
        checks.assert_frequency(np.sum(share > 0), n, 0.5)

        log_bessel, length, along = map(float, resultant(k, d))
        k = max(k, 1e-25)
        exact = (d / 2 - 1) * np.log(k) - d / 2 * np.log(2 * np.pi) - log_bessel - k * w[0]
        np.testing.assert_allclose(log_prob, [exact, -np.inf], rtol=3e-6, atol=1e-5)
        np.testing.assert_allclose(mean, length * m, rtol=3e-6, atol=1e-20)
        exact = along * m**2 + length / k * (1 - m**2)
        np.testing.assert_allclose(variance, exact, rtol=1e-5, atol=1e-37)
        if k < 1e20:
            checks.assert_mean(slope @ m, along)


def test_von_mises_fisher_has_an_unbiased_gradient_in_its_mode(key):
    mu = np.float32([[1, 0, 0], [0, -1, 0], [-0.6, 0.48, 0.64]])
    _, slopes = with_slopes(lambda mu: jaxrv.vonmises_fisher(key, mu, 2.0, (N, 3)), mu)
    for m, slope in zip(mu, slopes, strict=True):
        for values, turn in zip(slope.T, 1 - m * m.sum(), strict=True):
            checks.assert_mean(values, float(resultant(2, 3)[1]) * turn, rounding=1e-6)


def test_multivariate_t(key):
    df, loc = np.float32([0.3, 1.5, 7, 1e4, 1e30]), np.float32([1, -1, 0])
    draws, slopes = with_slopes(lambda df: jaxrv.multivariate_t(key, loc, SCALE, df, (N, 5)), df)
    for x, n in zip(draws.astype(float) - loc, np.minimum(df, 1e9).tolist(), strict=True):
        checks.assert_law(np.float32(x[:, 2] / np.sqrt(SCALE[2, 2])), stats.t(n))
        checks.assert_law(np.sum(x @ np.linalg.inv(SCALE) * x, axis=-1) / 3, stats.f(3, n))
    checks.assert_mean(2 * draws[2, :, 2] * slopes[2, :, 2], SCALE[2, 2] * -2 / (7 - 2) ** 2)

    def exact(x, n):
        with mpmath.workdps(60):
            n, square = mpmath.mpf(n), (x - loc) @ np.linalg.solve(SCALE, x - loc)
            height = mpmath.loggamma(n / 2 + 1.5) - mpmath.loggamma(n / 2) - 1.5 * mpmath.log(n)
            total = height - (n + 3) / 2 * mpmath.log1p(square / n)
        return float(total) - np.linalg.slogdet(np.pi * SCALE)[1] / 2

    x = np.array([loc, [0, 2, 1], [1e30, -1e30, 3], [np.inf, 0, 0]])
    dist = jaxrv.MultivariateT(loc, SCALE, df)
    expected = [[exact(point, n) for n in df.tolist()] for point in x[:3]] + [[-np.inf] * 5]
    np.testing.assert_allclose(dist.log_prob(np.float32(x[:, None])), expected, rtol=3e-6)
    np.testing.assert_allclose(dist.mean[:2, 0], [np.nan, 1])
    np.testing.assert_allclose(dist.variance[:3, 0], [np.nan, np.inf, 2.8], rtol=1e-6)


def test_wishart(key):
    df = np.float32([2.5, 4, 50, 1e6])
    draws, slopes = with_slopes(lambda df: jaxrv.wishart(key, df, SCALE, (N, 4)), df)
    np.testing.assert_array_equal(draws, draws.swapaxes(-1, -2))
    dist, v = jaxrv.Wishart(df, SCALE), np.array([1.0, -2.0, 1.5])
    odd = np.array([-SCALE, np.triu(SCALE), np.full((3, 3), np.inf)])
    points = np.concatenate([draws[:, 0], np.float32(odd)])
    log_prob, mean, variance = jax.jit(lambda d, x: (d.log_prob(x), d.mean, d.variance))(
        dist, points[:, None]
    )
    np.testing.assert_array_equal(log_prob[4:], -np.inf)
    for row, (x, n) in enumerate(zip(draws.astype(float), df.tolist(), strict=True)):
        checks.assert_law(x @ v @ v / (v @ SCALE @ v), stats.chi2(n))
        if n > 3:
            inverse = v @ np.linalg.solve(SCALE, v) / (np.linalg.inv(x) @ v @ v)
            checks.assert_law(inverse, stats.chi2(n - 2))
        checks.assert_mean(slopes[row] @ v @ v, v @ SCALE @ v)
        oracle = stats.wishart(n, SCALE)
        np.testing.assert_allclose(log_prob[row, row], oracle.logpdf(x[0]), rtol=3e-5)
        np.testing.assert_allclose([mean[row], variance[row]], [oracle.mean(), oracle.var()], 1e-6)


def test_wishart_in_one_dimension_with_few_degrees_of_freedom(key):
    draws = np.asarray(jaxrv.wishart(key, 0.01, [[1.0]], N))
    checks.assert_frequency(np.sum(draws < 1e-10), N, 0.8907)
    checks.assert_law(draws, stats.chi2(0.01))


def test_lkj(key):
    eta, d = np.float32([0.05, 1, 3.5, 1e4, 1e30]), 4
    draws, slopes = with_slopes(lambda eta: jaxrv.lkj_cholesky(key, d, eta, (N, 5)), eta)
    np.testing.assert_allclose(np.linalg.norm(draws, axis=-1), 1, rtol=1e-6)
    assert not np.triu(draws, 1).any()
    dist = jaxrv.LKJCholesky(d, eta)
    points = np.concatenate(
        [draws[:, 0], draws[1:2, 0] * 1.01, draws[1:2, 0].swapaxes(1, 2), -draws[1:2, 0]]
    )
    log_prob, mean, variance = jax.jit(lambda d, x: (d.log_prob(x), d.mean, d.variance))(
        dist, points[:, None]
    )
    np.testing.assert_array_equal(log_prob[5:], -np.inf)
    for row, (x, e) in enumerate(zip(draws.astype(float), eta.tolist(), strict=True)):
        a = e + d / 2 - 1
        law = stats.beta(a, a, -1, 2) if e < 1e6 else stats.norm(0, (2 * a) ** -0.5)
        for i, j in [(1, 0), (3, 0), (3, 2)]:
            checks.assert_law(np.float32(np.sum(x[:, i] * x[:, j], axis=-1)), law)
        checks.assert_mean(x[:, 3, 1] ** 2, variance[row, 3, 1])
        if e < 1e6:
            checks.assert_mean(2 * x[:, 3, 0] * slopes[row, :, 3, 0], -2 / (2 * a + 1) ** 2)
            checks.assert_mean(x[:, 3, 3], mean[row, 3, 3], rounding=1e-7)
            checks.assert_mean((x[:, 3, 3] - x[:, 3, 3].mean()) ** 2, variance[row, 3, 3])
            # The entries of a row below the diagonal have the density (1 - r^2)^(shape - 1).
            i = np.arange(1, d)
            shape, rest = e + (d - 1 - i) / 2, np.sum(np.tril(x[0], -1) ** 2, axis=-1)[1:]
            square = np.where(rest < 0.5, 1 - rest, np.diagonal(x[0])[1:] ** 2)
            height = special.gammaln(shape + i / 2) - special.gammaln(shape) - i / 2 * np.log(np.pi)
            exact = np.sum(height + (shape - 1) * np.log(square))
            np.testing.assert_allclose(log_prob[row, row], exact, rtol=1e-5)
    theirs = jax.jit(lambda x: numpyro.distributions.LKJCholesky(d, 3.5).log_prob(x))
    np.testing.assert_allclose(log_prob[2, 2], theirs(points[2]), rtol=1e-5, atol=1e-5)


CLASSES = {
    "sphere": (lambda p: jaxrv.VonMisesFisher([0.6, 0, 0.8], p), constraints.sphere),
    "t": (lambda p: jaxrv.MultivariateT([0, 1, 2], SCALE, p), constraints.real_vector),
    "wishart": (lambda p: jaxrv.Wishart(p, SCALE), constraints.positive_definite),
    "lkj": (lambda p: jaxrv.LKJCholesky(3, p), constraints.corr_cholesky),
}


@pytest.mark.parametrize("name", CLASSES)
def test_classes_pickle_and_serve_numpyro_with_a_score_of_mean_zero(name, key):
    build, support = CLASSES[name]
    dist = pickle.loads(pickle.dumps(build(np.float32([4.0, 9.0]))))
    assert jaxrv.interop.to_numpyro(dist).support == support

    @jax.jit
    def run(dist, parameter):
        x = jaxrv.interop.to_numpyro(dist).sample(key, (N,))
        log_prob = lambda p: jaxrv.interop.to_numpyro(build(p)).log_prob(x).sum()
        return support(x), jax.grad(log_prob)(parameter)

    inside, scores = run(dist, np.tile(np.float32([4.0, 9.0]), (N, 1)))
    assert inside.shape == (N, 2)
    assert inside.mean() > 0.999  # NumPyro allows for less rounding
    for score in scores.T:
        checks.assert_mean(score, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda key: jaxrv.vonmises_fisher(key, [0.0, 0.0], 1.0), "mu must be a direction"),
        (lambda key: jaxrv.vonmises_fisher(key, [1.0], 1.0), "2 or more entries"),
        (lambda key: jaxrv.VonMisesFisher(1.0, 1.0), "mu must be a non-empty vector"),
        (lambda key: jaxrv.Wishart(2, SCALE), "df must be finite and above 2"),
        (lambda key: jaxrv.wishart(key, 3, 2.0), "scale must be a non-empty matrix"),
        (lambda key: jaxrv.wishart(key, 3, np.ones((2, 3))), "dimensions must agree"),
        (lambda key: jaxrv.wishart(key, 3, -SCALE), "scale must be positive definite"),
        (lambda key: jaxrv.multivariate_t(key, [0, 0], SCALE, 3), "dimensions must agree"),
        (lambda key: jaxrv.MultivariateT([0] * 3, np.triu(SCALE), 3), "symmetric"),
        (lambda key: jaxrv.lkj_cholesky(key, 0, 1.0), "d must be from 1"),
        (lambda key: jaxrv.stable(key, 1.5, 1.1), "beta must be between -1 and 1"),
    ],
)
def test_bad_arguments_are_named(call, message, key):
    with pytest.raises(ValueError, match=message):
        call(key)
