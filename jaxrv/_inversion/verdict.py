"""From a finished survey to its u-error, and to the cause and the remedy of a failure."""

import jax.numpy as jnp
from jax import Array

from jaxrv._core.status import Failure
from jaxrv._inversion.measure import Mark
from jaxrv._inversion.refine import Survey, index_of_largest
from jaxrv._special.lookup import entries
from jaxrv._special.quadrature import sums_before

_UNEXPLORED, _HOLE, _DIVERGENCE, _INFINITY = 2, 3, 4, 5  # faults of a cell, worse than any error
_COARSEST = 1 / 4  # the rounding of a log density past which cells cannot be ranked by their mass


def u_error(survey: Survey) -> Array:
    """Errors of the quadrature add up; one of the inverse stays in its cell."""
    arithmetic = 2 * jnp.finfo(survey.mass.dtype).eps  # of the sums and of a draw
    return survey.quadrature_error.sum() + survey.inverse_error.max() + arithmetic


def rounding_error(survey: Survey) -> Array:
    """The part of the errors that was put down to rounding."""
    seen = jnp.maximum(survey.measures.error, survey.noise)
    return jnp.sum(survey.mass * jnp.minimum(seen, survey.excused))


def failures(survey: Survey, tol: Array | float) -> list[Failure]:
    """What can go wrong, as `Status.first_of` takes it."""
    cells, measures, mass = survey.cells, survey.measures, survey.mass
    error = survey.quadrature_error + survey.inverse_error
    empty, missed = survey.log_total == -jnp.inf, ~(u_error(survey) <= tol)
    # NaN outside the mass is a support left unsaid. NaN in the midst of it is a fault.
    amid = jnp.minimum(sums_before(mass), sums_before(mass, reverse=True)) > tol
    faults = {
        _UNEXPLORED: survey.pending & (measures.overshoot > 2) & ~missed,
        _HOLE: measures.has(Mark.NAN) & amid & (cells.right - cells.left > tol * survey.scale),
        _DIVERGENCE: measures.has(Mark.DIVERGES) & (error > tol),
        _INFINITY: measures.has(Mark.INFINITE) & empty,
    }
    badness = jnp.where(error < 1, error, 1)
    for rank, found in faults.items():
        badness = jnp.where(found, rank, badness)
    fault, worst, singular = entries((badness, cells, survey.singular), index_of_largest(badness))
    where = jnp.where(worst.at_anchor, worst.anchor, worst.left / 2 + worst.right / 2)
    coarse = jnp.finfo(mass.dtype).eps * abs(survey.log_total) > _COARSEST
    float64 = ", or use float64." if mass.dtype == jnp.float32 else "."
    return [
        (
            fault == _INFINITY,
            "logpdf is +inf near x = {} and finite nowhere, so it has no finite integral.",
            where,
        ),
        (
            empty,
            "found no mass: logpdf is -inf or NaN at every point tried. Check its parameters, and "
            "pass a `center` where the density is positive or a tighter `support`.",
            0,
        ),
        (
            coarse & ~((fault == _DIVERGENCE) & jnp.isinf(where)),
            "logpdf reaches about {}. Either the density has no finite integral, so check its sign "
            f"and parameters, or {mass.dtype} rounds its shape away, so write it without its large "
            "constant part" + float64,
            survey.log_total,
        ),
        (
            fault == _DIVERGENCE,
            "the density has no finite integral: it does not fall off fast enough towards x = {}. "
            "Check its sign and parameters, or pass the `support` on which it is meant.",
            where,
        ),
        (
            fault == _HOLE,
            "logpdf is NaN near x = {}, with mass on both sides. Return -inf where the density "
            "is 0, or pass the `support` on which it is meant.",
            where,
        ),
        (
            tol < 4 * jnp.finfo(mass.dtype).eps,
            f"the tolerance {{}} is finer than {mass.dtype} can hold. Pass a larger `tol`"
            + float64,
            tol,
        ),
        (
            missed & worst.is_end,
            "missed the tolerance: towards x = {} the density has no finite integral, or more "
            "mass than floats can resolve. At a pole, write the distance from it as end - x, not "
            "1 - x / end. Or pass a tighter `support` or a larger `tol`, or change the variable "
            "to its logarithm" + float64,
            where,
        ),
        (
            missed & singular,
            "missed the tolerance near x = {}, where the density has a pole or overflows, and may "
            "have no finite integral. List a pole in `breakpoints`, and an end in `support`.",
            where,
        ),
        (
            missed | (fault == _UNEXPLORED),
            "missed the tolerance near x = {}, where the density is too rough or too noisy. List "
            "its jumps and poles in `breakpoints`, or raise `max_intervals` or `tol`" + float64,
            where,
        ),
    ]
