"""The mass of an interval under a univariate law, however far out or narrow it is.

The difference of two tail probabilities is taken from the nearer tail, in logs. For a narrow
interval that difference cancels, so the density is integrated, or the masses are summed, instead.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.univariate import Univariate
from jaxrv._jax.control import pin, settle, when
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import LOG_2, by_precision, log, log1mexp
from jaxrv._numerics.probability import Probability

LOG_NARROW = math.log(1 / 16)  # an interval with less than this share of its tail is narrow
FEW = 32  # the most integers whose masses are summed one by one
_NOISE = 64  # the rounding error that a log tail probability may have, in units of its last place
_MARGIN = 256  # how many times the absolute error of its tail a mass must be
_COARSEST = 1 / 16  # the relative error of a tail probability at which little is left of a law


class Cut(NamedTuple):
    """A point, and the law's CDF there."""

    x: Array
    level: Probability


class Mass(NamedTuple):
    """The log mass of an interval, and whether it stands clear of the rounding error."""

    log: Array
    resolved: Array


def stack(first: Cut, second: Cut) -> Cut:
    """Two cuts along a new leading axis, so that one compiled copy of a formula serves both."""
    shape = jnp.broadcast_shapes(*(x.shape for x in jax.tree.leaves((first, second))))
    return jax.tree.map(
        lambda *pair: jnp.stack([jnp.broadcast_to(x, shape) for x in pair]), first, second
    )


def cuts(dist: Univariate, lower: Array, upper: Array) -> tuple[Cut, Cut]:
    """The CDF at both bounds."""
    if lower.dtype != upper.dtype:
        return Cut(lower, dist._cdf(lower)), Cut(upper, dist._cdf(upper))
    shape = jnp.broadcast_shapes(lower.shape, upper.shape, dist.batch_shape)
    both = dist._cdf(jnp.stack([jnp.broadcast_to(x, shape) for x in (lower, upper)]))
    start, end = (Probability(*side) for side in zip(*map(pin, both), strict=True))
    return Cut(lower, start), Cut(upper, end)


def noise(log_tail: Array) -> Array:
    """A bound on the relative error of a tail probability."""
    return jnp.finfo(log_tail.dtype).eps * (_NOISE + 8 * abs(log_tail))


def mass_between(dist: Univariate, start: Cut, end: Cut) -> Mass:
    """P(start < X <= end)."""
    right = start.level.log_q < end.level.log_p
    outer = jnp.where(right, start.level.log_q, end.level.log_p)
    inner = jnp.where(right, end.level.log_q, start.level.log_p)
    apart = inner < outer
    share = pin(jnp.where(apart, log1mexp(jnp.where(apart, inner - outer, -1)), -jnp.inf))
    resolved, relative = (
        accurate.exp(share) > jnp.minimum(4 * noise(outer), 1 / 16),
        jnp.asarray(True),
    )
    if errors := dist._log_tail_errors():
        log_error = jnp.where(right, errors[1], errors[0])
        resolved &= outer + share > jnp.minimum(log_error + math.log(_MARGIN), -LOG_2)
        relative = accurate.exp(log_error - outer) < noise(outer)
    difference = Mass(outer + share, resolved)
    if not dist._has_log_prob:
        return difference

    narrow = (share < LOG_NARROW) & (outer > -jnp.inf)
    if dist._domain.integers:
        first, last = dist._atoms_within(start.x, end.x)
        usable = narrow & is_few(first, last)
        direct = when(usable, lambda: _log_sum(dist, first, last, usable), difference.log)
    elif dist._domain.discrete:
        return difference
    else:
        narrow &= jnp.isfinite(end.x - start.x) & (start.x < end.x)
        width = jnp.where(narrow, end.x - start.x, 1)
        direct = log(width) + when(
            narrow, lambda: log_mean_density(dist, start.x, width, narrow), jnp.zeros_like(width)
        )
        # The rule can miss a jump or a spike. Where it agrees with the difference as far as that
        # can tell, it is no worse than the difference, and for a smooth density it is exact.
        usable = narrow & (abs(accurate.exp(direct - outer) - accurate.exp(share)) <= noise(outer))
    return Mass(jnp.where(usable, direct, difference.log), usable & relative | resolved)


def is_too_deep(dist: Univariate, start: Cut, end: Cut) -> Array:
    """Whether the interval lies so far out that the log of its tail rounds the law's shape away.

    That does no harm where the floats at the nearer bound are about as coarse: there a relative
    change of x changes the log density, relatively, by not much less.
    """
    dist, start, end = lax.stop_gradient((dist, start, end))
    depth = -jnp.minimum(start.level.log_q, end.level.log_p)
    deep = jnp.finfo(depth.dtype).eps * depth > _COARSEST
    if dist._domain.discrete or not dist._has_log_prob:
        return deep
    right, step = start.level.log_q < end.level.log_p, 2.0**-10
    x = jnp.where(right, start.x, end.x)
    inward = x + jnp.where(right, -step, step) * abs(x)
    here, there = dist._log_prob(jnp.stack([x, inward]))
    return deep & ~(abs(there - here) > depth * step / 16)


def log_mean_density(dist: Univariate, start: Array, width: Array, wanted: Array) -> Array:
    """The log of the mean density from `start` to `start + width`, by one Gauss-Legendre rule."""
    nodes, weights = np.polynomial.legendre.leggauss(by_precision(width, 4, 8))
    start = jnp.where(wanted, start, jnp.inf)  # outside every support, so it has no gradient
    nodes, weights = (
        v.astype(width.dtype).reshape(-1, *[1] * wanted.ndim) for v in (nodes, weights)
    )
    heights = pin(dist._log_prob(start + width * ((nodes + 1) / 2)))
    top = lax.stop_gradient(heights.max(axis=0))
    terms = accurate.exp(jnp.where(jnp.isfinite(top), heights - top, 0))
    return top + log(jnp.sum(weights / 2 * terms, axis=0))


def is_few(first: Array, last: Array) -> Array:
    """Whether the integers from `first` to `last` can be summed one by one."""
    return (first <= last) & (last // 2 - first // 2 < FEW // 2)


def _log_sum(dist: Univariate, first: Array, last: Array, wanted: Array) -> Array:
    def add(total: Array, offset: Array) -> tuple[Array, None]:
        term = dist._log_prob(first + offset)
        counts = wanted & (offset <= last - first) & (term > -jnp.inf)
        return jnp.where(counts, accurate.logaddexp(total, jnp.where(counts, term, 0)), total), None

    offsets = jnp.arange(FEW, dtype=first.dtype)
    kind = jax.eval_shape(dist._log_prob, first)
    empty = jnp.full(wanted.shape, -jnp.inf, kind.dtype)
    return lax.scan(add, settle(lambda total: add(total, offsets[0])[0], empty), offsets)[0]
