"""Long elementwise work in blocks, so that its temporaries do not grow with it."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

# Bytes of one array. In smaller blocks XLA no longer shares a kernel between cores.
BLOCK_BYTES = 2**18


def in_blocks(function: Callable[..., Array], *arguments: Any) -> Array:
    """`function(*arguments)`, which is elementwise in pytrees of arrays that broadcast together.

    It is for formulas of many kernels, each of which stores an array on a CPU. Accelerators want
    wide arrays, and a loop would gather sharded ones, so only a lone CPU works in blocks.
    """
    leaves, structure = jax.tree.flatten(arguments)
    shape = jnp.broadcast_shapes(*(x.shape for x in leaves))
    size = math.prod(shape)
    blocks = -(-size * max(x.dtype.itemsize for x in leaves) // BLOCK_BYTES)
    if blocks < 2 or not _one_device():
        return function(*arguments)
    width = -(-size // blocks)

    def cut(x: Array) -> Array:
        flat = jnp.broadcast_to(x, shape).ravel()
        return jnp.pad(flat, (0, blocks * width - size), mode="edge").reshape(blocks, width)

    def one_block(parts: list[Array | None]) -> Array:
        pairs = zip(leaves, parts, strict=True)
        own = [shared.reshape(()) if part is None else part for shared, part in pairs]
        return function(*jax.tree.unflatten(structure, own))

    def by_blocks() -> Array:
        result = lax.map(one_block, [cut(x) if x.size > 1 else None for x in leaves])
        return result.ravel()[:size].reshape(shape)

    return lax.platform_dependent(cpu=by_blocks, default=lambda: function(*arguments))


def _one_device() -> bool:
    return jax.device_count() == 1
