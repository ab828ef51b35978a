"""The masked retry behind every built-in rejection sampler.

Each element takes the first accepted candidate of its own sequence. A small output retries as a
whole. A large one gets one full round, and then narrow ones: the output is cut into rows, a row's
open places are the bits of a few words, and each round every row works on its first open place.
The cost is the same whether parameters are shared or differ by element, the memory is that of the
output, and rows never talk to each other, so they can be sharded.

Long rows waste fewer candidates and take more rounds. That suits a CPU. An accelerator waits for
its host at each round, so there a row is one word.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._jax.control import pin, repeat_while
from jaxrv._jax.sizes import is_symbolic
from jaxrv._numerics.markers import mark_invalid
from jaxrv._random.shards import on_each_shard
from jaxrv._random.stream import MAX_ELEMENTS, Stream, row_major

Candidate = Callable[..., tuple[Array, Array]]

WORD = 32  # bits, and so places
_SMALL = 256  # below this the bookkeeping of rows costs more than it saves
_MOST_WORDS, _FEWEST_ROWS = 16, 1024  # of a CPU's long rows
# A bound that only makes the loops finite: at an acceptance of 1/2, a word's places need more
# rounds with a probability under 1e-200.
_MAX_ROUNDS = 1024


def retry(
    stream: Stream, candidate: Candidate, *parameters: Array, squeeze: Candidate | None = None
) -> Array:
    """Draw by rejection. `candidate(stream, *parameters)` returns `(value, accepted)`.

    It must be elementwise, accept at least half of the time, and give values that are floats or
    non-negative integers. It must take every array that differs by element as a parameter, and
    should derive its constants itself: each parameter costs a gather a round. No gradient passes.

    A `squeeze` is a cheaper form of the candidate, for the full round. From the same bits it gives
    the same value, and it accepts only where the candidate would. The candidate decides the rest.
    """
    parameters = tuple(map(lax.stop_gradient, parameters))
    return on_each_shard(functools.partial(_retry, candidate, squeeze, False), stream, *parameters)


def with_shortcut(
    stream: Stream, formula: Callable[[Stream], Array], shortcut: Callable[[Stream], Array]
) -> Array:
    """`formula(stream)`, which runs only where the `shortcut` gives NaN or a negative integer.

    Both are elementwise, and see the same bits. They may close over tables, but not over arrays
    that differ by element.
    """
    if stream.chosen is not None:  # these are the scattered places of another repair
        return formula(stream)
    if stream.sharding is not None:  # a table cannot be taken into the shards
        quick = shortcut(stream.at(stream.attempt))
        return jnp.where(_is_open(quick), formula(stream), quick)
    sure = jnp.asarray(True)
    return _retry(lambda s: (formula(s), sure), lambda s: (shortcut(s), sure), True, stream)


def _retry(
    candidate: Candidate, squeeze: Candidate | None, once: bool, stream: Stream, *parameters: Array
) -> Array:
    first_slot, shape, size = stream.at(0), stream.shape, math.prod(stream.shape)

    def attempt(of: Candidate, number: Array | int, positions: Array, *parameters: Array) -> Array:
        copy = first_slot.at(stream.attempt if once else number, positions)
        value, accepted = of(copy, *parameters)
        stream.resume(copy)
        return pin(mark_invalid(accepted, value))

    again = functools.partial(attempt, candidate)
    if not once and not is_symbolic(size) and size < _SMALL:
        return _retry_whole(again, shape, parameters)

    layout = _layout(size, 1)
    parameters = tuple(
        p.reshape(()) if p.size == 1 else jnp.broadcast_to(p, shape).reshape(layout)
        for p in parameters
    )
    x = attempt(squeeze or candidate, 0, row_major(layout), *parameters)

    def repair(words: int) -> Array:
        return _repair(again, x, parameters, words, 0 if squeeze else 1, once).reshape(shape)

    if (words := _words_in_a_long_row(size)) == 1:
        return repair(1)
    return lax.platform_dependent(cpu=lambda: repair(words), default=lambda: repair(1))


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


def _words_in_a_long_row(size: int) -> int:
    """If it can be, a number that makes every row full."""
    most = 1 if is_symbolic(size) else max(min(size // (WORD * _FEWEST_ROWS), _MOST_WORDS), 1)
    return next((n for n in range(most, most // 2, -1) if n == 1 or size % (WORD * n) == 0), most)


def _layout(size: int, words: int) -> tuple[int, ...]:
    """Rows that are not all full stay flat, since padding would copy draws and parameters."""
    width = WORD * words
    return (size,) if is_symbolic(size) or size % width else (size // width, width)


class _Rows(NamedTuple):
    """The draws so far, and how far each row has come."""

    x: Array
    waiting: Array  # a bit for each later word that has open places
    word: Array  # the number of the word at hand
    places: Array  # its open places, as bits
    number: Array  # of the next attempt at the first of them


def _repair(
    attempt: Callable[..., Array],
    x: Array,
    parameters: tuple[Array, ...],
    words: int,
    first: int,
    once: bool,
) -> Array:
    """Fill the open places of `x`, by the attempts from the number `first` on, or by one."""
    width, layout = WORD * words, _layout(x.size, words)
    rows, x = -(-x.size // width), x.reshape(layout)
    parameters = tuple(p.reshape(layout) if p.ndim else p for p in parameters)
    is_open = _is_open(x) if x.ndim == 2 else jnp.pad(_is_open(x), (0, rows * width - x.size))
    masks = pack_bits(is_open.reshape(rows, words, WORD))

    def step(_: Array, state: _Rows) -> _Rows:
        x, waiting, word, places, number = state
        if words > 1:
            moves = (places == 0) & (waiting != 0)
            word = jnp.where(moves, _lowest_bit(waiting), word)
            places = pin(jnp.where(moves, _take(masks, word, words), places))
            waiting = jnp.where(moves, waiting & (waiting - 1), waiting)
        column = pin(jnp.where(places == 0, width, WORD * word + _lowest_bit(places)))
        picked = (pin(_take(p, column, width)) if p.ndim else p for p in parameters)
        value = attempt(number, row_major((rows,)) * width + column, *picked)
        filled = ~_is_open(value) | once
        places = jnp.where(filled, places & (places - 1), places)
        number = jnp.where(filled, first, number + 1)
        return _Rows(_put(x, column, width, value), waiting, word, places, number)

    zeros = jnp.zeros(rows, jnp.uint32)
    state = _Rows(x, pack_bits(masks != 0) >> 1 << 1, zeros, masks[:, 0], zeros + first)
    return repeat_while(lambda at: at.places | at.waiting != 0, step, state, _MAX_ROUNDS * words).x


def pack_bits(mask: Array) -> Array:
    """Up to 32 booleans along the last axis as the bits of one word, the first in the lowest."""
    bits = mask.astype(jnp.uint32) << jnp.arange(mask.shape[-1], dtype=jnp.uint32)
    return jnp.sum(bits, axis=-1, dtype=jnp.uint32)


def _lowest_bit(word: Array) -> Array:
    return lax.population_count((word - 1) & ~word)


def _take(x: Array, column: Array, width: int) -> Array:
    """One entry of each row, also if the rows lie end to end."""
    if x.ndim == 1:
        return x.at[row_major(column.shape) * width + column].get(mode="clip")
    axes = lax.GatherDimensionNumbers((), (1,), (1,), (0,), (0,))
    return lax.gather(x, column[:, None], axes, (1, 1), mode="clip")


def _put(x: Array, column: Array, width: int, value: Array) -> Array:
    """Set one entry of each row, or none where `column` is past the row's end."""
    if x.ndim == 1:
        places = jnp.where(column < width, row_major(column.shape) * width + column, MAX_ELEMENTS)
        return x.at[places].set(value, mode="drop")
    axes = lax.ScatterDimensionNumbers((), (1,), (1,), (0,), (0,))
    return lax.scatter(x, column[:, None], value, axes, unique_indices=True, mode="drop")
