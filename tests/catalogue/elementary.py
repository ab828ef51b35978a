"""The laws with a quantile in closed form, and the normal ones."""

import numpy as np
from scipy import stats

import jaxrv
from tests.catalogue.entries import Law, Sampler


class _Bridge(stats.rv_continuous):
    def _argcheck(self, b):
        return np.isfinite(b)

    def _get_support(self, b):
        return np.maximum(b, 0), np.inf

    def _logsf(self, x, b):
        return -2 * x * (x - b)

    def _sf(self, x, b):
        return np.exp(self._logsf(x, b))

    def _cdf(self, x, b):
        return -np.expm1(self._logsf(x, b))

    def _pdf(self, x, b):
        return (4 * x - 2 * b) * self._sf(x, b)

    def _ppf(self, u, b):
        return (b + np.sqrt(b * b - 2 * np.log1p(-u))) / 2

    def _isf(self, q, b):
        return (b + np.sqrt(b * b - 2 * np.log(q))) / 2


bridge = _Bridge()
_PLACED = {"scale": 2.0, "loc": -1.0}
_MOMENTS = {"mean": [1.0, -1.0], "cov": [[2.0, 0.6], [0.6, 1.0]]}

SAMPLERS = [
    Sampler("uniform", {"minval": -1.0, "maxval": 3.0}, stats.uniform(-1, 4), bad=4.0),
    Sampler("exponential", {"rate": 2.0}, stats.expon(scale=0.5)),
    Sampler("exponential", {"scale": 2.0}, stats.expon(scale=2)),
    Sampler("cauchy", _PLACED, stats.cauchy(-1, 2)),
    Sampler("laplace", _PLACED, stats.laplace(-1, 2)),
    Sampler("logistic", _PLACED, stats.logistic(-1, 2)),
    Sampler("gumbel", _PLACED, stats.gumbel_r(-1, 2)),
    Sampler("pareto", {"b": 1.5}, stats.pareto(1.5)),
    Sampler(
        "triangular", {"left": -1.0, "mode": 0.0, "right": 3.0}, stats.triang(0.25, -1, 4), bad=1.0
    ),
    Sampler("weibull", {"concentration": 1.5, "scale": 2.0}, stats.weibull_min(1.5, scale=2)),
    Sampler("weibull", {"concentration": 0.5, "rate": 2.0}, stats.weibull_min(0.5, scale=0.25)),
    Sampler("weibull_min", {"scale": 2.0, "concentration": 3.0}, stats.weibull_min(3, scale=2)),
    Sampler("gompertz", {"eta": 0.5, "b": 2.0}, stats.gompertz(0.5, scale=0.5)),
    Sampler("rayleigh", {"scale": 2.0}, stats.rayleigh(scale=2)),
    Sampler("rayleigh_bridge", {"b": 0.5}, bridge(0.5), bad=np.inf),
    Sampler("power", {"a": 2.5}, stats.powerlaw(2.5)),
    Sampler("arcsine", {}, stats.arcsine()),
    Sampler("normal", _PLACED, stats.norm(-1, 2)),
    Sampler("normal", _PLACED, stats.norm(-1, 2), options={"method": "box_muller"}),
    Sampler("lognormal", {"sigma": 0.5}, stats.lognorm(0.5)),
    Sampler("multivariate_normal", _MOMENTS, bad=[0.0, np.nan], event=(2,)),
    Sampler(
        "multivariate_normal", _MOMENTS, bad=[0.0, np.nan], event=(2,), options={"method": "eigh"}
    ),
]

LAWS = [
    Law("Uniform", jaxrv.Uniform, (-1.0, 3.0), stats.uniform(-1, 4)),
    Law("Exponential", jaxrv.Exponential, (2.0,), stats.expon(scale=0.5)),
    Law("Cauchy", jaxrv.Cauchy, (-1.0, 2.0), stats.cauchy(-1, 2)),
    Law("Laplace", jaxrv.Laplace, (-1.0, 2.0), stats.laplace(-1, 2)),
    Law("Logistic", jaxrv.Logistic, (-1.0, 2.0), stats.logistic(-1, 2)),
    Law("Gumbel", jaxrv.Gumbel, (-1.0, 2.0), stats.gumbel_r(-1, 2)),
    Law("Pareto", jaxrv.Pareto, (1.5, 2.0), stats.pareto(1.5, scale=2)),
    Law("Triangular", jaxrv.Triangular, (-1.0, 0.5, 3.0), stats.triang(0.375, -1, 4)),
    Law("Weibull", jaxrv.Weibull, (1.5, 2.0), stats.weibull_min(1.5, scale=2)),
    Law("Gompertz", jaxrv.Gompertz, (0.5, 2.0), stats.gompertz(0.5, scale=0.5)),
    Law("Rayleigh", jaxrv.Rayleigh, (2.0,), stats.rayleigh(scale=2)),
    Law("RayleighBridge", jaxrv.RayleighBridge, (0.5,), bridge(0.5)),
    Law("Power", jaxrv.Power, (2.5,), stats.powerlaw(2.5)),
    Law("Arcsine", jaxrv.Arcsine, (), stats.beta(0.5, 0.5)),
    Law("Normal", jaxrv.Normal, (-1.0, 2.0), stats.norm(-1, 2)),
    Law("LogNormal", jaxrv.LogNormal, (1.0, 0.5), stats.lognorm(0.5, scale=np.e)),
]
