"""log M, where M = sup target / proposal: found by search, or given and spot-checked."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.status import Failure, Status
from jaxrv._jax.control import compiled
from jaxrv._numerics import accurate, maximum
from jaxrv._numerics.markers import mark_invalid
from jaxrv._numerics.roots import floats_on
from jaxrv._random.stream import Stream, fixed_key
from jaxrv._rejection.engine import tolerance
from jaxrv._rejection.problem import Problem
from jaxrv._rejection.proposal import Joint, unflatten

MARGIN = 0.003  # added to a found log bound, so that a slightly short search costs no restart
_STARTS = 4096  # of the pilot draws, those at which the target is evaluated
_NEGLIGIBLE = 1e-9  # a share of the target's mass that may lie above a given bound


class Bound(NamedTuple):
    """A log bound, which is NaN after a failure, and the failures to report."""

    log: Array
    failures: list[Failure]

    @staticmethod
    def unless(failures: list[Failure], log: Array) -> Bound:
        """`log`, if none of the `failures` happened."""
        failed = functools.reduce(jnp.logical_or, (failure[1] for failure in failures))
        return Bound(mark_invalid(~failed, log), failures)


def search_bound(key: Array, problem: Problem, ratio: str, remedy: str) -> Bound:
    """Search for the bound. Messages call the function `ratio`, and offer `remedy` for a tail."""
    fixed = lax.stop_gradient(problem)
    rows = fixed.pilot_rows(key)
    box = maximum.Region(*fixed.reach(rows, slack=8), fixed.whole)
    peak = maximum.maximize(fixed.log_ratio_anywhere, rows[:_STARTS], box)
    failures: list[Failure] = [
        (
            "pole",
            peak.pole,
            f"{ratio} is unbounded: it has a pole near {{}}, so no bound exists. {remedy}",
            peak.point[0],
        ),
        (
            "heavy_tails",
            peak.grows,
            f"{ratio} is unbounded: it grows without limit towards an end of the support, "
            f"so no bound exists. {remedy}",
            0,
        ),
        (
            "no_mass",
            ~(peak.value > -jnp.inf),
            f"{ratio} is 0 or NaN at every point tried, so nothing would ever be accepted. Check "
            "that the function returns a logarithm, that the supports overlap, and the parameters.",
            0,
        ),
    ]
    return Bound.unless([_too_narrow(fixed, rows), *failures], peak.value + MARGIN)


def check_given(problem: Problem, log_bound: Array, exceeded: str) -> list[Failure]:
    """What candidates cannot show about a given bound. `exceeded` may quote the log ratio."""
    if not (problem.scalar and problem.native):
        return []
    rows = problem.pilot_rows(fixed_key())
    seen = _excess_in_tails(problem, rows, log_bound)
    return [_too_narrow(problem, rows), ("bound_exceeded", seen > -jnp.inf, exceeded, seen)]


def _too_narrow(problem: Problem, rows: Array) -> Failure:
    """Whether all draws of a continuous proposal round to one float, and the target's do not."""
    message = (
        "every candidate rounds to {}, while the target spreads beyond it. Widen the proposal or "
        "the box."
    )
    if problem.relative or not (problem.scalar and problem.native):
        return "proposal_too_narrow", jnp.asarray(False), message, 0
    x = rows[0, 0]
    beside = floats_on(x, np.array([0, -4, 4]))
    here, *others = problem.log_target.map_points(unflatten(beside[:, None], problem.point))
    inside = (beside[1:] > problem.low) & (beside[1:] < problem.high)
    narrow = jnp.all(rows == x) & jnp.any(inside & (jnp.stack(others) > here - 2))
    return "proposal_too_narrow", narrow, message, x


def _excess_in_tails(problem: Problem, rows: Array, log_bound: Array) -> Array:
    """The largest log ratio above a given bound in the tails of a scalar law, or -inf.

    Candidates cannot show this. Where a proposal's tails are too light they hardly ever go,
    however much of the target lies there.
    """
    box = maximum.Region(problem.low, problem.high, problem.whole)
    x = maximum.rays(
        rows, maximum.spread_of(rows, box), box, 2.0 ** np.arange(-1, 15, 0.25)
    ).ravel()
    ratio, noise = problem.log_ratio_anywhere(x[:, None])
    room = jnp.minimum(abs(x - rows[0, 0]), jnp.minimum(x - problem.low, problem.high - x))
    log_mass = ratio + problem.log_proposal.map(x) + accurate.log(room)
    matters = log_mass > log_bound + np.log(_NEGLIGIBLE)
    return jnp.max(jnp.where(matters & (ratio - log_bound > 4 * tolerance(noise)), ratio, -jnp.inf))


RATIO = "target / proposal"
HEAVIER = "Use a proposal with tails and poles at least as heavy as the target's, or from_logpdf."


@compiled()
def _find(key: Array, problem: Problem) -> tuple[Array, Status]:
    stream = Stream.open(key, (), arguments.default_float())
    bound = search_bound(stream.key(), problem, RATIO, HEAVIER)
    status = Status.first_of("find_bound", bound.failures)
    return mark_invalid(status.reported(), bound.log), status


def find_bound(
    key: Array, log_target: Callable[[Any], Array], proposal: Any, *, throw: bool = True
) -> Array:
    """Search for the `log_bound` of `rejection`.

        log M = sup (log_target(x) - proposal.log_prob(x))

    The search is global, but it is no proof, so `rejection` still checks every candidate.

    Args:
        key: a PRNG key.
        log_target: the log density or log mass at one point, up to a constant. A point is a scalar,
            an array or a pytree.
        proposal: anything with `sample(key, sample_shape)` and `log_prob(x)`, or a pytree of such.
        throw: whether a failure outside `jit` raises. If not, the result is NaN.

    Returns:
        log M plus a margin of 0.003. To `jax.grad` it is a constant, as any bound may be.

    Raises:
        SamplingError: if the ratio is unbounded, or is 0 at every point tried.

    Examples:
        >>> import jax, jax.numpy as jnp, jaxrv
        >>> key = jax.random.key(0)
        >>> log_m = jaxrv.find_bound(key, lambda x: jnp.log(20 * x * (1 - x) ** 3), jaxrv.Uniform())
        >>> round(float(jnp.exp(log_m)), 1)
        2.1
    """
    key = arguments.as_key("find_bound", key)
    problem = Problem.of(Joint("find_bound", "proposal", proposal), "log_target", log_target)
    log_bound, status = _find(key, problem)
    if throw:
        status.throw()
    return log_bound
