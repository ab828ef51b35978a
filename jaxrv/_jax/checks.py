"""A check that only `checkify` runs, and that costs a jitted function nothing otherwise."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.experimental import checkify

from jaxrv._jax.primitives import define
from jaxrv._jax.tracers import CHANGED, eagerly, internal


def check(holds: Array, message: str, *values: Array) -> Array:
    """Return `holds`. Under `checkify`, fail with `message` where it is false.

    The `values` have its shape, and their first failing elements fill the `{}` of the message.
    """
    primitive = _working_primitive()
    if primitive is None:
        return _checker(message)(holds, *values)[0]
    return _bind(primitive, message, holds, *values)[0]


def _checker(message: str) -> Callable[..., list[Array]]:
    def run(holds: Array, *values: Array) -> list[Array]:
        first = jnp.argmin(holds.ravel())
        checkify.debug_check(jnp.all(holds), message, *(x.ravel()[first] for x in values))
        return [holds]

    def over_whole_arrays(holds: Array, *values: Array) -> list[Array]:
        """Let the compiler choose how to search arrays whose sharding is part of their type."""
        sharding = [jax.typeof(holds).sharding]
        return jax.sharding.auto_axes(run, out_sharding=sharding)(holds, *values)

    return over_whole_arrays if jax.sharding.get_abstract_mesh().explicit_axes else run


def _bind(primitive: Any, message: str, *operands: Array) -> list[Array]:
    program = jax.make_jaxpr(_checker(message))(*operands)
    return primitive.bind(*operands, call_jaxpr=program, message=message)


def _new_primitive() -> Any:
    """The identity on its first operand, which carries the check.

    A bare `debug_check` is an effect, and any effect takes the user's whole jitted function off
    JAX's fast dispatch path, at about ten times the cost of a small call. This primitive has no
    effect. `checkify` looks inside any primitive with a `call_jaxpr`, and binds it again with
    the checked function in `subfuns`.
    """

    class Check(internal("jax.extend.core", "Primitive")):  # type: ignore[misc]
        def bind(self, *args: Any, **params: Any) -> Any:
            if "subfuns" in params:
                return params["subfuns"][0].call_wrapped(*args)
            return super().bind(*args, **params)

    def first(holds: Any, *values: Any, **params: Any) -> list[Any]:
        return [holds]

    def batched(size: int, has_axis: Any, *operands: Array, message: str, **_: Any) -> list[Array]:
        return _bind(primitive, message, *jnp.broadcast_arrays(*operands))

    primitive = Check("jaxrv_check")
    primitive.def_impl(first)
    return define(primitive, first, {None: lambda _, *x, **params: first(*x)}, batched)


@functools.cache
def _working_primitive() -> Any:
    """The primitive, if a trial shows that `vmap` and `checkify` treat it as expected."""
    try:
        primitive = _new_primitive()
        trial = checkify.checkify(jax.vmap(lambda holds: _bind(primitive, "trial", holds)))
        no_mesh = jax.sharding.AbstractMesh((), ())
        with eagerly(), jax.sharding.use_abstract_mesh(no_mesh):
            error, _ = jax.eval_shape(trial, jax.ShapeDtypeStruct((2,), bool))
    except CHANGED:
        return None
    return primitive if jax.tree.leaves(error) else None
