"""Making any number of runs in batches: in bounded memory, on a mesh, with a progress bar."""

from __future__ import annotations

import importlib.util
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxrv._base import arguments
from jaxrv._base.extras import require
from jaxrv._estimation.running_moments import Moments
from jaxrv._jax.control import compiled, settle
from jaxrv._jax.sharding import partitioned
from jaxrv._random.stream import row_major

_BATCH_ELEMENTS = 2**22  # by default, in the largest array that a device computes
_BATCH_EVALUATIONS = 2**16  # by default, at most, on a device
_MAX_BATCHES = 2**30
_STAGES = 100  # steps of the progress bar, and chances to interrupt
_QUIET_SECONDS = 2  # before a bar that was not asked for appears


def check_result(caller: str, name: str, result: Any) -> None:
    """Refuse what has no mean."""
    kinds = jax.tree.leaves(result)
    if not kinds or not all(map(arguments.is_real, kinds)):
        raise TypeError(f"{caller}: {name} must return real arrays, got {result}")


class Batching(NamedTuple):
    """How the runs are cut up."""

    caller: str
    runs: int
    size: int  # of a batch
    each: int  # the evaluations of the user's function in one run

    @staticmethod
    def of(
        caller: str, runs: int, numbers: int, batch_size: Any, progress: Any, each: int = 1
    ) -> Batching:
        """Check the arguments. `numbers` is the size of the largest array of one run."""
        arguments.one_of(caller, "progress", progress, (None, True, False))
        mesh = jax.sharding.get_abstract_mesh()
        devices = int(np.prod([mesh.shape[axis] for axis in _free_axes()]))
        size = devices * max(min(_BATCH_ELEMENTS // max(numbers, 1), _BATCH_EVALUATIONS // each), 1)
        if batch_size is not None:
            size = -(-arguments.as_count(caller, "batch_size", batch_size, 2**30) // each)
        plan = Batching(caller, runs, -(-min(size, runs) // devices) * devices, each)
        if plan.batches > _MAX_BATCHES:
            raise ValueError(
                f"{caller}: n={runs * each} takes more than 2^30 batches of {plan.size * each}; "
                "raise batch_size"
            )
        return plan

    @property
    def batches(self) -> int:
        """Their number."""
        return -(-self.runs // self.size)


class _State(NamedTuple):
    batch: Array
    high: Array  # the number of the next run, as two uint32
    low: Array
    moments: list[Moments]


def average(plan: Batching, run: Partial, progress: bool | None) -> list[Moments]:
    """The moments of each leaf of a run's value.

    `run(high, low)` makes the run whose number is these two uint32, and returns its value and
    its score, or None.
    """
    state = _start(run)
    if arguments.is_tracing(*jax.tree.leaves(run)):
        return _advance(plan, plan.batches, run, state).moments
    each = -(-plan.batches // _STAGES)
    for _ in _stages(plan, each, progress):
        state = jax.block_until_ready(_advance(plan, each, run, state))
    return state.moments


@compiled()
def _start(run: Partial) -> _State:
    zero = jnp.uint32(0)
    moments = [
        Moments.empty(kind.shape, arguments.working_dtype(arguments.float_dtype([kind])))
        for kind in jax.tree.leaves(jax.eval_shape(run, zero, zero)[0])
    ]
    return _State(jnp.int32(0), zero, zero, moments)


@compiled(0, 1)
def _advance(plan: Batching, batches: int, run: Partial, state: _State) -> _State:
    """Run `batches` more batches."""
    size, (full, remainder) = plan.size, divmod(plan.runs, plan.size)

    def loop(_: Any, run: Partial, state: _State) -> tuple[tuple[()], _State]:
        @jax.checkpoint  # or reverse mode would keep every batch
        def step(state: _State) -> _State:
            lane = _spread_over_devices(row_major((size,)))
            low = state.low + lane
            values, score = jax.vmap(run)(state.high + (low < lane), low)
            count = jnp.where(
                state.batch < full, size, jnp.where(state.batch == full, remainder, 0)
            )
            earlier = state.batch.astype(float) * size
            pairs = zip(state.moments, jax.tree.leaves(values), strict=True)
            merged = [moments.merged(x, score, lane < count, earlier) for moments, x in pairs]
            low = state.low + np.uint32(size)
            return _State(state.batch + 1, state.high + (low < size), low, merged)

        state, _ = lax.scan(
            lambda state, _: (step(state), None), settle(step, state), length=batches
        )
        return (), state

    return partitioned(loop, (run, state), (), with_info=True)[1]


def _free_axes() -> tuple[Any, ...]:
    """The axes of the current mesh that no enclosing `shard_map` has taken."""
    mesh = jax.sharding.get_abstract_mesh()
    return tuple(axis for axis in mesh.axis_names if axis not in mesh.manual_axes)


def _spread_over_devices(x: Array) -> Array:
    return lax.with_sharding_constraint(x, jax.P(_free_axes())) if _free_axes() else x


def _stages(plan: Batching, batches: int, progress: bool | None) -> Iterator[int]:
    """The stages of so many `batches`, with a progress bar if one is wanted."""
    count = -(-plan.batches // batches)
    wanted = importlib.util.find_spec("tqdm") is not None if progress is None else progress
    if not wanted or jax.process_index() != 0:
        yield from range(count)
        return
    tqdm = require("tqdm.auto", "progress", f"{plan.caller}(progress=True)").tqdm
    total, step = plan.runs * plan.each, batches * plan.size * plan.each
    delay = 0 if progress else _QUIET_SECONDS
    with tqdm(total=total, unit="run", unit_scale=True, delay=delay) as bar:
        for stage in range(count):
            yield stage
            bar.update(min(step, total - stage * step))
