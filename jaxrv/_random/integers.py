"""Uniform whole numbers, and uniform orders of them."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._jax.control import pin, vary_like
from jaxrv._jax.sizes import is_symbolic, known_at_least
from jaxrv._numerics.lookup import entries, entry, with_entry
from jaxrv._numerics.wide import Wide, product
from jaxrv._random.stream import MAX_ELEMENTS, Stream

_FEW = 2**16  # keys of 64 bits, among which a tie has a probability under 2^-32


def two_words(stream: Stream, word: np.dtype) -> tuple[Array, Array]:
    """The digits of a uniform, in two words of 32 or 64 bits."""
    first, second, *others = stream.block()
    if word == np.uint32:
        return first, second
    third, fourth = others or stream.bits()
    return first.astype(word) << 32 | third, second.astype(word) << 32 | fourth


def uniform_below(stream: Stream, size: Array) -> Array:
    """floor(size U) for a U of two words, as wide as the unsigned `size`. 0 stands for 2^bits."""
    first, second = two_words(stream, size.dtype)
    carried = Wide(jnp.zeros_like(first), product(size, second).whole)
    return jnp.where(size == 0, first, product(size, first).plus(carried).whole)


def shuffled(stream: Stream) -> Array:
    """An independent uniform permutation of 0, 1, ... along each row of the stream's last axis."""
    if is_symbolic(*stream.shape) or 0 in stream.shape:
        return _by_sorting(stream)
    first_slot = stream.at(0)

    def run(method: Callable[[Stream], Array]) -> Array:
        copy = first_slot.at(0)
        order = method(copy)
        stream.resume(copy)
        return order

    # On a CPU XLA compiles a loop of scalars to one kernel. An accelerator would launch each step.
    return lax.platform_dependent(cpu=lambda: run(_by_swaps), default=lambda: run(_by_sorting))


def _places(shape: tuple[int, ...]) -> Array:
    return lax.broadcasted_iota(jnp.int32, shape, len(shape) - 1)


def _by_sorting(stream: Stream) -> Array:
    """The order of random keys, of 64 bits if they are few and else of 128."""
    few = known_at_least(_FEW - stream.shape[-1], 0)
    keys = (*stream.bits(), *(() if few else stream.bits()))
    return lax.sort((*keys, _places(stream.shape)), num_keys=len(keys), is_stable=False)[-1]


def _by_swaps(stream: Stream) -> Array:
    """The shuffle of Fisher and Yates, as in Durstenfeld, "Algorithm 235" (1964)."""
    partners = uniform_below(stream, _places(stream.shape).astype(jnp.uint32) + 1)
    return _swapped(pin(partners.astype(jnp.int32)))


def _fenced(x: Array) -> Array:
    """The vector `x`, by a gather, through which no sharding spreads.

    A loop over a sharded vector would wait for every device at each step.
    """
    return entries(x, lax.iota(jnp.int32, x.size))


@jax.custom_batching.custom_vmap
def _swapped(partners: Array) -> Array:
    """Each item k in turn joins the end of its row, and swaps with the place `partners[..., k]`."""
    if partners.size > MAX_ELEMENTS:  # only under vmap
        return lax.map(_swapped, partners)
    starts = lax.iota(jnp.int32, partners.size).reshape(partners.shape) - _places(partners.shape)
    targets = _fenced((partners + starts).ravel())

    def swap(k: Array, order: Array) -> Array:
        partner = entry(targets, k)
        return with_entry(with_entry(order, k, entry(order, partner)), partner, k)

    empty = vary_like(jnp.zeros_like(targets), targets)
    order = lax.fori_loop(jnp.int32(0), jnp.int32(partners.size), swap, empty)
    return _fenced(order).reshape(partners.shape) - starts


@_swapped.def_vmap
def _swapped_batched(size: int, batched: list[bool], partners: Array) -> tuple[Array, bool]:
    """More rows for the same loop. JAX's own rule would scatter at each step."""
    return _swapped(partners), batched[0]
