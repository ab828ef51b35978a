"""How a failure reaches the user: as an exception, as a NaN, or through `checkify`."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental import checkify
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir


class SamplingError(RuntimeError):
    """A method failed while it ran. The message gives the cause and the remedy.

    >>> try:
    ...     jaxrv.rejection(key, lambda x: -x * x, jaxrv.Normal(), log_bound=-5.0)
    ... except jaxrv.SamplingError as error:
    ...     print("log_bound" in str(error))
    True
    """


class UnavailableError(TypeError, NotImplementedError):
    """An object was asked for a method or a gradient that it cannot offer."""


def mark_invalid(valid: Array, x: Array) -> Array:
    """Where not `valid`, put NaN in a float array, -1 in an integer one, False in a boolean."""
    if x.dtype == jnp.bool_:
        return valid & x
    marker = np.nan if jnp.issubdtype(x.dtype, jnp.inexact) else -1
    return jnp.where(valid, x, np.array(marker).astype(x.dtype))


def report(holds: Array, message: str, *values: Any) -> Array:
    """Return `holds`. Under `checkify`, fail with `message` where it is false.

    The first failing element of each of `values` fills one `{}` of the message. Use the result,
    or the check is removed as dead code.
    """
    operands = jnp.broadcast_arrays(holds, *map(lax.stop_gradient, values))
    if operands[0].size == 0:
        return holds

    def check(holds: Array, *values: Array) -> list[Array]:
        first = jnp.argmin(holds.ravel())
        checkify.debug_check(jnp.all(holds), message, *(x.ravel()[first] for x in values))
        return [holds]

    if jax.sharding.get_abstract_mesh().explicit_axes:
        check = _over_whole_arrays(check)
    program = jax.make_jaxpr(check)(*operands)
    return _report_p.bind(*operands, call_jaxpr=program, message=message)[0]


def _over_whole_arrays(check: Any) -> Any:
    """Let the compiler choose how to search arrays whose sharding is part of their type."""

    def wrapped(holds: Array, *values: Array) -> list[Array]:
        sharding = [jax.typeof(holds).sharding]
        return jax.sharding.auto_axes(check, out_sharding=sharding)(holds, *values)

    return wrapped


class _Report(Primitive):
    """The identity on its first operand, carrying a check that only `checkify` runs.

    A bare `debug_check` is an effect, and any effect takes the user's whole jitted function off
    JAX's fast dispatch path, at about ten times the cost of a small call. This primitive has no
    effect. `checkify` looks inside any primitive with a `call_jaxpr`, and binds it again with
    the checked function in `subfuns`.
    """

    multiple_results = True

    def bind(self, *args: Any, **params: Any) -> Any:
        if "subfuns" in params:
            return params["subfuns"][0].call_wrapped(*args)
        return super().bind(*args, **params)


def _report_batched(
    operands: Sequence[Array], axes: Sequence[int | None], *, message: str, call_jaxpr: Any
) -> tuple[list[Array], list[int]]:
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    holds, *values = map(functools.partial(batching.bdim_at_front, size=size), operands, axes)
    return [report(holds, message, *values)], [0]


_report_p = _Report("jaxrv_report")
_report_p.def_impl(lambda holds, *values, **params: [holds])
_report_p.def_abstract_eval(lambda holds, *values, **params: [holds])
mlir.register_lowering(_report_p, lambda context, holds, *values, **params: [holds])
batching.primitive_batchers[_report_p] = _report_batched
