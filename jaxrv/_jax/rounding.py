"""How far rounding moves a function's result, by a first-order analysis of its operations.

Each inexact result is given a relative error of its own, and forward differentiation carries them
all to the end at once. That is done for a few patterns of signs, so that no two errors cancel in
all of them. A loop counts as one operation.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._jax.equations import bodies_of, name_of
from jaxrv._jax.replay import Inspection
from jaxrv._jax.tracers import CHANGED

# In each pattern the j-th error is 2 frac(j slope) - 1 units, which is spread evenly over (-1, 1).
_SLOPES = np.sqrt([2, 3, 5, 7])
# Operations that only move or pick their operands. Any other is taken to round.
_EXACT = frozenset(
    [
        "abs",
        "neg",
        "sign",
        "floor",
        "ceil",
        "round",
        "max",
        "min",
        "clamp",
        "select_n",
        "reduce_max",
        "reduce_min",
        "sort",
        "copy",
        "broadcast_in_dim",
        "reshape",
        "squeeze",
        "transpose",
        "rev",
        "slice",
        "dynamic_slice",
        "gather",
        "concatenate",
        "stack",
        "pad",
        "iota",
        "stop_gradient",
    ]
)
_ARITHMETIC = ("add", "sub", "mul")  # exact on small whole numbers
_SPARE_BITS = 4  # a whole number with this many bits to spare is exact, but once in 16 times


def amplification(program: Any, captured: Sequence[Any], x: Array) -> Array:
    """For one number `x`: the error of the result, over the relative error of one operation.

    It is NaN where a derivative is. If the program cannot be read, this raises one of `CHANGED`.
    """

    def error(slope: Array) -> Array:
        def run(unit: Array) -> Array:
            (result,) = _Perturbing(unit, slope, [*captured, x])(program.jaxpr, *captured, x)
            return jnp.asarray(result, float)

        return jax.jvp(run, (jnp.zeros_like(slope),), (jnp.ones_like(slope),))[1]

    return abs(jax.vmap(error)(jnp.asarray(_SLOPES, float))).max()


class _Perturbing(Inspection):
    def __init__(self, unit: Array, slope: Array, inputs: Sequence[Any]) -> None:
        super().__init__(inputs)
        self._unit, self._slope, self._count = unit, slope, 0
        self._plain = Inspection(inputs)

    def apply(self, step: Any, inputs: list[Any]) -> Sequence[Any]:
        if self.is_call(step):
            return super().apply(step, inputs)
        name = name_of(step)
        if name == "cond" and step.params.get("branches_platforms") is None:
            # Not `lax.switch`, which would hide from `apply` that a step has no derivative.
            branches = [self(body, *inputs[1:]) for body in bodies_of(step)]
            return [lax.select_n(inputs[0], *cases) for cases in zip(*branches, strict=True)]
        try:
            results = [_lgamma(*inputs)] if name == "lgamma" else self._plain.apply(step, inputs)
        except CHANGED:  # it has no derivative
            results = self._plain.apply(step, lax.stop_gradient(inputs))
        if name == "convert_element_type":
            source, target = step.invars[0].aval.dtype, step.outvars[0].aval.dtype
            spare_bits = 0 if jax.dtypes.issubdtype(source, np.integer) else None
            if source in (target, np.bool_):
                return results
        else:
            spare_bits = _SPARE_BITS if name in _ARITHMETIC else None
        return results if name in _EXACT else [self._perturbed(y, spare_bits) for y in results]

    def _perturbed(self, y: Any, spare_bits: int | None) -> Any:
        kind = jax.typeof(y)
        if not jax.dtypes.issubdtype(kind.dtype, np.floating):
            return y
        self._count += kind.size
        return _with_error(spare_bits, y, self._unit, self._slope, np.float32(self._count))


@jax.custom_jvp
def _lgamma(x: Array) -> Array:
    """With a rough derivative: the digamma function would double the time to compile."""
    return lax.lgamma(x)


_lgamma.defjvps(lambda tangent, _, x: tangent * lax.log(abs(x)))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_error(spare_bits: int | None, y: Array, unit: Array, slope: Array, count: Array) -> Array:
    """`y`, with its error as a derivative in `unit`. A whole number with `spare_bits` has none."""
    return y


@_with_error.defjvp
def _with_error_jvp(spare_bits: int | None, primals: Any, tangents: Any) -> tuple[Array, Array]:
    y, _, slope, count = primals
    return y, _add_error(spare_bits, y, *tangents[:2], slope, count)


@functools.partial(jax.jit, static_argnums=0)  # so that it is traced once, not for each operation
def _add_error(
    spare_bits: int | None, y: Array, error: Array, unit: Array, slope: Array, count: Array
) -> Array:
    size = abs(y)
    inexact = size < np.inf
    if spare_bits is not None:
        inexact &= (y != lax.floor(y)) | (size >= 2 / float(jnp.finfo(y.dtype).eps) / 2**spare_bits)
    numbers = count + lax.iota(count.dtype, y.size).reshape(y.shape)
    pattern = 2 * (slope * numbers - lax.floor(slope * numbers)) - 1
    return error + (unit * pattern).astype(y.dtype) * jnp.where(inexact, size, 0)
