"""Draws of indices from weights that are used once, each by the method that suits their number."""

import itertools
import math
import operator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.arguments import MODES, Shape, one_of
from jaxrv._jax.control import pin, repeat_while, when
from jaxrv._jax.sizes import is_symbolic, known_at_least
from jaxrv._numerics import accurate
from jaxrv._numerics.count import Count
from jaxrv._numerics.elementary import log
from jaxrv._numerics.lookup import entries, first_index, top_k
from jaxrv._numerics.markers import mark_invalid
from jaxrv._numerics.quadrature import largest
from jaxrv._numerics.wide import Wide
from jaxrv._random.alias import AliasTable, normalized, summable
from jaxrv._random.integers import shuffled, two_words, uniform_below
from jaxrv._random.stream import Stream, row_major

_FEW = 16  # weights: spelling out more would compile for too long
_COUNTED = 32  # running sums that are compared with every draw, before a bisection reads the rest
_RACE_UP_TO = 2  # draws from each set of weights
_TABLE_FROM = 4096  # draws in all, and at least twice the number of weights
_NARROWEST_BLOCK = 16
_SPARSE = 16  # redrawing repeats beats a shuffle when at most 1 in this many is drawn
_SPARE = 16  # candidates beyond those wanted, among which a tie for last place is settled
_MAX_REDRAWS = 64  # each leaves a repeat with a probability under 1 / _SPARSE


def check_options(caller: str, replace: Any, mode: Any) -> None:
    """The options that `choice` and `categorical` share."""
    if not isinstance(replace, int | np.bool_):
        raise TypeError(
            f"{caller}: replace must be True or False, known outside jit, got {replace!r}"
        )
    one_of(caller, "mode", mode, MODES)


def as_axis(caller: str, axis: Any, name: str, shape: Shape) -> int:
    """An axis, counted from 0, of the array called `name`."""
    try:
        axis = operator.index(axis)
    except TypeError:
        raise TypeError(f"{caller}: axis must be an int, known outside jit, got {axis!r}") from None
    if not -len(shape) <= axis < len(shape):
        raise ValueError(f"{caller}: axis must be an axis of {name}, of shape {shape}, got {axis}")
    return axis % len(shape)


def are_few(size: int) -> bool:
    """Whether so many weights are handled one by one: a CPU reduces a short axis very slowly."""
    return not is_symbolic(size) and size <= _FEW


def with_replacement(stream: Stream, scores: Array, *, logits: bool) -> Array:
    """Indices into the last axis of `scores`, which are weights or `logits`."""
    size, rows, draws = scores.shape[-1], math.prod(scores.shape[:-1]), math.prod(stream.shape)
    if are_few(size):
        return _among_few(stream, [scores[..., k] for k in range(size)], logits)
    weights = accurate.exp(scores - scores.max(axis=-1, keepdims=True)) if logits else scores
    if is_symbolic(size, rows, draws):  # the one method that needs no size
        return _race(stream, weights)
    if draws >= max(_TABLE_FROM, 2 * rows * size):
        return AliasTable.of(weights).draw(stream)
    method = _race if draws <= _RACE_UP_TO * rows else _search
    width = 2 ** ((size * rows // draws).bit_length() // 2)
    if width < _NARROWEST_BLOCK:
        return method(stream, weights)

    # A few draws need only the sums of blocks, and then the weights of the blocks drawn.
    width = next((w for w in range(width, width // 2, -1) if size % w == 0), width)  # saves a copy
    padding = [(0, 0)] * (weights.ndim - 1) + [(0, -size % width)]

    def cut(weights: Array) -> Array:
        return jnp.pad(weights, padding).reshape(*weights.shape[:-1], -1, width)

    blocks = cut(weights)
    sums = blocks.sum(axis=-1)
    sums = when(sums == jnp.inf, lambda: cut(summable(weights)).sum(axis=-1), sums)
    block = method(stream, sums)
    batch = np.indices(weights.shape[:-1], np.int32, sparse=True)
    return block * width + method(stream, blocks[(*batch, block)])


def _among_few(stream: Stream, scores: list[Array], logits: bool) -> Array:
    """Inversion, by counting the exact running sums that a uniform passes."""
    top = largest(scores)
    if logits:
        weights = [accurate.exp(x - top) for x in scores]
    else:
        unit = jnp.where(top > 1, 0.25, 1)  # so that the reciprocal does not underflow
        weights = [x * unit * (1 / (top * unit)) for x in scores]
    room = 2.0 ** (8 * top.dtype.itemsize - 1) / len(scores)
    *sums, total = itertools.accumulate((Wide.of(w * room) for w in weights), Wide.plus)
    target = total.part(*two_words(stream, total.whole.dtype))
    return sum((~s.exceeds(target) for s in sums), jnp.zeros(stream.shape, jnp.int32))


def _race(stream: Stream, weights: Array) -> Array:
    """The first to ring of exponential clocks with these rates: the Gumbel-max trick."""
    clocks = stream.at(lax.iota(jnp.uint32, weights.shape[-1]), stream.positions[..., None])
    speeds = normalized(weights) / -clocks.uniform().log_q
    stream.resume(clocks)
    return lax.argmax(speeds, speeds.ndim - 1, jnp.int32)


def _search(stream: Stream, weights: Array) -> Array:
    """Inversion, by bisection of exact running sums."""
    sums = Wide.of(normalized(weights) * 2.0 ** (8 * weights.dtype.itemsize - 1)).cumulative()
    total = Wide(sums.whole[..., -1], sums.fraction[..., -1])
    target = total.part(*two_words(stream, sums.whole.dtype))

    size, shape, whole = weights.shape[-1], stream.shape, pin(target.whole)
    stride = -(-size // _COUNTED)
    passed = (sums.whole[..., end - 1] <= whole for end in range(stride, size, stride))
    start = pin(stride * sum(passed, jnp.zeros(shape, jnp.int32)))

    def whole_at(index: Array) -> Array:
        return entries(sums.whole, jnp.clip(index, 0, size - 1))

    def exactly() -> Array:
        return first_index(lambda i: entries(sums, i).exceeds(target), size, shape)

    # The fractions matter only in a tie, which is rare.
    index = start + first_index(lambda i: whole_at(start + i) > whole, stride - 1, shape)
    return when(whole_at(index - 1) == whole, exactly, index)


def uniform_indices(stream: Stream, size: int) -> Array:
    """Whole numbers below `size`, in the narrowest signed dtype that XLA indexes with."""
    bits = 64 if known_at_least(size, 2**31) else 32
    return uniform_below(stream, jnp.asarray(size, f"uint{bits}")).astype(f"int{bits}")


def shuffled_size(size: int, count: int) -> int:
    """The length of the stream that `distinct_indices` needs."""
    return count if known_at_least(size - count * _SPARSE, 0) else size


def distinct_indices(stream: Stream, size: int, count: int) -> Array:
    """The first `count` of a random permutation of the whole numbers below `size`."""
    places = lax.iota(jnp.int32, stream.shape[0])
    if places.size == size:
        return shuffled(stream)[:count]

    # Which places draw again depends only on which are equal, so no value is favoured.
    def redraw(number: Array, x: Array) -> Array:
        x = jnp.where(x < 0, uniform_indices(stream.at(number), size), x)
        ordered, origin = lax.sort((x, places), num_keys=2)
        repeated = (ordered == jnp.roll(ordered, 1)) & (places > 0)
        return x.at[origin].set(mark_invalid(~repeated, ordered), unique_indices=True)

    nothing = jnp.full_like(uniform_indices(stream.at(0), size), -1)
    return repeat_while(lambda x: x < 0, redraw, nothing, _MAX_REDRAWS)


def without_replacement(stream: Stream, logits: Array, count: int) -> Array:
    """`count` different indices into the last axis, from a stream in the shape of the logits.

    They are the leaders in logit + Gumbel noise (Efraimidis and Spirakis, 2006). Rounded sums
    tie among many entries and at large logits, and a tie must not go to the lower index, so the
    exact sums and then the random bits settle it.
    """
    size = logits.shape[-1]
    noise = pin(-log(-stream.at(0).uniform().log_q))
    most = jnp.finfo(jnp.float32).max
    rounded = jnp.where(logits > -jnp.inf, jnp.clip(logits + noise, -most, most), -jnp.inf)
    top, leaders = top_k(rounded, min(size, count + _SPARE))

    def ranked(indices: Array, logits: Array, noise: Array) -> Array:
        possible = logits > -jnp.inf
        total, rest = Count.sum(jnp.where(possible, logits, 0), noise)
        places = row_major(logits.shape[:-1])[..., None] * size + indices.astype(jnp.uint32)
        keys = (jnp.where(possible, -total, jnp.inf), -rest, *stream.at(0, places).bits())
        return lax.sort((*keys, indices), num_keys=len(keys))[-1][..., :count]

    def among_leaders() -> Array:
        return ranked(leaders, *(jnp.take_along_axis(x, leaders, -1) for x in (logits, noise)))

    def among_all() -> Array:
        return ranked(lax.broadcasted_iota(jnp.int32, logits.shape, logits.ndim - 1), logits, noise)

    tied = (top[..., 1:] == top[..., :-1])[..., :count]
    chosen = when(tied, among_leaders, leaders[..., :count])
    if top.shape[-1] == size:
        return chosen
    return when(top[..., count - 1] == top[..., -1], among_all, chosen)
