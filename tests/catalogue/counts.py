"""Counts from urns, ranks and mixtures, and the noncentral laws, which mix over a count."""

import functools

from scipy import stats

import jaxrv
from tests.catalogue import entries

Sampler = functools.partial(entries.Sampler, costly=True)
Law = functools.partial(entries.Law, discrete=True, costly=True)

SAMPLERS = [
    Sampler("negative_binomial", {"n": 2.5, "p": 0.2}, stats.nbinom(2.5, 0.2), counts=True),
    Sampler(
        "hypergeometric",
        {"ngood": 70, "nbad": 50, "nsample": 49},
        stats.hypergeom(120, 70, 49),
        bad=2.5,
        counts=True,
    ),
    Sampler(
        "multivariate_hypergeometric",
        {"colors": [16, 8, 4], "nsample": 6},
        bad=[16, -1, 4],
        event=(3,),
        counts=True,
    ),
    Sampler(
        "beta_binomial", {"n": 60, "a": 0.7, "b": 2.0}, stats.betabinom(60, 0.7, 2), counts=True
    ),
    Sampler("zipf", {"a": 0.8, "n": 1000}, stats.zipfian(0.8, 1000), counts=True),
    entries.Sampler("logseries", {"p": 0.9}, stats.logser(0.9), bad=1.0, counts=True),
    Sampler("noncentral_chisquare", {"df": 0.7, "nonc": 3.0}, stats.ncx2(0.7, 3), smooth=False),
    Sampler(
        "noncentral_f",
        {"dfnum": 3.0, "dfden": 8.0, "nonc": 25.0},
        stats.ncf(3, 8, 25),
        smooth=False,
    ),
]

LAWS = [
    Law("NegativeBinomial", jaxrv.NegativeBinomial, (2.5, 0.2), stats.nbinom(2.5, 0.2)),
    Law("Hypergeometric", jaxrv.Hypergeometric, (30, 20, 12), stats.hypergeom(50, 30, 12)),
    Law("BetaBinomial", jaxrv.BetaBinomial, (20, 0.7, 2.0), stats.betabinom(20, 0.7, 2)),
    Law("Zipf", jaxrv.Zipf, (0.8, 100), stats.zipfian(0.8, 100)),
]
