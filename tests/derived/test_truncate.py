import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from jax.experimental import checkify
from scipy import stats

import jaxrv
from tests import checks

N = 100_000
INF = np.inf
NORMAL = [  # lower, upper, loc, scale, and the mean where it is published
    (5.25, 1e6, 0, 1, 5.428655),
    (10, 11, 0, 1, 10.098068),
    (100, 101, 0, 1, 100.009998),
    (-1, 1, 1.1, 0.005, 0.999751),
    (-INF, -30, 0, 1, None),
    (-INF, INF, 1, 2, None),
    (0, INF, 0, 1, None),
    (8.99, INF, 0, 1, None),
    (9.01, 9.02, 0, 1, None),
    (-0.5, 0.25, 0, 1, None),
    (-1e-6, 2e-6, 0, 1, None),
    (0, 1e-6, 3, 1, None),
    (0, 0.011, -3, 1, None),
    (0, 0.009, -8, 1, None),
]


class Conditioned:
    """A law on an interval, from its density on a fine grid, so that nothing cancels."""

    def __init__(self, logpdf, start, end):
        self.x = np.linspace(start, end, 200_001)
        height = logpdf(self.x)
        cells = np.convolve(np.exp(height - height.max()), [0.5, 0.5], "valid")
        self.below = np.append(0, np.cumsum(cells)) / cells.sum()
        self.above = np.append(np.cumsum(cells[::-1])[::-1], 0) / cells.sum()

    def cdf(self, x):
        return np.interp(x, self.x, self.below)

    def sf(self, x):
        return np.interp(x, self.x, self.above)


def normal_between(lower, upper, loc, scale):
    nearest = np.clip(loc, lower, upper)
    reach = scale * 30 / max(abs(nearest - loc) / scale, 3)
    logpdf = lambda x: -(x - nearest) * (x + nearest - 2 * loc) / (2 * scale**2)
    return Conditioned(logpdf, max(lower, nearest - reach), min(upper, nearest + reach))


def test_truncated_normal_with_bounds_per_element(dtype, key):
    cases = np.array([case[:4] for case in [*NORMAL, (0, INF, -1000, 1), (0, INF, -1e6, 1)]], dtype)
    lower, upper, loc, scale = cases.T
    draws = np.asarray(
        jaxrv.truncated_normal(key, lower, upper, (N, len(cases)), loc=loc, scale=scale)
    )
    assert np.all((draws > lower) & (draws < upper))
    for column, case in zip(draws.T, cases.astype(float), strict=True):
        checks.assert_law(column, normal_between(*case))
    for column, (*_, mean) in zip(draws.T, NORMAL, strict=False):
        if mean:
            checks.assert_mean(column, mean, rounding=1e-6)


@pytest.mark.core
def test_the_generic_method_on_the_normal(dtype):
    cases = np.array([case[:4] for case in NORMAL], dtype)
    u = np.array([[1e-3], [0.2], [0.5], [0.9]], dtype)

    @jax.jit
    def methods(lower, upper, loc, scale):
        dist = jaxrv.truncate(jaxrv.Normal(loc, scale), lower, upper)
        x = dist.quantile(u)
        return x, dist.cdf(x), dist.log_prob(x)

    eps = np.finfo(dtype).eps
    for (lower, upper, loc, scale), *results in zip(
        cases.tolist(), *np.transpose(methods(*cases.T), (0, 2, 1)), strict=True
    ):
        with mp.workdps(50):
            sign = -1 if lower > loc else 1
            integral = lambda x, args=(sign, loc, scale): mp.ncdf(
                args[0] * (mp.mpf(float(x)) - args[1]) / args[2]
            )
            mass = integral(upper) - integral(lower)
            for level, x, cdf, log_prob in zip(u.ravel(), *results, strict=True):
                exact = float((integral(x) - integral(lower)) / mass)
                density = float(mp.npdf(float(x), loc, scale) / abs(mass))
                allowed = eps * (64 + 4 * ((x - loc) / scale) ** 2)  # the rounding of the log tail
                assert abs(exact - level) < allowed + 2 * eps * abs(x) * density, (lower, upper)
                assert abs(cdf - exact) < allowed, (lower, upper)
                assert abs(log_prob - np.log(density)) < 4 * allowed, (lower, upper)


def test_gamma_far_out_and_close_to_zero(key):
    lower, upper = np.array([[30, 300, 0, 1], [40, 400, 1e-25, 1.001]], np.float32)
    draws = np.asarray(jaxrv.truncate(jaxrv.Gamma(2.0), lower, upper).sample(key, N))
    assert np.all((draws > lower) & (draws <= upper))
    checks.assert_mean(draws[:, 0], 31.031658)
    checks.assert_mean(draws[:, 1], 301.003322)
    for column, start, end in zip(draws.T, lower.tolist(), upper.tolist(), strict=True):
        checks.assert_law(column, Conditioned(stats.gamma(2).logpdf, start, min(end, start + 30)))


def test_narrow_intervals_of_other_laws(key):
    """Across Laplace's corner, and where floats are far finer than the CDF."""
    lower, upper = np.array([[-1e-7, -1e-3, 0, 5, 0], [3e-7, 2e-2, 1e-20, 5.001, INF]], np.float32)
    dist = jaxrv.truncate(jaxrv.Laplace(), lower, upper)
    for column, start, end in zip(
        dist.sample(key, N).T, lower.tolist(), upper.tolist(), strict=True
    ):
        checks.assert_law(column, Conditioned(lambda x: -abs(x), start, min(end, 30)))
    np.testing.assert_allclose(dist.quantile(1e-10)[-1], 1e-10, rtol=1e-5)


def test_truncating_again_intersects():
    twice = jaxrv.truncate(jaxrv.truncate(jaxrv.Exponential(), 1, 5), upper=3)
    np.testing.assert_allclose(twice.support, [1, 3])
    np.testing.assert_allclose(twice.cdf(2), stats.truncexpon(2, 1).cdf(2), rtol=1e-6)
    with pytest.raises(ValueError, match="empty"):
        jaxrv.truncate(twice, 4, 5)


@pytest.mark.parametrize("method", ["sampler", "generic"])
def test_gradients_with_far_narrow_and_infinite_bounds(method, key):
    """Against the implicit derivative: dx/da = (1 - u) f(a) / f(x), dx/db = u f(b) / f(x)."""
    lower, upper = np.array(
        [[-1, 2, -INF, 12, -INF, 1], [2, INF, -12, 12.1, INF, 1.001]], np.float32
    )
    u = np.asarray(jaxrv.uniform(key, 6), float) if method == "sampler" else np.full(6, 0.3)

    def total(lower, upper, loc, scale):
        if method == "sampler":
            x = jaxrv.truncated_normal(key, lower, upper, loc=loc, scale=scale)
        else:
            x = jaxrv.truncate(jaxrv.Normal(loc, scale), lower, upper).quantile(0.3)
        return x.sum(), x

    slopes, x = jax.jit(jax.grad(total, (0, 1, 2, 3), has_aux=True))(
        lower, upper, jnp.zeros(6), jnp.ones(6)
    )
    x, ends = np.asarray(x, float), np.array([lower, upper], float)
    by_ends = np.array([1 - u, u]) * np.exp((x**2 - ends**2) / 2)
    by_scale = x - np.sum(by_ends * np.where(np.isinf(ends), 0, ends), axis=0)
    np.testing.assert_allclose(
        slopes[:3], [*by_ends, 1 - by_ends.sum(axis=0)], rtol=1e-3, atol=1e-4
    )
    np.testing.assert_allclose(slopes[3], by_scale, rtol=1e-3, atol=1e-3)


def test_log_prob_has_gradients_with_an_infinite_bound():
    log_prob = lambda rate, lower, upper: jaxrv.truncate(
        jaxrv.Exponential(rate), lower, upper
    ).log_prob(203.0)
    np.testing.assert_allclose(
        jax.jit(jax.grad(log_prob, (0, 1, 2)))(2.0, 200.0, INF), [-2.5, 2, 0], rtol=1e-4
    )


def test_empty_and_massless_intervals(key):
    for lower, upper, message in [
        (2, 1, "empty"),
        (1, 1, "empty"),
        (np.nan, 1, "empty"),
        (-3.0, -1.0, "no mass"),
    ]:
        with pytest.raises(ValueError, match=f"^truncate: .*{message}"):
            jaxrv.truncate(jaxrv.Exponential(), lower, upper)
    with pytest.raises(ValueError, match="no mass"):
        jax.jit(lambda: jaxrv.truncate(jaxrv.Exponential(), -3.0, -1.0))()
    with pytest.raises(TypeError, match="univariate"):
        jaxrv.truncate(jaxrv.Dirichlet([1, 2]), 0, 1)

    draw = lambda upper: jaxrv.truncate(jaxrv.Exponential(), -3, upper).sample(key)
    checked = jax.jit(checkify.checkify(draw))
    for upper, message in ((-1.0, "no mass"), (-4.0, "empty")):
        error, draws = checked(jnp.array([1.0, upper]))
        assert message in error.get()
        assert 0 < draws[0] <= 1
        assert np.isnan(draws[1])
