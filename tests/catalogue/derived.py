"""Truncated and transformed laws."""

from scipy import stats

import jaxrv
from tests.catalogue.entries import Law, Sampler

SAMPLERS = [
    Sampler(
        "truncated_normal",
        {"lower": 1.0, "upper": 7.0, "loc": -1.0, "scale": 2.0},
        stats.truncnorm(1, 4, -1, 2),
        bad=8.0,
    ),
]

LAWS = [
    Law(
        "truncate",
        lambda rate, upper: jaxrv.truncate(jaxrv.Exponential(rate), 1.0, upper),
        (2.0, 4.0),
        stats.truncexpon(6, 1, 0.5),
    ),
    Law(
        "transform",
        lambda c: jaxrv.transform(jaxrv.Weibull(1.5), lambda x: c / x, lambda y: c / y),
        (2.0,),
        stats.invweibull(1.5, scale=2),
    ),
]
