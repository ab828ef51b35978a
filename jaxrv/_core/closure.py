"""A user's function as a pytree, so that what it closes over passes through transformations."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core, linear_util

from jaxrv._core.arguments import as_function, default_float, is_real
from jaxrv._core.replay import replay
from jaxrv._special.control import varying_axes

_CHUNK_ELEMENTS = 2**20  # in each temporary of a function that runs over a data set
_UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


class _Program:
    """A traced computation. Two are equal when they compute the same thing, so jit reuses code.

    Comparing the Python functions would not do: a lambda written in a loop is new each time, and
    a function that reads a global variable can change while it stays the same object.
    """

    def __init__(
        self, sources: Sequence[Any], jaxpr: core.Jaxpr, result: Any, captured: int
    ) -> None:
        self.arguments = jaxpr.invars[captured:]
        self.jaxpr, self.mesh = jaxpr, jax.sharding.get_abstract_mesh()
        self.result, self.result_tree = jax.tree.flatten(result)
        self._rules: list[Any] = []  # custom derivatives, which cannot be looked into
        self._structure = (self._describe(jaxpr), self.result_tree, self.mesh)
        self._hash = hash(self._structure)
        self._sources = tuple(sources) if self._rules else ()

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, _Program)
            and self._structure == other._structure
            and (self._rules == other._rules or _same(self._sources, other._sources))
        )

    def __deepcopy__(self, memo: Any) -> _Program:
        return self  # it never changes

    def __reduce__(self) -> Any:
        raise TypeError(
            "a distribution that holds your own function cannot be pickled, since it holds that "
            "function as traced by JAX. Store the parameters, and build it again."
        )

    @property
    def mixes_elements(self) -> bool:
        """Whether the argument is ever reduced, sliced or reversed, as in no elementwise map."""
        size = _size(self.arguments)
        steps = _derived_steps(self.jaxpr, set(self.arguments))
        return any(step.primitive.name == "rev" or _size(step.outvars) < size for step in steps)

    @functools.cached_property
    def largest_array(self) -> int:
        """The number of elements in the largest array that is computed from the arguments."""
        steps = _derived_steps(self.jaxpr, set(self.arguments))
        return max((_size(step.outvars) for step in steps), default=1)

    def _describe(self, x: Any) -> Hashable:
        if isinstance(x, core.ClosedJaxpr):
            return self._describe_jaxpr(x.jaxpr), self._describe(x.consts)
        if isinstance(x, core.Jaxpr):
            return self._describe_jaxpr(x)
        if isinstance(x, tuple | list):
            return tuple(map(self._describe, x))
        if isinstance(x, dict):
            return self._describe(sorted(x.items()))
        if isinstance(x, np.ndarray | np.generic | float):
            array = np.asarray(x)
            return array.dtype, array.shape, array.tobytes()
        if isinstance(x, linear_util.WrappedFun) or type(x).__name__ == "function":
            self._rules.append(x)
            return None
        return x if isinstance(x, Hashable) and not isinstance(x, Array) else _Identity(x)

    def _describe_jaxpr(self, jaxpr: core.Jaxpr) -> Hashable:
        numbers: dict[Any, int] = {}

        def name(atom: Any) -> Hashable:
            if isinstance(atom, core.Literal):
                return atom.aval, self._describe(np.asarray(atom.val))
            return atom.aval, numbers.setdefault(atom, len(numbers))

        inputs = tuple(map(name, (*jaxpr.constvars, *jaxpr.invars)))
        steps = tuple(
            (step.primitive, *map(name, (*step.invars, *step.outvars)), self._describe(step.params))
            for step in jaxpr.eqns
        )
        return inputs, steps, tuple(map(name, jaxpr.outvars))


def _same(first: Sequence[Any], second: Sequence[Any]) -> bool:
    """Bound methods are new objects at each look-up, and equal if their parts are the same."""
    pairs = zip(first, second, strict=False)
    return len(first) == len(second) and all(
        a is b or (inspect.ismethod(a) and a == b) for a, b in pairs
    )


def _derived_steps(jaxpr: core.Jaxpr, derived: set[Any]) -> Iterator[Any]:
    """The equations that depend on the variables `derived`, those of inner functions included."""
    for step in jaxpr.eqns:
        uses = [not isinstance(x, core.Literal) and x in derived for x in step.invars]
        if not any(uses) or not step.outvars:
            continue
        derived.update(step.outvars)
        yield step
        for inner in core.jaxprs_in_params(step.params):
            # Where operands and inputs do not pair up, assume that every input is derived.
            paired = len(inner.invars) == len(uses)
            inputs = itertools.compress(inner.invars, uses) if paired else inner.invars
            yield from _derived_steps(inner, set(inputs))


def _size(atoms: Any) -> int:
    return max((getattr(atom.aval, "size", 1) for atom in atoms), default=1)


class _Identity:
    """Compares an unhashable object by identity, and keeps it alive."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and self.value is other.value


@dataclasses.dataclass(frozen=True)
class Adapter:
    """A function that jaxrv builds around the user's `sources`, by which it is recognised again."""

    function: Callable[..., Any]
    sources: Sequence[Any]

    def __call__(self, *args: Any) -> Any:
        return self.function(*args)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Closure:
    """A function of fixed argument types. The arrays that it closed over are its leaves."""

    captured: tuple[Any, ...]
    program: _Program = dataclasses.field(metadata={"static": True})

    @staticmethod
    def of(caller: str, name: str, function: Any, *examples: Any) -> Closure:
        """Trace `function` on arguments with the shapes and dtypes of `examples`."""
        as_function(caller, name, function)

        # A new function each time, or JAX would reuse a trace made with other global values.
        def checked(*args: Any) -> Any:
            result = function(*args)
            if not all(
                isinstance(x, int | float | complex) or hasattr(x, "dtype")
                for x in jax.tree.leaves(result)
            ):
                raise TypeError(f"{caller}: {name} must return numbers or arrays, got {result!r}")
            return result

        kinds = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), examples)
        try:
            closed, result = jax.make_jaxpr(checked, return_shape=True)(*kinds)
        except _UNTRACEABLE as error:
            raise TypeError(
                f"{caller}: {name} must be traceable by JAX. Write it with jax.numpy, not math, "
                "NumPy or SciPy, index JAX arrays only, and use jnp.where in place of `if`."
            ) from error
        return Closure(
            tuple(closed.consts),
            _Program(
                function.sources if isinstance(function, Adapter) else [function],
                closed.jaxpr.replace(
                    constvars=[], invars=[*closed.jaxpr.constvars, *closed.jaxpr.invars]
                ),
                result,
                len(closed.consts),
            ),
        )

    @staticmethod
    def scalar(caller: str, name: str, function: Any, point: Any = None) -> Closure:
        """Trace a function from one point, by default a float, to one real number."""
        point = jax.ShapeDtypeStruct((), default_float()) if point is None else point
        closure = Closure.of(caller, name, function, point)
        result = closure.result
        if getattr(result, "shape", None) != () or not is_real(result):
            raise TypeError(
                f"{caller}: {name} must take one point and return one real number, but it "
                f"returned {result}. Sum over components or data inside it, and use jax.vmap for "
                "a batch of separate problems."
            )
        return closure

    @property
    def result(self) -> Any:
        """The shapes and dtypes of what the function returns."""
        return jax.tree.unflatten(self.program.result_tree, self.program.result)

    def __call__(self, *args: Any) -> Any:
        """Call the function. Arguments are converted to the dtypes that it was traced with."""
        jaxpr = self.program.jaxpr
        kinds = [variable.aval for variable in (*jaxpr.constvars, *jaxpr.invars)]
        values = [
            _conform(*pair)
            for pair in zip((*self.captured, *jax.tree.leaves(args)), kinds, strict=True)
        ]
        same_mesh = jax.sharding.get_abstract_mesh() == self.program.mesh
        if same_mesh and list(map(varying_axes, values)) == list(map(varying_axes, kinds)):
            results = core.jaxpr_as_fun(core.ClosedJaxpr(jaxpr, []))(*values)
        else:
            results = replay(jaxpr, values)
        return jax.tree.unflatten(self.program.result_tree, map(jnp.asarray, results))

    def map(self, x: Array) -> Array:
        """Call a function of one scalar on every element of `x`."""
        function: Callable[[Array], Array] = self
        for _ in range(x.ndim):
            function = jax.vmap(function)
        return function(x)

    def map_points(self, points: Any) -> Array:
        """Call the function on a batch of points, in chunks if it makes large arrays itself."""
        chunk = max(_CHUNK_ELEMENTS // max(self.program.largest_array, 1), 1)
        if chunk >= len(jax.tree.leaves(points)[0]) or self.program.largest_array == 1:
            return jax.vmap(self)(points)
        return jax.lax.map(self, points, batch_size=2 ** int(math.log2(chunk)))


def _conform(x: Any, kind: Any) -> Array:
    """`x` with the dtype that the program expects in its place."""
    if np.shape(x) != kind.shape:
        raise ValueError(
            f"a function traced for an array of shape {kind.shape} got one of shape {np.shape(x)}. "
            "If this distribution was built under jax.vmap, use it under jax.vmap too."
        )
    return x if jax.typeof(x).dtype == kind.dtype else jnp.asarray(x).astype(kind.dtype)
