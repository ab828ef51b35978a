"""The highest mode of a log density, found from nothing but its values."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.arguments import default_float
from jaxrv._base.closure import Closure
from jaxrv._inversion.logpdf.cells import Division, divide, first_cells, least_capacity
from jaxrv._jax.control import compiled
from jaxrv._numerics import maximum
from jaxrv._numerics.lookup import top_k
from jaxrv._numerics.roots import bisect

_POINTS = 8  # in each cell of the scan
_PEAKS = 8  # the local maxima of the scan that are followed


class Mode(NamedTuple):
    """`log_density` is -inf if the density was 0 or NaN at every point tried."""

    mode: Array
    log_density: Array
    width: Array  # how far the log density takes to fall by 1/2 on its slower side: a normal's sd


@compiled()
def find_peak(logpdf: Closure, low: Array, high: Array, center: Array | None = None) -> Mode:
    """Scan every scale around 0, the ends and `center`, then climb from the best local maxima.

    The ends themselves are never evaluated. Where the density never falls the width is infinite.
    Of two modes between the same points of the scan, either may be found. No gradient passes.
    """
    dtype = default_float()
    hints = jnp.ravel(jnp.asarray(() if center is None else center, dtype))
    logpdf, low, high, hints = lax.stop_gradient(
        (logpdf, jnp.asarray(low, dtype), jnp.asarray(high, dtype), hints)
    )

    def height(x: Array) -> Array:
        value = logpdf.map(x).astype(dtype)
        return jnp.where((x > low) & (x < high) & (value < jnp.inf), value, -jnp.inf)

    def objective(rows: Array) -> tuple[Array, Array]:
        return height(rows[:, 0]), jnp.zeros((), dtype)

    x = scan(low, high, hints, _POINTS)
    left, start, right = (x[:, None] for x in _local_maxima(x, height(x)))
    region = maximum.Region(low[None], high[None], np.zeros(1, bool))
    spread = jnp.maximum(start - left, right - start)
    ends, values = maximum.climb(objective, start, height(start[:, 0]), spread, region)
    mode, value = ends[jnp.argmax(values), 0], values.max()
    side = np.array([-1, 1], dtype)
    reach = jnp.zeros(2, dtype), jnp.full(2, jnp.inf, dtype)
    falls = bisect(lambda d: ~(height(mode + side * d) > value - 0.5), *reach)
    return Mode(mode, value, falls.max())


def scan(low: Array, high: Array, hints: Array, points: int) -> Array:
    """Finite points in order, that many to each cell of the first partition."""
    cells = first_cells(low, high, hints, 2 * least_capacity(hints.size))
    cells = divide(cells, Division.keep(cells), 0, cells.left.size)
    fraction = np.arange(points, dtype=low.dtype)[:, None] / points
    x = cells.span().at(jnp.where(cells.rightward, fraction, 1 - fraction))
    outer = jnp.where(
        cells.at_anchor, cells.left, jnp.where(cells.rightward, cells.left, cells.right)
    )
    x = jnp.where(cells.is_end, outer, x)
    return jnp.where(cells.used, x, jnp.where(cells.used, x, -jnp.inf).max()).T.ravel()


def _local_maxima(x: Array, value: Array) -> tuple[Array, Array, Array]:
    """The most promising ones, each between two lower points. A run of equal values is one."""
    padded = jnp.pad(value, 1, constant_values=-jnp.inf)
    before, after = padded[:-2], padded[2:]
    lowest = jnp.finfo(jnp.float32).min  # the ranking is in float32
    rank = jnp.where((value > before) & (value >= after), jnp.maximum(value, lowest), -jnp.inf)
    _, first = top_k(rank, _PEAKS)
    index = jnp.arange(x.size)
    past = (index > first[:, None]) & (value != value[first, None])
    end = jnp.where(past, index, x.size).min(axis=1)
    return x[jnp.maximum(first - 1, 0)], x[(first + end - 1) // 2], x[jnp.minimum(end, x.size - 1)]
