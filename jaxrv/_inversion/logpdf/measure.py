"""What the density's values at a cell's nodes say about that cell."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._inversion.logpdf.cells import Cells, Span
from jaxrv._inversion.logpdf.interpolation import Inverse, fit_inverse
from jaxrv._jax.control import pin
from jaxrv._numerics import accurate
from jaxrv._numerics.count import Count
from jaxrv._numerics.elementary import LOG_2, by_precision, log
from jaxrv._numerics.quadrature import Quadrature, apply, clenshaw_curtis, largest

LogDensity = Callable[[Array], Array]  # elementwise
AtNodes = Callable[[Cells, Array], Count]  # a log density at points that have a column a cell

MOST_NOISE = 2.0**-8  # of a log density: anything larger is not put down to rounding
_DEPTH = 30.0  # a node this far below the cell's highest counts as empty when looking for a jump
_STEEPEST = 1e6  # a change of the log density across a cell is cut to this, against overflow
_DOMINANT = 0.75  # of a cell's whole variation: a step this large between two nodes is a jump
_UNDERFLOW_BAND = 2.0**-6  # of a log density, around that of the smallest float
_LEAST_SLIP = 1 / 16  # of a float: a corner is not placed more finely
_LOG_TINY_32, _LOG_TINY_64 = -126 * LOG_2, -1022 * LOG_2
FOURTH_DIFFERENCE = np.array([[1, -4, 6, -4, 1]]) / np.sqrt(70)  # keeps the size of white noise


class Measures(NamedTuple):
    """One entry a cell. Errors are parts of the cell's own mass."""

    # The mass is exp(level + lift) * root**2, which no range of x or of the log density overflows.
    level: Array
    lift: Array  # what `level` lost to rounding
    root: Array
    log_size: Array  # the log of the mass, less `level`
    error: Array  # of the quadrature, or of an end cell's power law
    excused: Array  # the error that the rounding of x and of the log density can explain
    noise: Array  # the root of the log density's scatter between very close points
    rate: Array  # of the log integrand in t, from one end to the other
    climb: Array  # of the log density, from one float to the next on the right
    overshoot: Array  # how far above `level` a peak between two nodes could be
    most_pieces: Array
    first_cut: Array  # the nodes on either side of a jump, or NaN
    last_cut: Array
    marks: Array  # the bits of `Mark`
    inverse: Inverse | None

    @staticmethod
    def blank(zero: Array, invert: bool) -> Measures:
        """The measures of unused cells."""
        fields = dict.fromkeys(Measures._fields[:-2], zero) | {"log_size": zero - jnp.inf}
        inverse = Inverse.blank(zero, rule_for(zero)) if invert else None
        return Measures(**fields, marks=zero.astype(jnp.int32), inverse=inverse)

    def has(self, mark: int) -> Array:
        """Where a `Mark` is set."""
        return self.marks & mark != 0


class Mark:
    """Facts about a cell, from the density at its nodes."""

    PARTIAL = 1  # it is positive at some and not at others
    NAN = 2  # it is NaN at all
    INFINITE = 4  # it is +inf at some
    PEAK = 8  # it has a local maximum inside
    HIGH_LEFT = 16  # it falls from the left edge
    HIGH_RIGHT = 32  # it rises to the right edge
    GENTLE = 64  # it varies so little that any smooth part is resolved, and the rest may be noise
    OVERFLOW = 128  # it stops dead in a way that suggests an overflow
    DIVERGES = 256  # an end cell whose power law has no finite integral
    SHORT = 512  # not an end cell, and under 1 long in t
    POWER = 1024  # a power law through the two ends fits better than the polynomial does
    UNDERFLOW = 2048  # it stops dead at the smallest float
    LINE = 4096  # the scan shows a feature that could lie between the nodes


def rule_for(x: Array) -> Quadrature:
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
    slope = pin(slope / jnp.where(known, span.length, 1))
    return pin(values - jnp.clip(slope * slip, -_DEPTH / 4, _DEPTH / 4)), slope


def measure(logpdf: AtNodes, cells: Cells, eps: Array | float, invert: bool) -> Measures:
    """Evaluate `logpdf`, whose rounding unit is `eps`, and with `invert` fit the inverse too."""
    rule, span = rule_for(cells.left), jax.tree.map(pin, cells.span())
    size, dtype = rule.nodes.size, cells.left.dtype
    own, floats = jnp.finfo(dtype), cells.floats
    double = eps < float(jnp.finfo(jnp.float32).eps)  # the function computes in float64
    # Five more points lie so close together that their fourth difference is only noise.
    apart = jnp.where(double, jnp.clip(1 / floats, 2.0**-14, 2.0**-6), 2.0**-6)
    fractions = np.append(rule.nodes, [0.4] * 5).astype(dtype)[:, None]
    spread = fractions + np.append([0] * size, range(5)).astype(dtype)[:, None] * apart
    x = pin(span.at(spread))
    raw, rest = map(pin, logpdf(cells, x))
    finite = jnp.where(jnp.isfinite(raw) & cells.used, raw, -jnp.inf)
    level = pin(largest(finite[:size]))
    empty = level == -jnp.inf
    level = jnp.where(empty, 0, level)
    values = jnp.where(finite > -jnp.inf, (finite - level) + rest, -jnp.inf)
    lift = pin(jnp.where(empty, 0, largest(values[:size])))
    values, slope = straighten(values - lift, span.slip(spread, x), span)
    noise = abs(apply(FOURTH_DIFFERENCE, jnp.clip(values[size:], -_DEPTH, _DEPTH)))[0]
    x, raw, values = x[:size], raw[:size], values[:size]

    # dx = |x - c| dt, so this is the integrand in t, in units of exp(level) * |near - c|.
    log_weights = values + fractions[:size] * span.length
    weights = pin(accurate.exp(log_weights))
    mean, *last_terms = pin(apply(np.vstack([rule.running[-1], rule.series[-3:]]), weights))
    mean = jnp.where(empty, 1, mean)
    partial = ~empty & (largest(-values) == jnp.inf)
    error = jnp.where(partial, 1, jnp.minimum(sum(map(abs, last_terms)) / (4 * mean), 1))

    depth = pin(largest(jnp.where(values > -jnp.inf, -values, 0)))
    # A value is held as two floats, and its difference from the level as one.
    coarser = jnp.maximum(eps, float(own.eps))
    jitter = jnp.maximum(eps, float(own.eps) ** 2) * abs(level) + coarser * (1 + abs(lift) + depth)
    diverges = cells.is_end & (end_decay(cells, slope + 1) < 4 * jitter)
    end_integral, end_error = _end_cell(cells, span, weights, log_weights, slope + 1, jitter)
    error = jnp.where(cells.is_end, jnp.where(diverges, 1, end_error), error)
    integral = jnp.where(cells.is_end, end_integral, mean * span.length)
    distance = abs(span.near - span.anchor)
    root = jnp.sqrt(distance) * jnp.sqrt(jnp.where(empty, 0, integral))

    # Where x**4 overflows, a density that stops dead has most likely just overflowed. What it
    # hides is then like the mass in one unit of t.
    infinite = largest(raw == jnp.inf)
    indivisible = (floats <= 1) & ~cells.is_end
    far_out = jnp.isinf(cells.limit) & (distance > float(own.max) ** 0.24)
    overflow = partial & indivisible & (far_out | infinite)
    log_least = jnp.where(double, _LOG_TINY_64, _LOG_TINY_32)
    underflow = partial & indivisible & (abs(level - log_least) < _UNDERFLOW_BAND)

    variation = largest(log_weights) + largest(-log_weights)
    gentle = (variation < 2) & ~cells.is_end & ~indivisible
    # A function in a wider dtype leaves only what `straighten` does: the second order in x's error.
    unit = jnp.maximum(eps, float(own.eps) * jnp.clip(depth / 2, _LEAST_SLIP, 1))
    x_rounding = unit * depth * (abs(span.far) / abs(span.far - span.near))
    excused = jnp.where(gentle, jnp.minimum(jitter + x_rounding, MOST_NOISE), 0)
    # The shape of the density between two neighbouring floats is a matter of rounding x.
    excused = jnp.where(cells.at_anchor, 8 * MOST_NOISE, jnp.where(indivisible, 1, excused))
    steady = cells.is_end | (distance < 64 * jnp.finfo(dtype).eps * abs(span.anchor))
    rise = jnp.where(steady, 0, jnp.where(cells.rightward, slope, -slope) * span.length)

    rising = values[1:] > values[:-1]
    high_near = ~rising[0] & (values[0] > -jnp.inf) & ~cells.is_end
    high_far = (values[-1] >= values[-2]) & (values[-1] > -jnp.inf) & ~cells.is_end
    marks = {
        Mark.PARTIAL: partial,
        Mark.NAN: ~largest(~jnp.isnan(raw)),
        Mark.INFINITE: infinite,
        Mark.PEAK: largest(rising[:-1] & ~rising[1:]),
        Mark.HIGH_LEFT: jnp.where(cells.rightward, high_near, high_far),
        Mark.HIGH_RIGHT: jnp.where(cells.rightward, high_far, high_near),
        Mark.GENTLE: gentle,
        Mark.OVERFLOW: overflow,
        Mark.UNDERFLOW: underflow,
        Mark.DIVERGES: diverges,
        Mark.SHORT: ~cells.is_end & (span.length < 1),
    }
    if not invert:
        bend = largest(abs(values - values[0] - slope * span.length * fractions[:size]))
        marks[Mark.POWER] = (bend < error * accurate.exp(variation)) & (
            abs(slope + 1) * span.length > 1
        )
    bits = sum(fact.astype(dtype) * bit for bit, fact in marks.items())
    return Measures(
        level,
        lift,
        root,
        log_size=lift + 2 * log(root),
        error=jnp.where(overflow, 1 / span.length, error),
        excused=excused,
        noise=jnp.sqrt(jnp.minimum(noise, MOST_NOISE)),
        rate=slope + 1,
        climb=rise / jnp.maximum(floats, 1),
        # A parabola passes its best node by depth / 25 at most, and a corner by depth / 5.
        # Beside an empty node the density may have underflowed, from any height.
        overshoot=jnp.where(partial, -math.log(jnp.finfo(dtype).tiny), 0) + depth / 4,
        most_pieces=jnp.where(cells.is_end, 1, floats),
        **_find_jump(cells, x, values),
        marks=pin(jnp.where(cells.used, bits, 0)).astype(jnp.int32),
        inverse=fit_inverse(rule, weights, mean, cells.is_end) if invert else None,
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
    error = jnp.where(span.length > 0, (drift / decay + jnp.finfo(rate.dtype).eps) / decay, 0)
    lost = cells.unbounded | ~(error < 1)  # what lies beyond the largest float cannot be drawn
    return integral, jnp.where(lost, 1, error)


def _find_jump(cells: Cells, x: Array, values: Array) -> dict[str, Array]:
    """The two neighbouring nodes between which nearly all of a cell's variation lies."""
    steps = pin(abs(jnp.diff(jnp.maximum(values, -_DEPTH), axis=0)))
    dominant = steps > pin(_DOMINANT * sum(steps))
    first = pin(-largest(jnp.where(dominant, -jnp.minimum(x[:-1], x[1:]), -jnp.inf)))
    last = pin(largest(jnp.where(dominant, jnp.maximum(x[:-1], x[1:]), -jnp.inf)))
    first, last = (
        jnp.where(first > cells.left, first, last),
        jnp.where(last < cells.right, last, first),
    )
    found = (first > cells.left) & (last < cells.right) & (first <= last)
    return {
        "first_cut": jnp.where(found, first, jnp.nan),
        "last_cut": jnp.where(found, last, jnp.nan),
    }
