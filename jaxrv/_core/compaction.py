"""Moving the accepted candidates of a block, in order, into the open places of the output.

The accept mask is packed into words of 32, so the running count takes a cumulative sum over
1/32 of the block and one population count a candidate.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._core.retry import ROW


def count(words: Array) -> Array:
    """The number of set bits in each word."""
    return lax.population_count(words).astype(jnp.int32)


def _ranks(words: Array) -> tuple[Array, Array]:
    """For each candidate, whether it is accepted and how many before it are."""
    lane = jnp.arange(ROW, dtype=jnp.uint32)
    earlier_rows = jnp.cumsum(count(words)) - count(words)
    rank = earlier_rows[:, None] + count(words[:, None] & ((1 << lane) - 1))
    return ((words[:, None] >> lane) & 1 == 1).ravel(), rank.ravel()


def append(output: Any, filled: Array, candidates: Any, words: Array) -> Any:
    """Write the accepted candidates after the `filled` places of each array in `output`.

    The arrays have one spare place at the end. Whatever is rejected or left over goes there,
    which is faster than skipping it: the branch would be mispredicted at random.
    """
    accepted, rank = _ranks(words)

    def write(buffer: Array, values: Array) -> Array:
        spare = buffer.shape[0] - 1
        place = jnp.where(accepted, filled + jnp.minimum(rank, spare - filled), spare)
        return buffer.at[place].set(values, mode="promise_in_bounds", wrap_negative_indices=False)

    return jax.tree.map(write, output, candidates)


def candidates_needed(words: Array, wanted: Array) -> Array:
    """How many of the block's candidates it took to accept `wanted`; all if there are too few."""
    return jnp.sum(_ranks(words)[1] < wanted, dtype=jnp.int32)
