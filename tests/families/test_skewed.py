"""The extreme value, inverse gamma, skew normal and stable laws, at extreme parameters.

Each test sends a column of parameter values through one compiled program.
"""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import special, stats

import jaxrv
from tests import checks
from tests.catalogue.geometry import von_mises
from tests.catalogue.skewed import Stable, skew_normal
from tests.families.tails import assert_tails, column, log_integral

N = 100_000


def reduced(x, xi, scale):
    return mpmath.log1p(xi * mpmath.mpf(x) / scale) / xi if xi else mpmath.mpf(x) / scale


def exact_pareto(x, xi, scale):
    y = reduced(x, xi, scale)
    return np.array([mpmath.log(-mpmath.expm1(-y)), -y, -(1 + xi) * y - np.log(scale)], float)


def exact_extreme(x, xi, scale):
    y = reduced(x, xi, scale)
    h = mpmath.exp(-y)
    return np.array([-h, mpmath.log(-mpmath.expm1(-h)), -(1 + xi) * y - h - np.log(scale)], float)


XI = column(0, 1e-30, -1e-6, 0.01, -0.24, 0.26, -1, -3, 0.45, 0.7, 2, 40)
EXTREMES = {
    "pareto": (jaxrv.GeneralizedPareto, exact_pareto, stats.genpareto),
    "value": (jaxrv.GeneralizedExtremeValue, exact_extreme, lambda xi: stats.genextreme(-xi)),
}


@pytest.mark.parametrize("name", EXTREMES)
def test_extreme_value_tails(name):
    build, exact, _ = EXTREMES[name]
    scale = np.where(XI > 1, np.float32(1e-30), np.float32(2))  # the power alone would overflow
    assert_tails(lambda xi, scale: build(xi, 0, scale), (XI, scale), exact)


@pytest.mark.parametrize("name", EXTREMES)
def test_extreme_value_draws_moments_and_ends(name, key):
    build, _, oracle = EXTREMES[name]

    @jax.jit
    def run(xi):
        dist = build(xi)
        return dist.sample(key, N).T, dist.mean, dist.variance, dist.log_prob(dist.support[1])

    for xi, draws, mean, variance, at_end in zip(XI[:, 0].tolist(), *run(XI[:, 0]), strict=True):
        checks.assert_law(draws, oracle(xi))
        limit = 0 if xi == -1 else np.inf if xi < -1 else -np.inf
        np.testing.assert_allclose(at_end, limit, atol=1e-7)
        with mpmath.workdps(120):
            xi = mpmath.mpf(xi or 1e-40)
            if xi >= 1:
                moments = [np.inf, np.inf]
            elif name == "pareto":
                moments = [1 / (1 - xi), 1 / (1 - xi) ** 2 / (1 - 2 * xi)]
            else:
                first, second = mpmath.gamma(1 - xi), mpmath.gamma(1 - 2 * xi)
                moments = [(first - 1) / xi, (second - first**2) / xi**2]
        expected = [float(moments[0]), float(moments[1]) if xi < 0.5 else np.inf]
        np.testing.assert_allclose([mean, variance], expected, rtol=2e-5, atol=1e-6)


def test_gradients_in_xi_are_right_through_zero():
    def values(xi):
        dist = jaxrv.GeneralizedPareto(xi)
        return jnp.stack([dist.isf(np.exp(-2)), dist.log_sf(2.0), dist.log_prob(2.0)])

    slopes = jax.jit(jax.vmap(jax.jacrev(values)))(np.float32([0, 1e-30, -1e-7, 1e-7]))
    np.testing.assert_allclose(slopes, np.broadcast_to([2, 2, 0], (4, 3)), atol=3e-6)


def test_inverse_gamma_tails():
    def exact(x, a, scale):
        z = scale / mpmath.mpf(x)
        ends = (z, mpmath.inf), (0, z)
        tails = [mpmath.log(mpmath.gammainc(a, *end, regularized=True)) for end in ends]
        return np.array([*tails, a * mpmath.log(z) - z - np.log(x) - mpmath.loggamma(a)], float)

    a, scale = column(0.01, 0.5, 3, 1000), column(1e-30, 1, 1e20, 1)
    assert_tails(jaxrv.InverseGamma, (a, scale), exact)


def test_inverse_gamma_draws_and_their_gradient(key):
    a, scale = np.float32([[1e-3, 0.02, 1, 5, 1e6], [1, 1e-30, 1, 2, 1e30]])
    draw = lambda a: jaxrv.inverse_gamma(key, a, (N, 5), scale=scale)
    draws, slopes = jax.jit(lambda a: jax.jvp(draw, (a,), (jnp.ones(5),)))(a)
    for x, shape, size in zip(draws.T, a.tolist(), scale.tolist(), strict=True):
        assert_law_with_overflow(x, stats.invgamma(shape, 0, size))
    assert not np.isnan(slopes).any()
    checks.assert_mean(slopes[:, 3], -2 / 4**2)


def assert_law_with_overflow(draws, law):
    """The share of infinite draws is right, and so is the law of the others."""
    draws, most = np.asarray(draws), float(np.finfo(np.float32).max)
    beyond = law.sf(most)
    checks.assert_frequency(np.sum(draws == np.inf), draws.size, max(beyond, 1e-300))

    class Within:
        cdf = staticmethod(lambda x: law.cdf(x) / (1 - beyond))
        sf = staticmethod(lambda x: (law.sf(x) - beyond) / (1 - beyond))

    checks.assert_law(draws[draws != np.inf], Within)


def test_skew_normal_tails():
    def exact(x, a):
        log_f = lambda t: np.log(2 / np.pi) / 2 - t * t / 2 + special.log_ndtr(a * t)
        parts = lambda low, high: np.logaddexp(
            log_integral(log_f, low, min(high, 0)), log_integral(log_f, max(low, 0), high)
        )
        return parts(min(x, 0) - 12, x), parts(x, max(x, 0) + 12), log_f(x)

    assert_tails(jaxrv.SkewNormal, (column(0, 1e-3, -1, 3, -30, 1e4, -1e10, 1e30),), exact)


def test_skew_normal_draws(key):
    a = np.float32([0, 0.5, -20, 1e6, 3e38])
    for draws, shape in zip(jaxrv.skew_normal(key, a, (N, 5)).T, a.tolist(), strict=True):
        checks.assert_law(draws, skew_normal(shape) if shape < 1e30 else stats.halfnorm())


def test_the_stable_oracle_is_scipys():
    x = np.array([-8, -1.1, 0.3, 2, 15])
    for pair in [(1.5, -0.5), (0.6, 0.3)]:
        np.testing.assert_allclose(Stable(*pair).cdf(x), stats.levy_stable.cdf(x, *pair), 1e-5)


def test_stable_draws(key):
    """Against closed forms, against the table, and at the quantiles of a sample from SciPy."""
    step = 2.0**-20
    closed = {
        (2, 0.7): stats.norm(0, np.sqrt(2)),
        (1, 0): stats.cauchy(),
        (0.5, 1): stats.levy(),
        (0.5, -1): stats.levy_l(),
        (1.95, 0.5): Stable(1.95, 0.5),
        (0.9, -0.25): Stable(0.9, -0.25),
    }
    others = [(1, -0.5), (1, 1), (1.5, 1), (1.1, -1), (0.9, 1), (0.1, 0.3)]
    near_one = [(1 + step, 0), (1 - step, 2.0**-6), (1 + step, -0.5), (1 - step, 1)]
    alpha, beta = np.float32([*closed, *others, *near_one]).T
    draws = iter(np.asarray(jaxrv.stable(key, alpha, beta, (N, alpha.size), scale=4.0)).T / 4)
    for law in closed.values():
        checks.assert_law(next(draws), law)

    def assert_cells(x, edges, cdf):
        counts = np.bincount(np.searchsorted(edges, x), minlength=edges.size + 1)
        checks.assert_counts(counts, np.diff(cdf, prepend=0, append=1))

    for a, b in others:
        x = next(draws) - (a == 1) * 2 / np.pi * b * np.log(4)
        sample = stats.levy_stable.rvs(a, b, size=2000, random_state=0)
        edges = np.quantile(sample, np.linspace(0.03, 0.97, 12))
        assert_cells(x, edges, stats.levy_stable.cdf(edges, a, b))
        if abs(b) == 1:  # one tail is thin
            assert (b * x).min() > (b * sample).min() - 1.5
    # There the law is that at alpha = 1, shifted. Floats are sparse there, and round the shift.
    for a, b in near_one:
        x, shift = next(draws), b / np.tan(np.pi * (1 - a) / 2)
        spacing = float(np.spacing(np.float32(max(abs(shift), 1))))
        edges = np.array([-3, -1, -0.3, 0.3, 1, 3, 10])[int(b == 1) :]
        shares = np.mean(x[:, None] <= shift + edges, axis=0)
        low, high = (stats.levy_stable.cdf(edges + k * spacing, 1, b) for k in (-2, 2))
        noise = checks.SIGMAS * 0.5 / np.sqrt(N)
        assert np.all((shares > low - noise) & (shares < high + noise))


def test_stable_gradients_are_unbiased(key):
    """Those of E exp(-X^2 / 2), which is an integral of the characteristic function."""

    def exact(alpha, beta):
        t = np.geomspace(1e-9, 9, 4000)
        w = -2 / np.pi * np.log(t) if alpha == 1 else np.tan(np.pi * alpha / 2)
        values = np.exp(-(t**alpha) - t * t / 2) * np.cos(t**alpha * beta * w)
        return np.sqrt(2 / np.pi) * np.trapezoid(values * t, np.log(t))

    def bump(alpha, beta):
        return jnp.exp(-(jnp.clip(jaxrv.stable(key, alpha, beta), -50, 50) ** 2) / 2).sum()

    pairs = np.array([(1.5, 0.5), (0.7, -0.4), (1, 0), (1.1, 0.1), (1, 0.5), (0.02, 0.5)])
    alpha, beta = np.repeat(np.float32(pairs.T)[..., None], N, axis=-1)
    in_alpha, in_beta = jax.jit(jax.grad(bump, (0, 1)))(alpha, beta)
    h = 1e-4
    for (a, b), slopes in zip(pairs[:4], in_alpha, strict=False):
        checks.assert_mean(slopes, (exact(a + h, b) - exact(a - h, b)) / (2 * h))
    for (a, b), slopes in zip(pairs[:5], in_beta, strict=False):
        checks.assert_mean(slopes, (exact(a, b + h) - exact(a, b - h)) / (2 * h))
    assert np.isnan(in_alpha[4]).all()  # the law jumps
    assert np.isfinite(in_alpha[5]).all()  # although many draws overflow


TRUNCATED = [
    (jaxrv.GeneralizedExtremeValue(0.2), stats.genextreme(-0.2), 1e4, np.inf),
    *(
        pytest.param(*case, marks=pytest.mark.sweep)
        for case in [
            (jaxrv.GeneralizedPareto(-0.5), stats.genpareto(-0.5), 1.0, 5.0),
            (jaxrv.InverseGamma(3.0), stats.invgamma(3), 50.0, 60.0),
            (jaxrv.SkewNormal(3.0), skew_normal(3), 8.0, np.inf),
            (jaxrv.VonMises(2.0, 4.0), von_mises(2, 4), -3.0, 1.0),
        ]
    ),
]


@pytest.mark.parametrize(
    ("dist", "law", "lower", "upper"), TRUNCATED, ids=lambda x: getattr(x, "_name", "")
)
def test_truncation(dist, law, lower, upper, key):
    draws = np.asarray(jaxrv.truncate(dist, lower, upper).sample(key, N // 5), float)
    start, end = law.sf(lower), law.sf(upper)
    checks.assert_law((law.sf(draws) - end) / (start - end), stats.uniform())
