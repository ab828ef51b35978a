"""Mixtures and order statistics."""

import jax.numpy as jnp
import numpy as np
from scipy import optimize, stats

import jaxrv
from tests.catalogue.entries import Law


class Mixed:
    """A mixture of SciPy's continuous laws, with the methods of a frozen one."""

    def __init__(self, weights, laws):
        self.weights, self.laws = np.divide(weights, np.sum(weights)), laws
        for name in ("pdf", "cdf", "sf"):
            setattr(self, name, lambda x, name=name: self._mean(name, x))
            setattr(self, "log" + name, lambda x, name=name: np.log(self._mean(name, x)))

    def _mean(self, name, *x):
        return sum(
            w * getattr(law, name)(*x) for w, law in zip(self.weights, self.laws, strict=True)
        )

    def _solve(self, function, levels):
        def root(u):
            return optimize.brentq(lambda x: function(x) - u, -1e3, 1e3, xtol=1e-15, maxiter=500)

        return np.vectorize(root)(levels)

    def ppf(self, u):
        return self._solve(self.cdf, u)

    def isf(self, q):
        return self._solve(self.sf, q)

    def support(self):
        lows, highs = zip(*(law.support() for law in self.laws), strict=True)
        return min(lows), max(highs)

    def stats(self, _):
        return self._mean("mean"), self._mean("moment", 2) - self._mean("mean") ** 2


def _bimodal(weight, loc):
    return jaxrv.Mixture(jnp.array([weight, 1]), jaxrv.Logistic(jnp.array([loc, 0]), 0.5))


LAWS = [
    Law("Mixture", _bimodal, (3.0, 4.0), Mixed([3, 1], [stats.logistic(m, 0.5) for m in (4, 0)])),
    Law(
        "order_statistic",
        lambda: jaxrv.order_statistic(jaxrv.Uniform(0.0, 2.0), 3, 20),
        (),
        stats.beta(3, 18, scale=2),
    ),
]
