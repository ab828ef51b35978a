"""Cases for the skewed laws, and for angles, vectors and matrices through a number from each."""

import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxrv
from benchmarks.validation_cases import custom, named
from tests.catalogue.geometry import von_mises
from tests.catalogue.skewed import Stable, skew_normal

SCALE, V = np.array([[2, 0.5, -0.25], [0.5, 1, 0.25], [-0.25, 0.25, 0.5]]), np.array([1, 1, 2.0])
SPREAD = V @ SCALE @ V


def _shortfall(key, n):
    """1 - mu . x, which is a truncated exponential in three dimensions."""
    mu = jnp.array([0.0, -1.0, 0.0])
    return jnp.sum((jaxrv.vonmises_fisher(key, mu, 4.0, n) - mu) ** 2, axis=-1) / 2


def _cosine(key, n):
    return jaxrv.vonmises_fisher(key, np.eye(5)[2], 2.0, n)[:, 2]


class _Cosine(stats.rv_continuous):
    """mu . x in five dimensions at kappa = 2, with a density in proportion to (1 - w^2) e^(2w)."""

    def _cdf(self, w):
        integral = lambda w: np.exp(2 * w) * (1 + 2 * w - 2 * w * w)
        return (integral(w) - integral(-1)) / (integral(1) - integral(-1))


def _correlation(key, n):
    factor = jaxrv.lkj_cholesky(key, 3, 1.5, n)
    return jnp.sum(factor[:, 1] * factor[:, 2], axis=-1)


CASES = [
    *named("generalized_pareto", stats.genpareto, -0.25, 2.0),
    *named("generalized_extreme_value", lambda xi: stats.genextreme(-xi), 0.01, 0.5),
    *named("inverse_gamma", stats.invgamma, 0.5, 100.0),
    *named("skew_normal", skew_normal, -3.0, 1000.0),
    *named("stable", Stable, (1.5, -0.5), (0.9375, 0.25)),
    *named("stable", lambda *_: stats.levy(), (0.5, 1.0)),
    *named("vonmises", von_mises, (2.0, 1.5)),
    *named("vonmises", lambda _, kappa: stats.norm(0, kappa**-0.5), (0.0, 1e8)),
    *custom("vonmises_fisher, mu . x in 5 dimensions", _Cosine(a=-1, b=1), _cosine),
    *custom("vonmises_fisher, 1 - mu . x", stats.truncexpon(8, scale=1 / 4), _shortfall),
    *custom(
        "multivariate_t, v . x",
        stats.t(1.5, scale=np.sqrt(SPREAD)),
        lambda key, n: jaxrv.multivariate_t(key, np.zeros(3), SCALE, 1.5, n) @ V,
    ),
    *custom(
        "wishart, v' X v",
        stats.chi2(3.5, scale=SPREAD),
        lambda key, n: jaxrv.wishart(key, 3.5, SCALE, n) @ V @ V,
    ),
    *custom("lkj_cholesky, a correlation", stats.beta(2, 2, -1, 2), _correlation),
]
