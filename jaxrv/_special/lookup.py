"""Reading and searching batches of tables, whose entries lie along the last axis."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._special.control import settle

Tables = TypeVar("Tables")


def entries(tables: Tables, index: Array) -> Tables:
    """`table[..., index]` for each array of a pytree. `index` broadcasts with the batch."""

    def take(table: Array) -> Array:
        rows = np.indices(table.shape[:-1], np.int32, sparse=True)
        place = jnp.asarray(table).at[(*rows, index)]
        return place.get(mode="promise_in_bounds", wrap_negative_indices=False)

    return jax.tree.map(take, tables)


def first_index(holds: Callable[[Array], Array], size: int, shape: tuple[int, ...]) -> Array:
    """By bisection, the first index below `size` from which on `holds` is true, or else `size`."""
    rounds = size.bit_length()

    def halve(number: Array, start: Array) -> Array:
        ahead = jnp.minimum(
            start + (jnp.int32(2 ** (rounds - 1)) >> number.astype(jnp.int32)), size
        )
        return jnp.where(holds(ahead - 1), start, ahead)

    start = settle(lambda start: halve(jnp.int32(0), start), jnp.zeros(shape, jnp.int32))
    return lax.fori_loop(0, rounds, lambda number, x: halve(jnp.asarray(number), x), start)


def top_k(x: Array, count: int) -> tuple[Array, Array]:
    """The largest values, rounded to float32, and their indices.

    On a CPU, XLA sorts everything instead if the dtype is another, or if the result is sliced.
    One barrier around the pair would crash the compiler inside `shard_map`.
    """
    values, indices = map(lax.optimization_barrier, lax.top_k(x.astype(jnp.float32), count))
    return values, indices
