"""Running a sampler on each device's part of a sharded output."""

import dataclasses
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import PartitionSpec

from jaxrv._jax.sharding import mesh_axes
from jaxrv._random.stream import Stream


def on_each_shard(function: Callable[..., Array], stream: Stream, *parameters: Array) -> Array:
    """`function(stream, *parameters)`, run by each device on its own part of the output.

    This is for elementwise work that reshapes its output, which the compiler cannot split well.
    """
    sharding, shape = stream.sharding, stream.shape
    if sharding is None:
        return function(stream, *parameters)
    entries = (*sharding.spec, *[None] * (len(shape) - len(sharding.spec)))
    local = sharding.shard_shape(shape)

    def run(words: Array, *parameters: Array) -> Array:
        def locate(position: Array) -> Array:
            whole = jnp.zeros_like(position)
            for axis, entry in enumerate(entries):
                index = position // math.prod(local[axis + 1 :]) % local[axis]
                if entry is not None:
                    index += lax.axis_index(entry).astype(jnp.uint32) * local[axis]
                whole = whole * shape[axis] + index
            return whole

        shard = dataclasses.replace(stream, words=words, shape=local, locate=locate, sharding=None)
        result = function(shard, *parameters)
        stream.resume(shard)
        return result

    def spec(x: Array) -> PartitionSpec:
        own = zip(x.shape, entries[len(shape) - x.ndim :], strict=True)
        return PartitionSpec(*(entry if size > 1 else None for size, entry in own))

    return jax.shard_map(
        run,
        mesh=sharding.mesh,
        axis_names={axis for entry in entries for axis in mesh_axes(entry)},
        in_specs=(PartitionSpec(), *map(spec, parameters)),
        out_specs=sharding.spec,
    )(stream.words, *parameters)
