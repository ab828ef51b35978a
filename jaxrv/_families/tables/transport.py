"""The derivatives of a table's law that its draws cannot show, which are made NaN.

The gradient of a mean of g(X) is the integral of g'(x) times the flux, -dF/dtheta. Draws estimate
it by their speeds, flux / density, so they miss the part that lies where none of them falls. Each
function here returns zeros, whose derivative is NaN if a change of the table has such a part.
"""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.reporting import report
from jaxrv._families.tables.interpolation import Flat, Stretch
from jaxrv._families.tables.scaling import exponent
from jaxrv._jax.control import standard_promotion
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import log
from jaxrv._numerics.lookup import entries

if TYPE_CHECKING:
    from jaxrv._families.tables.table import SegmentTable

_FEWEST_DRAWS = 2**14  # a call with fewer is taken to be one of many, as in stochastic descent
_ONE_DRAW = 2.0**-5  # a cell is out of reach if one draw in it would be this part of the gradient
DIP = 8.0  # the density in a valley is this far below a peak on each side
_CELLS = 4  # into which a sloping segment is cut, to look for a valley within it
_UNDERFLOW = 64  # a 0 beside a mass this many powers of two down is taken for an underflowed tail
FAINT = 2.0**-_UNDERFLOW

LEAPS = (
    "{}: a parameter moves mass across an empty stretch, or a valley that the draws do not enter, "
    "and the gradients of draws cannot show that. Use dist.expect(f), or draw under "
    "jax.lax.stop_gradient and average with jaxrv.expectation(f, samples, dist.log_prob)."
)
FILLS = (
    "{}: the gradient in a height of 0 is that of mass appearing where there are no draws, which "
    "their gradients cannot show. The other entries are not affected. Leave out the empty ends of "
    "the table, or use dist.expect(f)."
)
SPEED_JUMPS = (
    "{}: a parameter moves mass through a jump or a zero of the density, where a draw's speed "
    "jumps, and the second derivatives of draws cannot show that. Use dist.expect(f), or draw "
    "under jax.lax.stop_gradient and average with jaxrv.expectation(f, samples, dist.log_prob)."
)
_LOG_OF_ZERO = (
    "{}: with a logarithmic interpolation, the gradient in a pdf of 0 beside a positive one is "
    "infinite. The other entries are not affected. Give it a small positive value, or hold it "
    "fixed with jnp.where(pdf > 0, pdf, 0)."
)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def held(message: str, x: Array, fixed: Array) -> Array:
    """Zeros like `x`, with a NaN derivative where `x` moves although it must stay `fixed`."""
    return jnp.zeros_like(x)


@held.defjvp
@standard_promotion
def _held_jvp(message: str, primals: tuple[Array, Array], tangents: tuple) -> tuple[Array, Array]:
    # A factor of NaN would also spoil a tangent of 0. Overflow leaves 0 alone, takes anything else
    # to inf - inf, and is linear as far as JAX knows.
    x, fixed = primals
    huge = jnp.where(report(~fixed, message), 0, jnp.finfo(x.dtype).max).astype(x.dtype)
    up, down = (tangents[0] * factor * huge * huge for factor in (huge, -huge))
    return held(message, x, fixed), up + down


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def held_twice(message: str, x: Array, fixed: Array) -> Array:
    """The same for the second derivative. The first is 0."""
    return jnp.zeros_like(x)


@held_twice.defjvp
@standard_promotion
def _held_twice_jvp(
    message: str, primals: tuple[Array, Array], tangents: tuple
) -> tuple[Array, Array]:
    moved = jnp.where(primals[1], tangents[0], 0)
    return held_twice(message, *primals), moved * held(message, *primals)


def valleys(width: Array, mass: Array) -> Array:
    """The cells, along the last axis, that are far below a peak on each side."""
    density, axis = jnp.where(width > 0, log(mass) - log(width), -jnp.inf), mass.ndim - 1
    lower_peak = jnp.minimum(lax.cummax(density, axis), lax.cummax(density, axis, reverse=True))
    return density < lower_peak - np.log(DIP).item()


def out_of_reach(transport: Array, mass: Array, valley: Array, tail: Array, draws: int) -> Array:
    """The cells of a `valley` that the draws cannot stand for, if they matter together.

    The cells lie along the last axis. `transport` is a cell's width times the probability that
    would cross it if every mass changed by its own size, and `tail` is the mass beyond it.
    """
    count = max(draws, _FEWEST_DRAWS) if isinstance(draws, int) else _FEWEST_DRAWS
    transport = jnp.where(tail > 1 / count, transport, 0)
    part = transport / transport.sum(axis=-1, keepdims=True)
    missed = valley & (part > _ONE_DRAW * count * mass)
    return missed & (jnp.where(missed, part, 0).sum(axis=-1, keepdims=True) > _ONE_DRAW)


def of_whole_line(caller: str, table: SegmentTable, kind: Flat, draws: int) -> Array:
    """A term for the draws of each table."""
    parted, jumps = _obstacles(lax.stop_gradient(table), kind, draws)
    level = jnp.where(table.below <= table.above, table.below, -table.above)
    terms = held(LEAPS.format(caller), level, _at_either_end(parted))
    terms += held_twice(SPEED_JUMPS.format(caller), level, jumps)
    return terms.sum(axis=-1) + of_empty_ends(caller, table, kind)


def of_interval(
    caller: str, table: SegmentTable, kind: Flat, x: Array, first: Array, last: Array
) -> Array:
    """A term for draws `x` from the segments `first` to `last`, where any change moves mass."""
    parted, jumps = _obstacles(lax.stop_gradient(table), kind, x.size)

    def within(found: Array, start: Array) -> Array:
        counts = jnp.cumsum(found, axis=-1, dtype=jnp.int32)
        return jnp.broadcast_to(entries(counts, last) > entries(counts, start), x.shape)

    terms = held(LEAPS.format(caller), x, within(parted, first))
    return terms + held_twice(SPEED_JUMPS.format(caller), x, within(jumps, first))


def _obstacles(table: SegmentTable, kind: Flat, draws: int) -> tuple[Array, Array]:
    """The segments that mass must not cross, and the points where a draw's speed jumps."""
    segment, total = table.segments, table.total[..., None]
    inner = jnp.minimum(table.below, table.above) > FAINT * total
    wide = segment.start < segment.end
    gap = wide & (segment.mass == 0) & inner[..., 1:]
    jumps = inner if kind.stepped else inner & (_at_either_end(~wide) | (table.heights == 0))

    count = 1 if kind.stepped else _CELLS
    t = jnp.asarray(np.linspace(0, 1, 2 * count + 1), total.dtype).reshape(-1, *[1] * wide.ndim)
    points, t = kind.point(segment.start, t * segment.length), t[1::2]
    span, width = table.spans(kind), jnp.diff(points[::2], axis=0)
    density = kind.log_density(span, span.holding(points[1::2]), table.top[..., None])
    mass = accurate.exp(density - table.log_area[..., None] + log(width))
    below = table.below[..., :-1] + t * kind.mean_density(segment, t, 1 - t)
    above = table.above[..., 1:] + (1 - t) * kind.mean_density(segment.reversed(), 1 - t, t)
    width, mass, tail = (
        jnp.moveaxis(v, 0, -1).reshape(*wide.shape[:-1], wide.shape[-1] * count)
        for v in (width, mass, jnp.minimum(below, above) / total)
    )
    missed = out_of_reach(tail * width, mass, valleys(width, mass), tail, draws)
    return gap | missed.reshape(*wide.shape, count).any(axis=-1), jumps


def of_empty_ends(caller: str, table: SegmentTable, kind: Flat) -> Array:
    """A term for the heights of the empty segments before and after all the mass."""
    if kind.logarithmic:  # one height alone gives such a segment no mass
        return jnp.zeros_like(table.total)
    places = lax.iota(jnp.int32, table.mass.shape[-1])
    first, last = table.first[..., None], table.last[..., None]
    sudden = [(entries(table.mass, end) > FAINT * table.total) for end in (table.first, table.last)]
    empty = (places < first) & sudden[0][..., None] | (places > last) & sudden[1][..., None]
    empty &= table.x[..., :-1] < table.x[..., 1:]
    fixed = empty if kind.stepped else _at_either_end(empty)
    return held(FILLS.format(caller), table.heights, fixed).sum(axis=-1)


def _at_either_end(segments: Array) -> Array:
    """The points that are an end of one of the marked segments."""
    none = jnp.zeros_like(segments[..., :1])
    return jnp.concatenate([segments, none], -1) | jnp.concatenate([none, segments], -1)


def beside_zeros(caller: str, span: Stretch) -> Array:
    """A term for the masses of a logarithmic interpolation, which rise from 0 as -1 / log(pdf)."""
    height, width = lax.stop_gradient((jnp.maximum(span.first, span.last), span.end - span.start))
    possible = (height > 0) & (width > 0)
    size = jnp.where(possible, exponent(height) + exponent(width), -(2**20))
    matters = possible & (size > size.max(axis=-1, keepdims=True) - _UNDERFLOW)
    first, last = (
        held(_LOG_OF_ZERO.format(caller), end, matters & (end == 0))
        for end in (span.first, span.last)
    )
    return first + last
