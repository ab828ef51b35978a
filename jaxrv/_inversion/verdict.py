"""From a finished survey to its u-error, and to the cause and the remedy of a failure."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxrv._inversion.cells import Cells
from jaxrv._inversion.measure import Mark
from jaxrv._inversion.refine import Survey
from jaxrv._special.lookup import entries
from jaxrv._special.quadrature import sums_before


def u_error(survey: Survey) -> Array:
    """Errors of the quadrature add up; one of the inverse stays in its cell."""
    arithmetic = 2 * jnp.finfo(survey.mass.dtype).eps  # of the sums and of a draw
    return survey.quadrature_error.sum() + survey.inverse_error.max() + arithmetic


def _place(cells: Cells, badness: Array) -> Array:
    """Where the worst cell is: for an end cell, its anchor or its infinite end."""
    worst = entries(cells, jnp.argmax(badness))
    return jnp.where(worst.at_anchor, worst.anchor, worst.left / 2 + worst.right / 2)


def failures(survey: Survey, tol: Array | float) -> list[tuple[Any, str, Any]]:
    """What can go wrong, as `Status.first_of` takes it."""
    cells, mass = survey.cells, survey.mass
    error = survey.quadrature_error + survey.inverse_error
    missed = ~(u_error(survey) <= tol)
    worst = jnp.argmax(error)
    where = _place(cells, error)

    # NaN outside the mass is a support left unsaid. NaN in the midst of it is a fault.
    amid = jnp.minimum(sums_before(mass), sums_before(mass, reverse=True)) > tol
    holes = jnp.where(survey.has(Mark.NAN) & amid, cells.right - cells.left, 0)
    decay = jnp.where(cells.unbounded, -survey.measures.rate, survey.measures.rate)
    diverges = jnp.where(cells.is_end & (decay < 4 * survey.measures.rounding), error, 0)
    empty = survey.log_total == -jnp.inf
    return [
        (
            empty & survey.has(Mark.INFINITE).any(),
            "logpdf is +inf near x = {} and finite nowhere, so it has no finite integral.",
            _place(cells, survey.has(Mark.INFINITE)),
        ),
        (
            empty,
            "found no mass: logpdf is -inf or NaN at every point tried. Check its parameters, and "
            "pass a `center` where the density is positive or a tighter `support`.",
            0,
        ),
        (
            diverges.max() > tol,
            "the density has no finite integral: it does not fall off fast enough towards x = {}. "
            "Check its sign and parameters, or pass the `support` on which it is meant.",
            _place(cells, diverges),
        ),
        (
            holes.sum() > tol * survey.layout.spread,
            "logpdf is NaN near x = {}, with mass on both sides. Return -inf where the density "
            "is 0, or pass the `support` on which it is meant.",
            _place(cells, holes),
        ),
        (
            tol < 4 * jnp.finfo(mass.dtype).eps,
            f"the tolerance {{}} is finer than {mass.dtype} can hold. Pass a larger `tol`"
            + (", or use float64." if mass.dtype == jnp.float32 else "."),
            tol,
        ),
        (
            missed & cells.is_end[worst],
            "missed the tolerance: towards x = {} the density has no finite integral, or more "
            "mass than floats can resolve. Pass a tighter `support` or a larger `tol`, change the "
            "variable to its logarithm, or use float64.",
            where,
        ),
        (
            missed & survey.singular[worst],
            "missed the tolerance near x = {}, where the density has a pole or overflows, and may "
            "have no finite integral. List a pole in `breakpoints`, and an end in `support`.",
            where,
        ),
        (
            missed | (survey.pending & (survey.measures.overshoot > 2)).any(),
            "missed the tolerance near x = {}, where the density is too rough or too noisy. List "
            "its jumps and poles in `breakpoints`, raise `max_intervals` or `tol`, or use float64.",
            jnp.where(missed, where, _place(cells, survey.pending * survey.measures.overshoot)),
        ),
    ]
