"""Sums of k^-a over a run of integers, finite or not: differences of Hurwitz's zeta function.

The first terms are added one by one, and the rest is the Euler-Maclaurin formula (DLMF 2.10.1).
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import divide
from jaxrv._numerics.elementary import by_precision, log, log1p, polynomial
from jaxrv._special.log_concave import fold
from jaxrv._special.stirling import STIRLING

_STEEPEST = 100  # a / x, beyond which a term has underflowed long before x


def log_power_sum(a: Array, first: Array, count: Array | None) -> Array:
    """The log of the sum of k^-a over `count` >= 1 integers from `first` >= 1, for a >= -2.

    With no `count` the sum has no end, and a > 1.
    """
    direct, orders = by_precision(a, (6, 4), (12, 8))

    def term(offset: Array | int) -> Array:
        """Like everything below, it is in units of the first term."""
        return accurate.exp(-a * log1p(offset / first))

    def correction(offset: Array | int) -> Array:
        """The sum from there on, less its integral, over its first term."""
        inverse, total = 1 / (first + offset), jnp.zeros_like(a)
        slope = jnp.minimum(a * inverse, _STEEPEST)
        for m in range(orders, 0, -1):
            factor = (slope + (2 * m - 1) * inverse) * (slope + 2 * m * inverse)
            total = STIRLING[m - 1] / math.factorial(2 * m - 2) + factor * total
        return 0.5 + slope * total

    def add(total: Array, offset: Array) -> Array:
        return total + (
            term(offset) if count is None else jnp.where(offset < count, term(offset), 0)
        )

    shape = jnp.broadcast_shapes(a.shape, first.shape, np.shape(count) if count is not None else ())
    head, start = fold(add, jnp.zeros(shape, a.dtype), np.arange(direct)), first + direct
    head_and_ends = head + term(direct) * correction(direct)
    if count is None:
        # In units of `start` too, since the integral may be larger than any float.
        total = head_and_ends / start + divide(term(direct), a - 1)
        small = start < 1 / jnp.finfo(a.dtype).eps
        return log(total * jnp.where(small, start, 1)) + (
            jnp.where(small, 0, log(start)) - a * log(first)
        )
    end = jnp.maximum(count, direct)
    length = log1p((end - direct) / start)
    integral = term(direct) * start * length * exprel((1 - a) * length)
    return log(head_and_ends - term(end) * correction(end) + integral) - a * log(first)


def exprel(x: Array) -> Array:
    """(e^x - 1) / x, which is 1 at 0."""
    near = abs(x) < 1
    series = [1 / math.factorial(k) for k in range(1, by_precision(x, 12, 20))]
    far = jnp.where(near, 1, jnp.maximum(x, jnp.finfo(x.dtype).min))
    return jnp.where(
        near, polynomial(jnp.where(near, x, 0), series), divide(accurate.expm1(far), far)
    )
