"""Walker's alias table: a draw from any weights costs one bucket and one comparison.

Every bucket holds the same mass, shared between its own entry and one other. The table is that of
a left-to-right sweep, in which each light entry fills its bucket from the current heavy one, and a
heavy one that runs out is filled from the next. As Hübschle-Schneider and Sanders observe in
"Parallel weighted random sampling" (2019), the state of that sweep is a position in the running
sums of deficits and of excesses, so all buckets can be found at once. A lone CPU is quicker at the
sweep itself. The sums are exact here, so both ways give the same table.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._jax.control import pin, vary_like, when
from jaxrv._jax.sharding import one_device
from jaxrv._jax.sizes import known_at_least
from jaxrv._numerics.lookup import either, entries, entry, first_index, with_entry
from jaxrv._numerics.running import running_min
from jaxrv._numerics.wide import Wide
from jaxrv._random.retry import with_shortcut
from jaxrv._random.stream import Stream

_SHORTCUT_FROM = 2**17  # draws, from which on the time saved is worth compiling a loop


class AliasTable(NamedTuple):
    """The buckets lie along the last axis. Their number is a power of two, so bits pick one."""

    # The smaller share of each bucket, which a float holds to full relative precision: its own
    # entry's if positive or zero, and its alias's if negative.
    share: Array
    alias: Array

    @staticmethod
    def of(weights: Array) -> AliasTable:
        """From valid weights, or a batch of them."""
        weights, build = lax.stop_gradient(weights), _build
        for _ in weights.shape[:-1]:
            build = jax.vmap(build)
        # The branch is always taken. It keeps XLA from fusing the building into every draw.
        shape = (*weights.shape[:-1], 2 ** _depth(weights))
        empty = AliasTable(jnp.zeros(shape, weights.dtype), jnp.zeros(shape, jnp.int32))
        return when(weights[..., 0] >= 0, lambda: build(weights), empty)

    def draw(self, stream: Stream) -> Array:
        """Indices in the shape of the stream. Each probability is resolved to 2^-64."""
        many = known_at_least(math.prod(stream.shape), _SHORTCUT_FROM)
        if many and self.alias.ndim == 1 and stream.sharding is None:
            return with_shortcut(stream, self._from_two_words, self._from_one_word)
        return self._from_two_words(stream)

    @property
    def _bits(self) -> int:
        """How many bits pick a bucket."""
        return _depth(self.alias)

    def _from_two_words(self, stream: Stream) -> Array:
        word, extra = stream.bits()
        digits = (word << self._bits).astype(self.share.dtype)
        u = (digits + (extra.astype(digits.dtype) + 0.5) * 2.0 ** (self._bits - 32)) * 2.0**-32
        # A generator that is fused with a gather is not vectorised.
        return self._look_up(pin(word), pin(u))[0]

    def _from_one_word(self, stream: Stream) -> Array:
        """The index, or -1 if the second word or the rounding of u could change it."""
        word = pin(stream.bits()[0])
        u = (word << self._bits >> 1).astype(jnp.int32).astype(self.share.dtype) * 2.0**-31
        index, margin = self._look_up(word, u)
        return jnp.where(margin <= 2.0 ** (self._bits - 32) + 2.0**-22, -1, index)

    def _look_up(self, word: Array, u: Array) -> tuple[Array, Array]:
        """The index at the place `u` of a word's bucket, and how far that is from its border."""
        bucket = (word >> (32 - self._bits)).astype(jnp.int32)
        share, alias = entries(self, bucket)
        return either((u < abs(share)) == (share < 0), alias, bucket), abs(u - abs(share))


def summable(weights: Array) -> Array:
    """The weights times a power of two that keeps their sum and its reciprocal among the floats."""
    headroom = 2.0**34
    top = jnp.max(lax.stop_gradient(weights), axis=-1, keepdims=True)
    return jnp.where(top > jnp.finfo(weights.dtype).max / headroom, weights / headroom, weights)


def normalized(weights: Array) -> Array:
    """The weights over their sum."""
    weights = summable(weights)
    return weights / jnp.sum(weights, axis=-1, keepdims=True)


def _depth(weights: Array) -> int:
    return max(1, (weights.shape[-1] - 1).bit_length())


def _build(weights: Array) -> AliasTable:
    depth = _depth(weights)
    size = 2**depth
    own = lax.iota(jnp.int32, size)
    scaled = jnp.pad(normalized(weights) * (size / 2), (0, size - weights.size))
    mass = Wide.of(scaled)

    # A bucket holds about 1/2. Handing out the remainder of the division a unit at a time makes
    # the deficits and the excesses sum to the same number.
    total = mass.total()
    quotient = (total.whole << (8 * weights.dtype.itemsize - depth)) | (total.fraction >> depth)
    remainder = (total.fraction & (size - 1)).astype(jnp.int32)
    capacity = Wide(jnp.zeros_like(quotient), quotient + (own < remainder).astype(quotient.dtype))
    heavy, surplus = mass.exceeds(capacity), mass.minus(capacity)
    alias, lent = _pairs(surplus)

    # A light entry keeps its weight as it was given, not as fixed point rounded it.
    bucket = quotient.astype(weights.dtype)
    left = (jnp.maximum(capacity.fraction, lent) - lent).astype(weights.dtype)
    kept = jnp.where(heavy, left, scaled * 2.0 ** (8 * weights.dtype.itemsize)) / bucket
    share = jnp.where(kept < 0.5, kept, -lent.astype(weights.dtype) / bucket)
    return AliasTable(share, jnp.where(lent == 0, own, alias))


def _is_negative(x: Wide) -> Array:
    """A difference below 0 has wrapped round, which sets its top bit."""
    return x.whole >> (8 * x.whole.dtype.itemsize - 1) != 0


def _is_positive(x: Wide) -> Array:
    return ~_is_negative(x) & (x.whole | x.fraction != 0)


@jax.custom_batching.custom_vmap
def _pairs(surplus: Wide) -> tuple[Array, Array]:
    """Each bucket's alias, and how much of the bucket that gets, from each mass less a bucket."""
    if not one_device():  # a loop over a sharded vector would wait for every device at each step
        return _by_search(surplus)
    return lax.platform_dependent(surplus, cpu=_by_sweep, default=_by_search)


@_pairs.def_vmap
def _pairs_batched(size: int, batched: Any, surplus: Wide) -> tuple[Any, Any]:
    return jax.vmap(_by_search)(surplus), (True, True)


class _Sweep(NamedTuple):
    """The state of the sweep. Its two places add up to the number of steps taken."""

    place: Array  # of the next bucket to fill; the other is that of the next entry to look at
    donor: Array  # the heavy entry that fills buckets now
    balance: Wide  # what the donor has left beyond its own bucket
    alias: Array
    lent: Array


def _by_sweep(surplus: Wide) -> tuple[Array, Array]:
    """A step fills a bucket if the donor can, and else looks for the next donor.

    Every step does the same work, so none is mispredicted. One that fills nothing writes to the
    donor's bucket, and the last such write is the right one.
    """
    size = surplus.whole.size

    def step(number: Array, at: _Sweep) -> _Sweep:
        fills, ahead = _is_positive(at.balance), number - at.place
        k = jnp.where(fills, at.place, jnp.minimum(ahead, size - 1))
        x = Wide(*(entry(word, k) for word in surplus))
        acts = (_is_positive(x) != fills) & (fills | (ahead < size))
        bucket = jnp.where(fills & acts, at.place, at.donor)
        return _Sweep(
            at.place + fills,
            jnp.where(acts & ~fills, ahead, at.donor),
            at.balance.plus(x.where(acts)),
            with_entry(at.alias, bucket, jnp.where(fills, at.donor, ahead)),
            with_entry(at.lent, bucket, -jnp.where(fills, x.fraction, at.balance.fraction)),
        )

    first, zero = jnp.int32(0), jnp.zeros((), surplus.whole.dtype)
    start = _Sweep(
        first, first, Wide(zero, zero), jnp.zeros(size, first.dtype), jnp.full(size, zero)
    )
    start = jax.tree.map(lambda x: vary_like(x, surplus.whole), start)
    end = lax.fori_loop(first, jnp.int32(2 * size + 1), step, start)
    return end.alias, end.lent


def _by_search(surplus: Wide) -> tuple[Array, Array]:
    """All buckets at once, by bisection of the running sums."""
    size, heavy = surplus.whole.size, _is_positive(surplus)
    own, zero = lax.iota(jnp.int32, size), jnp.zeros((), surplus.whole.dtype)
    deficit, excess = Wide(zero, zero).minus(surplus).where(~heavy), surplus.where(heavy)
    deficits, excesses = deficit.cumulative(), excess.cumulative()

    # A light entry looks for the excess in which its deficit begins, and a heavy one for the
    # deficit in which its excess ends. That deficit is met in full, out of its own bucket.
    sums = Wide(*map(jnp.concatenate, zip(excesses, deficits, strict=True)))
    start = jnp.where(heavy, size, 0)
    sought = excesses.where(heavy, deficits.minus(deficit).plus(Wide(zero, zero + 1)))
    found = first_index(lambda i: ~sought.exceeds(entries(sums, start + i)), size, (size,))
    found = jnp.minimum(found, size - 1)
    lent = jnp.where(heavy, entries(deficits, found).minus(excesses).fraction, deficit.fraction)
    heavies = running_min(jnp.where(heavy, own, size - 1)[::-1])[::-1]
    return jnp.where(heavy, jnp.roll(heavies, -1), found), lent
