"""The finished table: a quantile and a CDF that never call the density."""

from __future__ import annotations

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._inversion.levels import middle_rank, rank, unrank
from jaxrv._inversion.logpdf.cells import Cells, coordinate, position
from jaxrv._inversion.logpdf.interpolation import covered, log_height, uncover
from jaxrv._inversion.logpdf.measure import Mark, end_decay
from jaxrv._inversion.logpdf.refine import TAIL_FACTOR, Partition, deepest_tail
from jaxrv._jax.control import pin
from jaxrv._jax.sizes import known_at_least
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import by_precision
from jaxrv._numerics.lookup import entries
from jaxrv._numerics.quadrature import sums_before
from jaxrv._numerics.roots import count_below, from_ordinal, ordinal
from jaxrv._random import guide_table
from jaxrv._random.stream import Stream

_GUIDE_SHARE = 1 / 8  # of the tolerance, for the guide table; of the relative one in a tail, a half
_LOOSEST_GUIDE = 1e-3  # of a bucket, so that no tolerance lets a polynomial span a gap


class Table(NamedTuple):
    """One entry a cell; `inverse` has the formula. In an end cell the floor is 0 and s = -log w."""

    cells: Cells
    start: Array  # the ranks of the CDF at the left edge
    stop: Array  # and at the right edge
    origin: Array  # the heavier edge
    extent: Array  # t at the other edge, counted from the origin
    floor: Array
    log_floor: Array
    correction: tuple[Array, ...]

    @staticmethod
    def of(partition: Partition) -> Table:
        """Tabulate a partition that fitted the inverse."""
        cells, inverse = partition.cells, partition.measures.inverse
        assert inverse is not None
        # The sliver that holds the edge of a gap is dropped, so that no draw is in the gap.
        mass = jnp.where(partition.measures.has(Mark.PARTIAL), 0, partition.mass)
        below, above = sums_before(mass) + mass, sums_before(mass, reverse=True)
        ranks = rank(jnp.minimum(below, above) / mass.sum(), below > above)
        stop = lax.cummax(jnp.where(mass > 0, ranks, 0))  # rounding must not give a gap any mass

        span, end = cells.span(), cells.is_end
        from_far = jnp.where(end, cells.unbounded, inverse.from_far)
        length = jnp.where(end, -1 / end_decay(cells, partition.measures.rate), span.length)
        return Table(
            cells,
            jnp.pad(stop[:-1], (1, 0)),
            stop,
            origin=jnp.where(from_far, span.far, span.near),
            extent=jnp.where(from_far, -length, length),
            floor=inverse.floor,
            log_floor=jnp.where(end | ~cells.used, -1, log_height(0.0, inverse.floor)),
            correction=inverse.correction,
        )

    @property
    def dtype(self) -> jnp.dtype:
        """The dtype of the arithmetic."""
        return self.origin.dtype

    def quantile(self, tail: Array, upper: Array) -> Array:
        """The point with the mass `tail` above it where `upper`, and below it elsewhere."""
        row, ahead = self._find(tail, upper)
        return row._inside(*row._position(ahead))

    def draw(self, stream: Stream, tol: Array) -> Array:
        """The quantiles of the stream's next uniforms."""

        def invert(stream: Stream) -> Array:
            level = stream.uniform(staged=False)
            signed = pin(jnp.where(level.upper, -level.tail, level.tail))
            x = self.quantile(abs(signed), signed < 0)
            return jnp.where(jnp.isnan(x), 0, x)  # of a failed table, whose law marks the draws

        def unrounded(tail: Array, upper: Array) -> tuple[Array, Array]:
            row, ahead = self._find(tail, upper)
            return row._position(ahead)

        def allowed(tail: Array, _: Array, slope: Array) -> Array:
            u_error = tol * jnp.minimum(_GUIDE_SHARE, TAIL_FACTOR / 2 * tail)
            return slope * jnp.minimum(u_error, _LOOSEST_GUIDE / (2 * guide_table.BUCKETS))

        if not known_at_least(math.prod(stream.shape), guide_table.FEWEST_DRAWS):
            return invert(stream)
        buckets = guide_table.polynomials(self.dtype, unrounded, allowed)
        return guide_table.draw(stream, buckets, invert)

    def monotone_quantile(self, tail: Array, upper: Array) -> Array:
        """`quantile`, without the rounding jitter that could make it step backwards.

        It is interpolated from a grid within the cell, which is coarse enough to be in order and
        fine enough for straight lines. Unlike a grid of levels, this one never spans a gap.
        """
        row, ahead = self._find(tail, upper)
        step = by_precision(tail, 2**11, 2**26)
        place = ordinal(ahead + row.floor) - 1  # so that the powers of 2 are on the grid
        grid = from_ordinal(place - place % step + 1), from_ordinal(place - place % step + step + 1)
        base, (start, end) = row._position(jnp.stack(grid) - row.floor)
        offset = start + (end - start) * ((place % step).astype(tail.dtype) / step)
        offset = jnp.clip(offset, jnp.minimum(start, end), jnp.maximum(start, end))
        return row._inside(base, jnp.where(jnp.isfinite(end - start), offset, end))

    def tail(self, x: Array) -> tuple[Array, Array]:
        """The mass beyond `x` on its nearer side, and whether that is above it."""
        row = entries(self, count_below(self.cells.right, x))
        cells = row.cells
        part = (
            coordinate(jnp.clip(x, cells.left, cells.right), row.origin, cells.anchor) / row.extent
        )
        s = jnp.where(cells.is_end, part, uncover(jnp.clip(part, 0, 1), row.correction))
        ahead = accurate.exp(s * row.log_floor)
        ahead *= jnp.where(
            cells.is_end, 1, -accurate.expm1((1 - s) * row.log_floor) / (1 - row.floor)
        )
        ahead = jnp.where(ahead > 0, jnp.minimum(ahead, 1), 0)

        def beyond(upper: bool) -> Array:
            first, last = (
                unrank(row.start, upper),
                unrank(row.stop, upper),
            )
            nearer, further = (last, first) if upper else (first, last)
            share = jnp.where((row.origin == cells.left) == upper, ahead, 1 - ahead)
            return jnp.minimum(nearer + (further - nearer) * share, further)

        below, above = beyond(False), beyond(True)
        tail = jnp.minimum(below, above)
        return jnp.where(tail >= deepest_tail(x) / 16, tail, 0), below > above

    def _find(self, tail: Array, upper: Array) -> tuple[Table, Array]:
        """The cell of a level, and the part of its mass between the level and its lighter edge."""
        tail = jnp.maximum(tail, jnp.finfo(tail.dtype).tiny)
        row = entries(self, count_below(self.stop, rank(tail, upper)))
        # One side serves a whole cell, even the median's, so that no two roundings disagree.
        side = row.start > middle_rank(tail)
        level = jnp.where(side == upper, tail, 1 - tail)
        first, last = unrank(row.start, side), unrank(row.stop, side)
        from_left = row.origin == row.cells.left
        ahead = jnp.where(from_left, last - level, level - first) / (last - first)
        return row, jnp.where(ahead > 0, jnp.minimum(ahead, 1), jnp.finfo(tail.dtype).tiny)

    def _position(self, ahead: Array) -> tuple[Array, Array]:
        t = self.extent * covered(log_height(ahead, self.floor) / self.log_floor, self.correction)
        return position(
            t, self.origin, self.cells.anchor, jnp.where(self.floor > 0, self.extent, 1)
        )

    def _inside(self, base: Array, offset: Array) -> Array:
        """The sum, as a finite point of the cell."""
        largest = jnp.finfo(self.dtype).max
        return jnp.clip(
            jnp.clip(base + offset, self.cells.left, self.cells.right), -largest, largest
        )
