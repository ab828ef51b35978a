"""Whether signed integers wrap round on the way to a function's result.

Each operation that gives a signed integer is applied to floats as well. If it takes them, and the
two results are further apart than the integers reach, it has overflowed. So no operation needs to
be known by name. A flag then follows the value to whatever is computed from it.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._jax import equations
from jaxrv._jax.equations import all_steps, bodies_of, derived_steps, is_jaxpr, name_of
from jaxrv._jax.replay import Inspection
from jaxrv._jax.tracers import CHANGED

# A flag cannot leave a loop or a branch beside its value, so it leaves in place of the value: as
# this share of the dtype's lowest number, which no computation gives by chance.
_MARK = 0.7390851332151607
# Operations that do to whole floats what they do to integers. Any other is taken not to.
_ALIKE = frozenset(
    [
        "add",
        "sub",
        "mul",
        "neg",
        "abs",
        "sign",
        "square",
        "integer_pow",
        "max",
        "min",
        "clamp",
        "select_n",
        "convert_element_type",
        "broadcast_in_dim",
        "jit",
    ]
)


def floats_do_as_well(program: Any) -> bool:
    """Whether floats with enough digits are sure to follow the function's integer arithmetic."""
    try:
        return all(name_of(step) in _ALIKE for step in _on_integers(all_steps(program.jaxpr)))
    except CHANGED:
        return False


def overflows(program: Any, captured: Sequence[Any], x: Array, *, wary: bool) -> Array | None:
    """For one number `x`, under jit. None if the function does no integer arithmetic.

    Being `wary` counts constants too, and values that a `where` discards. That catches `2**x`, for
    which JAX reads only six bits of x. If the program cannot be read, this raises one of `CHANGED`.
    """
    jaxpr, _ = equations.opened(program.jaxpr)
    steps = all_steps(jaxpr) if wary else derived_steps(jaxpr, {jaxpr.invars[-1]})
    watched = set(map(id, _on_integers(steps)))
    if not watched:
        return None
    replay = _Flagging(watched, wary, [*captured, x])
    return replay.flag_of(replay(jaxpr, *captured, x))


def _on_integers(steps: Iterator[Any]) -> Iterator[Any]:
    """The steps that give signed integers, but for those that work on the bits of a float."""
    bits: set[int] = set()
    for step in steps:
        if not any(_is_signed(y.aval) for y in step.outvars):
            continue
        if name_of(step) == "bitcast_convert_type" or bits.intersection(map(id, step.invars)):
            bits.update(map(id, step.outvars))
        else:
            yield step


class _Flagging(Inspection):
    def __init__(self, watched: set[int], wary: bool, inputs: Sequence[Any]) -> None:
        super().__init__(inputs)
        self._watched, self._wary = watched, wary
        self._flags: dict[int, tuple[Any, Array]] = {}  # holds each value, so that its id is kept

    def flag_of(self, values: Sequence[Any]) -> Array | None:
        return _either(*(self._flags[id(x)][1] for x in values if id(x) in self._flags))

    def _flagged(self, x: Any, flag: Array | None) -> Any:
        if flag is not None and (isinstance(x, Array) or hasattr(x, "aval")):
            self._flags[id(x)] = x, flag
        return x

    def convert(self, x: Any, kind: Any) -> Any:
        return self._flagged(super().convert(x, kind), self.flag_of([x]))

    def apply(self, step: Any, inputs: list[Any]) -> Sequence[Any]:
        if self.is_call(step):
            return super().apply(step, inputs)
        results, flag = super().apply(step, inputs), self.flag_of(inputs)
        if bodies_of(step) and not name_of(step).startswith("scatter-"):
            flag = _either(flag, *map(_is_marked, results))
        elif name_of(step) == "select_n" and flag is not None and not self._wary:
            cases = (_either(self.flag_of([x]), jnp.asarray(False)) for x in inputs[1:])
            chosen = lax.select_n(inputs[0], *(jnp.full(results[0].shape, x) for x in cases))
            flag = _either(self.flag_of(inputs[:1]), chosen.any())
        elif id(step) in self._watched:
            flag = _either(flag, _wraps(step, inputs, results))
        return [self._flagged(x, flag) for x in results]

    def parameter(self, name: str, value: Any) -> Any:
        if not (is_jaxpr(value) and hasattr(value, "in_avals")):
            return super().parameter(name, value)

        def body(*inputs: Any) -> list[Any]:
            results = self(value, *(self._flagged(x, _is_marked(x)) for x in inputs))
            return [_marked(x, self.flag_of([x])) for x in results]

        return jax.make_jaxpr(body)(*map(self._placeholder, value.in_avals))


def _wraps(step: Any, inputs: list[Any], results: Sequence[Any]) -> Array | None:
    """Whether the step's integer results are far from those that it gives for floats."""
    floats = [jnp.asarray(x).astype(float) if _is_signed(jax.typeof(x)) else x for x in inputs]
    dtype = jnp.result_type(float)
    parameters = {
        name: dtype if isinstance(x, np.dtype) and x.kind == "i" else x
        for name, x in step.params.items()
    }
    if step.effects or name_of(step) == "scatter":
        return None
    if name_of(step) == "shift_left":  # the one operation that can overflow and takes no floats
        twins = floats[0] * jnp.exp2(floats[1])
    elif name_of(step).startswith("scatter-"):  # its indices stay integers
        scatter = getattr(lax, name_of(step).replace("-", "_"))
        layout, mode = step.params["dimension_numbers"], step.params["mode"]
        twins = scatter(floats[0], inputs[1], floats[2], layout, mode=mode)
    else:
        try:
            twins = step.primitive.bind(*floats, **parameters)
        except (*CHANGED, AssertionError):
            return None
    gaps = (
        (abs(twin - x.astype(dtype)) > float(np.iinfo(x.dtype).max)).any()
        for twin, x in zip(jax.tree.leaves(twins), results, strict=True)
        if _is_signed(x) and twin.dtype == dtype
    )
    return _either(*gaps)


def _is_signed(kind: Any) -> bool:
    return hasattr(kind, "dtype") and jax.dtypes.issubdtype(kind.dtype, np.signedinteger)


def _either(*flags: Array | None) -> Any:
    known = [flag for flag in flags if flag is not None]
    return functools.reduce(operator.or_, known) if known else None


def _mark_of(x: Any) -> Any:
    """None for a dtype that has too few values to spare one."""
    dtype = jax.typeof(x).dtype
    if not isinstance(dtype, np.dtype) or dtype.kind not in "if" or dtype.itemsize < 4:
        return None
    return dtype.type(_MARK * float((np.iinfo if dtype.kind == "i" else np.finfo)(dtype).min))


def _is_marked(x: Any) -> Array | None:
    mark = _mark_of(x)
    return None if mark is None else jnp.any(x == mark)


def _marked(x: Any, flag: Array | None) -> Any:
    """A flagged boolean becomes false, which ends a loop whose counter has been marked."""
    mark = False if jax.typeof(x).dtype == np.bool_ else _mark_of(x)
    if flag is None or mark is None:
        return x
    return lax.select(flag, lax.full_like(x, mark), x)
