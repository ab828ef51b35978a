"""The cases of `benchmarks.validate` for counts from urns, ranks and mixtures."""

import functools

import jax.numpy as jnp
from scipy import stats

import jaxrv
from benchmarks.validation_cases import built, custom, named
from tests.families import count_oracles as exact

MOST = 2**31 - 1

CASES = [
    *named("negative_binomial", stats.nbinom, (2.5, 0.2), (0.1, 1e-5), (1e6, 0.5)),
    *built(
        "NegativeBinomial.from_mean(10, 1e6)",
        exact.negative_binomial(10, 1e6),
        lambda: jaxrv.NegativeBinomial.from_mean(10, 1e6),
    ),
    # Both sides of a mean of 10, and a law too wide for a table.
    *named(
        "hypergeometric",
        exact.hypergeometric,
        (20, 20, 19),
        (20, 20, 20),
        (4 * 10**7, 6 * 10**7, 100),
        (MOST, 10**9, MOST),
    ),
    *custom(
        "hypergeometric(20, 20, 20), an urn an element",
        exact.hypergeometric(20, 20, 20),
        lambda key, n: jaxrv.hypergeometric(key, jnp.full(n, 20), 20, 20),
    ),
    *custom(
        "multivariate_hypergeometric, the second",
        exact.hypergeometric(30, 70, 35),
        lambda key, n: jaxrv.multivariate_hypergeometric(key, [50, 30, 20], 35, n)[:, 1],
    ),
    *named("beta_binomial", exact.beta_binomial, (100, 2.0, 5.0), (10**6, 0.05, 0.02)),
    *named("zipf", exact.Zipf, 1.1, 2.0, 8.0),
    *named("zipf", functools.partial(exact.Zipf, n=10**9 + 1), 0.0, 1.0, n=10**9 + 1),
    *named("logseries", exact.logseries, 0.01, 0.9999),
    *named("noncentral_chisquare", stats.ncx2, (0.1, 2.0), (2.5, 1e4), (3.0, 2.0)),
    *named("noncentral_f", stats.ncf, (0.5, 3.0, 25.0), (10.0, 1e3, 0.01)),
]
