"""The one rejection loop: fixed-size blocks of candidates, an accept mask, and compaction."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._jax.control import pin, repeat_patiently
from jaxrv._numerics import accurate
from jaxrv._numerics.compensated import Sum
from jaxrv._numerics.elementary import by_precision
from jaxrv._numerics.markers import mark_invalid
from jaxrv._random.compaction import Filling
from jaxrv._random.retry import WORD, pack_bits
from jaxrv._random.stream import Stream, row_major

MAX_PROPOSALS = 2**35  # rounds are counted in an int32, and a block has at least 32 candidates
_CACHED_BLOCK = 2**17  # numbers in a block that stays in a CPU's cache
_NEGLIGIBLE = -14.0  # the log of a chance of acceptance that a million draws would not show
_RAISE = 0.05  # how far a found log bound is put above a candidate that exceeded it


def block_size(draws: int, numbers_per_draw: int) -> int:
    """Twice the draws if that is small, and otherwise a share of them that bounds the memory."""
    size = min(2 * draws, max(_CACHED_BLOCK // max(numbers_per_draw, 1), draws // 5))
    return max(-(-size // WORD), 1) * WORD


def default_budget(draws: int) -> int:
    """The candidates that a run may use, unless its caller says otherwise."""
    return min(10**6 + 10**4 * draws, MAX_PROPOSALS)


class Target(Protocol):
    """What the loop asks of a `Problem`."""

    @property
    def point(self) -> Any: ...
    @property
    def scalar(self) -> bool: ...
    @property
    def relative(self) -> bool: ...
    def log_ratio(self, points: Any) -> tuple[Array, Array]: ...


@dataclasses.dataclass(frozen=True)
class Plan:
    """What is fixed about a run."""

    draws: int
    block: int
    budget: int
    raises_bound: bool  # a bound that was found is raised when exceeded; a given one is an error
    gives_up: bool  # stop as soon as the budget is certain not to be enough


class Tally(NamedTuple):
    """What a run has seen since it last started from nothing."""

    filled: Array
    full_blocks: Array  # before the last block
    last_block: Array  # its size, which the budget may cut
    last_used: Array  # its candidates up to the last draw that was kept
    moments: Sum  # of the acceptance probabilities and of their squares


class Outcome(NamedTuple):
    """How a run went."""

    accepted: Array
    proposals: Array  # up to the last draw that was kept
    tried: Array  # the same as a float, which does not saturate
    weighed: Array  # all candidates that count in `moments`
    moments: Array
    log_bound: Array
    worst: Array  # the largest log ratio less the bound: above 0 or NaN after a failure


class _State(NamedTuple):
    output: Filling
    tally: Tally
    log_bound: Array
    worst: Array


def run(
    stream: Stream, problem: Target, propose: Callable[[Array], Any], log_bound: Array, plan: Plan
) -> tuple[Any, Outcome]:
    """Fill `plan.draws` places, and mark those that failed. A NaN `log_bound` stops it at once."""
    dtype = log_bound.dtype
    rounds, remainder = divmod(plan.budget - 1, plan.block)
    zero = jnp.int32(0)
    empty = Tally(zero, zero - 1, zero + plan.block, zero, Sum.of(jnp.zeros(2, dtype)))

    def weighed(tally: Tally) -> Array:
        return tally.full_blocks.astype(dtype) * plan.block + tally.last_block.astype(dtype)

    def hopeless(tally: Tally) -> Array:
        """The acceptance that the budget needs is refuted, at a false-alarm rate below 1e-11."""
        seen = tally.filled.astype(dtype)
        at_most = seen + 7 * jnp.sqrt(seen) + 30
        return plan.gives_up & (at_most < weighed(tally) * (plan.draws / plan.budget))

    def unfinished(state: _State) -> Array:
        return (state.tally.filled < plan.draws) & (state.worst <= 0) & ~hopeless(state.tally)

    def step(number: Array, state: _State) -> _State:
        block = stream.at(0, row_major((plan.block // WORD, WORD // 2))).fork(number)
        active, tally = unfinished(state) & (number <= rounds), state.tally
        size = jnp.where(number == rounds, remainder + 1, plan.block)

        candidates = propose(block.key())
        excess = _excess(problem, candidates, state.log_bound)
        excess = pin(jnp.where(active & (jnp.arange(plan.block) < size), excess, -jnp.inf))
        chance = pin(jnp.where(excess >= 0, 1, accurate.exp(excess)))
        accepted = _accept(block, chance)
        output, filled, used = state.output.append(tally.filled, candidates, accepted)

        addend = jnp.stack([chance.sum(), (chance * chance).sum()])
        moments = tally.moments.plus(addend)
        tally = Tally(filled, tally.full_blocks + 1, size, jnp.minimum(used, size), moments)
        # A sum is sure to carry a NaN along; a maximum, on some backends, is not.
        worst = jnp.where(jnp.isnan(addend[0]), jnp.nan, excess.max())
        log_bound = state.log_bound
        if plan.raises_bound:
            again = (worst > 0) & (worst < jnp.inf)
            log_bound = jnp.where(again, log_bound + worst + _RAISE, log_bound)
            tally, worst = _choose(again, (empty, -_RAISE), (tally, worst))
        return _State(output, *_choose(active, (tally, log_bound, worst), state[1:]))

    nothing = Filling.empty(max(plan.draws, 1), problem.point)
    start = _State(nothing, empty, log_bound, jnp.where(jnp.isnan(log_bound), log_bound, -jnp.inf))
    output, tally, log_bound, worst = repeat_patiently(unfinished, step, start, rounds + 1)

    blocks, used = jnp.maximum(tally.full_blocks, 0).astype(int), tally.last_used
    most = jnp.iinfo(blocks.dtype).max
    proposals = jnp.where(blocks < most // plan.block, blocks * plan.block + used, most)
    tried = blocks.astype(dtype) * plan.block + used
    good = (jnp.arange(plan.draws) < tally.filled) & (worst <= 0)
    draws = jax.tree.map(
        lambda x: mark_invalid(good.reshape(-1, *[1] * (x.ndim - 1)), x[: plan.draws]),
        output.draws(),
    )
    return draws, Outcome(
        tally.filled, proposals, tried, weighed(tally), tally.moments.value, log_bound, worst
    )


def merge(runs: Outcome) -> Outcome:
    """One outcome from a batch of runs, each of which may have raised the bound for itself."""
    log_bound, tried, most = (
        runs.log_bound.max(),
        runs.tried.sum(),
        jnp.iinfo(runs.proposals.dtype).max,
    )
    factor = accurate.exp(runs.log_bound - log_bound)[:, None] ** np.array([1, 2], log_bound.dtype)
    return Outcome(
        runs.accepted.sum(),
        jnp.where(tried < 0.999 * most, runs.proposals.sum(), most),
        tried,
        runs.weighed.sum(),
        jnp.sum(runs.moments * factor, axis=0),
        log_bound,
        jnp.where(jnp.isnan(runs.worst).any(), jnp.nan, runs.worst.max()),
    )


def _excess(problem: Target, candidates: Any, log_bound: Array) -> Array:
    """log(target / (M proposal)), with what rounding put above 0 brought back to 0."""
    if problem.scalar and not problem.relative:
        # Past the last float every target is -inf, so its mass there would be dropped unseen.
        most = jnp.finfo(jax.tree.leaves(candidates)[0].dtype).max
        overflowed = jnp.isinf(jax.tree.leaves(candidates)[0])
        ratio, noise = problem.log_ratio(jax.tree.map(lambda x: x.clip(-most, most), candidates))
        lost = (ratio - log_bound > _NEGLIGIBLE) & (ratio < jnp.inf)
        ratio = jnp.where(overflowed, jnp.where(lost, jnp.nan, -jnp.inf), ratio)
    else:
        ratio, noise = problem.log_ratio(candidates)
    excess = ratio - log_bound
    return jnp.where((excess > 0) & (excess <= tolerance(noise)), 0, excess)


def _accept(stream: Stream, chance: Array) -> Array:
    """The accept mask, as words. Each block of random bits serves two candidates of a row."""
    halves = jnp.split(chance.reshape(-1, WORD), 2, axis=1)
    first, second = (u.p <= half for u, half in zip(stream.uniform_pair(), halves, strict=True))
    return pack_bits(first.astype(jnp.uint32) | second.astype(jnp.uint32) << WORD // 2)


def tolerance(noise: Array) -> Array:
    """How far a log ratio may pass a bound that is exactly tight.

    The fixed part allows for terms that cancel inside a float32 target, and for a float64 bound
    that was copied with seven digits.
    """
    return 2 * noise + by_precision(noise, 1e-4, 2e-6)


def _choose(condition: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)
