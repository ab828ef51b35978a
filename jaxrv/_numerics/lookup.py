"""Reading and searching batches of tables, whose entries lie along the last axis."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._jax.control import settle
from jaxrv._jax.sizes import is_symbolic
from jaxrv._jax.threads import on_all_cores

Tables = TypeVar("Tables")


def entries(tables: Tables, index: Array) -> Tables:
    """`table[..., index]` for each array of a pytree. `index` broadcasts with the batch."""

    def take(table: Array) -> Array:
        rows = _rows(table.shape[:-1])
        place = jnp.asarray(table).at[(*rows, index)]
        return place.get(mode="promise_in_bounds", wrap_negative_indices=False)

    return jax.tree.map(take, tables)


def _rows(batch: tuple[int, ...]) -> Any:
    """One index for each axis of a batch, which together broadcast to it."""
    if not is_symbolic(*batch):
        return np.indices(batch, np.int32, sparse=True)
    return [lax.broadcasted_iota(jnp.int32, batch, axis) for axis in range(len(batch))]


def entry(vector: Array, index: Array) -> Array:
    """One entry, in the form that a loop of scalars needs. An index past the end gives the last."""
    return lax.dynamic_index_in_dim(vector, index, keepdims=False, allow_negative_indices=False)


def with_entry(vector: Array, index: Array, value: Array) -> Array:
    """The vector with one entry replaced, which such a loop does in place."""
    return lax.dynamic_update_index_in_dim(vector, value, index, 0, allow_negative_indices=False)


@jax.custom_batching.custom_vmap
def store(tables: Tables, parts: Tables, start: Array) -> Tables:
    """Overwrite the entries from `start` on, in each array of a pytree."""
    write = functools.partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=-1)
    return jax.tree.map(write, tables, parts)


@store.def_vmap
def _store_batched(size: int, batched: list[Any], *arguments: Any) -> tuple[Any, Any]:
    """The whole batch has one `start`. JAX's own rule would make a scatter of it all the same."""
    assert not batched[2]

    def spread(x: Array, has_axis: bool) -> Array:
        return x if has_axis else jnp.broadcast_to(x, (size, *x.shape))

    tables, parts = jax.tree.map(spread, list(arguments[:2]), batched[:2])
    return store(tables, parts, arguments[2]), jax.tree.map(lambda _: True, tables)


def either(condition: Array, x: Array, y: Array) -> Array:
    """`jnp.where` for integers. Beside a gather, a CPU makes that a branch, and mispredicts it."""
    return y + (x - y) * condition.astype(x.dtype)


def first_index(holds: Callable[[Array], Array], size: int, shape: tuple[int, ...]) -> Array:
    """By bisection, the first index below `size` from which on `holds` is true, or else `size`."""

    def halve(number: Array, start: Array) -> Array:
        # The answer is at most size >> number past `start`. Strides that are powers of two would
        # crowd the first probes into one set of the cache.
        stride = ((size >> jnp.asarray(number, jnp.int32)) + 1) >> 1
        return either(holds(start + stride - 1), start, start + stride)

    start = settle(lambda start: halve(jnp.int32(0), start), jnp.zeros(shape, jnp.int32))
    return on_all_cores(lax.fori_loop(0, size.bit_length(), halve, start))


def top_k(x: Array, count: int) -> tuple[Array, Array]:
    """The largest values, rounded to float32, and their indices.

    On a CPU, XLA sorts everything instead if the dtype is another, or if the result is sliced.
    One barrier around the pair would crash the compiler inside `shard_map`.
    """
    values, indices = map(lax.optimization_barrier, lax.top_k(x.astype(jnp.float32), count))
    return values, indices
