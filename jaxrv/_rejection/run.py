"""From a traced problem to `(samples, info)`: the steps that all rejection methods share."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.arguments import Shape
from jaxrv._base.closure import Closure
from jaxrv._base.status import Failure, Status
from jaxrv._jax.control import compiled
from jaxrv._jax.sharding import as_sharding, partitioned, shard_counts
from jaxrv._numerics import accurate
from jaxrv._numerics.markers import mark_invalid
from jaxrv._random.stream import Stream
from jaxrv._rejection import engine, gradient
from jaxrv._rejection.bound import Bound
from jaxrv._rejection.info import RejectionInfo
from jaxrv._rejection.problem import Problem

Info = TypeVar("Info", bound=RejectionInfo)


class Wording(NamedTuple):
    """How a method explains a failure. `{}` quotes the figure named beside each."""

    nan: str
    exceeded: str  # the log ratio that was seen
    slow: str  # what to do about a low acceptance rate


@dataclasses.dataclass(frozen=True)
class Request:
    """The static arguments of a call."""

    caller: str
    shape: Shape
    sharding: jax.NamedSharding | None
    pathwise: bool
    wording: Wording
    plan: engine.Plan  # for one shard

    @staticmethod
    def of(
        caller: str,
        wording: Wording,
        point: Any,
        shape: Any,
        max_proposals: Any,
        gradient: str,
        out_sharding: Any,
        *,
        bound_given: bool,
        impatient: bool = False,
    ) -> Request:
        """Check the arguments. An `impatient` run gives up early even on a given budget."""
        shape = arguments.as_shape(caller, () if shape is None else shape)
        numbers = sum(x.size for x in jax.tree.leaves(point))
        arguments.check_size(caller, shape + (numbers,) * (numbers > 1))
        sharding = as_sharding(caller, out_sharding, shape)
        draws, shards = math.prod(shape), math.prod(shard_counts(sharding) if sharding else ())
        budget = engine.default_budget(draws)
        if max_proposals is not None:
            budget = arguments.as_count(
                caller, "max_proposals", max_proposals, engine.MAX_PROPOSALS
            )
        plan = engine.Plan(
            draws=draws // shards,
            block=engine.block_size(draws // shards, numbers),
            budget=max(budget // shards, 1),
            raises_bound=not bound_given,
            gives_up=impatient or max_proposals is None,
        )
        pathwise = (
            arguments.one_of(caller, "gradient", gradient, ("pathwise", "none")) == "pathwise"
        )
        return Request(caller, shape, sharding, pathwise, wording, plan)


def sharded(method: Callable[..., tuple[Any, Info]]) -> Callable[..., tuple[Any, Info]]:
    """Jit `method(request, *operands)`, with its samples sharded as the request says."""

    @compiled(0)
    @functools.wraps(method)
    def wrapped(request: Request, *operands: Any) -> tuple[Any, Info]:
        def run(sharding: Any, *operands: Any) -> tuple[Any, Info]:
            return method(dataclasses.replace(request, sharding=sharding), *operands)

        return partitioned(run, operands, request.shape, request.sharding, with_info=True)

    return wrapped


def sample(
    request: Request,
    stream: Stream,
    problem: Problem,
    propose: Closure,
    bound: Bound,
    differentiated: Problem | None = None,
) -> tuple[Any, RejectionInfo]:
    """Run the engine, judge the outcome and attach the gradients, inside a `sharded` method.

    The gradients may be taken from a simpler problem whose draws have the same law.
    """
    draws, outcome = _fill(request, stream, *lax.stop_gradient((problem, propose, bound.log)))
    accepted, proposals = outcome.accepted, outcome.proposals
    rate = accepted.astype(float) / jnp.maximum(outcome.tried, 1)
    status = Status.first_of(request.caller, [*bound.failures, *_failures(request, outcome, rate)])

    count = jnp.maximum(outcome.weighed, 1)
    mean, mean_square = outcome.moments / count
    variance = jnp.maximum(mean_square - mean**2, 0) / jnp.maximum(count - 1, 1)
    stderr = jnp.where(mean > 0, jnp.sqrt(variance) / mean, jnp.inf)
    log_normalizer = outcome.log_bound + accurate.log(mean)

    rank = len(request.shape)
    flat = jax.tree.map(lambda x: x.reshape(math.prod(request.shape), *x.shape[rank:]), draws)
    if request.plan.draws:
        problem = gradient.with_hidden_ends(gradient.spoiled(status.ok, differentiated or problem))
        log_normalizer = gradient.with_normalizer_gradient(
            request.caller, log_normalizer, problem, flat, stream.key()
        )
        if request.pathwise:
            draws = gradient.pathwise(request.caller, problem, draws)
    info = RejectionInfo(
        status.reported(),
        status,
        proposals,
        accepted,
        rate,
        outcome.log_bound,
        log_normalizer,
        stderr,
    )
    # Tying the draws to the report keeps it alive for checkify when `info` is dropped.
    return jax.tree.map(lambda x: mark_invalid(info.ok | ~status.ok, x), draws), info


def _fill(
    request: Request,
    stream: Stream,
    problem: Problem,
    propose: Closure,
    log_bound: Array,
) -> tuple[Any, engine.Outcome]:
    """Each shard of the output is a run of its own, so that draws never cross between devices."""
    shape, sharding, plan = request.shape, request.sharding, request.plan
    parts = shard_counts(sharding) if sharding else ()
    parts += (1,) * (len(shape) - len(parts))

    def run(shard: Array) -> tuple[Any, engine.Outcome]:
        return engine.run(stream.fork(shard), problem, propose, log_bound, plan)

    if sharding is None:
        draws, outcome = run(jnp.uint32(0))
        return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), draws), outcome

    shards = lax.with_sharding_constraint(
        jnp.arange(math.prod(parts), dtype=jnp.uint32).reshape(parts), sharding
    )
    for _ in parts:
        run = jax.vmap(run)
    draws, outcomes = run(shards)
    outcome = engine.merge(jax.tree.map(lambda x: x.reshape(-1, *x.shape[len(parts) :]), outcomes))

    def assemble(x: Array) -> Array:
        rank, event = len(shape), x.shape[len(shape) + 1 :]
        x = x.reshape(*parts, *(size // n for size, n in zip(shape, parts, strict=True)), *event)
        order = [axis + half for axis in range(rank) for half in (0, rank)]
        x = x.transpose(*order, *range(2 * rank, x.ndim)).reshape(shape + event)
        return mark_invalid(outcome.worst <= 0, x)

    return jax.tree.map(assemble, draws), outcome


def _failures(request: Request, outcome: engine.Outcome, rate: Array) -> list[Failure]:
    wording, draws = request.wording, math.prod(request.shape)
    budget = request.plan.budget * max(draws // max(request.plan.draws, 1), 1)
    cannot = f"the budget of max_proposals={budget} cannot give {draws} draws."
    short = outcome.accepted < draws
    return [
        ("nan", jnp.isnan(outcome.worst), wording.nan, 0),
        ("bound_exceeded", outcome.worst > 0, wording.exceeded, outcome.log_bound + outcome.worst),
        (
            "none_accepted",
            short & (outcome.accepted == 0),
            f"none of {{}} proposals was accepted, so {cannot} {wording.slow}",
            outcome.tried,
        ),
        (
            "budget_spent",
            short,
            f"at an acceptance rate of {{}}, {cannot} Raise it if you can wait. {wording.slow}",
            rate,
        ),
    ]
