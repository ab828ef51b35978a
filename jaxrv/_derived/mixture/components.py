"""The components of a mixture: a tuple of laws, or one law whose last batch axis lists them."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.arguments import Shape
from jaxrv._base.flags import flag_leaves
from jaxrv._base.parametric import Family
from jaxrv._base.precomputed import Precomputed
from jaxrv._random.stream import Stream

_FEW_NUMBERS = 16  # gathering this many for a draw costs less than a second draw
_AT_ONCE = 512  # components whose moments are found together, which bounds the memory
_COUNTS = (
    "Mixture: a draw from a component of integers has no derivative in its parameters. Use "
    "dist.expect(f), which has the exact gradient."
)


def laws_of(components: Any) -> tuple[Any, ...]:
    """The distribution objects."""
    return components if isinstance(components, tuple) else (components,)


def mapped(function: Callable[[Any], Any], components: Any) -> Any:
    """The components, with each distribution object replaced by `function` of it."""
    listed = isinstance(components, tuple)
    return tuple(map(function, components)) if listed else function(components)


def float_dtype(whole: Any, components: Any) -> np.dtype:
    """That of a law made of the components, among which a sealed table hides its floats."""
    tables = (law for law in laws_of(components) if isinstance(law, Precomputed))
    hidden = [np.zeros((), law._float_dtype) for law in tables]
    return arguments.float_dtype([*jax.tree.leaves(whole), *hidden])


def draws_dtype(whole: Any, components: Any) -> np.dtype:
    """That of its draws: one of integers only if all the components have one."""
    dtypes = {law.dtype for law in laws_of(components)}
    if any(jnp.issubdtype(dtype, jnp.floating) for dtype in dtypes):
        return float_dtype(whole, components)
    return dtypes.pop() if len(dtypes) == 1 else arguments.default_int()


def numbers_gathered(law: Any) -> float:
    """How many numbers `_members` copies for each index."""

    def size(count: int) -> float:
        index = jax.ShapeDtypeStruct((count, *law.batch_shape[:-1]), jnp.int32)
        members = jax.eval_shape(type(law)._members, law, index)
        return sum(x.size for x in jax.tree.leaves(members)) if members else math.inf

    one = size(1)
    return (size(2) - one) / max(math.prod(law.batch_shape[:-1]), 1) if one < math.inf else one


def merged(components: Any) -> Any:
    """A list of one family's laws as a batch, whose formulas are then compiled once."""
    laws = laws_of(components)
    if not all(isinstance(law, Family) and not law.batch_shape for law in laws):
        return components
    kinds = {
        (jax.tree.structure(x), *((a.shape, a.dtype) for a in jax.tree.leaves(x))) for x in laws
    }
    if len(kinds) > 1 or not jax.tree.leaves(laws):
        return components
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *laws)


def each(function: Callable[..., Any], components: Any, *points: Array, trailing: int = 0) -> Any:
    """`function(law, *points)` for each component, along an axis before the `trailing` ones."""
    if not isinstance(components, tuple):
        axis = -1 - len(components.event_shape)
        return function(components, *(jnp.expand_dims(x, axis) for x in points))
    results = [function(law, *points) for law in components]
    return jax.tree.map(lambda *x: jnp.stack(jnp.broadcast_arrays(*x), -1 - trailing), *results)


def moments(function: Callable[[Any], Any], components: Any, own: Shape) -> Any:
    """`each` for a function that takes no point, and whose results end in the shape `own`."""

    def full(law: Any) -> Any:
        return tuple(jnp.broadcast_to(x, law.batch_shape + own) for x in function(law))

    if isinstance(components, tuple) or components.batch_shape[-1] <= _AT_ONCE:
        return each(full, components, trailing=len(own))
    if numbers_gathered(components) == math.inf:
        return full(components)
    *batch, size = components.batch_shape
    index = jnp.minimum(jnp.arange(size + -size % _AT_ONCE), size - 1)
    blocks = index.reshape(-1, _AT_ONCE, *[1] * len(batch))
    results = lax.map(jax.checkpoint(lambda index: full(components._members(index))), blocks)
    return tuple(jnp.moveaxis(x.reshape(-1, *x.shape[2:])[:size], 0, len(batch)) for x in results)


def draw(components: Any, stream: Stream, index: Array) -> Array:
    """A draw of component `index` in each place of the stream."""
    event = laws_of(components)[0].event_shape
    chosen = index.reshape(index.shape + (1,) * len(event))
    if isinstance(components, tuple):
        shared = stream.fork()  # only one component's draw is kept, so all can use the same bits
        draws = _draw(components[0], shared, stream.shape)
        for number, law in enumerate(components[1:], 1):
            draws = jnp.where(chosen == number, _draw(law, shared, stream.shape), draws)
        return draws

    size = components.batch_shape[-1]
    if numbers_gathered(components) <= max(_FEW_NUMBERS, size * math.prod(event)):
        return _draw(components._members(index), stream.fork(), stream.shape)
    shape = (*index.shape, size, *event)
    whole = Stream.open(stream.key(), shape, stream.dtype, stream.result_dtype)
    axis = index.ndim
    draws = jnp.take_along_axis(
        _draw(components, whole, shape), jnp.expand_dims(chosen, axis), axis
    )
    return draws.squeeze(axis)


def _draw(law: Any, stream: Stream, shape: Shape) -> Array:
    """Draws in the dtype that the components have in common."""
    floats = jnp.issubdtype(stream.result_dtype, jnp.floating)
    counts = not jnp.issubdtype(law.dtype, jnp.floating)
    own = dataclasses.replace(stream, result_dtype=law.dtype if counts else stream.result_dtype)
    draws = jnp.broadcast_to(law._draw(own), shape)
    if floats and counts:
        draws = draws + flag_leaves(_COUNTS, False, law)
    return draws.astype(stream.dtype if floats else stream.result_dtype)
