"""Moving the accepted candidates of a block, in order, into the open places of the output.

The accept mask is packed into words of 32, so the running count takes a cumulative sum over
1/32 of the block and one population count a candidate.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._core.retry import ROW
from jaxrv._special.control import pin


def _count(words: Array) -> Array:
    """The number of set bits in each word."""
    return lax.population_count(words).astype(jnp.int32)


def _in_row(words: Array) -> tuple[Array, Array]:
    """For each candidate, whether it is accepted and how many before it in its row are."""
    lane = jnp.arange(ROW, dtype=jnp.uint32)
    return (words[..., None] >> lane) & 1 == 1, _count(words[..., None] & ((1 << lane) - 1))


def _before_rows(words: Array) -> Array:
    return pin(jnp.cumsum(_count(words)) - _count(words))


def append(output: Any, filled: Array, candidates: Any, words: Array) -> tuple[Any, Array]:
    """Write the accepted candidates after the `filled` places of `output`, and count them in.

    Its arrays have one spare place at the end. Whatever is rejected or left over goes there,
    which is faster than skipping it: the branch would be mispredicted at random.
    """
    spare = len(jax.tree.leaves(output)[0]) - 1
    accepted, rank = _in_row(words)
    # Twice the rank, plus the mask. Its two uses keep it stored by rows, and only so does XLA
    # vectorise it.
    coded = pin(2 * (_before_rows(words)[:, None] + rank) + accepted)
    place = jnp.where(
        coded & 1 == 1, filled + jnp.minimum(coded >> 1, spare - filled), spare
    ).ravel()
    total = (coded[-1, -1] + 1) >> 1

    def write(buffer: Array, values: Array) -> Array:
        return buffer.at[place].set(values, mode="promise_in_bounds", wrap_negative_indices=False)

    return jax.tree.map(write, output, candidates), filled + jnp.minimum(total, spare - filled)


def candidates_needed(words: Array, wanted: Array) -> Array:
    """How many of the block's candidates it took to accept `wanted`; all if there are too few."""
    before = _before_rows(words)
    row = jnp.maximum(jnp.sum(before < wanted, dtype=jnp.int32) - 1, 0)
    return ROW * row + jnp.sum(before[row] + _in_row(words[row])[1] < wanted, dtype=jnp.int32)
