"""A law on the line that is made of segments, each with a closed-form CDF and inverse."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.arguments import Shape
from jaxrv._base.domain import Domain
from jaxrv._base.finite_table import NO_MASS, guarded_log
from jaxrv._base.moments.averages import Moments
from jaxrv._base.moments.integrand import Integrand
from jaxrv._base.reporting import report
from jaxrv._base.univariate import Bounds, Univariate
from jaxrv._families.tables import reading, transport
from jaxrv._families.tables.expect import over_segments
from jaxrv._families.tables.interpolation import COUNTED, Flat, Segment
from jaxrv._families.tables.table import FromData, SegmentTable, locate, moments
from jaxrv._jax.sharding import on_every_device
from jaxrv._jax.tracers import eagerly
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import clip_value, divide, only_where, with_value
from jaxrv._numerics.elementary import log, scaled_exp, underflowed
from jaxrv._numerics.lookup import entries, first_index
from jaxrv._numerics.monotone import monotone
from jaxrv._numerics.probability import ALWAYS, EVEN, NEVER, Probability
from jaxrv._numerics.roots import floats_on
from jaxrv._random import thresholds
from jaxrv._random.stream import Stream


class Piecewise(FromData, Univariate):
    """A subclass has two fields with columns, and describes them in `_columns`."""

    _table: SegmentTable

    @property
    def _columns(self) -> reading.Columns:
        raise NotImplementedError

    @property
    def _kind(self) -> Flat:
        return self._columns.kind

    def _check(self) -> None:
        """The last step of `__init__`."""
        columns, dtype = self._columns, self._working_dtype
        x, heights = vars(self)[columns.positions], vars(self)[columns.heights]
        arguments.check_entries(self._name, columns.heights, heights.shape[-1])
        heights = vars(self)[columns.heights] = reading.in_range(heights, dtype)
        reading.check_heights(columns, heights, dtype)
        reading.check_positions(columns, x, heights, dtype)
        self._finish()

    @property
    def _column_shapes(self) -> dict[str, Shape]:
        names = self._columns.heights, self._columns.positions
        return {name: np.shape(vars(self)[name])[:-1] for name in names}

    def _tabulate(self) -> SegmentTable:
        columns = self._columns
        return SegmentTable.of(columns, vars(self)[columns.positions], vars(self)[columns.heights])

    @property
    def _domain(self) -> Domain:
        return Domain("line")

    def _bounds(self) -> Bounds:
        table = self._table
        return entries(table.x, table.first), entries(table.x, table.last + 1)

    def _atoms_within(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        table = self._table
        possible, axis = table.mass > 0, table.mass.ndim - 1
        places = lax.iota(jnp.int32, possible.shape[-1])
        following = lax.cummin(jnp.where(possible, places, table.last[..., None]), axis, True)
        preceding = lax.cummax(jnp.where(possible, places, table.first[..., None]), axis)
        low = entries(table.x, entries(following, self._locate(lower)))
        high = entries(table.x, entries(preceding, self._locate(upper, closed=True)) + 1)
        return jnp.where(lower > low, lower, low), jnp.where(upper < high, upper, high)

    def _log_tail_errors(self) -> tuple[Array, Array]:
        """A level underflows in the table's unit, or as a share of the outermost segment."""
        table = lax.stop_gradient(self._table)
        below, above = (
            math.log(jnp.finfo(table.x.dtype).tiny)
            + log(jnp.maximum(entries(table.mass, end), 1) / table.total)
            for end in (table.first, table.last)
        )
        return below, above

    def _locate(self, x: Array, closed: Array | bool = False) -> Array:
        return locate(self._table.x, x, closed)

    def _log_prob(self, x: Array) -> Array:
        table, kind = self._table, self._kind
        span = table.span(kind, self._locate(x, closed=x == self._bounds()[1]))
        inside = (x >= span.start) & (x <= span.end)
        value = kind.log_density(span, jnp.where(inside, x, span.start), table.top)
        return jnp.where(inside & (value > -jnp.inf), value - table.log_area, -jnp.inf)

    def _cdf(self, x: Array) -> Probability:
        table, kind, index = self._table, self._kind, self._locate(x)
        segment = table.segment(index)
        before, after = x < segment.start, x > segment.end
        t, rest = kind.places(segment, jnp.where(before | after | jnp.isnan(x), segment.start, x))

        def tail(segment: Segment, t: Array, rest: Array, outer: Array, inner: Array) -> _Tail:
            """`outer` and `inner` are the tail's masses at the start and at the end."""
            density = kind.mean_density(segment, t, rest)
            value = outer + t * density
            exact = jnp.where(rest == 0, inner, jnp.minimum(value, inner))
            logarithm = accurate.logaddexp(
                guarded_log(outer), guarded_log(t) + guarded_log(density)
            )
            return _Tail(
                divide(with_value(value, exact), table.total), logarithm - log(table.total)
            )

        below, above = (
            (entries(sums, index), entries(sums, index + 1)) for sums in (table.below, table.above)
        )
        p, q = tail(segment, t, rest, *below), tail(segment.reversed(), rest, t, *above[::-1])
        level = Probability(p.value, q.value, p.log_given(q), q.log_given(p))
        return level.replace(before, NEVER).replace(after, ALWAYS)

    def _quantile(self, level: Probability, given: Array | None = None) -> Array:
        x = self._point_at(level, given)
        if given is not None:
            return x
        # Other laws draw and integrate through this, and would miss what appears past its ends.
        zero = transport.of_empty_ends(self._name, self._table, self._kind)
        return with_value(x + zero * (1 + lax.stop_gradient(level.p)), x)

    def _point_at(self, level: Probability, given: Array | None) -> Array:
        table, kind, (low, high) = self._table, self._kind, self._bounds()
        bottom, top = level.ends
        level = level.replace(bottom | top, EVEN)
        p, q = (
            jnp.where(underflowed(value), scaled_exp(table.total, logarithm), value * table.total)
            for value, logarithm in ((level.p, level.log_p), (level.q, level.log_q))
        )
        index = self._search(*lax.stop_gradient((p, q)), given)

        def passed(point: Array) -> Array:
            """The mass from a point up to the level, as a difference of its smaller tails."""
            below, above = entries((table.below, table.above), point)
            return jnp.where(below <= above, p - below, above - q)

        segment, before, after = table.segment(index), passed(index), -passed(index + 1)
        from_end = after < before
        nearer = jnp.where(from_end, after, before)
        fixed = lax.stop_gradient(segment)
        share = jnp.clip(lax.stop_gradient(nearer) / fixed.mass, 0, 0.5)
        # The two halves of a segment meet at one point, so that the quantile never falls.
        median = jnp.clip(kind.quantile(fixed, jnp.full_like(share, 0.5)), fixed.start, fixed.end)
        half = fixed.reversed(from_end)
        value = (
            kind.quantile(half, share)
            if kind.stepped
            else monotone(lambda share: kind.quantile(half, share), share)
        )
        value = jnp.clip(value, jnp.minimum(half.start, median), jnp.maximum(half.start, median))
        moving = Segment(*(only_where(~(bottom | top), v) for v in segment.reversed(from_end)))
        share = only_where(~(bottom | top), _moved(share, nearer, segment.mass))
        x = with_value(kind.quantile(moving, share), value)
        return jnp.where(bottom, low, jnp.where(top, high, x))

    def _search(self, p: Array, q: Array, given: Array | None) -> Array:
        """The first segment by whose end the mass `p` is reached, which leaves `q`."""
        table = lax.stop_gradient(self._table)
        empty = table.mass == 0
        at_gap = empty | jnp.roll(empty, -1, -1)

        def reached(index: Array) -> Array:
            below, above = entries((table.below, table.above), index + 1)
            by_p = below <= above
            if given is not None:  # so that the level of a gap, as `cdf` has it, finds its start
                by_p = jnp.where(entries(at_gap, index), given, by_p)
            return jnp.where(by_p, below >= p, above <= q)

        shape = jnp.broadcast_shapes(p.shape, self.batch_shape)
        index = first_index(reached, table.mass.shape[-1] - 1, shape)
        return jnp.clip(index, table.first, table.last)

    def _draw(self, stream: Stream) -> Array:
        table = self._table
        index, share, from_end = thresholds.invert(table.thresholds, stream)
        segment = table.segment(index)
        below, above = entries((table.below, table.above), index + from_end)
        level = jnp.where(below <= above, below, -above)
        share = _moved(share, jnp.where(from_end, level, -level), segment.mass)
        x = self._kind.quantile(segment.reversed(from_end), share)
        # An end may belong to an empty neighbour, or have no density.
        start, end = lax.stop_gradient((segment.start, segment.end))
        last = floats_on(end, -1)
        x = clip_value(x, start if self._kind.stepped else floats_on(start, 1), last)
        zero = transport.of_whole_line(self._name, table, self._kind, math.prod(stream.shape))
        # Unequal weights, since cotangents can sum to 0.
        return with_value(x + zero * (1 + lax.stop_gradient(share)), x)

    def _unless_parted(self, x: Array, lower: Array, upper: Array) -> Array:
        """Draws `x` between two bounds, with NaN for the derivatives that they cannot show."""
        low, high = lax.stop_gradient(self._atoms_within(lower, upper))
        ends = self._locate(low), self._locate(high, closed=True)
        zero = transport.of_interval(self._name, self._table, self._kind, x, *ends)
        return with_value(x + zero, x)

    def _moments(self) -> tuple[Array, Array]:
        return moments(self._kind.parts(self._table.segments), self._table.total[..., None])

    def _expect(self, f: Integrand, order: int) -> Moments:
        table = self._table
        weights, units = self._kind.components(table.segments)
        return over_segments(self._kind, weights / table.total[..., None], units, f, order)

    def _between(self, lower: Any, upper: Any) -> Self:
        law = self._current()
        if arguments.can_compute(*law._table, lower, upper):
            with eagerly():
                x, heights, has_mass = on_every_device(_cut, law, lower, upper)
                if not has_mass:
                    raise ValueError(NO_MASS.format(lower, upper))
        else:
            x, heights, _ = on_every_device(_cut, law, lower, upper)
        columns = {self._columns.positions: x, self._columns.heights: heights}
        result = self._replace(**columns, _table=None, _ranks=None)
        result._finish()
        return result


class _Tail(NamedTuple):
    """A probability, and a form of its logarithm that survives its underflow."""

    value: Array
    far: Array

    def log_given(self, other: _Tail) -> Array:
        """The logarithm, given the complement."""
        tiny = underflowed(self.value)
        near = Probability.from_pair(jnp.where(tiny, 1, self.value), other.value).log_p
        return jnp.where(tiny, self.far, near)


def _moved(share: Array, amount: Array, mass: Array) -> Array:
    """A `share` of a `mass`, with the derivatives that it has if its size changes as `amount`."""
    change = amount - lax.stop_gradient(amount)
    return with_value(divide(share * lax.stop_gradient(mass) + change, mass), share)


def _cut(dist: Piecewise, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """The columns of the law between two bounds, and whether it has mass there.

    The points outside move onto the bounds, where their spans have no width.
    """
    dtype = arguments.float_dtype([np.zeros((), dist._float_dtype), lower, upper])
    dist, valid = dist._cast(arguments.working_dtype(dtype))._sanitized()
    table, kind = dist._table, dist._kind
    lower, upper = lower.astype(table.x.dtype), upper.astype(table.x.dtype)
    x = jnp.where(table.x <= lower, lower, jnp.where(table.x >= upper, upper, table.x))
    span, width = table.spans(kind), jnp.diff(x)
    if kind.stepped:
        has_mass = (width > 0) & (table.heights > 0)
        share = divide(width, jnp.where(has_mass, span.end - span.start, 1))
        factor = only_where(has_mass, share) if kind is COUNTED else 1
        heights = jnp.where(width > 0, table.heights * factor, 0)
    else:

        def height(x: Array) -> Array:
            """Where it is 0 a derivative in it may be NaN, which must not reach the positions."""
            positive = lax.stop_gradient(kind.height(span, span.holding(x))) > 0
            start, end, x = (only_where(positive, v) for v in (span.start, span.end, x))
            own = span._replace(start=start, end=end)
            return kind.height(own, own.holding(x))

        starts = jnp.where((width > 0) & (span.start <= lower), height(x[:-1]), 0)
        ends = jnp.where((width > 0) & (span.end >= upper), height(x[1:]), 0)
        heights = jnp.where((table.x > lower) & (table.x < upper), table.heights, 0)
        heights += jnp.pad(starts, (0, 1)) + jnp.pad(ends, (1, 0))
        either = jnp.minimum if kind.logarithmic else jnp.maximum
        has_mass = (width > 0) & (either(heights[:-1], heights[1:]) > 0)
    has_mass = report(~valid | has_mass.any() & (lower < upper), NO_MASS, lower, upper)
    return x, jnp.where(valid & has_mass, heights, jnp.nan), has_mass
