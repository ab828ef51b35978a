"""Divide cells until the errors are within tolerance. This is also the search for the mass."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrv._inversion.cells import Cells, Plan, divide
from jaxrv._inversion.measure import (
    MOST_NOISE,
    LogDensity,
    Mark,
    Measures,
    blank_measures,
    measure,
    rule_for,
)
from jaxrv._special.control import repeat_while
from jaxrv._special.elementary import by_precision, log
from jaxrv._special.lookup import entries
from jaxrv._special.quadrature import sums_before

MAX_ROUNDS = 64
TAIL_FACTOR = 100  # times the tolerance: the relative error aimed at in the tails
_MOST_PIECES = 8
# Parts of the tolerance. Errors of the quadrature add up over the cells; those of the inverse do
# not. The rest is left for the arithmetic of a draw.
_QUADRATURE_SHARE = 0.25
_INVERSE_SHARE = 0.35
_EDGE_SHARE = 2.0**-10  # the mass that may be dropped at the edge of a gap


def default_tolerance(x: Array) -> float:
    """The u-error that is aimed at unless the user says otherwise."""
    return by_precision(x, 1e-6, 1e-10)


def deepest_tail(x: Array) -> float:
    """Tails keep their relative accuracy down to this probability."""
    return by_precision(x, 1e-30, 1e-100)


class Layout(NamedTuple):
    """Where the mass is: what gradients need to keep of a survey."""

    cells: Cells
    mass: Array
    rate: Array
    log_total: Array

    @property
    def spread(self) -> Array:
        """The width of the cells that hold the middle half of the mass."""
        before = sums_before(self.mass)
        central = (before < 0.75) & (before + self.mass > 0.25)
        right = jnp.where(central, self.cells.right, -jnp.inf).max()
        return right - jnp.where(central, self.cells.left, jnp.inf).min()

    @property
    def heart(self) -> Array:
        """A point where the density is positive and harmless to differentiate."""
        heaviest = entries(self.cells, jnp.argmax(jnp.where(self.cells.is_end, 0, self.mass)))
        return heaviest.left / 2 + heaviest.right / 2


class Survey(NamedTuple):
    """The cells with their shares of the whole. Errors are in u, beyond rounding."""

    cells: Cells
    measures: Measures
    mass: Array
    log_total: Array  # -inf if there is no mass
    quadrature_error: Array
    inverse_error: Array
    rounding_error: Array
    singular: Array  # a pole or an overflow, of which dividing cannot find the mass
    pending: Array  # the cell needs dividing, and there was no room or no round left

    @property
    def layout(self) -> Layout:
        """Where the mass is."""
        return Layout(self.cells, self.mass, self.measures.rate, self.log_total)

    def has(self, mark: int) -> Array:
        """Where a `Mark` is set."""
        return self.measures.marks & mark != 0


def refine(
    logpdf: LogDensity, cells: Cells, tol: Array | float, eps: float, *, invert: bool
) -> Survey:
    """Refine `cells` for the integral of the density, and with `invert` for its quantile too."""

    def step(_: Array, state: tuple[Survey, Plan]) -> tuple[Survey, Plan]:
        cells = divide(state[0].cells, state[1])
        return _plan(_survey(cells, measure(logpdf, cells, eps, invert)), tol)

    def unfinished(state: tuple[Survey, Plan]) -> Array:
        return jnp.isnan(state[0].log_total) | (state[1].pieces > 1).any()

    zero, unknown = jnp.zeros_like(cells.left), jnp.full((), jnp.nan, cells.left.dtype)
    measures, never = blank_measures(cells, invert), zero > 0
    start = Survey(cells, measures, zero, unknown, zero, zero, zero, never, never)
    return repeat_while(unfinished, step, (start, Plan.keep(cells)), MAX_ROUNDS)[0]


def neighbours(x: Array) -> tuple[Array, Array]:
    """Each cell's left and right neighbour's entry, with zeros past the ends."""
    padded = jnp.pad(x, 1)
    return padded[:-2], padded[2:]


def _log_mass(measures: Measures) -> Array:
    return measures.level + 2 * log(measures.root)


def _survey(cells: Cells, measures: Measures) -> Survey:
    level, root, marks = measures.level, measures.root, measures.marks
    top = jnp.argmax(_log_mass(measures))
    # Differences from the heaviest cell keep their precision wherever the density is placed.
    mass = (jnp.exp((level - level[top]) / 2) * root / root[top]) ** 2
    mass = jnp.where(
        root > 0, jnp.minimum(mass, 2), 0
    )  # rounding can hide the heaviest, if the log density is huge
    total = mass.sum()
    mass /= jnp.where(total > 0, total, 1)
    log_total = level[top] + (2 * log(root[top]) + log(total))

    # Averaging square roots keeps one cell with a corner among its probes from passing for noise.
    noise = jnp.sum(mass * jnp.sqrt(jnp.minimum(measures.noise, MOST_NOISE))) ** 2
    excused = jnp.minimum(measures.rounding + 4 * noise, MOST_NOISE)
    excused = jnp.where(marks & Mark.GENTLE != 0, excused, 0)
    # The shape of the density between two neighbouring floats is a matter of rounding x.
    excused = jnp.where(cells.at_anchor, 8 * MOST_NOISE, excused)
    excused = jnp.where((cells.floats <= 1) & ~cells.is_end, 1, excused)
    quadrature = mass * jnp.maximum(measures.error - excused, 0)
    inverse = jnp.zeros_like(mass)
    if measures.inverse is not None:
        inverse = jnp.where(
            cells.is_end, 0, mass * jnp.maximum(measures.inverse.error - excused, 0)
        )
    rounding = mass * jnp.minimum(jnp.maximum(measures.error, noise), excused)

    hidden = _hidden_mass(cells, measures, mass)
    quadrature = jnp.maximum(quadrature, hidden)
    singular = (hidden > 0) & (hidden >= quadrature)
    return Survey(
        cells, measures, mass, log_total, quadrature, inverse, rounding, singular, singular
    )


def _hidden_mass(cells: Cells, measures: Measures, mass: Array) -> Array:
    """A guess at the mass of a pole that is at no anchor, or of a tail cut off by overflow."""
    distance = abs(cells.left - cells.anchor)
    # Towards a pole the log density climbs ever faster, right down to neighbouring floats.
    climb = measures.rise / jnp.maximum(cells.floats, 1)
    by_anchor = distance < 64 * jnp.finfo(mass.dtype).eps * abs(cells.anchor)
    climb = jnp.where(cells.is_end | by_anchor, 0, climb)
    downhill = jnp.where(climb > 0, *neighbours(climb)) / jnp.where(climb == 0, 1, climb)
    pole = (abs(climb) > 0.1) & (downhill > 1 / 16) & (downhill < 0.8)

    # Where x**4 overflows, a density that stops dead has most likely just overflowed.
    far_out = jnp.isinf(cells.limit) & (distance > float(jnp.finfo(mass.dtype).max) ** 0.24)
    stops = (measures.marks & Mark.PARTIAL != 0) & ~cells.is_end & (cells.floats <= 1)
    stops &= far_out | (measures.marks & Mark.INFINITE != 0)
    per_log_distance = mass * (distance / (cells.right - cells.left))
    return jnp.where(stops, jnp.minimum(per_log_distance, 1), jnp.where(pole, mass, 0))


def _plan(survey: Survey, tol: Array | float) -> tuple[Survey, Plan]:
    cells, measures, mass = survey.cells, survey.measures, survey.mass
    capacity, count = mass.size, cells.used.sum(dtype=mass.dtype)
    divisible = cells.used & ~cells.is_end & (cells.floats > 1)

    # `need` and `wish` are errors over what is allowed. A wish is granted only if there is room:
    # a function can be too noisy far out for any relative accuracy.
    need = jnp.maximum(
        survey.quadrature_error / (_QUADRATURE_SHARE * tol * (mass + 1 / count) / 2),
        survey.inverse_error / (_INVERSE_SHARE * tol),
    )
    need = jnp.maximum(need, jnp.where(survey.has(Mark.PARTIAL), mass / (_EDGE_SHARE * tol), 0))
    need = jnp.where(_may_hide_peak(survey, tol), jnp.inf, need)
    beyond = jnp.minimum(sums_before(mass), sums_before(mass, reverse=True))
    tail = jnp.maximum(beyond + mass / 16, deepest_tail(mass))
    wish = jnp.maximum(survey.quadrature_error, survey.inverse_error) / tail
    wish /= jnp.minimum(TAIL_FACTOR * tol, 1e-2)

    pending = divisible & (need > 1)
    wanted = divisible & (jnp.maximum(need, wish) > 1)
    # The error falls as a power of the width, unless the cell is rough: so be frugal when crowded.
    order = rule_for(mass).nodes.size // 2 + 1
    pieces = jnp.ceil(1.2 * jnp.exp(log(jnp.maximum(need, wish)) / order))
    most = jnp.clip((capacity - count) // (2 * wanted.sum(dtype=mass.dtype) + 1), 2, _MOST_PIECES)
    pieces = jnp.minimum(jnp.minimum(pieces, most), cells.floats)
    cuts = 1 + (measures.first_cut < measures.last_cut)
    added = jnp.where(jnp.isnan(measures.first_cut), pieces - 1, cuts)

    def fits(chosen: Array, room: float) -> Array:
        return count + jnp.where(chosen, added, 0).sum() <= room

    chosen = jnp.where(fits(wanted, 0.6 * capacity), wanted, pending & fits(pending, capacity))
    plan = Plan(cells.used + jnp.where(chosen, added, 0), measures.first_cut, measures.last_cut)
    return survey._replace(pending=pending), plan


def _may_hide_peak(survey: Survey, tol: Array | float) -> Array:
    """Whether the nodes show the flanks of a peak that could matter, however low they are."""
    high_left, high_right = survey.has(Mark.HIGH_LEFT), survey.has(Mark.HIGH_RIGHT)
    on_edge = (high_left & neighbours(high_right)[0]) | (high_right & neighbours(high_left)[1])
    overshoot = survey.measures.overshoot
    possible = _log_mass(survey.measures) - survey.log_total + overshoot
    matters = possible > log(jnp.asarray(_EDGE_SHARE * tol, possible.dtype))
    return (survey.has(Mark.PEAK) | on_edge) & (overshoot > 2) & matters
