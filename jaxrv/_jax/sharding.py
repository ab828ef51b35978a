"""Sharded parameters and sharded results, on JAX's own machinery.

A draw is a function of its position in the whole output, so the compiler can split the work any
way it likes and the values stay the same.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
from jax import lax
from jax.sharding import NamedSharding, PartitionSpec

from jaxrv._jax.control import compiled
from jaxrv._jax.sizes import Shape


def as_sharding(caller: str, out_sharding: Any, shape: Shape) -> NamedSharding | None:
    """`out_sharding` with its mesh, checked against the shape of the result."""
    if out_sharding is None:
        return None
    if isinstance(out_sharding, PartitionSpec):
        mesh = jax.sharding.get_abstract_mesh()
        if mesh.empty:
            raise ValueError(
                f"{caller}: out_sharding={out_sharding} needs a mesh. Call jax.set_mesh first, "
                "or pass a jax.NamedSharding."
            )
        out_sharding = NamedSharding(mesh, out_sharding)
    if not isinstance(out_sharding, NamedSharding):
        raise TypeError(
            f"{caller}: out_sharding must be a NamedSharding or a PartitionSpec, "
            f"got {out_sharding!r}"
        )
    parts = shard_counts(out_sharding)
    if len(parts) > len(shape) or any(size % n for size, n in zip(shape, parts, strict=False)):
        raise ValueError(
            f"{caller}: out_sharding must divide the result evenly, but it cuts shape {shape} "
            f"into {parts} parts"
        )
    return out_sharding


def mesh_axes(entry: Any) -> tuple[Any, ...]:
    """The mesh axes in one entry of a `PartitionSpec`."""
    return () if entry is None else entry if isinstance(entry, tuple) else (entry,)


def shard_counts(sharding: NamedSharding) -> Shape:
    """Into how many parts each leading axis is cut."""
    sizes = sharding.mesh.shape
    return tuple(math.prod(sizes[axis] for axis in mesh_axes(entry)) for entry in sharding.spec)


def partitioned(
    function: Callable[..., Any],
    operands: tuple[Any, ...],
    shape: Shape,
    sharding: NamedSharding | None = None,
    with_info: bool = False,
) -> Any:
    """`function(sharding, *operands)`, whose results of `shape` get the `sharding`.

    `with_info`, it returns a pair, and the second part is left whole on every device.

    On a mesh with explicit axes every operation would have to state its sharding, so there the
    function runs with them switched to automatic, and by default follows its operands.
    """
    kinds = [jax.typeof(x) for x in jax.tree.leaves(operands)]
    meshes = [jax.sharding.get_abstract_mesh(), *(kind.sharding.mesh for kind in kinds)]
    mesh = (
        sharding.mesh.abstract_mesh if sharding else next((m for m in meshes if not m.empty), None)
    )
    if mesh is None or not (sharding or mesh.explicit_axes):
        return function(None, *operands)
    spec = sharding.spec if sharding else _broadcast_spec([] if with_info else kinds, shape)

    def constrained(*operands: Any) -> Any:
        target = NamedSharding(jax.sharding.get_abstract_mesh(), spec)
        if sharding and not mesh.explicit_axes:
            target = sharding  # its devices may be the only ones that this call names
        result = function(target if any(spec) else None, *operands)
        if with_info:
            return lax.with_sharding_constraint(result[0], target), result[1]
        return lax.with_sharding_constraint(result, target)

    with jax.sharding.use_abstract_mesh(mesh):
        if not mesh.explicit_axes:
            return constrained(*operands)
        typed = (tuple(a for a in mesh_axes(entry) if a in mesh.explicit_axes) for entry in spec)
        stated = PartitionSpec(*(axes or None for axes in typed))
        return jax.sharding.auto_axes(
            constrained,
            axes=mesh.explicit_axes,
            out_sharding=(stated, PartitionSpec()) if with_info else stated,
        )(*operands)


@compiled(0)
def on_every_device(function: Callable[..., Any], *operands: Any) -> Any:
    """Run `function` under jit. On a mesh, every device gets the whole of each result."""
    return partitioned(lambda _, *x: function(*x), operands, ())


def _broadcast_spec(kinds: list[Any], shape: Shape) -> PartitionSpec:
    """The sharding of the operands, carried over to the axes that they broadcast to."""
    entries: list[Any] = [None] * len(shape)
    for kind in kinds:
        for axis in range(-min(kind.ndim, len(shape)), 0):
            entry = kind.sharding.spec[axis] if len(kind.sharding.spec) == kind.ndim else None
            taken = {name for other in entries for name in mesh_axes(other)}
            if kind.shape[axis] == shape[axis] and not taken & set(mesh_axes(entry)):
                entries[axis] = entries[axis] or entry
    return PartitionSpec(*entries)


def one_device() -> bool:
    """Whether no array can be sharded."""
    return jax.device_count() == 1
