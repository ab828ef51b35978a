"""Defining a primitive: an operation that JAX's transformations pass over whole."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp

from jaxrv._jax.tracers import internal


def define(
    primitive: Any,
    result_types: Callable[..., Sequence[Any]],
    lowerings: Mapping[str | None, Callable[..., Any]],
    batched: Callable[..., Sequence[Any]],
) -> Any:
    """Give a primitive of several results its rules. The lowering for None serves any platform.

    `batched(size, has_axis, *operands, **parameters)` is its rule under `vmap`. The batch axis is
    the first, in the operands that have it and in all of the results.
    """

    def under_vmap(axis: Any, operands: Any, places: Any, **parameters: Any) -> tuple[Any, Any]:
        has_axis = tuple(place is not None for place in places)
        if not any(has_axis):
            results = primitive.bind(*operands, **parameters)
            return results, [None] * len(results)
        pairs = zip(operands, places, strict=True)
        moved = (x if place is None else jnp.moveaxis(x, place, 0) for x, place in pairs)
        results = batched(axis.size, has_axis, *moved, **parameters)
        return results, [0] * len(results)

    primitive.multiple_results = True
    primitive.def_abstract_eval(result_types)
    for platform, rule in lowerings.items():
        internal("jax.interpreters.mlir", "register_lowering")(primitive, rule, platform=platform)
    internal("jax.interpreters.batching", "fancy_primitive_batchers")[primitive] = under_vmap
    return primitive
