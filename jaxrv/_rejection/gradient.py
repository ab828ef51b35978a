"""Gradients through rejection.

Which candidates are accepted depends on the parameters, so differentiating through the mask is
biased. The engine sees no gradient at all, and the right ones are attached to its results.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._core.closure import Closure
from jaxrv._core.reporting import UnavailableError
from jaxrv._core.stream import fixed_key
from jaxrv._inversion.implicit import attach_implicit_gradient
from jaxrv._rejection.problem import Problem
from jaxrv._rejection.proposal import flatten, unflatten
from jaxrv._special.control import standard_promotion
from jaxrv._special.derivatives import spoiled_unless, with_value

_SURVEYS = 16  # 2^18 draws in all, which place a hidden end within 4e-6 of the proposal's mass


def spoiled(ok: Array, problem: Problem) -> Problem:
    """The problem, with NaN derivatives unless `ok`."""
    return jax.tree.map(lambda x: spoiled_unless(ok, jnp.asarray(x)), problem)


def with_hidden_ends(problem: Problem) -> Problem:
    """The problem with the ends that a foreign proposal does not state, and their gradients."""
    if problem.native:
        return problem
    rows = jax.vmap(problem.surveyed)(jax.random.split(fixed_key(), _SURVEYS))
    low, high = problem.reach(rows.reshape(-1, rows.shape[-1]))
    return dataclasses.replace(problem, low=low, high=high)


def pathwise(caller: str, problem: Problem, draws: Any) -> Any:
    """`draws`, with the implicit gradient for continuous scalars, and an error for others."""
    if not problem.scalar:
        return _refuse(caller, draws, (problem.log_target, problem.log_proposal))
    if not problem.native:  # floats that are whole, or often tie, come from a discrete law
        x = lax.stop_gradient(problem).surveyed(fixed_key())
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


@jax.custom_jvp
def with_normalizer_gradient(value: Array, problem: Problem, draws: Any, key: Array) -> Array:
    """`value`, the log normaliser, with its gradient: the mean of the log density's over draws."""
    return value


@with_normalizer_gradient.defjvp
@standard_promotion
def _normalizer_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    _, problem, draws, key = primals

    def change(problem: Problem) -> Array:
        factors = [problem.log_target, *[problem.log_proposal] * problem.relative]
        total = _log_integral(problem, factors, flatten(draws))
        if not problem.normalised:  # then the value is relative to the proposal's own integral
            total -= _log_integral(problem, [problem.log_proposal], problem.surveyed(key))
        return total

    return with_normalizer_gradient(*primals), jax.jvp(change, (problem,), (tangents[1],))[1]


def _log_integral(problem: Problem, factors: list[Closure], rows: Array) -> Array:
    """Something with the derivatives of a density's log integral, from draws of that density."""
    rows, fixed = lax.stop_gradient((rows, problem))
    # The draws move with any finite end of the support, which accounts for the mass there.
    has_low, has_high = (~fixed.whole & jnp.isfinite(end) for end in (fixed.low, fixed.high))
    low, high = jnp.where(has_low, problem.low, 0), jnp.where(has_high, problem.high, 0)
    width, origin = jnp.where(has_low & has_high, high - low, 1), jnp.where(has_low, low, high)
    moved = with_value(origin + width * lax.stop_gradient((rows - origin) / width), rows)
    density = sum(factor.map_points(unflatten(moved, problem.point)) for factor in factors)
    log_weights = jnp.asarray(density - lax.stop_gradient(density), rows.dtype)
    return jnp.log(jnp.exp(log_weights).mean()) + jnp.log(width).sum()
