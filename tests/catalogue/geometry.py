"""Laws of angles, directions, vectors and matrices."""

import functools

import numpy as np
from scipy import special, stats

import jaxrv
from tests.catalogue.entries import Law, Sampler

_sampler, _law = (functools.partial(kind, costly=True) for kind in (Sampler, Law))


class _VonMises(stats.rv_continuous):
    """On [-pi, pi] at any mode, by its Fourier series. It is for a moderate kappa."""

    def _argcheck(self, mu, kappa):
        return kappa >= 0

    def _pdf(self, x, mu, kappa):
        return stats.vonmises.pdf(x - mu, kappa)

    def _cdf(self, x, mu, kappa):
        kappa, total = np.ravel(kappa)[0], (x + np.pi) / 2
        for k in range(1, int(12 + 9 * np.sqrt(kappa))):
            weight = special.ive(k, kappa) / special.ive(0, kappa) / k
            total = total + weight * (np.sin(k * (x - mu)) + np.sin(k * (np.pi + mu)))
        return total / np.pi

    def _sf(self, x, mu, kappa):
        return self._cdf(-x, -mu, kappa)


von_mises = _VonMises(a=-np.pi, b=np.pi)
SCALE = [[2.0, 0.5], [0.5, 1.0]]

SAMPLERS = [
    _sampler("vonmises", {"kappa": 1.5, "mu": 0.1}, von_mises(0.1, 1.5), smooth=False),
    _sampler("vonmises_fisher", {"kappa": 4.0, "mu": [0.6, 0.0, -0.8]}, event=(3,), smooth=False),
    _sampler(
        "multivariate_t", {"df": 2.5, "loc": [1.0, -1.0], "scale": SCALE}, event=(2,), smooth=False
    ),
    _sampler("wishart", {"df": 2.5, "scale": SCALE}, bad=1.0, event=(2, 2), smooth=False),
    _sampler("lkj_cholesky", {"eta": 0.7}, options={"d": 3}, event=(3, 3), smooth=False),
]

LAWS = [_law("VonMises", jaxrv.VonMises, (2.0, 1.5), von_mises(2, 1.5))]
