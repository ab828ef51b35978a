"""The mean of a simulation over any number of runs, in bounded memory.

Batches are merged by the update of Chan, Golub and LeVeque (1979). The running mean and variance
each carry a second float with what rounding lost, because after 2^24 batches, or far sooner when
the mean is large beside the spread, a plain float32 would stop moving.
"""

from __future__ import annotations

import dataclasses
import importlib.util
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.closure import Closure
from jaxrv._base.display import Record
from jaxrv._base.extras import require
from jaxrv._jax.control import compiled, settle
from jaxrv._jax.sharding import partitioned
from jaxrv._numerics.compensated import Sum
from jaxrv._numerics.count import power_of_two_below
from jaxrv._numerics.elementary import by_precision
from jaxrv._random.generators import threefry
from jaxrv._random.stream import Stream, row_major

_MAX_RUNS = 2**53
_BATCH_ELEMENTS = 2**22  # by default, in the largest array that a device computes
_BATCH_RUNS = 2**16  # by default, at most, on a device
_STAGES = 100  # steps of the progress bar, and chances to interrupt
_QUIET_SECONDS = 2  # before a bar that was not asked for appears


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class Estimate(Record):
    """What `monte_carlo` returns.

    Attributes:
        mean: the mean of the runs, with the structure of one run's result.
        stderr: the standard error of each mean, with the same structure.
        n: the number of runs, a Python int.

    Examples:
        >>> import jax, jax.numpy as jnp, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.monte_carlo(key, lambda key: jnp.ones(2), 100)
        Estimate(mean=[1.0, 1.0], stderr=[0.0, 0.0], n=100)
    """

    mean: Any
    stderr: Any
    n: int = dataclasses.field(metadata={"static": True})


class _Moments(NamedTuple):
    """The mean and the variance, in a `unit` that keeps sums and squares among the floats."""

    mean: Sum
    variance: Sum
    largest: Array  # of the finite runs so far, in size

    @property
    def unit(self) -> Array:
        """A power of two, so that it costs no digit. Its limits leave room for derivatives."""
        limit = by_precision(self.largest, 2.0**80, 2.0**700)
        size = jnp.where(self.largest > 0, self.largest, 1)
        return power_of_two_below(jnp.clip(size, 1 / limit, limit))

    def covering(self, x: Array) -> _Moments:
        """The same moments, in a unit that also suits the batch `x`."""
        size = abs(lax.stop_gradient(x))
        largest = jnp.maximum(self.largest, jnp.where(size < jnp.inf, size, 0).max(axis=0))
        ratio = self.unit / self._replace(largest=largest).unit
        mean = Sum(*(part * ratio for part in self.mean))
        return _Moments(mean, Sum(*(part * ratio * ratio for part in self.variance)), largest)


class _State(NamedTuple):
    batch: Array
    high: Array  # the number of the next run, as two uint32
    low: Array
    moments: list[_Moments]


def _merge(moments: _Moments, x: Array, counts: Array, earlier: Array) -> _Moments:
    """Add a batch, of which only some lanes count, to the moments of the `earlier` runs."""
    dtype = moments.largest.dtype
    share = jnp.where(earlier == 0, 1, counts.sum() / (earlier + counts.sum())).astype(dtype)
    counts = counts.reshape(-1, *[1] * (x.ndim - 1))
    size = jnp.maximum(counts.sum(), 1).astype(dtype)
    x = jnp.where(counts, x.astype(dtype), 0)
    moments = moments.covering(x)
    mean, variance, x = moments.mean, moments.variance, x / moments.unit

    def average(values: Array) -> Array:
        return jnp.where(counts, values, 0).sum(axis=0) / size

    before, center = lax.stop_gradient((mean.value, average(x)))
    rest = average(x - center)
    spread = average((x - center - rest) ** 2)
    step = (center - mean.value) + (rest + mean.lost)
    change = share * (spread - variance.value) + (share * step) * ((1 - share) * step)
    # The first step is the whole mean, so its two parts are added one by one to keep both.
    first = Sum.of(center).plus(rest)
    mean = jax.tree.map(lambda a, b: jnp.where(earlier == 0, a, b), first, mean.plus(share * step))
    # An infinite run makes the mean infinite, where the differences above would make it NaN.
    plain = before + center
    mean = mean._replace(
        value=jnp.where(jnp.isfinite(plain) | jnp.isfinite(mean.value), mean.value, plain)
    )
    return moments._replace(mean=mean, variance=variance.plus(change))


@compiled(0, 1, 2)
def _advance(
    n: int, size: int, batches: int, words: Array, simulate: Closure, state: _State
) -> _State:
    """Run `batches` more batches. Run i gets the same key however the runs are batched."""
    full, remainder = divmod(n, size)

    def run(_: Any, words: Array, simulate: Closure, state: _State) -> tuple[tuple[()], _State]:
        @jax.checkpoint  # or reverse mode would keep every batch
        def step(state: _State) -> _State:
            lane = _spread_over_devices(row_major((size,)))
            low = state.low + lane
            data = jnp.stack(threefry(words, state.high + (low < lane), low), axis=-1)
            results = jax.vmap(simulate)(jax.random.wrap_key_data(data, impl="threefry2x32"))
            count = jnp.where(
                state.batch < full, size, jnp.where(state.batch == full, remainder, 0)
            )
            earlier = state.batch.astype(float) * size
            pairs = zip(state.moments, jax.tree.leaves(results), strict=True)
            merged = [_merge(moments, x, lane < count, earlier) for moments, x in pairs]
            low = state.low + np.uint32(size)
            return _State(state.batch + 1, state.high + (low < size), low, merged)

        return (), lax.scan(
            lambda state, _: (step(state), None), settle(step, state), length=batches
        )[0]

    return partitioned(run, (words, simulate, state), (), with_info=True)[1]


def _free_axes() -> tuple[Any, ...]:
    """The axes of the current mesh that no enclosing `shard_map` has taken."""
    mesh = jax.sharding.get_abstract_mesh()
    return tuple(axis for axis in mesh.axis_names if axis not in mesh.manual_axes)


def _spread_over_devices(x: Array) -> Array:
    return lax.with_sharding_constraint(x, jax.P(_free_axes())) if _free_axes() else x


@compiled()
def _start(key: Array, simulate: Closure) -> tuple[Array, _State]:
    zeros = []
    for kind in jax.tree.leaves(simulate.result):
        zero = jnp.zeros(kind.shape, arguments.working_dtype(arguments.float_dtype([kind])))
        zeros.append(_Moments(Sum(zero, zero), Sum(zero, zero), zero))
    words = Stream.open(key, (), arguments.default_float()).fork().words
    return words, _State(jnp.int32(0), jnp.uint32(0), jnp.uint32(0), zeros)


@compiled(0)
def _conclude(n: int, state: _State) -> tuple[list[Array], list[Array]]:
    def error(moments: _Moments) -> Array:
        if n == 1:
            return jnp.full_like(moments.unit, jnp.inf)
        return jnp.sqrt(jnp.maximum(moments.variance.value, 0)) / (n - 1) ** 0.5 * moments.unit

    return [m.mean.value * m.unit for m in state.moments], list(map(error, state.moments))


def _stages(count: int, runs_each: int, n: int, progress: bool | None) -> Iterator[int]:
    """`range(count)`, with a progress bar if one is wanted."""
    wanted = importlib.util.find_spec("tqdm") is not None if progress is None else progress
    if not wanted or jax.process_index() != 0:
        yield from range(count)
        return
    tqdm = require("tqdm.auto", "progress", "monte_carlo(progress=True)").tqdm
    with tqdm(total=n, unit="run", unit_scale=True, delay=0 if progress else _QUIET_SECONDS) as bar:
        for stage in range(count):
            yield stage
            bar.update(min(runs_each, n - stage * runs_each))


def monte_carlo(
    key: Array,
    simulate: Callable[[Array], Any],
    n: int,
    *,
    batch_size: int | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Estimate the mean of a simulation over any number of runs, in bounded memory.

        mean = sum(simulate(key_i)) / n,  stderr = standard deviation / sqrt(n)

    The runs are made in batches, and only a running mean and variance are kept.

    Args:
        key: a PRNG key.
        simulate: one run, from a key to an array or a pytree. Gradients reach what it closes over.
        n: the number of runs, at most 2^53.
        batch_size: the runs made at once, spread over the devices of the current mesh. The default
            keeps a device's arrays to a few million elements. It changes only the rounding.
        progress: whether to show a tqdm bar. By default one appears after two seconds, if tqdm is
            installed. There is none under `jit`, `vmap` or `grad`.

    Returns:
        An `Estimate`.

    Raises:
        TypeError: if `simulate` does not return real arrays.
        ValueError: if `n` or `batch_size` is out of range.

    References:
        Chan, Golub and LeVeque (1979), "Updating formulae and a pairwise algorithm for computing
        sample variances".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> result = jaxrv.monte_carlo(key, lambda key: jaxrv.normal(key) ** 2, 100_000)
        >>> round(float(result.mean), 1), result.n
        (1.0, 100000)
    """
    key = arguments.as_key("monte_carlo", key)
    n = arguments.as_count("monte_carlo", "n", n, _MAX_RUNS)
    arguments.one_of("monte_carlo", "progress", progress, (None, True, False))
    run = Closure.of("monte_carlo", "simulate", simulate, Stream.key_type())
    kinds = jax.tree.leaves(run.result)
    if not kinds or not all(map(arguments.is_real, kinds)):
        raise TypeError(f"monte_carlo: simulate must return real arrays, got {run.result}")

    devices = int(np.prod([jax.sharding.get_abstract_mesh().shape[axis] for axis in _free_axes()]))
    size = devices * max(min(_BATCH_ELEMENTS // max(run.program.largest_array, 1), _BATCH_RUNS), 1)
    if batch_size is not None:
        size = arguments.as_count("monte_carlo", "batch_size", batch_size, 2**30)
    size = -(-min(size, n) // devices) * devices
    batches = -(-n // size)
    if batches > 2**30:
        raise ValueError(
            f"monte_carlo: n={n} takes more than 2^30 batches of {size}; raise batch_size"
        )

    words, state = _start(key, run)
    if arguments.is_tracing(words, *run.captured):
        state = _advance(n, size, batches, words, run, state)
    else:
        each = -(-batches // _STAGES)
        for _ in _stages(-(-batches // each), each * size, n, progress):
            state = jax.block_until_ready(_advance(n, size, each, words, run, state))
    tree = jax.tree.structure(run.result)
    means, errors = _conclude(n, state)
    return Estimate(jax.tree.unflatten(tree, means), jax.tree.unflatten(tree, errors), n)
