"""The inverse of the CDF within one cell.

Start at the cell's heavier end, and let w be the part of its mass that is still ahead. If the
integrand fell exponentially, to `floor` times its first value, the part of the cell covered would
be s = log(floor + (1 - floor) w) / log(floor). A polynomial corrects that for the real integrand:

    covered = s + s (1 - s) c(2 s - 1).

As in Derflinger, Hörmann and Leydold (2010), it interpolates the inverse at points where the CDF
is known, so no equation is solved.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrv._jax.control import pin
from jaxrv._numerics.elementary import log_near_one, polynomial
from jaxrv._numerics.quadrature import Quadrature, apply, largest

_FLOORS = (2.0**-16, 1 - 2.0**-10)  # s needs a floor strictly between 0 and 1
# No term of the correction has a slope above its coefficient. While they sum to less than this,
# the slope of `covered` is between 2/3 and 4/3: it increases, and Newton's method inverts it.
_MOST_CORRECTION = 1 / 3
_NEWTON_STEPS = 5
_SAFETY = 1.25  # the test points are near the largest errors, not on them


class Inverse(NamedTuple):
    """One entry a cell."""

    from_far: Array  # whether the heavier end is the one far from the anchor
    floor: Array
    correction: tuple[Array, ...]  # the coefficients of c
    error: Array  # in u, as a part of the cell's mass

    @staticmethod
    def blank(zero: Array, rule: Quadrature) -> Inverse:
        """Zeros in the shapes of a fit."""
        return Inverse(zero != 0, zero, (zero,) * (rule.nodes.size // 2 - 1), zero)


def log_height(ahead: Array | float, floor: Array) -> Array:
    """log(floor + (1 - floor) ahead), precise at both ends."""
    return log_near_one(floor + (1 - floor) * ahead, (1 - floor) * (1 - ahead))


def covered(s: Array, correction: Sequence[Array]) -> Array:
    """The part of the cell covered."""
    return s + s * (1 - s) * polynomial(2 * s - 1, correction)


def uncover(part: Array, correction: Sequence[Array]) -> Array:
    """The s at which `part` is covered."""
    s = part
    for _ in range(_NEWTON_STEPS):
        value, slope = jax.jvp(lambda s: covered(s, correction), (s,), (jnp.ones_like(s),))
        s -= (value - part) / slope
    return s


def fit_inverse(rule: Quadrature, weights: Array, total: Array, exact: Array) -> Inverse:
    """Fit each column of `weights`, an integrand at the nodes whose integral is `total`.

    Where `exact`, the cell is a power law, which needs no correction.
    """
    from_far = weights[-1] > weights[0]
    weights = pin(jnp.where(from_far, weights[::-1], weights) * (1 / total))
    floor = jnp.clip(weights[-1] / jnp.where(weights[0] > 0, weights[0], 1), *_FLOORS)
    ahead = apply(rule.running[::-1, ::-1][1:-1], weights)
    s = pin(log_height(ahead, floor) * (1 / log_height(0.0, floor)))
    nodes = rule.nodes[1:-1, None].astype(s.dtype)

    needed = (nodes - s) / (s * (1 - s))
    correction = _interpolate(list(2 * s[1::2] - 1), list(needed[1::2]))
    monotone = sum(map(abs, correction)) < _MOST_CORRECTION
    correction = [jnp.where(monotone & ~exact, c, 0) for c in correction]
    missed = abs(covered(s[::2], correction) - nodes[::2]) * weights[1:-1:2]
    error = _SAFETY * largest(missed)
    error = jnp.where(exact, 0, jnp.where(monotone & (error < 1), error, 1))
    return Inverse(from_far, jnp.where(exact, 0, floor), tuple(correction), error)


def _interpolate(x: list[Array], y: list[Array]) -> list[Array]:
    """The coefficients of the polynomial through the points (Björck and Pereyra 1970)."""
    c, last = list(y), len(x) - 1
    for k in range(last):
        for i in range(last, k, -1):
            c[i] = (c[i] - c[i - 1]) / (x[i] - x[i - k - 1])
    for k in reversed(range(last)):
        for i in range(k, last):
            c[i] = c[i] - x[k] * c[i + 1]
    return c
