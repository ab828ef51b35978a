"""Cells of levels, and the search that divides them until f(quantile(u)) is resolved on each.

A level is a side of the law and a depth t, in bits: the mass beyond it is 2^-t times that at the
start of the side. Then a power tail is an exponential in t, and a pole of the density is harmless.
Each cell has a Clenshaw-Curtis rule, and its last Chebyshev coefficients estimate the error. The
rule has nodes on the cell's edges, so no jump can hide between two cells.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.moments.averages import finite_part, weighted_powers
from jaxrv._base.moments.integrand import Integrand
from jaxrv._jax.control import repeat_while
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import LOG_2, by_precision
from jaxrv._numerics.lookup import top_k
from jaxrv._numerics.probability import Probability
from jaxrv._numerics.quadrature import Quadrature, clenshaw_curtis

# The edges of the first cells on each side. They end a little before the floats do.
_EDGES = (
    np.r_[0, 0.5, 1:4, 4:20:2, 20:32:4, 32:56:8, 56:117:12],
    np.r_[0:8:2, 8:32:4, 32:64:8, 64:128:16, 128, 192, 256, 384, 576, 768, 960],
)
SIDE = 24  # first cells on each side
ROUND = 2 * SIDE  # cells that are measured at once
_PARTS = 8  # into which a cell is divided
_MARGIN = 3  # bits short of the absolute error of a law's tail, at which the cells end
_UNSAMPLED = 30  # bits of depth, past which f may break down: no sample gets there
_BULK = 6  # bits. Up to here every first cell is divided, so as to see narrow features of f
FINE = 2.0**-12  # the width under which a cell that is still rough holds a pole or a jump


class Integration(NamedTuple):
    """What is integrated. The arrays by side have the lower one first, and then the batch."""

    dist: Any
    f: Integrand
    start: Array  # by side: minus the binary log of the mass
    center: Array | None = None  # of the variance. By default, f at the median
    known: Array | float = 0.0  # the size of what is summed apart from this integral


class Panels(NamedTuple):
    """Along a first axis, before the batch. An unused one has width 0."""

    left: Array
    width: Array
    upper: Array


class Subdivision(NamedTuple):
    """All the cells that were measured. The first `ROUND` are the undivided ones."""

    cells: Panels
    live: Array  # neither unused nor divided
    value: Array  # the integral of `weighted_powers`, or 0 if not live
    error: Array
    ends: Array  # the integrand at the outer edge of each first cell
    used: Array  # by side, and for each integral: how many first cells count
    center: Array


def rule(like: Array) -> Quadrature:
    """The quadrature on one cell."""
    return clenshaw_curtis(by_precision(like, 13, 21))


def edges(like: Array) -> np.ndarray:
    """The depths of the first cells' edges."""
    return by_precision(like, *_EDGES).astype(like.dtype)


def over_nodes(matrix: np.ndarray, values: Array) -> Array:
    """Apply a matrix of the rule to the first axis."""
    return jnp.tensordot(matrix.astype(values.dtype), values, 1, precision=lax.Precision.HIGHEST)


def deepest(dist: Any, dtype: np.dtype) -> Array:
    """By side: the depth in bits to which the law's tails can be believed."""
    most = jnp.full((2, *dist.batch_shape), edges(jnp.zeros((), dtype))[-1] + 1)
    if (errors := dist._log_tail_errors()) is None:
        return most
    logs = jnp.stack([jnp.broadcast_to(x, dist.batch_shape) for x in errors]).astype(dtype)
    return jnp.minimum(most, lax.stop_gradient(logs) / -LOG_2 - _MARGIN + 0.01)


def nodes(problem: Integration, cells: Panels) -> tuple[Array, Array]:
    """The quantiles at the nodes, along a new first axis, and the log of the mass beyond each."""
    steps = rule(cells.left).nodes.astype(cells.left.dtype).reshape(-1, *[1] * cells.left.ndim)
    depth = jnp.where(cells.upper, problem.start[1], problem.start[0]) + (
        cells.left + cells.width * steps
    )
    log_tail = -LOG_2 * jnp.where(cells.width > 0, depth, 1.7)  # any ordinary level will do
    level = Probability.from_tail(jnp.minimum(accurate.exp(log_tail), 0.5), cells.upper, log_tail)
    return problem.dist._quantile(level), log_tail


def _saturated(x: Array) -> Array:
    if jnp.issubdtype(x.dtype, jnp.signedinteger) and x.dtype.itemsize >= 4:
        return abs(x) == jnp.iinfo(x.dtype).max
    return jnp.zeros(x.shape, bool)


def heights_at(f: Integrand, x: Array) -> tuple[Array, Array]:
    """f(x), and where that is a finite number. An integer that has saturated has none."""
    heights = jnp.where(_saturated(x)[..., None], jnp.nan, f(x))
    return heights, jnp.isfinite(heights)


def is_within(cells: Panels, count: Array) -> Array:
    """For each cell and each integral, whether it lies before the end of its side."""
    ends = jnp.asarray(edges(cells.left))[count]
    before = cells.left[..., None] < jnp.where(cells.upper[..., None], ends[1], ends[0])
    return before & (cells.width > 0)[..., None]


def scale_of(problem: Integration, found: Subdivision, order: int) -> Array:
    """The size against which the error of each integral is measured."""
    scale = abs(found.value).sum(axis=0) + problem.known
    if order == 1:
        return scale
    return scale + jnp.concatenate([abs(found.center), jnp.zeros_like(found.center)], -1)


def partition(problem: Integration, order: int) -> Subdivision:
    """Measure the first cells, and then divide the worst few in each round."""
    batch, dtype = problem.start.shape[1:], problem.start.dtype
    rounds = int(np.clip(2**14 // max(math.prod(batch), 1), 16, 128))  # which bounds the memory
    first = _first_cells(problem)

    def step(number: Array, state: tuple[Subdivision, Panels]) -> tuple[Subdivision, Panels]:
        found = _measured(problem, order, *state, number)
        return _divided(problem, order, found, number < rounds - 1)

    columns = jax.eval_shape(problem.f, problem.start).shape[-1]
    rows = jnp.zeros((rounds * ROUND, *batch), dtype)
    sums = jnp.zeros((*rows.shape, order * columns), dtype)
    center = jnp.zeros((*batch, columns), dtype) if problem.center is None else problem.center
    none, count = rows > 0, jnp.zeros((2, *sums.shape[1:]), jnp.int32)
    empty = Subdivision(Panels(rows, rows, none), none, sums, sums, sums[:ROUND], count, center)
    state = step, (empty, first), rounds
    return repeat_while(lambda state: state[1].width > 0, *state)[0]


def _first_cells(problem: Integration) -> Panels:
    shape, depths = (ROUND, *problem.start.shape[1:]), edges(problem.start)
    column = (-1, *[1] * (len(shape) - 1))
    left, right = (np.tile(x, 2).reshape(column) for x in (depths[:-1], depths[1:]))
    upper = jnp.broadcast_to((np.arange(ROUND) >= SIDE).reshape(column), shape)
    room = deepest(problem.dist, depths.dtype) - problem.start
    width = jnp.where(right <= jnp.where(upper, room[1], room[0]), right - left, 0)
    return Panels(jnp.broadcast_to(left, shape), width, upper)


def _measured(
    problem: Integration, order: int, found: Subdivision, cells: Panels, number: Array
) -> Subdivision:
    x, log_tail = nodes(problem, cells)
    heights, finite = heights_at(problem.f, x)
    is_first, center = number == 0, found.center
    if problem.center is None:
        center = jnp.where(is_first, finite_part(heights[0, 0]), center)

    # A side ends where f breaks down, if that is far out or x has rounded to the support's end.
    low, high = problem.dist._bounds()
    at_end = (x[-1] <= low) | (x[-1] >= high) | _saturated(x[-1])
    lost = ~finite[-1] & (at_end | (log_tail[-1] < -LOG_2 * _UNSAMPLED))[..., None]
    gone = jnp.tile(lost | (cells.width == 0)[..., None], order)
    kept = jnp.cumsum(gone.reshape(2, SIDE, *gone.shape[1:]), axis=1) == 0
    count = jnp.where(is_first, kept.sum(axis=1, dtype=jnp.int32), found.used)
    counted = is_within(cells, count)

    weight = LOG_2 * accurate.exp(log_tail)
    terms = weighted_powers(jnp.where(finite, heights, center), weight, center, order)
    width, quadrature = cells.width[..., None], rule(weight)
    value = width * over_nodes(quadrature.running[-1], terms)
    error = width * abs(over_nodes(quadrature.series[-3:], terms)).sum(axis=0)
    # A lone node may sit on a pole that can be integrated. A whole stretch is f's own value.
    broken = jnp.tile(((~finite).sum(axis=0) > 2) & (width > FINE), order)
    wild = weighted_powers(jnp.where(finite, 0, heights).sum(axis=0), cells.width, center, order)
    value = jnp.where(broken, wild, value)

    new = cells, counted.any(axis=-1), *(jnp.where(counted, y, 0) for y in (value, error))
    stored = jax.tree.map(
        lambda old, part: lax.dynamic_update_slice_in_dim(old, part, number * ROUND, 0),
        found[:4],
        new,
    )
    ends = jnp.where(is_first, terms[-1], found.ends)
    return Subdivision._make((*stored, ends, count, center))


def _divided(
    problem: Integration, order: int, found: Subdivision, may_divide: Array
) -> tuple[Subdivision, Panels]:
    """The partition without its worst cells, and their parts."""
    (left, width, _), batch = found.cells, found.live.shape[1:]
    allowed = by_precision(left, 2e-7, 1e-13) * scale_of(problem, found, order)
    excess = jnp.where(found.error > allowed, found.error / allowed, 0).max(axis=-1)
    places = lax.broadcasted_iota(jnp.int32, left.shape, 0)
    if order == 1 and problem.center is None:
        excess = jnp.where((places < ROUND) & (left < _BULK), jnp.inf, excess)
    divisible = width > 8 * _PARTS * jnp.finfo(left.dtype).eps * jnp.maximum(left, 1)
    excess = jnp.where(found.live & divisible & may_divide, excess, 0)
    worst, chosen = (
        jnp.moveaxis(x, -1, 0) for x in top_k(jnp.moveaxis(excess, 0, -1), ROUND // _PARTS)
    )

    parents = jax.tree.map(lambda x: jnp.take_along_axis(x, chosen, 0), found.cells)
    parents = parents._replace(width=jnp.where(worst > 0, parents.width / _PARTS, 0))
    parts = jax.tree.map(lambda x: jnp.repeat(x, _PARTS, 0), parents)
    offsets = (np.arange(ROUND) % _PARTS).astype(left.dtype).reshape(-1, *[1] * len(batch))
    live = found.live & ~(places == jnp.where(worst > 0, chosen, -1)[:, None]).any(axis=0)
    value, error = (jnp.where(live[..., None], x, 0) for x in (found.value, found.error))
    rest = found._replace(live=live, value=value, error=error)
    return rest, parts._replace(left=parts.left + offsets * parts.width)
