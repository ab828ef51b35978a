"""A partition of the support into cells, in arrays of a fixed size.

The anchors are the finite ends, the breakpoints, the centres and 0. Each cell belongs to its
nearest anchor c and has the coordinate t = log |x - c|, in which a pole at c and a power tail are
both plain exponentials. The cell that touches c, and the one that runs to infinity, are end
cells: floats cannot sample them, so they continue the power law that is seen beside them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._jax.control import pin
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import LOG_2, by_precision, log, polynomial
from jaxrv._numerics.lookup import entries
from jaxrv._numerics.quadrature import sums_before
from jaxrv._numerics.roots import count_below, floats_on, from_ordinal, ordinal

BLOCK = 64  # cells are evaluated this many at a time, so unused capacity costs little
NARROW = 0.4  # the extent in t up to which positions are measured from an edge, not the anchor
_END_SPAN = 3.0  # the extent in t over which an end cell reads its power law
_FEW_HINTS = 32  # more anchors than this lie so close together that each needs fewer cells
_FINE_RUNGS = 76  # of the first partition, on each side of an anchor


class Cells(NamedTuple):
    """Cells from left to right. The unused ones come last, and have no width."""

    left: Array
    right: Array
    anchor: Array
    limit: Array  # where the anchor's territory ends on this side

    @property
    def used(self) -> Array:
        """Whether the cell has a width."""
        return self.left < self.right

    @property
    def rightward(self) -> Array:
        """Whether the cell is to the right of its anchor."""
        return self.limit > self.anchor

    @property
    def at_anchor(self) -> Array:
        """Whether this is an end cell that touches its anchor."""
        return self.used & ((self.left == self.anchor) | (self.right == self.anchor))

    @property
    def unbounded(self) -> Array:
        """Whether this is an end cell that runs to infinity."""
        return self.used & (jnp.isinf(self.left) | jnp.isinf(self.right))

    @property
    def is_end(self) -> Array:
        """Whether this is an end cell of either kind."""
        return self.at_anchor | self.unbounded

    @property
    def floats(self) -> Array:
        """The width, counted in floats."""
        return (ordinal(self.right) - ordinal(self.left)).astype(self.left.dtype)

    def span(self) -> Span:
        """Where the density is evaluated: the cell itself, or the stretch beside an end cell."""
        near = jnp.where(self.rightward, self.left, self.right)
        far = jnp.where(self.rightward, self.right, self.left)
        outward = self.anchor + (far - self.anchor) * math.exp(_END_SPAN)
        outward = jnp.where(abs(outward - far) < abs(self.limit - far), outward, self.limit)
        inward = self.anchor + (near - self.anchor) * math.exp(-_END_SPAN)
        near, far = (
            jnp.where(self.at_anchor, far, jnp.where(self.unbounded, inward, near)),
            jnp.where(self.at_anchor, outward, jnp.where(self.unbounded, near, far)),
        )
        near, far = jnp.where(self.used, near, 1), jnp.where(self.used, far, 1)
        anchor = jnp.where(self.used, self.anchor, 0)
        return Span(near, far, anchor, coordinate(far, near, anchor))


class Span(NamedTuple):
    """A stretch from `near` to `far`, on which t runs from 0 to `length`."""

    near: Array
    far: Array
    anchor: Array
    length: Array

    def at(self, fraction: Array | np.ndarray) -> Array:
        """The float nearest to t = `fraction * length`."""
        base, offset = position(self.length * fraction, self.near, self.anchor, self.length)
        lowest, highest = jnp.minimum(self.near, self.far), jnp.maximum(self.near, self.far)
        x = jnp.clip(base + offset, lowest, highest)
        return jnp.where(fraction == 0, self.near, jnp.where(fraction == 1, self.far, x))

    def slip(self, fraction: Array | np.ndarray, x: Array) -> Array:
        """How far in t the float `x = at(fraction)` is from where it was meant to be."""
        base, offset = position(self.length * fraction, self.near, self.anchor, self.length)
        excess = ((x - base) - offset) * (1 / ((base - self.anchor) + offset))
        small = abs(excess) < jnp.finfo(x.dtype).eps ** (1 / 3)
        return jnp.where(small, excess * (1 - excess / 2), log(1 + excess))


def coordinate(x: Array, origin: Array, anchor: Array) -> Array:
    """t at `x`, counted from `origin`."""
    unit = 1 / (origin - anchor)
    ratio, excess = (x - anchor) * unit, (x - origin) * unit
    return log(ratio) + jnp.where(abs(excess) < 0.5, (excess - (ratio - 1)) / ratio, 0)


def position(t: Array, origin: Array, anchor: Array, extent: Array) -> tuple[Array, Array]:
    """The inverse of `coordinate` in a cell of that `extent`, as two terms not yet added."""
    narrow = abs(extent) < NARROW
    series = [1 / math.factorial(k) for k in range(1, by_precision(t, 8, 14))]  # of expm1(t) / t
    growth = jnp.where(narrow, t * polynomial(t, series), accurate.exp(t))
    return jnp.where(narrow, origin, anchor), (origin - anchor) * growth


def default_capacity(x: Array, hints: int) -> int:
    """Room for a few dozen features, and for the cells that each further anchor brings."""
    return by_precision(x, 1024, 2048) + BLOCK * (hints + min(hints, _FEW_HINTS))


def least_capacity(hints: int) -> int:
    """Enough for the coarsest first partition."""
    return 4 * BLOCK + BLOCK * hints


def _ladders(x: Array, fine: int) -> tuple[np.ndarray, np.ndarray]:
    """log2 of the first edges' distances from an anchor: outright, and as parts of a finite reach.

    Both are dense where people put their mass, and cross the other floats in a few long strides.
    """
    strides = by_precision(
        x, [24, 32, 45, 60, 90, 120, 180], [24, 32, 60, 120, 250, 600, 1000, 1500]
    )
    coarse = np.array(strides, float)
    steps = np.linspace(0, 1, fine)
    outright = np.interp(steps, [0, 0.1, 0.85, 1], [-16, -4, 10, 20])
    near = np.linspace(-20, -5, fine // 4, endpoint=False)
    parts = np.log2(np.linspace(2**-5, 1, fine // 2, endpoint=False))
    rest = np.zeros(fine - near.size - parts.size + coarse.size)
    return (
        np.concatenate([-coarse[::-1], outright, coarse]).astype(x.dtype),
        np.concatenate([-coarse[::-1], near, parts, rest]).astype(x.dtype),
    )


def first_cells(low: Array, high: Array, hints: Array, capacity: int) -> Cells:
    """The partition that the search starts from. Cells of no width are still among the others."""
    inner = jnp.clip(jnp.append(hints, 0), low, high)
    anchors = jnp.concatenate([low[None], jnp.sort(inner) if hints.size else inner, high[None]])
    middle = anchors[:-1] / 2 + anchors[1:] / 2
    # Axis 0 is the stretch between two anchors, axis 1 its two halves, and axis 2 the rungs.
    anchor = jnp.stack([anchors[:-1], anchors[1:]], axis=1)[..., None]
    limit = jnp.broadcast_to(middle[:, None, None], anchor.shape)
    side = np.array([[1], [-1]], np.int32)

    spare = 2 * 8 + 3  # the strides, and the edges of the end cells
    fine = min(_FINE_RUNGS, capacity // anchor.size - spare, max(capacity // anchor.size // 2, 8))
    outright, parts = _ladders(low, fine)
    reach = abs(limit - anchor)
    distance = accurate.exp(
        jnp.where(reach < jnp.inf, log(reach) + LOG_2 * parts, LOG_2 * outright)
    )
    # Room is left at both ends of the floats, for differences and for sums.
    closest, most = by_precision(low, (2.0**-100, 2.0**124), (2.0**-960, 2.0**1020))
    least = jnp.maximum(closest, abs(floats_on(anchor, side) - anchor))
    distance = jnp.concatenate([least, jnp.clip(distance, least, most)], axis=-1)
    inside = side * (anchor + side * distance) < side * limit
    inside &= jnp.isinf(reach) | (distance < 0.999 * reach)
    rungs = jnp.concatenate([anchor, jnp.where(inside, anchor + side * distance, limit), limit], -1)

    left = jnp.stack([rungs[:, 0, :-1], rungs[:, 1, :0:-1]], axis=1)

    def flat(field: Array) -> Array:
        field = jnp.broadcast_to(field, left.shape).ravel()
        return jnp.append(field, jnp.full(capacity - field.size, high))

    return Cells(flat(left), jnp.append(flat(left)[1:], high), flat(anchor), flat(limit))


def overlay(cells: Cells, edges: Array) -> Cells:
    """`cells` cut at `edges` as well, with the capacity of both. End cells stay whole."""
    ordered = divide(cells, Division.keep(cells), 0, cells.left.size)
    high, home = cells.right[-1], entries(ordered, count_below(ordered.right, edges))
    edges = jnp.where((edges > home.left) & (edges < home.right) & ~home.is_end, edges, high)
    left = from_ordinal(jnp.sort(ordinal(jnp.append(ordered.left, edges))))
    right = jnp.append(left[1:], high)
    return Cells(left, right, *entries(ordered[2:], count_below(ordered.right, right)))


class Division(NamedTuple):
    """How to divide each cell."""

    pieces: Array  # 0 joins the cell to its left neighbour
    ends: Array  # the running total of `pieces`
    # The first and the last new edge, or NaN for pieces that are equal in t.
    first_cut: Array
    last_cut: Array

    @staticmethod
    def of(pieces: Array, first_cut: Array, last_cut: Array) -> Division:
        """A plan, whose pieces must fit the capacity."""
        return Division(pieces, sums_before(pieces) + pieces, first_cut, last_cut)

    @staticmethod
    def keep(cells: Cells) -> Division:
        """Only close the ranks."""
        uncut = jnp.full_like(cells.left, jnp.nan)
        return Division.of(cells.used.astype(uncut.dtype), uncut, uncut)


def divide(cells: Cells, plan: Division, start: Array | int, size: int) -> Cells:
    """Carry out a plan, and return `size` of the new cells from `start` on."""
    slot = (start + jnp.arange(size + 1)).astype(cells.left.dtype)
    old, (pieces, end, first_cut, last_cut) = entries(
        (cells, plan), count_below(plan.ends, slot + 0.5)
    )
    number = slot - (end - pieces)
    even = old.span().at(jnp.where(old.rightward, number, pieces - number) / pieces)
    cut = jnp.where(number == 1, first_cut, last_cut)
    edge = jnp.where(number == 0, old.left, jnp.where(jnp.isnan(cut), even, cut))
    edge, anchor, limit = (
        pin(jnp.where(slot < plan.ends[-1], x, cells.right[-1])) for x in (edge, *old[2:])
    )
    return Cells(edge[:-1], edge[1:], anchor[:-1], limit[:-1])
