"""Rejection sampling: draw Y from g, and keep it when U <= f(Y) / (M g(Y))."""

from collections.abc import Callable
from typing import Any, Literal

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base import arguments, rules
from jaxrv._base.arguments import Numbers, OutSharding, ShapeLike
from jaxrv._base.closure import Closure
from jaxrv._random.stream import Stream, fixed_key
from jaxrv._rejection import bound, run
from jaxrv._rejection.info import RejectionInfo
from jaxrv._rejection.problem import Problem
from jaxrv._rejection.proposal import Joint

_REJECTION = run.Wording(
    nan="log_target or the proposal gave NaN at a candidate, or the target has mass past the "
    "largest float. Return -inf outside the target's support, or use a proposal that stays inside "
    "it, and check the scale and the parameters of both.",
    exceeded="the bound is too low: log(target / proposal) reaches {} or more, above log_bound. "
    "Raise log_bound, or leave it out to have it found; if the ratio is unbounded, use a proposal "
    "with heavier tails.",
    slow="Use a proposal closer to the target or a tighter log_bound; for a scalar target, "
    "envelope and from_logpdf need neither.",
)
POSTERIOR = run.Wording(
    nan="log_likelihood or the prior gave NaN at a draw of the prior. Return -inf where the data "
    "are impossible, and check the data and the prior's parameters.",
    exceeded="the bound is too low: log_likelihood reaches {} or more, above log_bound. Raise "
    "log_bound, or leave it out to have the likelihood maximised.",
    slow="The posterior is far narrower than the prior. Pass "
    'method="fitted" for a few continuous parameters, or use MCMC for many.',
)
_FINITE_BOUND = rules.finite("log_bound")


@run.sharded
def _sample(
    request: run.Request, key: Array, problem: Problem, propose: Closure, log_bound: Array | None
) -> tuple[Any, RejectionInfo]:
    stream = Stream.open(key, (), arguments.default_float())
    if log_bound is not None:
        found = _check_given(request, *lax.stop_gradient((problem, log_bound)))
    elif problem.relative:
        remedy = "Keep the prior away from there, or use from_logpdf on prior times likelihood."
        found = bound.search_bound(fixed_key(), problem, "the likelihood", remedy)
    else:
        found = bound.search_bound(fixed_key(), problem, bound.RATIO, bound.HEAVIER)
    return run.sample(request, stream, problem, propose, found)


def _check_given(request: run.Request, problem: Problem, log_bound: Array) -> bound.Bound:
    log_bound = log_bound.astype(float)
    infinite = (
        "bad_argument",
        ~jnp.isfinite(log_bound),
        "log_bound must be finite, got {}. That of a fitted proposal is NaN if its fit failed.",
        log_bound,
    )
    failures = bound.check_given(problem, log_bound, request.wording.exceeded)
    return bound.Bound.unless([infinite, *failures], log_bound)


def call(
    joint: Joint,
    problem: Problem,
    key: Array,
    shape: ShapeLike,
    log_bound: Any,
    throw: bool,
    *options: Any,
) -> tuple[Any, RejectionInfo]:
    """Check the other arguments, and run. `options` are those of `run.Request.of`."""
    caller, given = joint.caller, log_bound is not None and not joint.has_found(log_bound)
    key = arguments.as_key(caller, key)
    if given:
        log_bound = arguments.as_scalar(caller, "log_bound", log_bound)
        rules.check_concrete(
            caller, [_FINITE_BOUND], {"log_bound": log_bound}, arguments.default_float()
        )
    wording = POSTERIOR if problem.relative else _REJECTION
    request = run.Request.of(
        caller, wording, joint.point, shape, *options, bound_given=given, impatient=problem.relative
    )
    samples, info = _sample(request, key, problem, joint.sampler(request.plan.block), log_bound)
    if throw:
        info.status.throw()
    return samples, info


def rejection(
    key: Array,
    log_target: Callable[[Any], Array],
    proposal: Any,
    shape: ShapeLike = (),
    *,
    log_bound: Numbers | None = None,
    max_proposals: int | None = None,
    gradient: Literal["pathwise", "none"] = "pathwise",
    throw: bool = True,
    out_sharding: OutSharding = None,
) -> tuple[Any, RejectionInfo]:
    """Draw exactly from an unnormalised target, on the support of a proposal.

    A candidate Y comes from the proposal, and is kept if, for a uniform U,

        log U <= log_target(Y) - proposal.log_prob(Y) - log_bound

    Candidates are made in blocks of a fixed size, so memory follows the output and not the
    acceptance rate. Each one is checked against the bound.

    Args:
        key: a PRNG key.
        log_target: the log density or log mass at one point, up to a constant. A point is a scalar,
            an array or a pytree.
        proposal: anything with `sample(key, sample_shape)` and `log_prob(x)`, or a pytree of such.
        shape: the shape of the draws. It goes in front of the shape of a point.
        log_bound: at least the supremum of `log_target - proposal.log_prob`. By default it is
            searched for, as in `find_bound`.
        max_proposals: the budget. The default is 10^6 + 10^4 a draw, and is given up as soon as it
            is clear that it will not be enough.
        gradient: "pathwise" gives scalar continuous draws their implicit gradient, and raises for
            others when one is asked for. "none" makes the draws constants, for `expectation`.
        throw: whether a failure outside `jit` raises. If not, `info.ok` is false and the affected
            draws are NaN, or -1 if they are integers.
        out_sharding: how to shard the result over devices.

    Returns:
        The draws, with the structure of a point, and a `RejectionInfo`.

    Raises:
        SamplingError: if the bound is too low or does not exist, a candidate gives NaN, or the
            budget runs out.
        ValueError: if a concrete argument is invalid.

    References:
        Devroye (1986), "Non-Uniform Random Variate Generation".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> samples, info = jaxrv.rejection(key, lambda x: -x**2 / 2, jaxrv.Cauchy(), (10_000,))
        >>> samples.shape, round(float(info.acceptance_rate), 1)
        ((10000,), 0.7)
    """
    joint = Joint("rejection", "proposal", proposal)
    problem = Problem.of(joint, "log_target", log_target, searched=log_bound is None)
    return call(joint, problem, key, shape, log_bound, throw, max_proposals, gradient, out_sharding)
