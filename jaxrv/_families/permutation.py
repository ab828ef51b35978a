"""Uniform random permutations."""

import operator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._base import arguments
from jaxrv._base.arguments import Numbers, OutSharding, Shape, default_int
from jaxrv._base.stepped import check_integers_fit
from jaxrv._families.indices import as_axis
from jaxrv._jax.control import compiled
from jaxrv._jax.sharding import as_sharding, partitioned
from jaxrv._jax.sizes import is_symbolic
from jaxrv._random.integers import shuffled
from jaxrv._random.stream import Stream


def permutation(
    key: Array,
    x: Numbers,
    axis: int = 0,
    independent: bool = False,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Shuffle an array along an axis, with every order equally likely.

    A CPU runs the shuffle of Fisher and Yates. Other devices sort random keys, which are long
    enough not to tie.

    Args:
        key: a PRNG key.
        x: the array, or an integer that stands for `arange(x)`.
        axis: the axis to shuffle along.
        independent: if true, each line along `axis` gets its own order. By default whole slices
            move together.
        out_sharding: how to shard the result over devices.

    Returns:
        A shuffled copy of `x`.

    Raises:
        TypeError: if `x` is a scalar, but not an integer that is known outside jit.
        ValueError: if that integer is negative, or `axis` is not an axis of `x`.

    References:
        Durstenfeld (1964), "Algorithm 235: Random permutation".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> sorted(jaxrv.permutation(key, 4).tolist())
        [0, 1, 2, 3]
    """
    caller = "permutation"
    key = arguments.as_key(caller, key)
    items: Any = x if is_symbolic(x) else arguments.as_items(caller, "x", x)
    if is_symbolic(x) or not np.ndim(items):
        shape, items = _as_length(items), None
    else:
        check_integers_fit(caller, "x", items)
        shape = items.shape
    axis = as_axis(caller, axis, "x", shape)
    if not isinstance(independent, int | np.bool_):
        raise TypeError(
            f"{caller}: independent must be True or False, known outside jit, got {independent!r}"
        )
    arguments.check_size(caller, shape if independent else (shape[axis],))
    out_sharding = as_sharding(caller, out_sharding, shape)
    return _permutation(key, items, shape, axis, bool(independent), out_sharding)


def _as_length(x: Any) -> Shape:
    try:
        length = x if is_symbolic(x) else operator.index(x)
    except TypeError:
        raise TypeError(
            f"permutation: x must be an array, or an integer known outside jit, got {x!r}"
        ) from None
    return arguments.as_shape("permutation", length, "x")


@compiled(2, 3, 4, 5)
def _permutation(
    key: Array, items: Array | None, shape: Shape, axis: int, independent: bool, out_sharding: Any
) -> Array:
    others = shape[:axis] + shape[axis + 1 :] if independent else ()

    def fill(_: Any, key: Array, items: Array | None) -> Array:
        order = shuffled(Stream.open(key, (*others, shape[axis]), np.float32))
        if items is None:
            return order.astype(default_int())
        if independent:
            return jnp.take_along_axis(items, jnp.moveaxis(order, -1, axis), axis, mode="clip")
        return jnp.take(items, order, axis, mode="clip", unique_indices=True)

    return partitioned(fill, (key, items), shape, out_sharding)
