"""Numerical inversion of a user's density or CDF."""

import math

import jax
import numpy as np
from scipy.stats.sampling import NumericalInversePolynomial

import jaxrv
from benchmarks.harness import Jitted, Peer, Row, row

PINV = "NumericalInversePolynomial"


class Quartic:
    """exp(theta x^2 - x^4), for SciPy."""

    def __init__(self, theta):
        self.theta = float(theta)

    def pdf(self, x):
        return math.exp(self.theta * x * x - x**4)


def quartic(theta, **options):
    return jaxrv.from_logpdf(lambda x: theta * x**2 - x**4, **options)


@row("draws from a built from_logpdf")
def _(size):
    peer = NumericalInversePolynomial(Quartic(2), random_state=np.random.default_rng(0))
    ours = Jitted(lambda key, dist: dist.sample(key, size.n), jax.random.key(0), quartic(2.0))
    return Row(ours, [Peer(PINV, lambda: peer.rvs(size.n), 4)])


@row("building 100 from_logpdf under vmap, tol 1e-6", fixed=True)
def _(size):
    thetas = np.linspace(1, 3, 100, dtype=size.dtype)
    peer = lambda: [NumericalInversePolynomial(Quartic(t), u_resolution=1e-6) for t in thetas]
    return Row(Jitted(jax.vmap(lambda t: quartic(t, tol=1e-6)), thetas), [Peer(PINV, peer, 5)])


@row("draws from from_cdf, a normal mixture")
def _(size):
    def cdf(x):
        return 0.3 * jax.scipy.special.ndtr(x + 2) + 0.7 * jax.scipy.special.ndtr(x - 2)

    dist = jaxrv.from_cdf(cdf)
    return Row(Jitted(lambda key, dist: dist.sample(key, size.n), jax.random.key(0), dist), [])
