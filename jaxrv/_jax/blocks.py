"""Long elementwise work in blocks, so that its temporaries do not grow with it.

It is for formulas of many kernels, each of which stores an array on a CPU. Accelerators want wide
arrays, and a loop would gather sharded ones, so only a lone CPU works in blocks.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._jax.control import stored
from jaxrv._jax.sharding import one_device
from jaxrv._jax.sizes import Shape, is_symbolic
from jaxrv._jax.threads import on_all_cores

# Bytes of one array. In smaller blocks XLA no longer shares a kernel between cores.
BLOCK_BYTES = 2**18
_ROW, _LONG_AXIS = 32, 2**14  # of `in_even_rows`
_WIDE_BLOCKS = 4  # the most on an accelerator, which waits for its host at each trip of a search


def in_blocks(
    function: Callable[..., Any], *arguments: Any, everywhere: bool = False, parts: int = 1
) -> Any:
    """`function(*arguments)`, which is elementwise in pytrees of arrays that broadcast together.

    `everywhere` is for unsharded work that stores many arrays on any backend. Work that stores
    dozens of them cuts each block into further `parts`.
    """
    leaves = jax.tree.leaves(arguments)
    shape = jnp.broadcast_shapes(*(x.shape for x in leaves))
    dtype = max((x.dtype for x in leaves), key=lambda dtype: dtype.itemsize)

    def of_block(start: Array | int, shape: Shape, *own: Any) -> Any:
        return function(*own)

    if not everywhere:
        return over_blocks(of_block, shape, dtype, *arguments, parts=parts)
    count = _count(shape, dtype.itemsize * parts)
    fill = functools.partial(_by_blocks, of_block, shape, arguments)
    if count <= _WIDE_BLOCKS:
        return fill(count)
    return lax.platform_dependent(cpu=lambda: fill(count), default=lambda: fill(_WIDE_BLOCKS))


def over_blocks(
    function: Callable[..., Any], shape: Shape, dtype: np.dtype, *arguments: Any, parts: int = 1
) -> Any:
    """Fill an array of `shape`, or a pytree of such, by `function(start, block_shape, *arguments)`.

    A block is a run of elements from the row-major number `start` on, and gets its own part of
    each argument. `dtype` is that of the arithmetic.
    """
    whole = functools.partial(function, 0, shape, *arguments)
    if (count := _count(shape, dtype.itemsize * parts)) == 1 or not one_device():
        return whole()
    return lax.platform_dependent(
        cpu=lambda: _by_blocks(function, shape, arguments, count), default=whole
    )


def _count(shape: Shape, bytes_each: int) -> int:
    """The number of blocks. One that divides the size saves a copy of each argument."""
    size = math.prod(shape)
    if is_symbolic(size):
        return 1
    most = max(size * bytes_each // BLOCK_BYTES, 1)
    return next((count for count in range(most, most // 2, -1) if size % count == 0), most)


def _by_blocks(
    function: Callable[..., Any], shape: Shape, arguments: tuple[Any, ...], count: int
) -> Any:
    size = math.prod(shape)
    if count == 1:
        return function(0, shape, *arguments)
    width = -(-size // count)
    leaves, structure = jax.tree.flatten(arguments)

    def cut(x: Array) -> Array:
        flat = jnp.broadcast_to(x, shape).ravel()
        return jnp.pad(flat, (0, count * width - size), mode="edge").reshape(count, width)

    def one_block(block: tuple[Array, list[Array | None]]) -> Any:
        pairs = zip(leaves, block[1], strict=True)
        own = [shared.reshape(()) if part is None else part for shared, part in pairs]
        result = function(block[0], (width,), *jax.tree.unflatten(structure, own))
        result = jax.tree.map(lambda x: jnp.broadcast_to(x, (width,)), result)
        return stored(result)  # a kernel that writes into the loop's output is not vectorised

    starts = lax.iota(jnp.uint32, count) * width
    results = lax.map(one_block, (starts, [cut(x) if x.size > 1 else None for x in leaves]))
    return jax.tree.map(lambda x: x.ravel()[:size].reshape(shape), on_all_cores(results))


def in_even_rows(draw: Callable[[Shape], Array], shape: Shape, rank: int) -> Array:
    """`draw(shape)`, for draws that are numbered in order, and parameters of at most this `rank`.

    If a lone CPU cannot split the first axis evenly between its cores, JAX 0.12 checks the bound at
    each element, and the kernel is not vectorised. So that axis is padded and cut into rows, and
    the check is made once a row.
    """
    if len(shape) <= rank or is_symbolic(*shape) or not one_device():
        return draw(shape)
    rows, rest = -(-shape[0] // _ROW), shape[1:]
    # A sampler may change its method at a power of two, which padding must not reach.
    reaches = (rows * _ROW * math.prod(rest)).bit_length() > math.prod(shape).bit_length()
    if shape[0] < _LONG_AXIS or shape[0] % _ROW == 0 or reaches:
        return draw(shape)
    return draw((rows, _ROW, *rest)).reshape(-1, *rest)[: shape[0]]
