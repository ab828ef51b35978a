"""What the density's values at a cell's nodes say about that cell."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._inversion.cells import BLOCK, Cells, Span
from jaxrv._inversion.inverse import Inverse, fit_inverse
from jaxrv._special.control import pin, repeat_while
from jaxrv._special.elementary import by_precision
from jaxrv._special.quadrature import Rule, apply, clenshaw_curtis

LogDensity = Callable[[Array], Array]  # elementwise

MOST_NOISE = 2.0**-8  # of a log density: anything larger is not put down to rounding
_DEPTH = 30.0  # a node this far below the cell's highest counts as empty when looking for a jump
_STEEPEST = 1e6  # a change of the log density across a cell is cut to this, against overflow
_DOMINANT = 0.75  # of a cell's whole variation: a step this large between two nodes is a jump
_FOURTH_DIFFERENCE = np.array([[1, -4, 6, -4, 1]]) / np.sqrt(70)  # keeps the size of white noise


class Measures(NamedTuple):
    """One entry a cell. Errors are parts of the cell's own mass."""

    # The mass is exp(level) * root**2, which no range of x or of the log density overflows.
    level: Array
    root: Array
    error: Array  # of the quadrature, or of an end cell's power law
    rate: Array  # of the log integrand in t, from one end to the other
    rise: Array  # of the log density, from left to right
    rounding: Array  # the error that the rounding of x and of the log density can explain
    noise: Array  # the scatter of the log density between very close points
    overshoot: Array  # how far above `level` a peak between two nodes could be
    first_cut: Array  # the nodes on either side of a jump, or NaN
    last_cut: Array
    marks: Array  # the bits of `Mark`
    inverse: Inverse | None


class Mark:
    """Facts about a cell's nodes."""

    PARTIAL = 1  # the density is positive at some and not at others
    NAN = 2  # it is NaN at all
    INFINITE = 4  # it is +inf at some
    PEAK = 8  # it has a local maximum inside
    HIGH_LEFT = 16  # it falls from the left edge
    HIGH_RIGHT = 32  # it rises to the right edge
    GENTLE = 64  # the integrand varies so little that any smooth part of it is resolved
    POWER = 128  # a power law through the two ends fits it better than the polynomial does


def rule_for(x: Array) -> Rule:
    """The nodes of every cell. Every other one fits the inverse, and the rest test it."""
    return clenshaw_curtis(by_precision(x, 9, 17))


def straighten(values: Array, slip: Array, span: Span) -> tuple[Array, Array]:
    """The log density at the exact nodes, from its values at the nearest floats, and its slope.

    Beside a pole away from 0 the floats are far apart in t. The slope in t moves each value back
    to its node, which is exact for a power law.
    """
    rise = values[rule_for(values).nodes.size - 1] - values[0]
    known = jnp.isfinite(rise) & (span.length > 0)
    slope = jnp.clip(jnp.where(known, rise, 0), -_STEEPEST, _STEEPEST)
    slope /= jnp.where(known, span.length, 1)
    return values - jnp.clip(slope * slip, -_DEPTH / 4, _DEPTH / 4), slope


def measure(logpdf: LogDensity, cells: Cells, eps: float, invert: bool) -> Measures:
    """Measure the used cells, a block at a time. `eps` is the precision of `logpdf`."""

    def block(start: Array) -> Measures:
        part = jax.tree.map(lambda field: lax.dynamic_slice_in_dim(field, start, BLOCK), cells)
        return _measure_block(logpdf, part, eps, invert)

    def step(number: Array, state: tuple[Array, Measures]) -> tuple[Array, Measures]:
        def store(whole: Array, part: Array) -> Array:
            return lax.dynamic_update_slice_in_dim(whole, part, number * BLOCK, axis=-1)

        return state[0] + BLOCK, jax.tree.map(store, state[1], block(number * BLOCK))

    capacity = cells.left.size
    count = jnp.sum(cells.left < cells.right[-1], dtype=jnp.int32)
    start = jnp.int32(0), blank_measures(cells, invert)
    return repeat_while(lambda state: state[0] < count, step, start, capacity // BLOCK)[1]


def blank_measures(cells: Cells, invert: bool) -> Measures:
    """Measures of no mass."""
    zero = jnp.zeros_like(cells.left)
    inverse = Inverse.blank(zero, rule_for(zero)) if invert else None
    fields = dict.fromkeys(Measures._fields[:-2], zero)
    return Measures(**fields, marks=zero.astype(jnp.int32), inverse=inverse)


def _measure_block(logpdf: LogDensity, cells: Cells, eps: float, invert: bool) -> Measures:
    rule, span = rule_for(cells.left), cells.span()
    size, dtype = rule.nodes.size, cells.left.dtype
    # Five more points lie so close together that their fourth difference is only noise.
    probes = 0.4 + by_precision(cells.left, 2.0**-6, 2.0**-14) * np.arange(5)
    fractions = np.append(rule.nodes, probes).astype(dtype)[:, None]
    x, slip = span.at(fractions)
    raw = pin(logpdf(x).astype(dtype))
    positive = jnp.isfinite(raw) & cells.used
    level = jnp.where(positive, raw, -jnp.inf)[:size].max(axis=0)
    empty = level == -jnp.inf
    level = jnp.where(empty, 0, level)
    values, slope = straighten(jnp.where(positive, raw - level, -jnp.inf), slip, span)
    noise = abs(apply(_FOURTH_DIFFERENCE, jnp.clip(values[size:], -_DEPTH, _DEPTH)))[0]
    x, raw, positive, values = x[:size], raw[:size], positive[:size], values[:size]

    # dx = |x - c| dt, so this is the integrand in t, in units of exp(level) * |near - c|.
    log_weights = values + fractions[:size] * span.length
    weights = pin(jnp.exp(log_weights))
    sums = apply(np.vstack([rule.running[-1], rule.series[-3:]]), weights)
    mean = jnp.where(empty, 1, sums[0])
    partial = ~empty & ~positive.all(axis=0)
    error = jnp.where(partial, 1, jnp.minimum(abs(sums[1:]).sum(axis=0) / (4 * mean), 1))

    depth = -jnp.where(positive, values, 0).min(axis=0)
    jitter = eps * (1 + abs(level) + depth)
    end_integral, end_error = _end_cell(cells, span, weights, log_weights, slope + 1, jitter)
    integral = jnp.where(cells.is_end, end_integral, mean * span.length)
    root = jnp.sqrt(abs(span.near - span.anchor)) * jnp.sqrt(jnp.where(empty, 0, integral))

    steps = jnp.diff(values, axis=0)
    high_near, high_far = steps[0] <= 0, steps[-1] >= 0
    marks = {
        Mark.PARTIAL: partial,
        Mark.NAN: jnp.isnan(raw).all(axis=0) & cells.used,
        Mark.INFINITE: (raw == jnp.inf).any(axis=0) & cells.used,
        Mark.PEAK: ((steps[:-1] > 0) & (steps[1:] <= 0)).any(axis=0),
        Mark.HIGH_LEFT: jnp.where(cells.rightward, high_near, high_far),
        Mark.HIGH_RIGHT: jnp.where(cells.rightward, high_far, high_near),
        Mark.GENTLE: jnp.ptp(log_weights, axis=0) < 2,
    }
    if not invert:
        bend = abs(values - values[0] - slope * span.length * fractions[:size]).max(axis=0)
        straight = bend < error * jnp.exp(jnp.ptp(log_weights, axis=0))
        marks[Mark.POWER] = straight & (abs(slope + 1) * span.length > 1)
    x_rounding = eps * depth * (abs(span.far) / abs(span.far - span.near))
    return Measures(
        level,
        root,
        error=jnp.where(cells.is_end, end_error, error),
        rate=slope + 1,
        rise=jnp.where(cells.rightward, slope, -slope) * span.length,
        rounding=jitter + jnp.where(cells.is_end | empty, 0, x_rounding),
        noise=noise,
        # A parabola passes its best node by depth / 25 at most, and a corner by depth / 5.
        # Beside an empty node the density may have underflowed, from any height.
        overshoot=jnp.where(partial, -np.log(jnp.finfo(dtype).tiny), 0) + depth / 4,
        **_find_jump(cells, x, values),
        marks=sum(jnp.where(fact, np.int32(bit), 0) for bit, fact in marks.items()),  # type: ignore[arg-type]
        inverse=fit_inverse(rule, weights / mean) if invert else None,
    )


def end_decay(cells: Cells, rate: Array) -> Array:
    """How fast an end cell's integrand falls in t towards its open end; kept above 0."""
    return jnp.maximum(jnp.where(cells.unbounded, -rate, rate), jnp.finfo(rate.dtype).eps)


def _end_cell(
    cells: Cells, span: Span, weights: Array, log_weights: Array, rate: Array, jitter: Array
) -> tuple[Array, Array]:
    """The integral of an end cell's power law, and its error from the drift of the exponent."""
    decay = end_decay(cells, rate)
    integral = jnp.where(cells.unbounded, weights[-1], weights[0]) / decay
    bend = abs(log_weights[0] - 2 * log_weights[weights.shape[0] // 2] + log_weights[-1])
    drift = jnp.maximum(bend - 4 * jitter, 0) / (span.length / 2) ** 2
    error = jnp.where(span.length > 0, drift / decay**2, 0)
    # What lies beyond the largest float cannot be drawn, and a decay within rounding is none.
    lost = cells.unbounded | (decay < jitter) | ~(error < 1)
    return integral, jnp.where(lost, 1, error)


def _find_jump(cells: Cells, x: Array, values: Array) -> dict[str, Array]:
    """The two neighbouring nodes between which nearly all of a cell's variation lies."""
    steps = abs(jnp.diff(jnp.maximum(values, -_DEPTH), axis=0))
    dominant = steps > _DOMINANT * steps.sum(axis=0)
    first = jnp.where(dominant, jnp.minimum(x[:-1], x[1:]), jnp.inf).min(axis=0)
    last = jnp.where(dominant, jnp.maximum(x[:-1], x[1:]), -jnp.inf).max(axis=0)
    first, last = (
        jnp.where(first > cells.left, first, last),
        jnp.where(last < cells.right, last, first),
    )
    found = (first > cells.left) & (last < cells.right) & (first <= last)
    return {
        "first_cut": jnp.where(found, first, jnp.nan),
        "last_cut": jnp.where(found, last, jnp.nan),
    }
