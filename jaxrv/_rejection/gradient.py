"""Gradients through rejection.

Which candidates are accepted depends on the parameters, so differentiating through the mask is
biased. The engine sees no gradient at all, and the right ones are attached to its results.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.closure import Closure
from jaxrv._base.reporting import UnavailableError
from jaxrv._inversion.either_mode import either_mode
from jaxrv._inversion.logpdf.derivative.implicit import attach_implicit_gradient
from jaxrv._inversion.steps import Subject, unless_steps_move
from jaxrv._jax.tangents import is_perturbed, push_forward, rule_of
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import spoiled_unless
from jaxrv._random.stream import fixed_key
from jaxrv._rejection.problem import Problem
from jaxrv._rejection.proposal import flatten, unflatten

_PILOTS = 16  # 2^18 draws in all, which place a hidden end within 4e-6 of the proposal's mass
_STEP_REMEDY = (
    "For the gradient of log_normalizer, smooth it or make it an end of a jaxrv proposal's "
    "support; for a scalar, from_logpdf takes its place in `breakpoints`."
)


def spoiled(ok: Array, problem: Problem) -> Problem:
    """The problem, with NaN derivatives unless `ok`."""
    return jax.tree.map(lambda x: spoiled_unless(ok, jnp.asarray(x)), problem)


def with_hidden_ends(problem: Problem) -> Problem:
    """The problem with the ends that a foreign proposal does not state, and their gradients."""
    if problem.native:
        return problem
    rows = jax.vmap(problem.pilot_rows)(jax.random.split(fixed_key(), _PILOTS))
    low, high = problem.reach(rows.reshape(-1, rows.shape[-1]))
    return dataclasses.replace(problem, low=low, high=high)


def pathwise(caller: str, problem: Problem, draws: Any) -> Any:
    """`draws`, with the implicit gradient for continuous scalars, and an error for others."""
    if not problem.scalar:
        return _refuse(caller, draws, (problem.log_target, problem.log_proposal))
    if not problem.native:  # floats that are whole, or often tie, come from a discrete law
        x = lax.stop_gradient(problem).pilot_rows(fixed_key())
        whole = jnp.all((x == jnp.round(x)) & (abs(x) < 2**22))
        problem = spoiled(~whole & (jnp.mean(x[1:] == x[:-1]) < 0.01), problem)
    (x,), tree = jax.tree.flatten(draws)
    density = Closure.scalar(
        caller, "the target", lambda x: problem.log_density(jax.tree.unflatten(tree, [x]))
    )
    return jax.tree.unflatten(
        tree, [attach_implicit_gradient(density, problem.low[0], problem.high[0], x, caller)]
    )


def _refuse(caller: str, draws: Any, sources: Any) -> Any:
    @jax.custom_jvp
    def guard(draws: Any, sources: Any) -> Any:
        return draws

    @guard.defjvp
    def _(primals: Any, tangents: Any) -> Any:
        raise UnavailableError(
            f"{caller}: vector and discrete draws have no pathwise gradient. Pass "
            'gradient="none", and average with jaxrv.expectation(f, samples, log_target), whose '
            "score-function gradient is unbiased."
        )

    return guard(draws, sources)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def with_normalizer_gradient(
    caller: str, value: Array, problem: Problem, draws: Any, key: Array
) -> Array:
    """`value`, the log normaliser, with its gradient: the mean of the log density's over draws."""
    return value


@rule_of(with_normalizer_gradient)
def _(caller: str, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    _, problem, draws, key = primals
    value = with_normalizer_gradient(caller, *primals)
    if not any(jax.tree.leaves(is_perturbed(tangents[1]))):
        return value, jnp.zeros_like(value)

    def change(problem: Problem) -> Array:
        target = Subject(_target, _accepted, caller, "the target", _STEP_REMEDY)
        total = _log_integral(target, problem, flatten(draws))
        if not problem.normalised:  # then the value is relative to the proposal's own integral
            proposal = Subject(_proposal, _proposal, caller, "the proposal", _STEP_REMEDY)
            total -= _log_integral(proposal, problem, problem.pilot_rows(key))
        return total

    return value, push_forward(change, problem, tangents[1])


def _log_integral(subject: Subject, problem: Problem, rows: Array) -> Array:
    """Something with the derivatives of a density's log integral, from draws of that density."""
    rows, fixed = lax.stop_gradient((rows, problem))
    density = subject.function((problem, fixed), rows)
    log_weights = density - lax.stop_gradient(density)
    zero: Array | float = 0.0
    if not problem.whole.all():
        zero = unless_steps_move(subject, (problem, fixed), rows, (fixed.low, fixed.high))
    return (
        accurate.log(accurate.exp(log_weights).mean())
        + accurate.log(_frame(problem)[1]).sum()
        + zero
    )


def _frame(problem: Problem) -> tuple[Array, Array]:
    """The origin and the unit of coordinates in which the finite ends of the support stay put."""
    has_low, has_high = (~problem.whole & jnp.isfinite(end) for end in (problem.low, problem.high))
    low, high = jnp.where(has_low, problem.low, 0), jnp.where(has_high, problem.high, 0)
    return jnp.where(has_low, low, high), jnp.where(has_low & has_high, high - low, 1)


def _carried(problem: Problem, fixed: Problem, rows: Array) -> Any:
    """Points that move with the ends, from those of `fixed`, which accounts for the mass there."""
    (origin, width), (first_origin, first_width) = _frame(problem), _frame(fixed)
    shift = (origin - first_origin) + (width - first_width) * ((rows - first_origin) / first_width)
    return unflatten(rows + jnp.where(problem.whole, 0, shift), problem.point)


def _proposal(problems: tuple[Problem, Problem], rows: Array) -> Array:
    points = _carried(*problems, rows)
    return either_mode(problems[0].log_proposal).map_points(points).astype(rows.dtype)


def _target(problems: tuple[Problem, Problem], rows: Array) -> Array:
    """The log density of the accepted draws, wherever candidates fall."""
    points = _carried(*problems, rows)
    value = either_mode(problems[0].log_target).map_points(points).astype(rows.dtype)
    return value + _proposal(problems, rows) if problems[0].relative else value


def _accepted(problems: tuple[Problem, Problem], rows: Array) -> Array:
    """The same, and -inf elsewhere."""
    return jnp.where(_proposal(problems, rows) > -jnp.inf, _target(problems, rows), -jnp.inf)
