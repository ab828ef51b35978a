"""The CDF as a plain quadrature on a fixed chart, which autodiff can differentiate to any order.

Cells near an end or a breakpoint move with it, and the next cell stretches. That supplies the
boundary terms of Leibniz's rule, and keeps the integral finite when a pole moves.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._inversion.either_mode import either_mode
from jaxrv._inversion.logpdf.cells import Cells, Span, coordinate
from jaxrv._inversion.logpdf.density import Density
from jaxrv._inversion.logpdf.derivative.fixed_cells import Chart
from jaxrv._inversion.logpdf.derivative.moving_features import least_error, locate
from jaxrv._inversion.logpdf.measure import end_decay, rule_for, straighten
from jaxrv._inversion.logpdf.refine import deepest_tail
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import log
from jaxrv._numerics.lookup import entries
from jaxrv._numerics.quadrature import chebyshev_sum, product, sums_before
from jaxrv._numerics.roots import count_below

_DEEP = 60.0  # a node this far below its cell's highest adds nothing, and its score may overflow
_ORDER = 2  # of the derivatives in an end that are exact inside the one cell that stretches


class Integral(NamedTuple):
    """One entry a cell. Masses are in units of the whole at the chart's own parameters."""

    cells: Cells
    span: Span
    near_shift: Array  # zeros, which carry the tangents of the edges
    far_shift: Array
    mass: Array
    series: list[Array]  # of the mass from the near edge, in Chebyshev polynomials
    power: Array  # where that mass is exp(log_scale + rate t) / rate - start instead
    log_scale: Array
    rate: Array
    start: Array
    stop: Array

    @staticmethod
    def of(density: Density, chart: Chart) -> Integral:
        """Integrate over each cell."""
        cells, span, rule = chart.cells, chart.cells.span(), rule_for(chart.inner_point)
        fraction = rule.nodes.astype(chart.inner_point.dtype)[:, None]
        x = span.at(fraction)
        slip = span.slip(fraction, x)
        shift = _anchor_shift(density, cells)
        near_shift, far_shift = shift * chart.near_moves, shift * chart.far_moves

        fixed = lax.stop_gradient(density.logpdf).map(x).astype(x.dtype)
        level = fixed.max(axis=0)
        log_unit = level - chart.log_total + log(abs(span.near - span.anchor))
        live = cells.used & jnp.isfinite(fixed).all(axis=0)
        live &= log_unit + span.length > log(jnp.asarray(deepest_tail(x) / 2**16, x.dtype))
        level, log_unit = jnp.where(live, level, 0), jnp.where(live, log_unit, 0)
        counts = live & (fixed > level - _DEEP)
        free = counts & ~chart.frozen
        x = jnp.where(free, x + near_shift + (far_shift - near_shift) * fraction, chart.inner_point)
        values = jnp.where(free, either_mode(density.logpdf).map(x).astype(x.dtype), fixed)
        values = jnp.where(counts, values - level, -_DEEP)
        values, slope = straighten(values, slip, span)

        # The chart saw the tilted density, which is steep across a jump of the score too. Where
        # the density itself is not, the two ends of a power law would cancel.
        steep = cells.is_end | (abs(slope + 1) * span.length > 0.5)
        t, power = fraction * span.length, chart.power & live & steep
        stretch = (far_shift - near_shift) / (span.near - span.anchor)
        weights = (
            accurate.exp(values + log_unit + t) * span.length
            + accurate.exp(values + log_unit) * stretch
        )
        series = product(rule.antiderivative.astype(x.dtype), jnp.where(live & ~power, weights, 0))

        decay = jnp.where(cells.unbounded, -1, 1) * end_decay(cells, slope + 1)
        rate = jnp.where(power, jnp.where(cells.is_end, decay, slope + 1), 1)
        log_scale = jnp.where(power, values[0] + log_unit, -jnp.inf)
        near, far = (
            accurate.exp(log_scale) / rate,
            accurate.exp(log_scale + rate * span.length) / rate,
        )
        start = jnp.where(cells.at_anchor, 0, jnp.where(cells.unbounded, far, near))
        stop = jnp.where(cells.unbounded, 0, jnp.where(cells.at_anchor, near, far))
        mass = series.sum(axis=0) + (stop - start)
        return Integral(
            cells, span, near_shift, far_shift, mass, [*series], power, log_scale, rate, start, stop
        )

    def flux(self, change: Array, noise: Array) -> Array:
        """The least that flows through each cell as the masses, with relative `noise`, `change`."""
        rounding = jnp.finfo(change.dtype).eps * abs(self.span.far)
        coarseness = rounding / jnp.maximum(abs(self.span.far - self.span.near), rounding)
        error = jnp.where(change == 0, 0, abs(change) * (least_error(change) + noise + coarseness))
        share = self.mass / self.mass.sum()
        change, error = change - share * change.sum(), error + share * error.sum()

        def from_one_side(reverse: bool) -> Array:
            before, slack = sums_before(change, reverse), sums_before(error, reverse) + error
            return jnp.minimum(abs(before), abs(before + change)) - slack

        return jnp.maximum(from_one_side(False), from_one_side(True))

    def signed_tail(self, x: Array, margin: Array) -> Array:
        """F(x) below the median and F(x) - 1 above it, precise in both tails."""
        fixed = lax.stop_gradient(x)
        change = x - fixed
        leftward = (fixed < 0) | (self.cells.right[-1] == 0)
        fixed = jnp.where(abs(fixed) < margin, jnp.where(leftward, -margin, margin), fixed)
        index = count_below(self.cells.right, fixed)
        index += entries((self.mass == 0) & (self.cells.right < self.cells.right[-1]), index) & (
            entries(self.cells.right, index) == fixed  # the first point after a gap
        )
        below, above = sums_before(self.mass), sums_before(self.mass, reverse=True)
        upper = below > above
        row, upper, outside = entries((self, upper, jnp.where(upper, above, below)), index)

        # A draw can round to the anchor, where t is infinite.
        x = jnp.where(fixed == row.cells.anchor, row.span.near, fixed) + change
        length = jnp.where(row.span.length > 0, row.span.length, 1)
        t = coordinate(x - row.near_shift, row.span.near, row.span.anchor)
        for _ in range(_ORDER):
            shift = row.near_shift + (row.far_shift - row.near_shift) * (t / length)
            t = coordinate(x - shift, row.span.near, row.span.anchor)

        polynomial = chebyshev_sum(jnp.where(row.power, 0, 2 * t / length - 1), row.series)
        law = accurate.exp(row.log_scale + row.rate * t) / row.rate
        from_near = jnp.where(row.power, law - row.start, polynomial)
        from_far = jnp.where(row.power, row.stop - law, row.mass - polynomial)
        tail = outside + jnp.where(row.cells.rightward == upper, from_far, from_near)
        return jnp.where(upper, -tail, tail) / self.mass.sum()


def signed_tail(density: Density, chart: Chart, x: Array) -> Array:
    """F(x) below the median and F(x) - 1 above it."""
    return Integral.of(density, chart).signed_tail(x, chart.margin)


def _anchor_shift(density: Density, cells: Cells) -> Array:
    """For each cell a zero, with the tangent of its anchor if that is an end or a breakpoint."""
    anchors = jnp.where(jnp.isfinite(density.anchors), density.anchors, 0)
    found, index = locate(cells.anchor, lax.stop_gradient(density.anchors))
    return jnp.where(found & cells.used, (anchors - lax.stop_gradient(anchors))[index], 0)
