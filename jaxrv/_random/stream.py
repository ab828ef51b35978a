"""From a PRNG key to uniforms."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._jax.blocks import over_blocks
from jaxrv._jax.control import pin
from jaxrv._jax.sizes import known_at_least
from jaxrv._numerics.elementary import log_positive
from jaxrv._numerics.probability import Probability
from jaxrv._random.generators import philox, threefry

# A counter's high word is a set top bit, 7 bits of slot and 24 bits of attempt. The top bit keeps
# it apart from the counters that `jax.random.split` and `fold_in` use with the same key.
_SLOTS = 2**7
MAX_ELEMENTS = 2**31 - 1  # elements are numbered in 32 bits
ATTEMPTS = 2**24
_STAGED_FROM = 2**17  # elements, from which on one more kernel is cheap to start


@dataclasses.dataclass
class Stream:
    """The randomness of one call: an independent sequence for each element of the output.

    The bits are a pure function of (key, element, slot, attempt). Each request takes the next
    slot, and a retry asks for the same slots again with a new attempt number. An element's draw
    therefore does not depend on its neighbours, on the order of retries, or on the sharding.
    """

    words: Array  # the key, as two uint32
    shape: tuple[int, ...]  # of every array that the stream returns
    dtype: np.dtype  # of the arithmetic: float32 or float64
    result_dtype: np.dtype  # what the draws will be rounded or converted to
    locate: Callable[[Array], Array] = lambda position: position  # in a shard -> in the whole
    sharding: jax.NamedSharding | None = None  # of the output, where it is known
    chosen: Array | None = None  # the positions of the elements served, if not all in order
    attempt: Array | int = 0
    slot: int = 0

    @staticmethod
    def open(
        key: Array,
        shape: tuple[int, ...],
        dtype: Any,
        result_dtype: Any = None,
        sharding: Any = None,
    ) -> Stream:
        """The stream of `key`, for an output of `shape`."""
        if not jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
            key = jax.random.wrap_key_data(key)
        # Unused for the default generator, but it marks the key as spent for jax_debug_key_reuse.
        words = jax.random.bits(key, (2,), jnp.uint32)
        if str(jax.random.key_impl(key)) == "threefry2x32":
            words = jax.random.key_data(key)
        return Stream(
            words,
            shape,
            np.dtype(dtype),
            np.dtype(dtype if result_dtype is None else result_dtype),
            sharding=sharding,
        )

    @property
    def positions(self) -> Array:
        """The row-major numbers of the elements. Made at each use, they are never stored."""
        return row_major(self.shape) if self.chosen is None else self.chosen

    def at(self, attempt: Array | int, positions: Array | None = None) -> Stream:
        """A copy for another attempt, from the present slot on; call `resume` when done."""
        if positions is None:
            return dataclasses.replace(self, attempt=attempt)
        return dataclasses.replace(
            self, attempt=attempt, shape=positions.shape, chosen=positions, sharding=None
        )

    def resume(self, copy: Stream) -> None:
        """Skip the slots that a copy made by `at` has used."""
        self.slot = max(self.slot, copy.slot)

    def in_blocks(self, function: Callable[..., Array], *parameters: Any) -> Array:
        """`function(self, *parameters)`, which is elementwise, with bounded temporaries."""
        if self.sharding or self.chosen is not None:
            return function(self, *parameters)
        first_slot = self.at(self.attempt)

        def part(start: Array | int, shape: tuple[int, ...], *parameters: Any) -> Array:
            copy = dataclasses.replace(
                first_slot, shape=shape, locate=lambda position: self.locate(start + position)
            )
            draws = function(copy, *parameters)
            self.resume(copy)
            return draws

        return over_blocks(part, self.shape, self.dtype, *parameters)

    def block(self) -> tuple[Array, ...]:
        """Fresh bits for each element, as many as two floats have, in uint32 arrays."""
        assert self.slot < _SLOTS
        high = np.uint32((_SLOTS + self.slot) * ATTEMPTS) + jnp.asarray(self.attempt, jnp.uint32)
        self.slot += 1
        high, low = jnp.broadcast_arrays(high, self.locate(self.positions))
        if self.dtype == jnp.float64:
            return philox(self.words, low, high, np.uint32(0), np.uint32(0))
        return threefry(self.words, high, low)

    def bits(self) -> tuple[Array, Array]:
        """64 fresh bits for each element, as two uint32 arrays."""
        first, second, *_ = self.block()
        return first, second

    def uniform(self, staged: bool = True) -> Probability:
        """A uniform strictly inside (0, 1), with both tails resolved to 2^-63.

        A sampler is one long chain of dependent steps, and a CPU overlaps those of neighbouring
        elements only while the loop is short. So a long stream is `staged`: one kernel stores the
        uniforms, and the next works on them in place. That does not pay for a trivial formula.
        """
        tail, upper = _tail_from_bits(self.dtype, *self.bits())
        if staged and known_at_least(math.prod(self.shape), _STAGED_FROM):
            signed = pin(jnp.where(upper, -tail, tail))
            tail, upper = abs(signed), signed < 0
        return _from_tail(tail, upper)

    def uniform_pair(self) -> tuple[Probability, Probability]:
        """Two uniforms from one block. In float32 each resolves 2^-32."""
        words = self.block()
        half = len(words) // 2
        first, second = (uniform_from_bits(self.dtype, *x) for x in (words[:half], words[half:]))
        return first, second

    def fork(self, number: Array | int = 0) -> Stream:
        """An independent stream for each `number`. It takes one slot, whatever the number."""
        single = self.at(self.attempt, jnp.asarray(number).astype(jnp.uint32))
        words = pin(jnp.stack(single.bits()))
        self.resume(single)
        return dataclasses.replace(self, words=words, attempt=0, slot=0)

    def without_last_axis(self) -> Stream:
        """An independent stream with one element for each vector of this one."""
        shape, sharding = self.shape[:-1], self.sharding
        if sharding is not None:
            leading = jax.sharding.PartitionSpec(*tuple(sharding.spec)[: len(shape)])
            sharding = jax.NamedSharding(sharding.mesh, leading) if any(leading) else None
        return dataclasses.replace(self.fork(), shape=shape, sharding=sharding)

    @staticmethod
    def key_type() -> jax.ShapeDtypeStruct:
        """The shape and dtype of what `key` returns."""
        return jax.ShapeDtypeStruct((), jax.random.key_dtype("threefry2x32"))

    def key(self) -> Array:
        """A fresh JAX key, for code that wants one."""
        return jax.random.wrap_key_data(self.fork().words, impl="threefry2x32")


def fixed_key() -> Array:
    """A key for probing a law. It does not vary under `vmap`, so many keys share one probe."""
    words = lax.optimization_barrier(jnp.zeros(2, jnp.uint32))  # or XLA draws while it compiles
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def row_major(shape: tuple[int, ...]) -> Array:
    """The elements of an array of `shape`, numbered from 0."""
    return lax.iota(jnp.uint32, math.prod(shape)).reshape(shape)


def uniform_from_bits(dtype: np.dtype, *words: Array) -> Probability:
    """A uniform from one word or two."""
    return _from_tail(*_tail_from_bits(dtype, *words))


def _tail_from_bits(
    dtype: np.dtype, word: Array, extra: Array | None = None
) -> tuple[Array, Array]:
    """The distance from one end of (0, 1), and whether that is the upper one, which a bit picks.

    Floats are dense near 0 only, so this is how the upper tail gets the lower one's resolution.
    """

    def top_31(bits: Array) -> Array:
        return (bits >> 1).astype(jnp.int32).astype(dtype)  # a signed conversion is one instruction

    fraction = 0.5 if extra is None else (top_31(extra) + 0.5) * 2.0**-31
    return (top_31(word) + fraction) * 2.0**-32, (word & 1) == 1


def _from_tail(tail: Array, upper: Array) -> Probability:
    p, q = jnp.where(upper, 1 - tail, tail), jnp.where(upper, tail, 1 - tail)
    return Probability.from_pair(p, q, log_positive)
