"""Inversion of a table's CDF in integers: which entry a uniform word falls in, and where in it.

A float32 level near 1/2 has 24 bits, too few for a table of 10^6 entries. So the running sums are
whole numbers of words, which resolve every entry to 2^-32, or 2^-64 for float64. Many draws find
their entry through the guide table of Chen and Asau (1974), "On generating random variates from an
empirical distribution".
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._jax.control import pin
from jaxrv._jax.sizes import is_symbolic
from jaxrv._numerics.lookup import entries, first_index
from jaxrv._numerics.wide import Wide
from jaxrv._random.retry import retry
from jaxrv._random.stream import Stream

_SLACK = 512  # roundings by which probabilities may sum to more than 1
_DRAWS_A_BUCKET = 32  # of the guide table, which repay the search that fills it
_BUCKETS_AN_ENTRY = (4, 32)  # the fewest that settle most draws, and the most that help
_FEWEST_ENTRIES = 16  # in fewer, a search is as quick


def thresholds(p: Array) -> Array:
    """The word at which each entry of the last axis starts, and then the largest word."""
    info = jnp.finfo(p.dtype)
    p = jnp.pad(lax.stop_gradient(p), [(0, 0)] * (p.ndim - 1) + [(1, 0)])
    sums = Wide.of(p * (2.0**info.bits * (1 - _SLACK * float(info.eps)))).cumulative().whole
    # The words that are left over are shared out in proportion.
    total, spare = sums[..., -1:], ~sums[..., -1:]
    extra = sums.astype(p.dtype) * (spare.astype(p.dtype) / total.astype(p.dtype))
    return sums + jnp.where(sums == total, spare, jnp.minimum(extra.astype(sums.dtype), spare))


def invert(starts: Array, stream: Stream) -> tuple[Array, Array, Array]:
    """Entries, the share of each from its nearer end to the draw, and whether that is the upper."""
    word = words(stream, starts.dtype)
    index = locate(starts, word, stream)
    start, end = entries(starts, index), entries(starts, index + 1)
    before, after = word - start, end - 1 - word
    steps = jnp.minimum(before, after).astype(stream.dtype) + 0.5
    return index, steps / (end - start).astype(stream.dtype), after < before


def words(stream: Stream, dtype: np.dtype) -> Array:
    """Uniform words that are below the last threshold."""
    word, extra = stream.bits()
    if dtype == np.uint64:
        word = word.astype(dtype) << 32 | extra.astype(dtype)
    return pin(jnp.minimum(word, np.array(np.iinfo(dtype).max - 1, dtype)))


def locate(starts: Array, word: Array, stream: Stream) -> Array:
    """The entry that holds each word. The words have the shape of the stream."""
    size, draws = starts.shape[-1] - 1, math.prod(word.shape)
    if starts.ndim > 1 or stream.sharding or stream.chosen is not None or is_symbolic(size, draws):
        return search(starts, word)
    fewest, most = (size * count for count in _BUCKETS_AN_ENTRY)
    depth = min(draws // _DRAWS_A_BUCKET, most).bit_length() - 1
    if size < _FEWEST_ENTRIES or 2**depth < fewest:
        return search(starts, word)

    shift = 8 * word.dtype.itemsize - depth
    first = search(starts, lax.iota(word.dtype, 2**depth) << shift)
    # A bucket that holds one threshold at most is settled by one comparison.
    guide = pin(jnp.where(jnp.append(first[1:], size - 1) - first <= 1, first, -1))

    def guided(_: Stream, word: Array) -> tuple[Array, Array]:
        index = entries(guide, (word >> shift).astype(jnp.int32))
        return index + (word >= entries(starts, index + 1)), index >= 0

    def searched(_: Stream, word: Array) -> tuple[Array, Array]:
        return search(starts, word), jnp.asarray(True)

    return retry(stream, searched, word, squeeze=guided)


def search(starts: Array, word: Array) -> Array:
    """The same by bisection."""
    return first_index(lambda i: entries(starts, i + 1) > word, starts.shape[-1] - 2, word.shape)
