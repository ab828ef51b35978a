"""The laws that stand on gamma draws."""

from scipy import stats

import jaxrv
from tests.catalogue.entries import Law, Sampler

_INVERSION = {"method": "inversion"}

SAMPLERS = [
    Sampler("gamma", {"a": 2.5, "rate": 2.0}, stats.gamma(2.5, scale=0.5), smooth=False),
    Sampler(
        "gamma",
        {"a": 3.0, "scale": 2.0},
        stats.gamma(3, scale=2),
        bad=2.5,
        options={"method": "exponential_sum"},
        smooth=False,
    ),
    Sampler(
        "chisquare",
        {"df": 3.0},
        stats.chi2(3),
        bad=2.5,
        options={"method": "normal_squares"},
        smooth=False,
    ),
    Sampler("gamma", {"a": 0.7, "rate": 2.0}, stats.gamma(0.7, scale=0.5), options=_INVERSION),
    Sampler("beta", {"a": 6.0, "b": 0.7}, stats.beta(6, 0.7), options=_INVERSION),
    Sampler("t", {"df": 4.13}, stats.t(4.13), options=_INVERSION),
    Sampler("loggamma", {"a": 0.3}, stats.loggamma(0.3), smooth=False),
    Sampler("beta", {"a": 0.5, "b": 4.0}, stats.beta(0.5, 4), smooth=False),
    Sampler("t", {"df": 1.5}, stats.t(1.5), smooth=False),
    Sampler("f", {"dfnum": 3.0, "dfden": 1.5}, stats.f(3, 1.5), smooth=False),
    Sampler(
        "dirichlet", {"alpha": [0.5, 1.0, 3.0]}, bad=[1.0, -1.0, 1.0], event=(3,), smooth=False
    ),
]

LAWS = [
    Law("Gamma", jaxrv.Gamma, (2.5, 2.0), stats.gamma(2.5, scale=0.5)),
    Law("ChiSquare", jaxrv.ChiSquare, (1.0,), stats.chi2(1)),
    Law("Beta", jaxrv.Beta, (2.0, 5.5), stats.beta(2, 5.5)),
    Law("StudentT", jaxrv.StudentT, (4.13, -1.0, 2.0), stats.t(4.13, -1, 2)),
]
