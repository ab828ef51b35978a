"""The Wald, generalised normal, Maxwell and F laws at extreme parameters, against mpmath."""

import functools
import itertools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import stats

import jaxrv
from tests import checks
from tests.catalogue.jax_random import GeneralizedNormalTwin, WaldTwin

sweep = functools.partial(pytest.param, marks=pytest.mark.sweep)
TAILS = np.array([1e-30, 1e-12, 1e-4, 0.03, 0.3, 0.499])


def wald(x, mean, lam):
    """The density and both tails."""
    a, b = (mpmath.sqrt(lam / x) * (x / mean + sign) for sign in (-1, 1))
    rest = mpmath.exp(2 * lam / mean) * mpmath.ncdf(-b)
    return mpmath.npdf(a) * mpmath.sqrt(lam / x**3), mpmath.ncdf(a) + rest, mpmath.ncdf(-a) - rest


def generalized_normal(x, p):
    power = abs(x) ** p
    tail = (1 - mpmath.gammainc(1 / p, 0, power, regularized=True)) / 2
    density = mpmath.exp(-power) / 2 / mpmath.gamma(1 + 1 / p)
    return (density, tail, 1 - tail) if x < 0 else (density, 1 - tail, tail)


def maxwell(x, scale):
    below = mpmath.gammainc(1.5, 0, (x / scale) ** 2 / 2, regularized=True)
    return 2 * mpmath.npdf(x / scale) * x**2 / scale**3, below, 1 - below


def f(x, dfnum, dfden):
    a, b = dfnum / 2, dfden / 2
    odds = a * x / b
    density = odds**a / (x * (1 + odds) ** (a + b) * mpmath.beta(a, b))
    tail = mpmath.betainc(
        *((a, b, 0, odds / (1 + odds)) if odds < 1 else (b, a, 0, 1 / (1 + odds))), True
    )
    return (density, tail, 1 - tail) if odds < 1 else (density, 1 - tail, tail)


RATIOS = (1e-12, 1e-4, 0.1, 1, 7, 1e3, 1e8)
WALDS = [(1e8, 2.25), (1e30, 1e-5), *((m, m * r) for m, r in itertools.product((1e-20, 3), RATIOS))]
LAWS = {
    "Wald": (wald, WALDS),
    "GeneralizedNormal": (generalized_normal, [(0.1,), (0.7,), (2,), (9,), (200,), (1e6,)]),
    "Maxwell": (maxwell, [(1e-20,), (1,), (1e30,)]),
    "F": (f, [(0.1, 0.2), (2, 2), (1, 1e6), (1e6, 3), (300, 1000), (1e-3, 50)]),
}


@pytest.mark.parametrize(
    ("name", "x64"),
    [("Wald", False), sweep("Wald", True)]
    + [sweep(name, x64) for name in list(LAWS)[1:] for x64 in (False, True)],
)
def test_tails_quantiles_and_densities(name, x64):
    """Each is right but for rounding, and for what a few roundings of x would change."""
    oracle, rows = LAWS[name]
    dtype = np.dtype("float64" if x64 else "float32")
    parameters, tails = np.array(rows, dtype).T[..., None], TAILS.astype(dtype)

    @jax.jit
    def run(dist, tails):
        x = jnp.concatenate([dist.quantile(tails), dist.isf(tails)], axis=-1)
        return x, dist.log_prob(x), dist.log_cdf(x), dist.log_sf(x)

    with jax.enable_x64(x64):
        results = np.array(run(getattr(jaxrv, name)(*parameters), tails), float)
    eps = float(np.finfo(dtype).eps)
    for row, column in np.ndindex(results.shape[1:]):
        x, *logs = results[:, row, column]
        assert not np.isnan(x)
        if not 1e3 * np.finfo(dtype).tiny < abs(x) < np.inf:
            continue
        with mpmath.workdps(120):
            exact = oracle(mpmath.mpf(x), *map(mpmath.mpf, parameters[:, row, 0].tolist()))
            slopes = [float(abs(x) * exact[0] / mass) for mass in exact[1:]]
            exact = np.array([float(mpmath.log(value)) for value in exact])
        side, tail = divmod(column, len(TAILS))
        rounding = 2 + abs(np.log(abs(x))) * (name != "Wald" or max(slopes) < 100)
        allowed = eps * (40 + 8 * abs(exact) + 4 * rounding * np.array([max(slopes), *slopes]))
        case = (rows[row], column, x)
        assert np.all(abs(logs - exact) <= allowed), (case, (logs - exact) / allowed)
        assert abs(exact[1 + side] - np.log(float(tails[tail]))) <= allowed[1 + side], case


@pytest.mark.sweep
def test_the_slope_of_the_f_density_near_zero():
    np.testing.assert_allclose(jax.grad(jaxrv.F(2, 3).log_prob)(1e-20), -5 / 3, rtol=1e-5)


def test_wald_draws(key):
    rows = np.float32([(1e6, 1), (1e8, 2.25), (1e-8, 1), (1e30, 1e-30), (1e-30, 1e-30), (3, 100)])
    draws = np.asarray(jaxrv.wald(key, rows[:, :1], (6, 50_000), lam=rows[:, 1:]))
    assert np.all(draws > 0)
    for row, x in zip(rows.astype(float), draws, strict=True):
        checks.assert_law(x, WaldTwin(*row))


def test_generalized_normal_draws(key):
    powers = np.float32([0.05, 1, 200, 1e30, np.inf])
    draws = np.asarray(jaxrv.generalized_normal(key, powers[:, None], (5, 50_000)))
    for p, x in zip(powers.astype(float), draws, strict=True):
        checks.assert_law(x, GeneralizedNormalTwin(p) if p < 1e6 else stats.uniform(-1, 2))


def test_wald_gradients_are_unbiased(key):
    """E X = mean, and E 1/X = 1/mean + 1/lam."""
    mean, lam = np.float32([[0.5], [3], [1e-3]]), np.float32([[2], [0.5], [10]])

    @jax.jit
    def slopes(mean, lam):
        x, pull = jax.vjp(lambda mean, lam: jaxrv.wald(key, mean, lam=lam), mean, lam)
        return pull(jnp.ones_like(x)), pull(-1 / x**2)

    actual = np.array(slopes(*(np.repeat(x, 30_000, axis=1) for x in (mean, lam))))
    exact = np.array([[1 + 0 * mean, 0 * lam], [-1 / mean**2, -1 / lam**2]])
    for index in np.ndindex(2, 2, 3):
        checks.assert_mean(actual[index], exact[index][0])


@pytest.mark.sweep
def test_second_derivatives_of_wald_draws(key):
    """E X^2 = mean^2 + mean^3 / lam."""
    total = lambda mean: jnp.sum(jaxrv.wald(key, mean, lam=2.0) ** 2)
    second = jax.jit(jax.grad(lambda mean: jax.grad(total)(mean).sum()))(np.full(50_000, 1.5))
    checks.assert_mean(second, 2 + 3 * 1.5)


@pytest.mark.sweep
def test_generalized_normal_gradients_are_unbiased(key):
    """E |X|^p = 1 / p."""
    powers = np.float32([0.5, 2, 30])
    total = lambda p: jnp.sum(abs(jaxrv.generalized_normal(key, p)) ** p)
    slopes = jax.jit(jax.grad(total))(np.repeat(powers[:, None], 50_000, axis=1))
    for p, slope in zip(powers, np.asarray(slopes), strict=True):
        checks.assert_mean(slope, -1 / p**2)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("dist", "twin"),
    [
        (lambda: jaxrv.Wald(1.5, 2.0), WaldTwin(1.5, 2)),
        (lambda: jaxrv.GeneralizedNormal(1.5), stats.gennorm(1.5)),
        (lambda: jaxrv.Maxwell(0.8), stats.maxwell(scale=0.8)),
        (lambda: jaxrv.F(5, 90), stats.f(5, 90)),
    ],
)
def test_each_can_be_truncated_far_out(dist, twin, key):
    draws = np.asarray(jaxrv.truncate(dist(), 8.0).sample(key, 5000), float)
    checks.assert_law(twin.sf(draws) / twin.sf(8.0), stats.uniform())
