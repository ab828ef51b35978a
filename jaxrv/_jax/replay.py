"""Applying the equations of a jaxpr again, to values of other types than it was traced for.

A trace records the mesh in every type and, inside `shard_map`, which values differ by device. A
distribution that holds a user's function may be built outside a mesh and used inside one, so its
steps are applied again here with those marks left out. Inside `shard_map` every value is then
taken to differ by device, which is always allowed.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax import lax
from jax.custom_derivatives import SymbolicZero

from jaxrv._jax import equations
from jaxrv._jax.equations import bodies_of, is_jaxpr, is_literal, name_of, opened
from jaxrv._jax.tracers import varying_axes

_MARKS = ("pvary", "reshard", "mesh_cast", "sharding_constraint")


class Replay:
    """Calls a jaxpr under the present mesh. A subclass may change its values or its operations."""

    def __call__(self, jaxpr: Any, *inputs: Any) -> list[Any]:
        jaxpr, constants = opened(jaxpr)
        known = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*constants, *inputs), strict=True))

        def read(atom: Any) -> Any:
            return self.convert(atom.val if is_literal(atom) else known[atom], atom.aval)

        for step in jaxpr.eqns:
            results = self.apply(step, list(map(read, step.invars)))
            known.update(zip(step.outvars, results, strict=True))
        return list(map(read, jaxpr.outvars))

    def convert(self, x: Any, kind: Any) -> Any:
        """An operand that was traced with the type `kind`, as it is to be used."""
        missing = set(jax.sharding.get_abstract_mesh().manual_axes) - varying_axes(x)
        return lax.pcast(x, tuple(missing), to="varying") if missing else x

    def apply(self, step: Any, inputs: list[Any]) -> Sequence[Any]:
        """The results of one equation."""
        name = name_of(step)
        if name in _MARKS:
            return inputs
        if name in equations.PLAIN_CALLS:
            return self(*bodies_of(step), *inputs)
        if name in equations.CUSTOM_JVP:
            return self._with_custom_jvp(step)(*inputs)
        if name in equations.CUSTOM_VJP:
            return self._with_custom_vjp(step)(*inputs)
        parameters = {key: self.parameter(key, x) for key, x in step.params.items()}
        results = step.primitive.bind(*inputs, **parameters)
        return results if step.primitive.multiple_results else [results]

    def parameter(self, name: str, value: Any) -> Any:
        """A step's parameter with no sharding, and with the body of a loop or branch retraced."""
        if isinstance(value, jax.NamedSharding):
            return None
        if is_jaxpr(value) and hasattr(value, "in_avals"):
            kinds = map(self._placeholder, value.in_avals)
            return jax.make_jaxpr(functools.partial(self, value))(*kinds)
        if isinstance(value, tuple) and any(map(is_jaxpr, value)):
            return getattr(value, "_make", tuple)(self.parameter(name, x) for x in value)
        return value

    def _placeholder(self, kind: Any) -> Any:
        empty = jax.ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type)
        return jax.eval_shape(lambda x: self.convert(x, kind), empty)

    def _with_custom_jvp(self, step: Any) -> Callable[..., Any]:
        function = jax.custom_jvp(lambda *inputs: self(*bodies_of(step), *inputs))
        kinds = [atom.aval for atom in step.invars]

        def rule(primals: Sequence[Any], tangents: Sequence[Any]) -> Any:
            moving = [i for i, x in enumerate(tangents) if not isinstance(x, SymbolicZero)]

            def push(*values: Any) -> Any:
                def of_moving(*changed: Any) -> Any:
                    inputs = dict(enumerate(values[: len(kinds)]))
                    inputs.update(zip(moving, changed, strict=True))
                    return equations.bind(step, *inputs.values())

                return jax.jvp(of_moving, [values[i] for i in moving], list(values[len(kinds) :]))

            program = _traced_beside(step, push, [*kinds, *(kinds[i] for i in moving)])
            results = self(program, *primals, *(tangents[i] for i in moving))
            return results[: len(step.outvars)], results[len(step.outvars) :]

        function.defjvp(rule, symbolic_zeros=True)
        return function

    def _with_custom_vjp(self, step: Any) -> Callable[..., Any]:
        function = jax.custom_vjp(lambda *inputs: self(*bodies_of(step), *inputs))
        count, fixed = len(step.invars), equations.fixed_operands(step)

        def pull(*values: Any) -> Any:
            bound = functools.partial(equations.bind, step, *values[:fixed])
            return jax.vjp(bound, *values[fixed:count])[1](list(values[count:]))

        def backward(inputs: Sequence[Any], cotangents: Sequence[Any]) -> tuple[Any, ...]:
            kinds = [atom.aval for atom in (*step.invars, *step.outvars)]
            return *[None] * fixed, *self(_traced_beside(step, pull, kinds), *inputs, *cotangents)

        function.defvjp(lambda *inputs: (function(*inputs), inputs), backward)
        return function


def _traced_beside(step: Any, function: Callable[..., Any], kinds: Sequence[Any]) -> Any:
    """The jaxpr of `function`, traced under the step's own mesh."""
    with step.ctx.manager:
        return jax.make_jaxpr(function)(*kinds)


class Inspection(Replay):
    """A replay that looks at each operation, those behind a custom derivative too.

    If none of its `inputs` differs by device, its results do not either.
    """

    def __init__(self, inputs: Sequence[Any]) -> None:
        self._varies = any(map(varying_axes, inputs))

    @staticmethod
    def is_call(step: Any) -> bool:
        """Whether the step computes nothing itself, but at most calls a body once."""
        calls = equations.PLAIN_CALLS + equations.CUSTOM_JVP + equations.CUSTOM_VJP
        return name_of(step) in calls + _MARKS

    def convert(self, x: Any, kind: Any) -> Any:
        return super().convert(x, kind) if self._varies else x

    def apply(self, step: Any, inputs: list[Any]) -> Sequence[Any]:
        if name_of(step) in equations.CUSTOM_JVP + equations.CUSTOM_VJP:
            return self(*bodies_of(step), *inputs)
        return super().apply(step, inputs)
