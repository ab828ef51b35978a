"""Reading the equations of a jaxpr: what they hold, and what they compute.

Objects are known by their attributes and not by their classes, which JAX has merged and split.
"""

import itertools
import zlib
from collections.abc import Hashable, Iterator
from typing import Any

import jax
import numpy as np

from jaxrv._jax.tracers import is_tracer

# The calls that hold a body, under their names today and under those of JAX's coming defaults.
CUSTOM_JVP = ("custom_jvp_call", "CustomJVPTraced")
CUSTOM_VJP = ("custom_vjp_call", "CustomVJPTraced")
PLAIN_CALLS = ("jit", "remat2", "RematTraced")


def is_jaxpr(x: Any) -> bool:
    """Whether `x` is a jaxpr, open or closed."""
    return hasattr(x, "eqns")


def opened(jaxpr: Any) -> tuple[Any, list[Any]]:
    """The part of a jaxpr that lists its variables, and the values of its constants."""
    return getattr(jaxpr, "jaxpr", jaxpr), list(getattr(jaxpr, "consts", ()))


def without_constants(closed: Any) -> Any:
    """A jaxpr that holds none of the values of its constants, and takes them as first inputs."""
    jaxpr, _ = opened(closed)
    return jaxpr.replace(constvars=[], invars=[*jaxpr.constvars, *jaxpr.invars])


def is_literal(atom: Any) -> bool:
    """Whether an operand is a constant written into the equation."""
    return hasattr(atom, "val")


def name_of(step: Any) -> str:
    """The name of an equation's operation."""
    held = step.params.get("_prim")
    return step.primitive.name if held is None else type(held).__name__


def parameters_of(step: Any) -> dict[str, Any]:
    """The static parameters of an equation's operation, with each traced body as its jaxpr."""
    held = step.params.get("_prim")
    if held is None:
        return step.params
    return {k: x.jaxpr if isinstance(x, jax.stages.Traced) else x for k, x in held.params.items()}


def bodies_of(step: Any) -> list[Any]:
    """The jaxprs that an equation calls."""
    groups = (x if isinstance(x, tuple) else (x,) for x in parameters_of(step).values())
    return list(filter(is_jaxpr, itertools.chain.from_iterable(groups)))


def fixed_operands(step: Any) -> int:
    """How many leading operands of a custom derivative's call it closed over."""
    held = step.params.get("_prim")
    if held is None:
        return step.params["num_consts"]
    if jax.__version_info__ < (0, 11) or not isinstance(held.in_avals[0], list | tuple):
        return 0  # at first, the coming default closed over nothing
    return len(jax.tree.leaves(held.in_avals[0]))


def bind(step: Any, *inputs: Any) -> list[Any]:
    """The results of an equation for these operands."""
    results = step.primitive.bind(*inputs, **step.primitive.get_bind_params(step.params))
    return list(results) if step.primitive.multiple_results else [results]


def all_steps(jaxpr: Any) -> Iterator[Any]:
    """Every equation, those of inner functions included."""
    for step in jaxpr.eqns:
        yield step
        for body in bodies_of(step):
            yield from all_steps(body)


def derived_steps(jaxpr: Any, derived: set[Any]) -> Iterator[Any]:
    """The equations that depend on the variables `derived`, those of inner functions included."""
    for step in jaxpr.eqns:
        uses = [not is_literal(x) and x in derived for x in step.invars]
        if not any(uses) or not step.outvars:
            continue
        derived.update(step.outvars)
        yield step
        for body, _ in map(opened, bodies_of(step)):
            # Where operands and inputs do not pair up, assume that every input is derived.
            paired = len(body.invars) == len(uses)
            inputs = itertools.compress(body.invars, uses) if paired else body.invars
            yield from derived_steps(body, set(inputs))


def largest_size(atoms: Any) -> int:
    """The most elements that any of these variables has."""
    return max((getattr(atom.aval, "size", 1) for atom in atoms), default=1)


class Description:
    """What a jaxpr computes, as a `key` that is equal for jaxprs that compute the same.

    Python functions among the parameters cannot be read, and are new at each trace. The key leaves
    them out, and `opaque` lists the equations that hold them, each with those functions.
    """

    def __init__(self, jaxpr: Any) -> None:
        self.opaque: list[tuple[Any, list[Any]]] = []
        self.key = self._of_value(jaxpr, [])

    def _of_value(self, x: Any, functions: list[Any]) -> Hashable:
        if is_jaxpr(x):
            jaxpr, constants = opened(x)
            return self._of_jaxpr(jaxpr), self._of_value(constants, functions)
        if isinstance(x, tuple | list):
            return tuple(self._of_value(item, functions) for item in x)
        if isinstance(x, dict):
            return self._of_value(sorted(x.items()), functions)
        if isinstance(x, np.ndarray | np.generic | float):
            array = np.asarray(x)
            return array.dtype, array.shape, array.tobytes()
        if hasattr(x, "call_wrapped") or type(x).__name__ == "function":
            functions.append(x)
            return None
        return x if isinstance(x, Hashable) and not isinstance(x, jax.Array) else _Identity(x)

    def _of_jaxpr(self, jaxpr: Any) -> Hashable:
        numbers: dict[Any, int] = {}

        def of_atom(atom: Any) -> Hashable:
            if is_literal(atom):
                return atom.aval, self._of_value(np.asarray(atom.val), [])
            return atom.aval, numbers.setdefault(atom, len(numbers))

        def of_step(step: Any) -> Hashable:
            functions: list[Any] = []
            parameters = self._of_value(parameters_of(step), functions)
            if functions:
                self.opaque.append((step, functions))
            atoms = map(of_atom, (*step.invars, *step.outvars))
            return step.primitive, name_of(step), *atoms, parameters

        inputs = tuple(map(of_atom, (*jaxpr.constvars, *jaxpr.invars)))
        return inputs, tuple(map(of_step, jaxpr.eqns)), tuple(map(of_atom, jaxpr.outvars))

    def agrees_with(self, other: "Description", orders: int) -> bool:
        """Whether both compute the same, with the same custom derivatives up to that order."""
        if self.key != other.key:
            return False
        for (step, functions), (twin, others) in zip(self.opaque, other.opaque, strict=True):
            if functions == others:
                continue
            if name_of(step) not in CUSTOM_JVP + CUSTOM_VJP:
                return False
            if orders and not _of_derivative(step).agrees_with(_of_derivative(twin), orders - 1):
                return False
        return True


def _of_derivative(step: Any) -> Description:
    """The description of the reverse-mode derivative of a call with a custom rule."""
    count, fixed = len(step.invars), fixed_operands(step)

    def pull(*values: Any) -> Any:
        def inexact(*operands: Any) -> list[Any]:
            results = bind(step, *values[:fixed], *operands)
            return [x for x in results if jax.dtypes.issubdtype(x.dtype, np.inexact)]

        results, back = jax.vjp(inexact, *values[fixed:count])
        cotangents = back(results)  # any cotangents serve that are not constants
        return results, [x for x in cotangents if x.dtype != jax.dtypes.float0]

    with step.ctx.manager:
        return Description(jax.make_jaxpr(pull)(*(atom.aval for atom in step.invars)))


class _Identity:
    """Compares an unhashable object by identity, and keeps it alive."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __repr__(self) -> str:
        readable = isinstance(self.value, jax.Array) and not is_tracer(self.value)
        if readable and jax.dtypes.issubdtype(self.value.dtype, np.number):
            return f"array({zlib.crc32(np.asarray(self.value).tobytes())})"
        return f"object({id(self.value)})"

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and self.value is other.value
