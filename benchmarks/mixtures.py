"""Mixtures and order statistics."""

import jax
import numpy as np
import numpyro.distributions as pyro
from scipy import special, stats

import jaxrv
from benchmarks.harness import Jitted, Peer, Row, row

RNG = np.random.default_rng(0)


@row("Mixture of 10 normals")
def _(size):
    arrays = RNG.dirichlet(np.ones(10)), RNG.normal(size=10), RNG.uniform(0.5, 2, 10)
    arguments = jax.random.key(0), *(x.astype(size.dtype) for x in arrays)

    def ours(key, weights, loc, scale):
        return jaxrv.Mixture(weights, jaxrv.Normal(loc, scale)).sample(key, size.n)

    def theirs(key, weights, loc, scale):
        law = pyro.MixtureSameFamily(pyro.Categorical(weights), pyro.Normal(loc, scale))
        return law.sample(key, (size.n,))

    return Row(Jitted(ours, *arguments), [Peer("NumPyro", Jitted(theirs, *arguments), 3)])


@row("Mixture, a kernel estimate from 10^5 points")
def _(size):
    data = RNG.normal(size=10**5).astype(size.dtype)
    peer = stats.gaussian_kde(data)

    def draw(key, weights, data):
        return jaxrv.Mixture(weights, jaxrv.Normal(data, 0.1)).sample(key, size.n)

    ours = Jitted(draw, jax.random.key(0), np.ones_like(data), data)
    return Row(ours, [Peer("gaussian_kde", lambda: peer.resample(size.n, RNG), 1.5)])


@row("order_statistic, the largest of 10^9 normals")
def _(size):
    def draw(key, n):
        return jaxrv.order_statistic(jaxrv.Normal(), n, n).sample(key, size.n)

    peer = Peer("NumPy and SciPy", lambda: -special.ndtri(RNG.beta(1, 10**9, size.n)), 1.5)
    return Row(Jitted(draw, jax.random.key(0), 10**9), [peer])
