"""Mild truncations, beside drawing with NumPy and filtering."""

import jax
import numpy as np
from scipy import stats

import jaxrv
from benchmarks.harness import Jitted, Peer, Row, row

RNG = np.random.default_rng(0)


def _filtered(draw, lower, upper, mass, count):
    """With just enough candidates that one round all but always does."""
    kept = np.empty(0, draw(0).dtype)
    while kept.size < count:
        x = draw(int(1.01 * (count - kept.size) / mass) + 10)
        inside = x[(x > lower) & (x <= upper)]
        kept = np.concatenate([kept, inside]) if kept.size else inside
    return kept[:count]


def _truncated(size, family, parameter, lower, upper, law, numpy, target):
    def draw(key, parameter, lower, upper):
        return jaxrv.truncate(family(parameter), lower, upper).sample(key, size.n)

    mass = law.cdf(upper) - law.cdf(lower)
    peer = Peer("NumPy, filtered", lambda: _filtered(numpy, lower, upper, mass, size.n), target)
    return Row(Jitted(draw, jax.random.key(0), parameter, lower, upper), [peer])


@row("gamma(2.5) truncated to (1, 4]")
def _(size):
    numpy = lambda count: RNG.standard_gamma(2.5, count, size.dtype)
    return _truncated(size, jaxrv.Gamma, 2.5, 1.0, 4.0, stats.gamma(2.5), numpy, 2)


@row("Poisson(2.5) truncated to above 0")
def _(size):
    numpy = lambda count: RNG.poisson(2.5, count)
    return _truncated(size, jaxrv.Poisson, 2.5, 0.0, np.inf, stats.poisson(2.5), numpy, 4)
