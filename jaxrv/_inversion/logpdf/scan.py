"""A look at the density on a fine, even grid, for narrow lines that fall between a cell's nodes.

The grid is cut into blocks, in which a high-order difference vanishes if the density is smooth.
Where it does not, a cell must be so narrow that its own nodes are about as close as the grid's
points, and then its quadrature sees the line too. A line that spans many points is smooth on that
grid, so coarser grids follow, each with one point to a block of the last.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._inversion.logpdf.cells import Cells
from jaxrv._inversion.logpdf.measure import MOST_NOISE
from jaxrv._jax.control import pin
from jaxrv._numerics import accurate
from jaxrv._numerics.count import Count
from jaxrv._numerics.elementary import log
from jaxrv._numerics.lookup import entries
from jaxrv._numerics.quadrature import largest, sums_before

_POINTS = 16  # in a block
_BATCH = 32  # blocks that are evaluated together, which bounds the memory; also the coarsest grid
_ORDER = 8  # of the differences: what a cell's polynomial resolves anyway is not taken for a line
_WIDEST = 0.5  # of a block: in a cell this wide, no two nodes are two points apart
# On an unbounded support the grid is even in asinh(distance / unit), up to this value.
_REACH = 16.0
_UNIT = 2.0**-4  # so the grid is nearly geometric at distances from 0.1 to 280,000
_UNIT_OF_END = 2.0**-10  # of a large finite end, so that the points beside it are distinct floats
_SHARE = 2.0**-5  # of the tolerance: a line with less mass is not looked into
_ABOVE_NOISE = 16  # times the typical difference, which is rounding: a line stands out this far
_ROUNDINGS = 4  # of x: a difference adds up that many
_STEEP = 4.0  # a block in which the log density changes more is rough: it may be a line's flank


def grid_size(resolution: int) -> int:
    """A power of two that puts a point in the middle half of any part 1 / `resolution` wide."""
    return max(2 ** math.ceil(math.log2(2 * resolution)), _POINTS * _BATCH)


class ScanGrid(NamedTuple):
    """x is `origin + unit * v` on a finite support and `origin + unit * sinh(v)` on any other."""

    finite: Array
    origin: Array
    unit: Array
    start: Array  # of v
    extent: Array

    @staticmethod
    def on(low: Array, high: Array) -> ScanGrid:
        """The grid of a support."""
        below, above = low > -jnp.inf, high < jnp.inf
        finite, origin = below & above, jnp.where(below, low, jnp.where(above, high, 0))
        unit = jnp.maximum(_UNIT, _UNIT_OF_END * abs(origin))
        start, stop = (jnp.where(end, 0, _REACH).astype(low.dtype) for end in (below, above))
        # The middle is the origin of a finite support, whose width may overflow.
        return ScanGrid(
            finite,
            jnp.where(finite, low / 2 + high / 2, origin),
            jnp.where(finite, high / 2 - low / 2, unit),
            jnp.where(finite, -1, -start),
            jnp.where(finite, 2, start + stop),
        )

    def at(self, part: Array) -> Array:
        """The point that has this part of the grid below it."""
        v = self.start + part * self.extent
        half = accurate.exp(v) / 2
        return self.origin + self.unit * jnp.where(self.finite, v, half - 0.25 / half)

    def part(self, x: Array) -> Array:
        """The inverse of `at`."""
        z = (x - self.origin) / self.unit
        size = jnp.minimum(abs(z), math.exp(_REACH))
        v = jnp.where(self.finite, z, jnp.sign(z) * accurate.log(size + jnp.sqrt(size * size + 1)))
        return jnp.clip((v - self.start) / self.extent, 0, 1)


@dataclasses.dataclass(frozen=True)
class Scan:
    """Which blocks are rough, grid after grid."""

    grid: ScanGrid
    blocks: tuple[int, ...]  # how many each grid has
    rough_before: Array  # a running count, with the total last

    @staticmethod
    def of(logpdf: Callable[[Array], Count], grid: ScanGrid, size: int, tol: Array) -> Scan:
        """Evaluate `logpdf` at `size` points, and on the coarser grids."""
        counts = (size // _POINTS**power for power in range(1, size.bit_length()))
        blocks = tuple(count for count in counts if count >= _BATCH)
        batches = [(first, 1 / count) for count in blocks for first in range(0, count, _BATCH)]
        places = np.arange(_BATCH) + (np.arange(_POINTS)[:, None] + 0.5) / _POINTS

        def inspect(batch: Array) -> Array:
            x = pin(grid.at((batch[0] + places.astype(tol.dtype)) * batch[1]))
            return jnp.stack(_inspect(x, logpdf(x), grid))

        found = lax.map(inspect, np.array(batches, tol.dtype))
        log_mass, difference = found[:, 0].ravel(), found[:, 1].ravel()
        log_share, log_difference = log_mass - log_mass[: blocks[0]].max(), log(difference)
        weighs = log_share > log(tol)
        sums = jnp.where(weighs, jnp.stack([log_difference, jnp.ones_like(difference)]), 0)
        total, count = sums[:, : blocks[0]].sum(axis=1)
        noise = jnp.minimum(_ABOVE_NOISE * accurate.exp(total / count), MOST_NOISE)
        rough = (difference > noise) & (log_share + log_difference > log(_SHARE * tol))
        return Scan(grid, blocks, sums_before(jnp.pad(rough.astype(tol.dtype), (0, 1))))

    @property
    def rough_blocks(self) -> Array:
        """How many the finest grid has."""
        return self.rough_before[self.blocks[0]]

    def may_hide_line(self, cells: Cells) -> Array:
        """Whether a cell meets a rough block, and is too wide to see what is in it."""
        left, right = pin(self.grid.part(jnp.stack([cells.left, cells.right])))
        count = np.array(self.blocks, left.dtype)[:, None]
        first = np.cumsum(count, axis=0) - count
        edges = jnp.stack([jnp.floor(left * count), jnp.ceil(right * count)]) + first
        before, after = pin(entries(self.rough_before, pin(jnp.fmax(edges, 0).astype(jnp.int32))))
        return largest((after > before) & ((right - left) * count > _WIDEST))


def _inspect(x: Array, values: Count, grid: ScanGrid) -> tuple[Array, Array]:
    """For each column, the log of a bound on its mass, and its largest difference, up to 1."""
    finite = jnp.isfinite(values.rounded)
    top = largest(jnp.where(finite, values.rounded, -jnp.inf))
    heights = (values.rounded - values.rounded[0]) + values.rest
    middle = math.comb(_ORDER, _ORDER // 2)
    weights = [(-1) ** k * math.comb(_ORDER, k) / middle for k in range(_ORDER + 1)]
    last = _POINTS - len(weights)
    difference = largest(
        [
            abs(sum(weight * heights[start + k] for k, weight in enumerate(weights)))
            for start in (0, last // 2, last)
        ]
    )
    # The points are rounded too. A line does not change the slope at both ends of a block.
    eps, width = jnp.finfo(x.dtype).eps, x[-1] - x[0]
    slope = jnp.minimum(abs(heights[1] - heights[0]), abs(heights[-1] - heights[-2]))
    slip = _ROUNDINGS * eps * (abs(x[0]) + abs(grid.origin) + grid.unit) * _POINTS / width
    smooth = jnp.where(difference > slope * slip, jnp.clip(difference, eps, 1), eps)
    gentle = (difference < jnp.inf) & (abs(heights[-1]) < _STEEP)
    return top + log(width), jnp.where(gentle, smooth, 1)
