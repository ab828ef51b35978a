"""Cases of `benchmarks.validate` for the rest of the names that `jax.random` has.

A vector or a matrix is checked through one number of it, whose law is known.
"""

import jax.numpy as jnp
import numpy as np
from scipy import optimize, stats

import jaxrv
from benchmarks.validation_cases import custom, in_calls_of, named
from tests.catalogue.jax_random import SIGNS, GeneralizedNormalTwin, WaldTwin, double_maxwell


class _Solved:
    """Quantiles by a search, for a twin that has only its tails. They only place the checks."""

    def __init__(self, twin, positive):
        self.cdf, self.sf, self.positive = twin.cdf, twin.sf, positive

    def support(self):
        return 0.0 if self.positive else -np.inf, np.inf

    def _solve(self, tail, levels):
        point = np.exp if self.positive else np.sinh
        miss = lambda s, level: tail(point(s)) - level
        return point([optimize.brentq(miss, -80, 80, (level,)) for level in levels])

    def ppf(self, u):
        return self._solve(self.cdf, u)

    def isf(self, q):
        return self._solve(self.sf, q)


WEIGHTS = np.float32([1, 2, 3, 10])

CASES = [
    *named("maxwell", stats.maxwell),
    *named("double_sided_maxwell", double_maxwell, (0.0, 2.0)),
    *named("generalized_normal", lambda p: _Solved(GeneralizedNormalTwin(p), False), 0.5, 200.0),
    *named("wald", lambda mean: _Solved(WaldTwin(mean, 1), True), 1.5, 1e6),
    *named("rademacher", lambda: SIGNS),
    *custom(
        "randint over 3 * 2^30",
        stats.randint(-(2**31) + 9, 2**30 + 9),
        lambda key, n: jaxrv.randint(key, n, -(2**31) + 9, 2**30 + 9),
    ),
    *custom(
        "permutation of 4, the first",
        stats.randint(0, 4),
        in_calls_of(1, lambda key, _: jaxrv.permutation(key, 4)[:1]),
    ),
    *custom(
        "multinomial(100), the second of 4",
        stats.binom(100, 1 / 8),
        lambda key, n: jaxrv.multinomial(key, 100, WEIGHTS, n)[:, 1],
    ),
    *custom(
        "multinomial(10^8), the second of 4",
        stats.binom(10**8, 1 / 8),
        lambda key, n: jaxrv.multinomial(key, 10**8, WEIGHTS, n)[:, 1],
    ),
    *custom(
        "ball of the 1-norm, the first of 2",
        stats.triang(0.5, -1, 2),
        lambda key, n: jaxrv.ball(key, 2, 1.0, n)[:, 0],
    ),
    *custom(
        "orthogonal, the last entry of 4 by 4",
        stats.semicircular(),
        lambda key, n: jnp.clip(jaxrv.orthogonal(key, 4, n)[:, -1, -1], -1, 1),
    ),
]
