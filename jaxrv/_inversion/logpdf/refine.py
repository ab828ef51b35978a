"""Divide cells until the errors are within tolerance. This is also the search for the mass."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrv._inversion.logpdf.cells import BLOCK, Cells, Division, divide
from jaxrv._inversion.logpdf.measure import (
    MOST_NOISE,
    AtNodes,
    LogDensity,
    Mark,
    Measures,
    measure,
    rule_for,
)
from jaxrv._inversion.logpdf.scan import Scan
from jaxrv._jax.control import batched_like, pin, repeat_while
from jaxrv._numerics import accurate
from jaxrv._numerics.count import Count, opaque
from jaxrv._numerics.elementary import by_precision, log
from jaxrv._numerics.lookup import entries, store
from jaxrv._numerics.quadrature import sums_before

MAX_ROUNDS = 64
TAIL_FACTOR = 100  # times the tolerance: the relative error aimed at in the tails,
_DEEP_FACTOR = 5000  # and beyond the square of the default tolerance, where no draw will fall
_MOST_PIECES = 20
_CAUTION = 1.4  # more pieces than the error asks for cost less than another round
_NEARLY = 0.5  # and so does dividing the cells that have used this much of their allowance
_CROWDED = 0.4  # of the capacity: from here on cells are only halved
_MANY_CELLS = 2048  # more are needed only for jumps and corners, which many pieces do not help
_WISHFUL = 0.7  # and from here on, only where the tolerance demands it
# Parts of the tolerance. Errors of the quadrature add up over the cells; those of the inverse do
# not. The rest is left for the arithmetic of a draw.
_QUADRATURE_SHARE = 0.25
_INVERSE_SHARE = 0.35
_EDGE_SHARE = 2.0**-10  # the mass that may be dropped at the edge of a gap
_LINE_NEED = 100.0  # the error over what is allowed that stands for a line: some 4 pieces


def default_tolerance(x: Array) -> float:
    """The u-error that is aimed at unless the user says otherwise."""
    return by_precision(x, 1e-6, 1e-10)


def deepest_tail(x: Array) -> float:
    """Tails keep their relative accuracy down to this probability."""
    return by_precision(x, 1e-30, 1e-100)


class Layout(NamedTuple):
    """Where the mass is: what gradients need to keep of a partition."""

    cells: Cells
    mass: Array
    rate: Array
    log_total: Array

    def void_unless(self, ok: Array) -> Layout:
        """After a failure the total is NaN, and so is every gradient."""
        return self._replace(log_total=jnp.where(ok, self.log_total, jnp.nan))

    @property
    def pole_like(self) -> Array:
        """Where the density grows like a power towards the anchor: in an end cell, a pole."""
        return self.rate < 0.99

    @property
    def spread(self) -> Array:
        """The width of the cells that hold the middle half of the mass."""
        before = sums_before(self.mass)
        central = (before < 0.75) & (before + self.mass > 0.25)
        right = jnp.where(central, self.cells.right, -jnp.inf).max()
        return right - jnp.where(central, self.cells.left, jnp.inf).min()

    @property
    def inner_point(self) -> Array:
        """A point where the density is positive and harmless to differentiate."""
        heaviest = entries(self.cells, index_of_largest(jnp.where(self.cells.is_end, 0, self.mass)))
        return heaviest.left / 2 + heaviest.right / 2


class Partition(NamedTuple):
    """The cells with their shares of the whole. Errors are in u, beyond rounding."""

    cells: Cells
    measures: Measures
    mass: Array
    log_total: Array  # -inf if there is no mass
    log_rest: Array  # what `log_total` lost to rounding
    scale: Array  # one over the density in the heaviest cell
    noise: Array  # the typical rounding error of the log density
    quadrature_error: Array
    inverse_error: Array
    pending: Array  # the cell needs dividing, and there was no room or no round left

    @property
    def layout(self) -> Layout:
        """Where the mass is."""
        return Layout(self.cells, self.mass, self.measures.rate, self.log_total)

    @property
    def excused(self) -> Array:
        """The part of each cell's mass by which rounding can explain an error."""
        measures = self.measures
        noisy = jnp.minimum(measures.excused + 4 * self.noise, MOST_NOISE)
        return jnp.where(measures.has(Mark.GENTLE), noisy, measures.excused)

    @property
    def crowded(self) -> Array:
        """Whether a larger table would have been refined further. A round can triple the cells."""
        return self.pending.any() & (self.cells.used.sum() > self.mass.size / 3)

    def log_share(self, level: Array, rest: Array) -> Array:
        """The logarithm of exp(`level` + `rest`) over the whole mass."""
        return (level - self.log_total) + (rest - self.log_rest)

    @property
    def singular(self) -> Array:
        """Where a pole that is at no anchor, or an overflow, hides mass from any division."""
        # Towards a pole the log density climbs ever faster, right down to neighbouring floats.
        climb = self.measures.climb
        downhill = jnp.where(climb > 0, *neighbours(climb)) * jnp.sign(climb)
        pole = (abs(climb) > 0.1) & (downhill > abs(climb) / 16) & (downhill < 0.8 * abs(climb))
        return pole | self.measures.has(Mark.OVERFLOW)


def refine(
    logpdf: LogDensity, cells: Cells, tol: Array | float, eps: Array | float, *, invert: bool
) -> Partition:
    """Refine `cells` for the integral of the density, and with `invert` for its quantile too."""
    return refine_with(lambda _, x: Count.of(logpdf(x), x.dtype), cells, tol, eps, invert, None)


def refine_with(
    logpdf: AtNodes,
    cells: Cells,
    tol: Array | float,
    eps: Array | float,
    invert: bool,
    scan: Scan | None,
) -> Partition:
    """`refine` for a log density of two floats, and for the lines that a `scan` has seen."""
    zero = jnp.zeros_like(cells.left)
    # This depends on all that the loops depend on.
    if scan is None:
        sample = logpdf(cells, cells.left[:1]).rounded[0] > tol
    else:
        sample = scan.rough_blocks + cells.left[0] > tol
    blank = Measures.blank(zero, invert)

    @jax.jit  # so that `vmap` transforms it once, however often it goes over the loops
    def block(old: Cells, plan: Division, start: Array) -> tuple[Cells, Measures]:
        new = divide(old, plan, start, BLOCK)
        measures = measure(logpdf, new, eps, invert)
        if scan is None:
            return new, measures
        line = pin(jnp.where(scan.may_hide_line(new), Mark.LINE, 0).astype(jnp.int32))
        return new, measures._replace(marks=measures.marks | line)

    def step(number: Array, state: tuple[Partition, Division]) -> tuple[Partition, Division]:
        old, plan = state[0].cells, state[1]

        def fill(_: Array, filled: tuple[Array, tuple[Cells, Measures]]) -> tuple[Array, Any]:
            start, whole = filled
            return start + BLOCK, store(whole, block(old, plan, start), start)

        unused = Cells(*[zero + cells.right[-1]] * 4), blank
        _, new = repeat_while(
            lambda filled: filled[0] < plan.ends[-1],
            fill,
            (jnp.int32(0), batched_like(unused, sample)),
            zero.size // BLOCK,
        )
        return _plan(_weigh(*new), plan.ends[-1], tol, first=number == 0)

    def unfinished(state: tuple[Partition, Division]) -> Array:
        return jnp.isnan(state[0].log_total) | (state[1].pieces.max() > 1)

    unknown = jnp.full((), jnp.nan, zero.dtype)
    start = Partition(cells, blank, zero, unknown, unknown, unknown, unknown, zero, zero, zero > 0)
    state = batched_like((start, Division.keep(cells)), sample)
    return repeat_while(unfinished, step, state, MAX_ROUNDS)[0]


def index_of_largest(x: Array) -> Array:
    """`jnp.argmax`, as two plain reductions, which a CPU does several times faster."""
    index = jnp.arange(x.size, dtype=jnp.float32)
    return jnp.where(x == x.max(), index, 0).max().astype(jnp.int32)


def neighbours(x: Array) -> tuple[Array, Array]:
    """Each cell's left and right neighbour's entry, with zeros past the ends."""
    padded = jnp.pad(x, 1)
    return padded[:-2], padded[2:]


def _weigh(cells: Cells, measures: Measures) -> Partition:
    level, lift, root = measures.level, measures.lift, measures.root
    highest = jnp.where(root > 0, level, jnp.finfo(level.dtype).min).max()
    top = index_of_largest(jnp.where(root > 0, (level - highest) + measures.log_size, -jnp.inf))
    top_level, top_lift, top_root = entries((level, lift, root), top)
    # Differences from the heaviest cell keep their precision wherever the density is placed.
    mass = (accurate.exp(((level - top_level) + (lift - top_lift)) / 2) * root / top_root) ** 2
    mass = pin(jnp.where(root > 0, jnp.minimum(mass, 2), 0))  # rounding can hide the heaviest
    total = mass.sum()
    mass = pin(mass / jnp.where(total > 0, total, 1))
    log_scale = 2 * log(top_root) + log(total)
    # Averaging square roots keeps one cell with a corner among its probes from passing for noise.
    noise = jnp.sum(mass * measures.noise) ** 2
    zero = jnp.zeros_like(mass)
    log_total, log_rest = Count.sum(*opaque((top_level, top_lift + log_scale)))
    partition = Partition(
        cells,
        measures,
        mass,
        log_total,
        jnp.where(jnp.isfinite(log_total), log_rest, 0),
        accurate.exp(log_scale),
        noise,
        zero,
        zero,
        zero > 0,
    )

    def beyond_rounding(error: Array) -> Array:
        return mass * jnp.maximum(error - partition.excused, 0)

    hidden = mass * jnp.maximum(measures.error, 1)
    error = jnp.where(partition.singular, hidden, beyond_rounding(measures.error))
    # What underflowed is like the density there, over the width of the bulk.
    sunk = accurate.exp(jnp.minimum(level - top_level, 0))
    return partition._replace(
        quadrature_error=jnp.where(measures.has(Mark.UNDERFLOW), jnp.maximum(error, sunk), error),
        inverse_error=zero if measures.inverse is None else beyond_rounding(measures.inverse.error),
    )


def _plan(
    partition: Partition, count: Array, tol: Array | float, first: Array
) -> tuple[Partition, Division]:
    measures, mass = partition.measures, partition.mass
    capacity, peak = mass.size, _may_hide_peak(partition, tol)

    # `need` and `wish` are errors over what is allowed. A wish is granted only if there is room:
    # a function can be too noisy far out for any relative accuracy.
    share = (mass + 1 / jnp.maximum(count, 4 * BLOCK)) / 2  # these sum to 1 at most
    need = jnp.maximum(
        partition.quadrature_error / (_QUADRATURE_SHARE * tol * share),
        partition.inverse_error / (_INVERSE_SHARE * tol),
    )
    need = jnp.maximum(need, jnp.where(measures.has(Mark.PARTIAL), mass / (_EDGE_SHARE * tol), 0))
    line = measures.has(Mark.LINE)
    need = jnp.maximum(need, jnp.where(line, _LINE_NEED, 0))
    need = pin(jnp.where(measures.most_pieces > 1, jnp.where(peak, jnp.inf, need), 0))
    beyond = jnp.minimum(sums_before(mass), sums_before(mass, reverse=True))
    tail = jnp.maximum(beyond + mass / 16, deepest_tail(mass))
    # The quadrature's estimate is a cautious one, and the inverse's tests the same integrals.
    caution = 1 if measures.inverse is None else 16
    wish = jnp.maximum(partition.quadrature_error / caution, partition.inverse_error) / tail
    relative = tol * jnp.where(tail > default_tolerance(mass) ** 2, TAIL_FACTOR, _DEEP_FACTOR)
    wish = jnp.maximum(need, wish / jnp.minimum(relative, 1e-2))

    # The error falls as a power of the width, unless the cell is rough: so be frugal when crowded.
    order = rule_for(mass).nodes.size // 2 + 1
    ample = jnp.where(peak, capacity, min(capacity, _MANY_CELLS))
    most = jnp.floor(2 + (_MOST_PIECES - 2) * jnp.maximum(1 - count / (_CROWDED * ample), 0) ** 0.5)
    # The error of a steep cell is all of its mass, which says less than its depth does.
    pieces = jnp.maximum(accurate.exp(log(wish) / order), measures.overshoot)
    pieces = jnp.minimum(jnp.ceil(_CAUTION * pieces), most)
    # A line can be anywhere in its cell, so that is divided evenly, whatever jump it has.
    first_cut, last_cut = (
        jnp.where(line, jnp.nan, cut) for cut in (measures.first_cut, measures.last_cut)
    )
    cuts = 1 + (first_cut < last_cut)
    added = jnp.where(jnp.isnan(first_cut), jnp.minimum(pieces, measures.most_pieces) - 1, cuts)
    wish = pin(jnp.where(measures.most_pieces > 1, wish, 0))
    added = pin(jnp.where((wish > _NEARLY) & (wish.max() > 1), added, 0))
    halved = jnp.where(jnp.isnan(first_cut), jnp.minimum(added, 1), added)
    needed = jnp.where(need > 1, halved, 0)
    wanted, room = added.sum(), _WISHFUL * capacity - count
    frugal = jnp.where(halved.sum() <= room, halved, needed * (needed.sum() <= capacity - count))
    roomy = wanted <= room
    added = jnp.where(roomy, added, frugal)

    # The first cells are there for the search. Where it found nothing, they can go.
    void = measures.has(Mark.SHORT) & ~measures.has(Mark.NAN) & ~peak & ~line
    void &= mass < deepest_tail(mass) / 2**20
    joined = first & roomy & (wanted > 0) & void & neighbours(void)[0]
    joined &= partition.cells.anchor == neighbours(partition.cells.anchor)[0]
    pieces = pin(jnp.where(joined | ~partition.cells.used, 0, 1 + added))
    return partition._replace(pending=need > 1), Division.of(pieces, first_cut, last_cut)


def _may_hide_peak(partition: Partition, tol: Array | float) -> Array:
    """Whether the nodes show the flanks of a peak that could matter, however low they are."""
    measures = partition.measures
    peak = measures.has(Mark.PEAK)
    peak |= measures.has(Mark.HIGH_LEFT) & neighbours(measures.has(Mark.HIGH_RIGHT))[0]
    peak |= measures.has(Mark.HIGH_RIGHT) & neighbours(measures.has(Mark.HIGH_LEFT))[1]
    possible = partition.log_share(measures.level, measures.log_size) + measures.overshoot
    matters = possible > log(jnp.asarray(_EDGE_SHARE * tol, possible.dtype))
    return peak & (measures.overshoot > 2) & matters
