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
from jaxrv._special.derivatives import with_value

_SURVEYS = 16  # 2^18 draws in all, which place a hidden end within 4e-6 of the proposal's mass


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
def with_normalizer_gradient(value: Array, problem: Problem, draws: Any) -> Array:
    """`value`, the log normaliser, with its gradient: the mean of the log density's over draws."""
    return value


@with_normalizer_gradient.defjvp
@standard_promotion
def _normalizer_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    value, problem, draws = primals
    rows, fixed = flatten(draws), lax.stop_gradient(problem)

    def mean_log_density(problem: Problem) -> Array:
        # The draws move with any finite end of the support, which accounts for the mass there.
        real = ~fixed.whole
        has_low, has_high = real & jnp.isfinite(fixed.low), real & jnp.isfinite(fixed.high)
        low, high = jnp.where(has_low, problem.low, 0), jnp.where(has_high, problem.high, 0)
        width = jnp.where(has_low & has_high, high - low, 1)
        origin = jnp.where(has_low, low, high)
        moved = with_value(origin + width * lax.stop_gradient((rows - origin) / width), rows)
        points = unflatten(moved, problem.point)
        density = problem.log_target.map_points(points).astype(value.dtype)
        density += problem.log_proposal.map_points(points) if problem.relative else 0
        return density.mean() + jnp.log(width).sum()

    return with_normalizer_gradient(*primals), jax.jvp(
        mean_log_density, (problem,), (tangents[1],)
    )[1]
