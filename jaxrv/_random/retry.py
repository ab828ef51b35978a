"""The masked retry behind every built-in rejection sampler.

Each element takes the first accepted candidate of its own sequence. A small output retries as a
whole. A large one gets one full round, and then rounds 1/32 as wide: the output is cut into rows
of 32, a row's open places are the bits of one word, and each round every row works on its first
open place. The cost is the same whether parameters are shared or differ by element, the memory
is that of the output, and rows never talk to each other, so they can be sharded.
"""

import functools
import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._jax.control import pin, repeat_while
from jaxrv._jax.sizes import is_symbolic
from jaxrv._numerics.markers import mark_invalid
from jaxrv._random.shards import on_each_shard
from jaxrv._random.stream import MAX_ELEMENTS, Stream, row_major

Candidate = Callable[..., tuple[Array, Array]]

ROW = 32
_SMALL = 256  # below this the bookkeeping of rows costs more than it saves
# A bound that only makes the loops finite: at an acceptance of 1/2, a row of 32 needs more rounds
# with a probability under 1e-200.
_MAX_ROUNDS = 1024


def retry(stream: Stream, candidate: Candidate, *parameters: Array) -> Array:
    """Draw by rejection. `candidate(stream, *parameters)` returns `(value, accepted)`.

    It must be elementwise, accept at least half of the time, and give values that are floats or
    non-negative integers. It must take every array that differs by element as a parameter, and
    should derive its constants itself: each parameter costs a gather a round. No gradient passes.
    """
    parameters = tuple(map(lax.stop_gradient, parameters))
    return on_each_shard(functools.partial(_retry, candidate), stream, *parameters)


def _retry(candidate: Candidate, stream: Stream, *parameters: Array) -> Array:
    first_slot = stream.at(0)

    def attempt(number: Array | int, positions: Array, *parameters: Array) -> Array:
        copy = first_slot.at(number, positions)
        value, accepted = candidate(copy, *parameters)
        stream.resume(copy)
        return pin(mark_invalid(accepted, value))

    size = math.prod(stream.shape)
    method = _retry_by_rows if is_symbolic(size) or size >= _SMALL else _retry_whole
    return method(attempt, stream.shape, parameters)


def _is_open(x: Array) -> Array:
    return jnp.isnan(x) if jnp.issubdtype(x.dtype, jnp.floating) else x < 0


def _retry_whole(
    attempt: Callable[..., Array], shape: tuple[int, ...], parameters: tuple[Array, ...]
) -> Array:
    def step(number: Array, x: Array) -> Array:
        return jnp.where(_is_open(x), attempt(number, row_major(shape), *parameters), x)

    # Only the type of this first attempt is used, so the candidate is compiled once.
    nothing = mark_invalid(
        jnp.asarray(False), jnp.zeros_like(attempt(0, row_major(shape), *parameters))
    )
    return repeat_while(_is_open, step, nothing, _MAX_ROUNDS)


def _retry_by_rows(
    attempt: Callable[..., Array], shape: tuple[int, ...], parameters: tuple[Array, ...]
) -> Array:
    size = math.prod(shape)
    rows = -(-size // ROW)
    spare = rows * ROW - size
    # Rows that are not all full stay flat, since padding would copy the draws and every parameter.
    ragged = is_symbolic(spare) or spare > 0
    layout = (size,) if ragged else (rows, ROW)
    parameters = tuple(
        p.reshape(()) if p.size == 1 else jnp.broadcast_to(p, shape).reshape(layout)
        for p in parameters
    )

    def step(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, places, number = state
        column = lax.population_count((places - 1) & ~places)  # ROW if none is open
        picked = (_take(p, column) if p.ndim else p for p in parameters)
        value = attempt(number, row_major((rows,)) * ROW + column, *picked)
        filled = ~_is_open(value)
        places = jnp.where(filled, places & (places - 1), places)
        return _put(x, column, value), places, jnp.where(filled, 1, number + 1)

    x = attempt(0, row_major(layout), *parameters)
    is_open = jnp.pad(_is_open(x), (0, spare)).reshape(rows, ROW) if ragged else _is_open(x)
    state = (x, pack_rows(is_open), jnp.ones(rows, jnp.uint32))
    x, _, _ = repeat_while(lambda state: state[1] != 0, step, state, _MAX_ROUNDS)
    return x.reshape(shape)


def pack_rows(mask: Array) -> Array:
    """Each row of 32 booleans as the bits of one word, the first in the lowest."""
    bits = mask.astype(jnp.uint32) << jnp.arange(mask.shape[-1], dtype=jnp.uint32)
    return jnp.sum(bits, axis=-1, dtype=jnp.uint32)


def _take(x: Array, column: Array) -> Array:
    """One entry of each row, also if the rows lie end to end."""
    if x.ndim == 1:
        return x.at[row_major(column.shape) * ROW + column].get(mode="clip")
    axes = lax.GatherDimensionNumbers((), (1,), (1,), (0,), (0,))
    return lax.gather(x, column[:, None], axes, (1, 1), mode="clip")


def _put(x: Array, column: Array, value: Array) -> Array:
    """Set one entry of each row, or none where `column` is past the row's end."""
    if x.ndim == 1:
        places = jnp.where(column < ROW, row_major(column.shape) * ROW + column, MAX_ELEMENTS)
        return x.at[places].set(value, mode="drop")
    axes = lax.ScatterDimensionNumbers((), (1,), (1,), (0,), (0,))
    return lax.scatter(x, column[:, None], value, axes, unique_indices=True, mode="drop")
