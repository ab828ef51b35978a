"""Moving the accepted candidates of a block, in order, into the open places of the output.

The accept mask is packed into words of 32, so the running count takes a cumulative sum over
1/32 of the block and one population count a candidate.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._jax.control import pin
from jaxrv._random.retry import WORD


def _count(words: Array) -> Array:
    """The number of set bits in each word."""
    return lax.population_count(words).astype(jnp.int32)


def _in_row(words: Array) -> tuple[Array, Array]:
    """For each candidate, whether it is accepted and how many before it in its row are."""
    lane = jnp.arange(WORD, dtype=jnp.uint32)
    return (words[..., None] >> lane) & 1 == 1, _count(words[..., None] & ((1 << lane) - 1))


class Filling(NamedTuple):
    """An output that is being filled from the front.

    Whatever is rejected or left over is written to its last place. That is faster than skipping
    it, since the branch would be mispredicted at random, and a spare place would cost a copy of the
    output. The draw that belongs there waits in `last`.
    """

    places: Any
    last: Any

    @staticmethod
    def empty(size: int, point: Any) -> Filling:
        """For `size` draws, at least 1, with the shapes and dtypes of `point`."""

        def zeros(count: int) -> Any:
            return jax.tree.map(lambda x: jnp.zeros((count, *x.shape), x.dtype), point)

        return Filling(zeros(size), zeros(1))

    def append(self, filled: Array, candidates: Any, words: Array) -> tuple[Filling, Array, Array]:
        """Write the accepted candidates after the `filled` places.

        Also return how many are filled then, and how many candidates that took: all of them,
        unless the output is full.
        """
        size = len(jax.tree.leaves(self.places)[0])
        wanted, before = size - filled, pin(jnp.cumsum(_count(words)) - _count(words))
        accepted, rank = _in_row(words)
        # Twice the rank, plus the mask. Its two uses keep it stored by rows, and only so does XLA
        # vectorise it.
        coded = pin(2 * (before[:, None] + rank) + accepted)
        step = jnp.where(coded & 1 == 1, jnp.minimum(coded >> 1, wanted - 1), wanted - 1)
        place, total = (filled + step).ravel(), (coded[-1, -1] + 1) >> 1

        row = jnp.maximum(jnp.sum(before < wanted, dtype=jnp.int32) - 1, 0)
        used = WORD * row + jnp.sum(before[row] + _in_row(words[row])[1] < wanted, dtype=jnp.int32)

        def write(places: Array, values: Array) -> Array:
            where = places.at[place]
            return where.set(values, mode="promise_in_bounds", wrap_negative_indices=False)

        def keep(last: Array, values: Array) -> Array:
            return jnp.where(wanted > 0, lax.dynamic_slice_in_dim(values, used - 1, 1), last)

        result = Filling(
            jax.tree.map(write, self.places, candidates), jax.tree.map(keep, self.last, candidates)
        )
        return result, filled + jnp.minimum(total, wanted), used

    def draws(self) -> Any:
        """The output, which is good as far as it was filled."""

        def mend(places: Array, last: Array) -> Array:
            index = lax.broadcasted_iota(jnp.int32, places.shape, 0)
            return jnp.where(index == len(places) - 1, last, places)

        return jax.tree.map(mend, *self)
