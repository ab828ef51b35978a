"""What is derived from the columns of a table, and the laws that keep it."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.arguments import Shape
from jaxrv._base.finite_table import cumulative_mass, shares
from jaxrv._base.precomputed import Remembering
from jaxrv._base.reporting import report
from jaxrv._families.tables import reading, transport
from jaxrv._families.tables.interpolation import Flat, Part, Segment, Stretch
from jaxrv._families.tables.scaling import power_of_two
from jaxrv._jax.sharding import on_every_device
from jaxrv._jax.tracers import eagerly
from jaxrv._numerics.count import opaque
from jaxrv._numerics.derivatives import divide, spoiled_unless
from jaxrv._numerics.elementary import log
from jaxrv._numerics.lookup import entries, first_index
from jaxrv._random.thresholds import thresholds

_INVALID = "{}: the table is invalid. Make one from its fields outside jit to see which entry."


class SegmentTable(NamedTuple):
    """A law on the line. Each array has the whole batch, and the entries along its last axis."""

    x: Array  # increasing
    heights: Array  # as given, in the order of x
    length: Array  # this and the next three are the fields of each `Segment`
    mass: Array
    near: Array
    far: Array
    below: Array  # the mass below each point
    above: Array
    thresholds: Array  # for draws
    # These have no last axis.
    total: Array  # a power of two: 1, unless the smallest masses would then underflow
    top: Array  # the integral of the interpolant is exp(log_area) 2^top
    log_area: Array
    first: Array  # the first and the last segment that has any mass
    last: Array
    valid: Array

    @staticmethod
    def of(columns: reading.Columns, x: Array, heights: Array) -> SegmentTable:
        """From any columns. An invalid table is replaced by a harmless one."""
        safe, valid = reading.safe_heights(columns, heights)
        x, ordered = reading.safe_positions(columns, x, safe)
        kind, valid = columns.kind, valid & ordered
        x, heights = (jnp.broadcast_to(v, valid.shape + v.shape[-1:]) for v in (x, safe))
        falls = x[..., -1:] < x[..., :1]
        x, heights = (jnp.where(falls, v[..., ::-1], v) for v in (x, heights))
        heights = jnp.where(valid[..., None], heights, 1)
        x, heights = (spoiled_unless(valid[..., None], v) for v in (x, heights))

        span = _spans(kind, x, heights)
        masses, unit = kind.masses(span)
        mass = functools.reduce(operator.add, masses)
        if kind.logarithmic:
            masses = [mass := mass + transport.beside_zeros(columns.caller, span)]
        total = power_of_two(unit.lift, x.dtype)
        sums = cumulative_mass(jnp.stack([mass, mass[..., ::-1]]))
        below, above = shares(sums, sums[..., -1:] / total)
        area = mass.sum(axis=-1, keepdims=True) / total
        masses = [divide(term, area) for term in masses]
        mass = divide(mass, area)
        near, far = kind.shape(span, masses)
        axis, possible = mass.ndim - 1, mass > 0
        return SegmentTable(
            x,
            heights,
            kind.length(span.start, span.end),
            mass,
            near,
            far,
            below,
            above[..., ::-1],
            thresholds(mass / total),
            total[..., 0],
            unit.top[..., 0],
            log(area[..., 0]),
            lax.argmax(possible, axis, jnp.int32),
            mass.shape[-1] - 1 - lax.argmax(possible[..., ::-1], axis, jnp.int32),
            valid,
        )

    def spans(self, kind: Flat) -> Stretch:
        """All the spans, along the last axis."""
        return _spans(kind, self.x, self.heights)

    def span(self, kind: Flat, index: Array) -> Stretch:
        """The spans at an `index` that broadcasts with the batch."""
        start, first = entries((self.x, self.heights), index)
        last = first if kind.stepped else entries(self.heights, index + 1)
        return Stretch(start, entries(self.x, index + 1), first, last)

    @property
    def segments(self) -> Segment:
        """All the segments, along the last axis."""
        return Segment(
            self.x[..., :-1], self.x[..., 1:], self.length, self.mass, self.near, self.far
        )

    def segment(self, index: Array) -> Segment:
        """The segments at an `index` that broadcasts with the batch."""
        shape = entries((self.near, self.far), jnp.minimum(index, self.near.shape[-1] - 1))
        ends = entries(self.x, index), entries(self.x, index + 1)
        return Segment(*ends, *entries((self.length, self.mass), index), *shape)


def _spans(kind: Flat, x: Array, heights: Array) -> Stretch:
    ends = (heights, heights) if kind.stepped else (heights[..., :-1], heights[..., 1:])
    return Stretch(x[..., :-1], x[..., 1:], *ends)


def locate(points: Array, x: Array, closed: Array | bool = False) -> Array:
    """The span that holds `x`, or the nearest. A span holds its start, or if `closed` its end."""
    points, x = lax.stop_gradient((points, x))
    closed = closed | (x >= points[..., -1])

    def ends_above(index: Array) -> Array:
        end = entries(points, index + 1)
        return (end > x) | closed & (end == x)

    shape = jnp.broadcast_shapes(x.shape, points.shape[:-1])
    return first_index(ends_above, points.shape[-1] - 2, shape)


def moments(parts: list[Part], total: Array | float = 1.0) -> tuple[Array, Array]:
    """The mean and the variance of a mixture, whose masses along the last axis sum to `total`."""

    def summed(terms: Iterable[Array]) -> Array:
        return functools.reduce(operator.add, terms).sum(axis=-1, keepdims=True)

    centre = lax.stop_gradient(summed(p.mass / total * (p.origin + p.offset) for p in parts))
    pairs = [(part, (part.origin - centre) + part.offset) for part in parts]
    root = total**0.5  # shared between two factors, so that neither leaves the floats
    shift = summed(part.mass / root * (distance / root) for part, distance in pairs)
    variance = summed(
        part.mass * (spread / root) * (spread / root)
        for part, distance in pairs
        for spread in (distance - shift, part.deviation)
    )
    return (centre + shift)[..., 0], variance[..., 0]


class FromData(Remembering):
    """A law whose leaves are the columns of a table, and nothing else.

    What is derived from them costs a few passes, and must carry their gradients. So it is kept
    beside the leaves, and made anew for a law that has been put together from other leaves.
    """

    _table: Any  # on the current form

    def _tabulate(self) -> Any:
        """The `_table`, which has the fields `heights` and `valid`."""
        raise NotImplementedError

    @property
    def _column_shapes(self) -> dict[str, Shape]:
        """The batch shape of each field that holds columns."""
        raise NotImplementedError

    def _set(self, **fields: Any) -> None:
        """Store the arguments of `__init__`, and check that they broadcast."""
        vars(self).update(fields, _table=None)
        arguments.broadcast_shape(self._name, self._part_shapes)
        self._note_ranks()

    def _finish(self) -> None:
        """Derive a traced table here, and not in each step of a loop that uses it."""
        if arguments.is_traced(*jax.tree.leaves(self)):
            self._remember(self._current())

    @property
    def _part_shapes(self) -> dict[str, Shape]:
        return self._column_shapes if self._table is None else {"_table": self._table.valid.shape}

    @property
    def _float_dtype(self) -> np.dtype:
        return arguments.float_dtype(jax.tree.leaves([vars(self)[n] for n in self._column_shapes]))

    @property
    def _working_dtype(self) -> np.dtype:
        return arguments.working_dtype(self._float_dtype)

    def _current(self) -> Self:
        if self._table is not None:
            return self
        known = self._recalled()
        if known is not None and known._table.heights.dtype == self._working_dtype:
            return known
        plain = arguments.without_wrappers(self)
        if not arguments.can_compute(*jax.tree.leaves(plain)):
            return on_every_device(_with_table, plain)
        with eagerly():
            current = on_every_device(_with_table, plain)
        self._remember(current)
        return current

    def _prepared(self, *others: Any) -> tuple[Self, Array, np.dtype]:
        safe, valid, _ = super()._prepared(*others)  # the table may be wider than the columns
        return safe, valid, arguments.float_dtype([np.zeros((), self._float_dtype), *others])

    def _sanitized(self) -> tuple[Self, Array]:
        table = jax.tree.map(opaque, self._table)
        return self._replace(_table=table), report(table.valid, _INVALID.format(self._name))


def _with_table(dist: FromData) -> Any:
    dtype = dist._working_dtype
    columns = jax.tree.map(lambda x: opaque(x.astype(dtype)), dist._aligned())
    return dist._replace(_table=columns._tabulate(), _ranks=None)
