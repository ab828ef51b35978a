"""From a finished partition to its u-error, and to the cause and the remedy of a failure."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrv._base.status import Failure
from jaxrv._inversion.logpdf.measure import MOST_NOISE, Mark
from jaxrv._inversion.logpdf.refine import Partition, index_of_largest
from jaxrv._numerics.lookup import entries
from jaxrv._numerics.quadrature import sums_before

_UNEXPLORED, _HOLE, _DIVERGENCE, _INFINITY = 2, 3, 4, 5  # faults of a cell, worse than any error
_COARSEST = 1 / 4  # the rounding of a log density past which cells cannot be ranked by their mass
_BESIDE_POLE = 4  # times its estimate: the error of a power law that is read a few floats out
TOO_SMALL = "table_too_small"  # the name of the failure that a larger table mends


class Loss(NamedTuple):
    """A part of the mass that the table lacks, and the point beyond which it lies."""

    mass: Array | float = 0.0
    place: Array | float = 0.0

    @staticmethod
    def of(masses: Array, places: Array) -> "Loss":
        """From one of each for the two tails."""
        return Loss(masses[0] + masses[1], jnp.where(masses[0] > masses[1], places[0], places[1]))


class Doubts(NamedTuple):
    """What is known about a partition from outside it."""

    eps: Array | float  # the rounding unit of the log density
    rounding: Array | float = 0.0  # its typical error where the mass is
    cut_off: Loss = Loss()  # where the formula turns into noise, or a constant
    out_of_range: Loss = Loss()  # where it stops dead at an overflow or an underflow
    capacity: Array | float = 0.0  # that of a table that would do, or 0 if there is none

    @property
    def omitted(self) -> Array | float:
        """Both losses."""
        return self.cut_off.mass + self.out_of_range.mass


def u_error(partition: Partition) -> Array:
    """Errors of the quadrature add up; one of the inverse stays in its cell."""
    arithmetic = 2 * jnp.finfo(partition.mass.dtype).eps  # of the sums and of a draw
    return partition.quadrature_error.sum() + partition.inverse_error.max() + arithmetic


def rounding_error(partition: Partition) -> Array:
    """The part of the errors that was put down to rounding."""
    measures, mass, excused = partition.measures, partition.mass, partition.excused
    seen = jnp.maximum(measures.error, partition.noise)
    seen *= jnp.where(partition.cells.at_anchor, _BESIDE_POLE, 1)
    inverse = 0 if measures.inverse is None else jnp.minimum(measures.inverse.error, excused)
    return jnp.sum(mass * jnp.minimum(seen, excused)) + jnp.max(mass * inverse)


def failures(
    partition: Partition, tol: Array | float, doubts: Doubts | None = None
) -> list[Failure]:
    """What can go wrong, as `Status.first_of` takes it."""
    cells, measures, mass = partition.cells, partition.measures, partition.mass
    own = float(jnp.finfo(mass.dtype).eps)
    doubts = Doubts(own) if doubts is None else doubts
    error = partition.quadrature_error + partition.inverse_error
    empty, missed = partition.log_total == -jnp.inf, ~(u_error(partition) + doubts.omitted <= tol)
    # NaN outside the mass is a support left unsaid. NaN in the midst of it is a fault.
    amid = jnp.minimum(sums_before(mass), sums_before(mass, reverse=True)) > tol
    faults = {
        _UNEXPLORED: partition.pending
        & ((measures.overshoot > 2) | measures.has(Mark.LINE))
        & ~missed,
        _HOLE: measures.has(Mark.NAN) & amid & (cells.right - cells.left > tol * partition.scale),
        _DIVERGENCE: measures.has(Mark.DIVERGES) & (error > tol),
        _INFINITY: measures.has(Mark.INFINITE) & empty,
    }
    badness = jnp.where(error < 1, error, 1)
    for rank, found in faults.items():
        badness = jnp.where(found, rank, badness)
    fault, worst, singular, underflow = entries(
        (badness, cells, partition.singular, measures.has(Mark.UNDERFLOW)),
        index_of_largest(badness),
    )
    where = jnp.where(worst.at_anchor, worst.anchor, worst.left / 2 + worst.right / 2)
    coarse = jnp.maximum(doubts.eps, own**2) * abs(partition.log_total) > _COARSEST
    float64 = ", or use float64." if mass.dtype == jnp.float32 else "."
    # The last causes in the list would show as one of the others, so those give way to them.
    swamped = missed & (doubts.cut_off.mass > tol / 4)
    sunk = missed & ~swamped & (underflow | (doubts.out_of_range.mass > tol / 4))
    rounded = (doubts.rounding > jnp.maximum(tol, MOST_NOISE)) & ~swamped & ~sunk
    rough = (missed | (fault == _UNEXPLORED)) & ~swamped & ~rounded & ~sunk
    too_small = rough & partition.crowded & (doubts.capacity > 0)
    rough &= ~too_small
    return [
        (
            "infinite",
            fault == _INFINITY,
            "logpdf is +inf near x = {} and finite nowhere, so it has no finite integral.",
            where,
        ),
        (
            "no_mass",
            empty,
            "found no mass: logpdf is -inf or NaN at every point tried. Check its parameters, "
            "write it as a sum of logarithms if a factor can overflow or underflow, or pass a "
            "`center` where the density is positive or a tighter `support`.",
            0,
        ),
        (
            "too_large",
            coarse & ~((fault == _DIVERGENCE) & jnp.isinf(where)) & ~swamped,
            "logpdf reaches about {}. Either the density has no finite integral, so check its sign "
            "and parameters, or rounding takes its shape away, so write it without its large "
            "constant part.",
            partition.log_total,
        ),
        (
            "no_finite_integral",
            (fault == _DIVERGENCE) & ~swamped,
            "the density has no finite integral: it does not fall off fast enough towards x = {}. "
            "Check its sign and parameters, or pass the `support` on which it is meant.",
            where,
        ),
        (
            "nan",
            (fault == _HOLE) & ~swamped & ~rounded,
            "logpdf is NaN near x = {}, with mass on both sides. Return -inf where the density "
            "is 0, or pass the `support` on which it is meant.",
            where,
        ),
        (
            "tol_too_fine",
            tol < 4 * jnp.finfo(mass.dtype).eps,
            f"the tolerance {{}} is finer than {mass.dtype} can hold. Pass a larger `tol`"
            + float64,
            tol,
        ),
        (
            "heavy_tails",
            rough & missed & worst.is_end,
            "missed the tolerance: towards x = {} the density has no finite integral, or more "
            "mass than floats can resolve. At a pole, write the distance from it as end - x, not "
            "1 - x / end. Or pass a tighter `support` or a larger `tol`, or change the variable "
            "to its logarithm" + float64,
            where,
        ),
        (
            "pole",
            rough & missed & singular,
            "missed the tolerance near x = {}, where the density has a pole or overflows, and may "
            "have no finite integral. List a pole in `breakpoints`, and an end in `support`.",
            where,
        ),
        (
            "too_rough",
            rough,
            "missed the tolerance near x = {}, where the density is too rough, or rounding makes "
            "it noisy. List its jumps and poles in `breakpoints`, or raise `max_intervals` or `tol`"
            + float64,
            where,
        ),
        (
            TOO_SMALL,
            too_small,
            "missed the tolerance: the density is too rough for a table of this size. Pass "
            "`max_intervals={}`. Outside jit, and without `max_intervals`, the table grows itself.",
            doubts.capacity,
        ),
        (
            "noisy_tail",
            swamped,
            "rounding or an overflow swamps logpdf beyond x = {}, where the density still has "
            "mass, or has no finite integral. Write it without differences of large terms and "
            "without terms that overflow. List a true jump out there in `breakpoints`.",
            doubts.cut_off.place,
        ),
        (
            "rounding",
            rounded,
            "rounding changes logpdf by about {} where the mass is. Write it without differences "
            "of nearly equal terms, such as cos(x) - 1, and without a large constant part.",
            doubts.rounding,
        ),
        (
            "out_of_range",
            sunk,
            "a term of logpdf underflows or overflows near x = {}, and the mass beyond is lost, or "
            "has no finite integral. Write logpdf as a sum of logarithms, with `logaddexp` for a "
            "sum of powers or densities. If the density does end there, say so in `support`.",
            jnp.where(underflow, where, doubts.out_of_range.place),
        ),
    ]
