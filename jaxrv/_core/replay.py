"""Running a traced program under another mesh than it was traced for.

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
from jax.extend import core

from jaxrv._special.control import varying_axes

_MARKS = ("pvary", "reshard", "mesh_cast", "sharding_constraint")
_CALLS = ("jit", "remat2")


def replay(jaxpr: core.Jaxpr, values: Sequence[Any]) -> list[Any]:
    """The results of `jaxpr` for the `values` of its constants and arguments."""
    known = dict(zip((*jaxpr.constvars, *jaxpr.invars), values, strict=True))

    def read(atom: Any) -> Any:
        return _vary(atom.val if isinstance(atom, core.Literal) else known[atom])

    for step in jaxpr.eqns:
        known.update(zip(step.outvars, _apply(step, list(map(read, step.invars))), strict=True))
    return list(map(read, jaxpr.outvars))


def _vary(x: Any) -> Any:
    missing = set(jax.sharding.get_abstract_mesh().manual_axes) - varying_axes(x)
    return lax.pcast(x, tuple(missing), to="varying") if missing else x


def _call(program: Any, *inputs: Any) -> list[Any]:
    if isinstance(program, core.ClosedJaxpr):
        return replay(program.jaxpr, [*program.consts, *inputs])
    return replay(program, inputs)


def _apply(step: Any, inputs: list[Any]) -> Sequence[Any]:
    name = step.primitive.name
    if name in _MARKS:
        return inputs
    if name in _CALLS:
        return _call(step.params["jaxpr"], *inputs)
    if name == "custom_jvp_call":
        return _with_custom_jvp(step)(*inputs)
    if name == "custom_vjp_call":
        return _with_custom_vjp(step)(*inputs)
    results = step.primitive.bind(*inputs, **{k: _unmarked(x) for k, x in step.params.items()})
    return results if step.primitive.multiple_results else [results]


def _unmarked(parameter: Any) -> Any:
    """A step's parameter with no sharding, and with the bodies of loops and branches retraced."""
    if isinstance(parameter, jax.NamedSharding):
        return None
    if isinstance(parameter, core.ClosedJaxpr):
        zeros = [_placeholder(kind) for kind in parameter.in_avals]
        return jax.make_jaxpr(functools.partial(_call, parameter))(*zeros)
    if isinstance(parameter, tuple) and any(isinstance(x, core.ClosedJaxpr) for x in parameter):
        return getattr(parameter, "_make", tuple)(map(_unmarked, parameter))
    return parameter


def _placeholder(kind: Any) -> Any:
    empty = jax.ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type)
    return jax.eval_shape(_vary, empty)


def _transformed(step: Any, transform: Callable[..., Any], kinds: Sequence[Any]) -> Any:
    """The program of `transform(step, ...)`, traced under the step's own mesh."""

    def original(*inputs: Any) -> Any:
        return step.primitive.bind(*inputs, **step.primitive.get_bind_params(step.params))

    with step.ctx.manager:
        return jax.make_jaxpr(functools.partial(transform, original))(*kinds)


def _with_custom_jvp(step: Any) -> Callable[..., Any]:
    function = jax.custom_jvp(lambda *inputs: _call(step.params["call_jaxpr"], *inputs))
    kinds = [atom.aval for atom in step.invars]

    def rule(primals: Sequence[Any], tangents: Sequence[Any]) -> Any:
        moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]

        def push(original: Callable[..., Any], *values: Any) -> Any:
            def of_moving(*changed: Any) -> Any:
                inputs = dict(enumerate(values[: len(kinds)]))
                inputs.update(zip(moving, changed, strict=True))
                return original(*inputs.values())

            return jax.jvp(of_moving, [values[i] for i in moving], list(values[len(kinds) :]))

        program = _transformed(step, push, [*kinds, *(kinds[i] for i in moving)])
        results = _call(program, *primals, *(tangents[i] for i in moving))
        return results[: len(step.outvars)], results[len(step.outvars) :]

    function.defjvp(rule, symbolic_zeros=True)
    return function


def _with_custom_vjp(step: Any) -> Callable[..., Any]:
    function = jax.custom_vjp(lambda *inputs: _call(step.params["call_jaxpr"], *inputs))
    count, fixed = len(step.invars), step.params["num_consts"]

    def pull(original: Callable[..., Any], *values: Any) -> Any:
        bound = functools.partial(original, *values[:fixed])
        return jax.vjp(bound, *values[fixed:count])[1](list(values[count:]))

    def backward(inputs: Sequence[Any], cotangents: Sequence[Any]) -> tuple[Any, ...]:
        kinds = [atom.aval for atom in (*step.invars, *step.outvars)]
        return *[None] * fixed, *_call(_transformed(step, pull, kinds), *inputs, *cotangents)

    function.defvjp(lambda *inputs: (function(*inputs), inputs), backward)
    return function
