"""The beta law, with shapes from 1 up, of a variate that is itself a `Probability`."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import by_precision, log, log1mexp
from jaxrv._numerics.probability import ALWAYS, EVEN, NEVER, Probability
from jaxrv._special.incomplete_beta import BetaPoint
from jaxrv._special.incomplete_inverse import beta_inverse
from jaxrv._special.log_concave import at_level, cumulative
from jaxrv._special.stirling import deviance, log_peak

_NARROW = math.log(1 / 8)  # the share of its tail under which a difference of two would cancel


def _inside(x: Probability) -> tuple[Probability, Array, Array]:
    """`x` with 1/2 in place of 0 and 1, and where it was each of those."""
    bottom, top = x.log_p == -jnp.inf, x.log_q == -jnp.inf
    return x.replace(bottom | top, EVEN), bottom, top


def cdf(a: Array, b: Array, x: Probability) -> Probability:
    """I_x(a, b)."""
    x, bottom, top = _inside(x)
    level = cumulative(BetaPoint.of(a, b, x.p, x.q, x.log_p - x.log_q))
    return level.replace(bottom, NEVER).replace(top, ALWAYS)


def quantile(a: Array, b: Array, level: Probability) -> Probability:
    """Its inverse, at a level inside (0, 1)."""
    point = at_level(beta_inverse(a, b, level), level)
    upper = point.s > 0
    tail = jnp.where(upper, point.y, point.x)
    log_tail = jnp.where(upper, -point.s, point.s) + accurate.log1p(-tail)
    return Probability.from_tail(tail, upper, log_tail)


def log_pdf(a: Array, b: Array, x: Probability) -> Array:
    """The log density: a + b - 1 times a binomial probability, in Loader's form."""
    inner = (a > 1) & (b > 1)
    plain = jnp.where(a > 1, x.log_p, 0) * (a - 1) + jnp.where(b > 1, x.log_q, 0) * (b - 1)
    x, bottom, top = _inside(x)
    k, m = jnp.where(inner, a - 1, 1), jnp.where(inner, b - 1, 1)
    n, excess = k + m, m * x.p - k * x.q
    peak = (log_peak(k) - log(k)) + (log_peak(m) - log(m)) - (log_peak(n) - log(n))
    fall = deviance(k, n * x.p, excess, log(n) + x.log_p)
    fall += deviance(m, n * x.q, -excess, log(n) + x.log_q)
    return log(a + b - 1) + jnp.where(inner & ~(bottom | top), peak - fall, plain)


def log_mass(a: Array, b: Array, end: Probability, log_width: Array) -> Array:
    """The log probability of the interval of that width which ends at `end`."""
    some = log_width > -jnp.inf
    end, log_width = end.replace(~some, EVEN), jnp.where(some, log_width, -1)

    def back(share: Array) -> Probability:
        """`end`, less a share of the width."""
        log_step = log_width + log(share)
        room = log_step < end.log_p
        log_p = end.log_p + log1mexp(jnp.where(room, log_step - end.log_p, -1))
        log_q = accurate.logaddexp(end.log_q, log_step)
        upper = log_q < log_p
        return Probability.from_log_tail(jnp.where(upper, log_q, log_p), upper).replace(
            ~room, NEVER
        )

    ends = zip(back(jnp.ones_like(log_width)), end, strict=True)
    both = cdf(a, b, Probability(*(jnp.stack(jnp.broadcast_arrays(*pair)) for pair in ends)))
    right = both.log_q[0] < both.log_p[1]
    outer = jnp.where(right, both.log_q[0], both.log_p[1])
    inner = jnp.where(right, both.log_q[1], both.log_p[0])
    apart = inner < outer
    share = jnp.where(apart, log1mexp(jnp.where(apart, inner - outer, -1)), -jnp.inf)

    # On a narrow interval the density is averaged instead, by a Gauss-Legendre rule.
    nodes, weights = (
        x.astype(outer.dtype).reshape(-1, *[1] * outer.ndim)
        for x in np.polynomial.legendre.leggauss(by_precision(outer, 3, 6))
    )
    heights = log_pdf(a, b, back(jnp.asarray((nodes + 1) / 2)))
    narrow = (share < _NARROW) & jnp.isfinite(heights).all(axis=0)
    heights = jnp.where(narrow, heights, 0)
    mean = heights[1] + log(jnp.sum(weights / 2 * accurate.exp(heights - heights[1]), axis=0))
    return jnp.where(some, jnp.where(narrow, log_width + mean, outer + share), -jnp.inf)
