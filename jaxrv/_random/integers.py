"""Uniform whole numbers, and uniform orders of them."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._jax.control import pin, repeat_while
from jaxrv._jax.sizes import is_symbolic
from jaxrv._numerics.wide import Wide, product
from jaxrv._random.stream import Stream, row_major

_DARTS_FROM = 16  # items in a row; fewer are sorted as quickly
_DARTS_UP_TO = 2**29  # items in all, so that darts and cells are numbered in 31 bits
_MAX_THROWS = 16  # each falls short with a probability under 1e-4


def uniform_below(stream: Stream, size: Array) -> Array:
    """floor(size U) for a U of two words, as wide as the unsigned `size`. 0 stands for 2^bits.

    Words of 64 bits need a stream of float64.
    """
    first, second, *others = stream.block()
    if size.dtype == np.uint64:
        first, second = (
            (x.astype(np.uint64) << 32) | y for x, y in zip((first, second), others, strict=True)
        )
    carried = Wide(jnp.zeros_like(first), product(size, second).whole)
    return jnp.where(size == 0, first, product(size, first).plus(carried).whole)


def shuffled(stream: Stream) -> Array:
    """An independent uniform permutation of 0, 1, ... along each row of the stream's last axis."""
    size = math.prod(stream.shape)
    if is_symbolic(size) or stream.shape[-1] < _DARTS_FROM or size > _DARTS_UP_TO:
        return _by_sorting(stream)
    # A CPU's sort calls a function for each comparison, and an accelerator's scatter is slow.
    return lax.platform_dependent(
        cpu=lambda: _by_darts(stream.at(0)), default=lambda: _by_sorting(stream.at(0))
    )


def _by_sorting(stream: Stream) -> Array:
    """The order of random keys. They have 128 bits where two of 64 could tie."""
    few = not is_symbolic(stream.shape[-1]) and stream.shape[-1] <= 2**16
    keys = (*stream.bits(), *(() if few else stream.bits()))
    places = lax.broadcasted_iota(jnp.int32, stream.shape, len(stream.shape) - 1)
    return lax.sort((*keys, places), num_keys=len(keys), is_stable=False)[-1]


def _by_darts(stream: Stream) -> Array:
    """Darts are thrown at twice as many cells as there are items, and the first in a cell stays.

    The first n to stay are in n different cells, and by symmetry in a uniform order. This is the
    dart throwing of Miller and Reif, "Parallel tree contraction and its application" (1985).
    """
    n, rows = stream.shape[-1], math.prod(stream.shape[:-1])
    # The darts that n items need have a mean under 2n log 2, and a variance under 0.62 n.
    cells, darts = 2 * n, math.ceil(2 * n * math.log(2) + 4 * math.sqrt(n))
    stream = dataclasses.replace(stream, dtype=np.dtype(np.float32))

    def throw(number: Array, order: Array) -> Array:
        hits = uniform_below(stream.at(number, row_major((rows, darts))), np.uint32(cells))
        new = jax.vmap(lambda hits: _order_of(hits, n, cells))(pin(hits.astype(jnp.int32)))
        return jnp.where(order[:, -1:] < 0, new, order)

    nothing = jnp.full((rows, n), -1, jnp.int32)
    return repeat_while(lambda x: x[:, -1] < 0, throw, nothing, _MAX_THROWS).reshape(stream.shape)


def _order_of(hits: Array, n: int, cells: int) -> Array:
    """The ranks of the first n different cells hit, among themselves; -1 for any not yet hit."""
    number = lax.iota(jnp.int32, hits.size)
    first = jnp.full(cells, hits.size, jnp.int32).at[hits].min(number, mode="promise_in_bounds")
    stays = first.at[hits].get(mode="promise_in_bounds") == number
    count = jnp.cumsum(stays, dtype=jnp.int32)
    last = jnp.sum(count < n, dtype=jnp.int32)  # the dart that completes the n
    rank = jnp.cumsum(first <= last, dtype=jnp.int32) - 1
    places = jnp.where(stays, count - 1, n)
    ranks = rank.at[hits].get(mode="promise_in_bounds")
    return jnp.full(n, -1, jnp.int32).at[places].set(ranks, mode="drop")
