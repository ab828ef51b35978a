"""`from_logpdf` on formulas that round, overflow or underflow, with float64 and without."""

import re
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.numpy import cos, exp, inf, log, log1p, where
from jax.scipy.special import gammaln
from scipy import integrate, special, stats

import jaxrv
from tests.inversion.densities import HALF_LINE, LINE, choose
from tests.platforms import pretend

CIRCLE = (-np.pi, np.pi)
LEVELS = np.array([0.01, 0.2, 0.5, 0.8, 0.99])
ROUNDING, RANGE = "rounding", "underflows or overflows"


class Formula(NamedTuple):
    """The causes are what a failure must say. None stands for the right law."""

    function: object
    support: tuple
    cdf: object
    cause: str | None = None
    cause_without_float64: str | None = None


def skew_t(x):
    s = x / jnp.sqrt(12 + x * x)
    return 8.5 * log(1 + s) + 4.5 * log(1 - s)


def yule(x):
    return gammaln(x) - gammaln(x + 12)


def yule_cdf(x):
    mass = lambda end: integrate.quad(special.beta, end, np.inf, (12,), epsabs=1e-13)[0]
    return 1 - np.vectorize(mass)(x) / mass(1)


def cut_power_cdf(x):
    mass = np.vectorize(
        lambda end: integrate.quad(lambda y: y**-2.7 * np.exp(-y / 100), end, inf)[0]
    )
    return 1 - mass(x / 1e13) / mass(1)


def far_part(x):
    return jnp.logaddexp(-x * x / 2, where(x > 1e6, log(1e6) - 2 * log(abs(x)), -inf))


def far_part_cdf(x):
    weight = np.sqrt(2 * np.pi)
    return (weight * stats.norm.cdf(x) + stats.pareto(1, scale=1e6).cdf(x)) / (weight + 1)


def end_pole(power, end):
    return stats.beta(1, 1 + power, scale=float(np.float32(end))).cdf


FORMULAS = {
    "staircase": Formula(
        lambda x: 1e8 * (cos(x) - 1), CIRCLE, stats.norm(0, 1e-4).cdf, None, ROUNDING
    ),
    "sloping staircase": Formula(
        lambda x: 1e7 * (cos(x) - 1) + 3e3 * x,
        CIRCLE,
        stats.norm(3e-4, 1e-7**0.5).cdf,
        None,
        ROUNDING,
    ),
    "staircase in float64": Formula(
        lambda x: 1e17 * (cos(x) - 1), CIRCLE, None, ROUNDING, ROUNDING
    ),
    "sloping staircase in float64": Formula(
        lambda x: 1e15 * (cos(x) - 1) + 3e7 * x, CIRCLE, None, ROUNDING, ROUNDING
    ),
    "noisy bulk": Formula(
        lambda x: jax.scipy.stats.gamma.logpdf(x, 1e6),
        HALF_LINE,
        stats.gamma(1e6).cdf,
        None,
        ROUNDING,
    ),
    "large constant": Formula(lambda x: 1e9 - x * x / 2, LINE, stats.norm.cdf, None, ROUNDING),
    "overflow past 1e19": Formula(skew_t, LINE, stats.jf_skew_t(8, 4).cdf),
    "overflow within the support": Formula(skew_t, (-1e30, 1e30), stats.jf_skew_t(8, 4).cdf),
    "noise far out": Formula(yule, (1, inf), yule_cdf),
    "noise within the support": Formula(yule, (1, 1e20), yule_cdf),
    "noise in a heavy tail": Formula(
        lambda x: gammaln(x) - gammaln(x + 1.2), (1, inf), None, ROUNDING, ROUNDING
    ),
    "a true leap far out": Formula(far_part, LINE, far_part_cdf),
    "underflow": Formula(
        lambda x: log(x**-2.7 * exp(-x / 1e15)), (1e13, inf), cut_power_cdf, None, RANGE
    ),
    "scaled underflow": Formula(
        lambda x: log(x**-2.7 * exp(-x / 1e15)) + 50, (1e13, inf), cut_power_cdf, None, RANGE
    ),
    "overflow in a tail": Formula(
        lambda x: 19 * log(x) - 1.1 * log1p(x**20),
        HALF_LINE,
        stats.burr12(20, 0.1).cdf,
        None,
        RANGE,
    ),
    "overflow in float64": Formula(
        lambda x: 99 * log(x) - 1.01 * log1p(x**100), HALF_LINE, None, RANGE, RANGE
    ),
    "a true end": Formula(
        lambda x: log(where(x < 50, x**-2, 0)), (1, inf), stats.truncpareto(1, 50).cdf
    ),
    "pole as a ratio": Formula(lambda x: -0.5 * log(1 - x / 3.7), (0, 3.7), end_pole(-0.5, 3.7)),
    "pole before a long tail": Formula(
        lambda x: -0.5 * log(x - 0.7) - 2 * log(x + 0.3),
        (0.7, inf),
        stats.betaprime(0.5, 1.5, float(np.float32(0.7))).cdf,
    ),
    "pole between floats": Formula(lambda x: -0.7 * log(0.7 - x), (0, 0.7), end_pole(-0.7, 0.7)),
}


def outcomes():
    """Each formula's info, quantiles, and CDF and log density at those, from one compilation."""

    @jax.jit
    def use(index, low, high):
        dist = jaxrv.from_logpdf(choose(index, FORMULAS.values()), (low, high))
        x = dist.quantile(LEVELS.astype(np.float32))
        return dist.info, x, dist.cdf(x), dist.log_prob(x)

    return {
        name: jax.device_get(use(index, *np.float32(formula.support)))
        for index, (name, formula) in enumerate(FORMULAS.items())
    }


@pytest.fixture(scope="module")
def results():
    with pretend("tpu"):
        without = outcomes()
    return {"with float64": outcomes(), "without": without}


@pytest.mark.parametrize("platform", ["with float64", "without"])
@pytest.mark.parametrize("name", FORMULAS)
def test_right_or_reported(results, name, platform):
    formula, (info, x, cdf, _) = FORMULAS[name], results[platform][name]
    cause = formula.cause_without_float64 if platform == "without" else formula.cause
    if cause is None:
        assert info.ok, info.status.message
        np.testing.assert_allclose(cdf, formula.cdf(x.astype(float)), rtol=0, atol=1e-6)
    else:
        assert re.search(cause, info.status.message), info.status.message
        assert not re.search("max_intervals|`tol`", info.status.message)
        assert np.isnan(x).all()


@pytest.mark.parametrize(
    ("name", "law"), [("noisy bulk", stats.gamma(1e6)), ("large constant", stats.norm())]
)
def test_log_prob_is_as_precise_as_the_draws(results, name, law):
    _, x, _, log_prob = results["with float64"][name]
    np.testing.assert_allclose(log_prob, law.logpdf(x.astype(float)), rtol=1e-6)
