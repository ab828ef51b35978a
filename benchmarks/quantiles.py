"""Shape gradients of gamma draws, and the quantiles that need a search."""

import jax
import numpy as np
from scipy import stats

import jaxrv
from benchmarks.harness import Jitted, Peer, Row, row

RNG = np.random.default_rng(0)


@row("gradient of gamma draws, a shape per element, 1/8 as many")
def _(size):
    a = RNG.lognormal(size=max(size.n // 8, 1)).astype(size.dtype)

    def jitted(library):
        total = lambda key, a: library.gamma(key, a).sum()
        return Jitted(jax.grad(total, argnums=1), jax.random.key(0), a)

    return Row(jitted(jaxrv), [Peer("jax.random", jitted(jax.random), 50)])


def _quantile(size, ours, theirs, *parameters):
    u = RNG.random(max(size.n // 8, 1), size.dtype)
    jitted = Jitted(lambda u, *parameters: ours(*parameters).quantile(u), u, *parameters)
    return Row(jitted, [Peer("SciPy", lambda: theirs.ppf(u, *parameters), 1, 1)])


@row("quantile of gamma(2.5), 1/8 as many")
def _(size):
    return _quantile(size, jaxrv.Gamma, stats.gamma, 2.5)


@row("quantile of gamma, a shape per element, 1/8 as many")
def _(size):
    a = RNG.lognormal(size=max(size.n // 8, 1)).astype(size.dtype)
    return _quantile(size, jaxrv.Gamma, stats.gamma, a)


@row("quantile of beta(2, 4), 1/8 as many")
def _(size):
    return _quantile(size, jaxrv.Beta, stats.beta, 2.0, 4.0)
