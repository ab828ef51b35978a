"""Laws with a shape parameter that sets one tail apart from the other."""

import functools

import numpy as np
from scipy import interpolate, special, stats

import jaxrv
from tests.catalogue.entries import Law, Sampler

_sampler, _law = (functools.partial(kind, costly=True) for kind in (Sampler, Law))


class Stable:
    """The standard stable law for alpha other than 1, tabulated from Zolotarev's integral.

    SciPy's is too slow for many points, and loses the far tails.
    """

    def __init__(self, alpha, beta):
        self.alpha, self.beta = alpha, beta

    def _beyond(self, x, beta):
        """P(X > x) for x > 0, in the form of Nolan (1997)."""
        a, s = self.alpha, np.linspace(-30, 30, 3000)
        start = np.arctan(beta * np.tan(np.pi * a / 2))
        width = np.pi / 2 + start / a
        left, right = width * special.expit(s), width * special.expit(-s)
        power = np.log(np.cos(start)) + a * np.log(x[:, None] * np.sin(right) / np.sin(a * left))
        log_rate = power / (a - 1) + np.log(np.sin(right + a * left) / np.sin(right))
        rate = np.exp(np.minimum(log_rate, 100))
        share = np.exp(-rate) if a > 1 else -np.expm1(-rate)
        return share @ (left * right) / width * (s[1] - s[0]) / np.pi

    @functools.cached_property
    def _table(self):
        """asinh x, and the logit of the CDF there."""
        t = np.arange(0.02, 24 / self.alpha, 0.04)
        lower, upper = (self._beyond(np.sinh(t), b) for b in (-self.beta, self.beta))
        return np.append(-t[::-1], t), np.append(special.logit(lower[::-1]), -special.logit(upper))

    def _logit(self, x):
        t, logit = self._table
        return interpolate.CubicSpline(t, logit)(np.clip(np.arcsinh(x), t[0], t[-1]))

    def cdf(self, x):
        return special.expit(self._logit(x))

    def sf(self, x):
        return special.expit(-self._logit(x))

    def ppf(self, u):
        return np.sinh(np.interp(special.logit(u), *self._table[::-1]))

    def isf(self, q):
        return np.sinh(np.interp(-special.logit(q), *self._table[::-1]))

    def support(self):
        return -np.inf, np.inf


class _SkewNormal(type(stats.skewnorm)):
    """SciPy's, less the quadrature that it runs for each point in a tail."""

    def _cdf(self, x, a):
        return special.ndtr(x) - 2 * special.owens_t(x, a)

    def _ppf(self, u, a):
        x = super()._ppf(u, a)
        return x - (self._cdf(x, a) - u) / self._pdf(x, a)

    def _isf(self, q, a):
        return -self._ppf(q, -a)


skew_normal = _SkewNormal(name="skewnorm")

SAMPLERS = [
    _sampler(
        "generalized_pareto",
        {"xi": -0.3, "loc": 1.0, "scale": 2.0},
        stats.genpareto(-0.3, 1, 2),
        bad=np.inf,
    ),
    _sampler(
        "generalized_extreme_value",
        {"xi": 0.4, "scale": 2.0},
        stats.genextreme(-0.4, 0, 2),
        bad=np.inf,
    ),
    _sampler("inverse_gamma", {"a": 0.7, "scale": 2.0}, stats.invgamma(0.7, 0, 2), smooth=False),
    _sampler("skew_normal", {"a": -3.0, "scale": 2.0}, skew_normal(-3, 0, 2), bad=np.inf),
    _sampler("stable", {"alpha": 1.5, "beta": -0.5, "scale": 1.0}, Stable(1.5, -0.5), bad=2.5),
]

LAWS = [
    _law("GeneralizedPareto", jaxrv.GeneralizedPareto, (0.2, 1.0, 2.0), stats.genpareto(0.2, 1, 2)),
    _law(
        "GeneralizedExtremeValue",
        jaxrv.GeneralizedExtremeValue,
        (-0.2, 1.0, 2.0),
        stats.genextreme(0.2, 1, 2),
    ),
    _law("InverseGamma", jaxrv.InverseGamma, (4.5, 2.0), stats.invgamma(4.5, 0, 2)),
    _law("SkewNormal", jaxrv.SkewNormal, (3.0, 1.0, 2.0), skew_normal(3, 1, 2)),
]
