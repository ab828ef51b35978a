"""A user's function as a pytree, so that what it closes over passes through transformations."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.arguments import as_function, default_float, is_real
from jaxrv._jax import double
from jaxrv._jax.float_range import steps_out_of_range
from jaxrv._jax.program import Program, trace
from jaxrv._numerics.count import Count

_CHUNK_ELEMENTS = 2**20  # in each temporary of a function that runs over a data set
_UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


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
    program: Program = dataclasses.field(metadata={"static": True})

    @staticmethod
    def of(caller: str, name: str, function: Any, *examples: Any, precise: bool = False) -> Closure:
        """Trace `function` on arguments with the shapes and dtypes of `examples`."""
        as_function(caller, name, function)

        def checked(*args: Any) -> Any:
            result = function(*args)
            if not all(
                isinstance(x, int | float | complex) or hasattr(x, "dtype")
                for x in jax.tree.leaves(result)
            ):
                raise TypeError(f"{caller}: {name} must return numbers or arrays, got {result!r}")
            return result

        kinds = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), examples)
        sources = function.sources if isinstance(function, Adapter) else [function]
        try:
            captured, program = trace(checked, kinds, sources, precise)
        except _UNTRACEABLE as error:
            raise TypeError(
                f"{caller}: {name} must be traceable by JAX. Write it with jax.numpy, not math, "
                "NumPy or SciPy, index JAX arrays only, and use jnp.where in place of `if`."
            ) from error
        if any(isinstance(x, jax.Ref) for x in captured):
            raise TypeError(
                f"{caller}: {name} closes over a jax.Ref, whose value could change while it is in "
                "use. Read it first, as value = ref[...], and close over that value."
            )
        # The user may go on to change a NumPy array in place.
        captured = tuple(x.copy() if isinstance(x, np.ndarray) else x for x in captured)
        return Closure(captured, program)

    @staticmethod
    def scalar(
        caller: str, name: str, function: Any, point: Any = None, *, precise: bool = False
    ) -> Closure:
        """Trace a function from one point, by default a float, to one real number.

        With `precise` the point must be one number, and `precisely` can use float64.
        """
        point = jax.ShapeDtypeStruct((), default_float()) if point is None else point
        closure = Closure.of(caller, name, function, point, precise=precise)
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
        pairs = zip((*self.captured, *jax.tree.leaves(args)), self.program.kinds, strict=True)
        results = self.program(*(_conform(*pair) for pair in pairs))
        return jax.tree.unflatten(self.program.result_tree, map(jnp.asarray, results))

    def map(self, x: Array) -> Array:
        """Call a function of one scalar on every element of `x`."""
        function: Callable[[Array], Array] = self
        for _ in range(x.ndim):
            function = jax.vmap(function)
        return function(x)

    def precisely(self, x: Array) -> Count:
        """`map`, computed in float64 where the backend has it, as two floats and no derivative."""
        captured = list(map(_conform, self.captured, self.program.kinds))
        parts = double.evaluate(self.program, x, captured)
        if parts is None:
            return Count.of(lax.stop_gradient(self).map(lax.stop_gradient(x)))
        return Count(*parts)

    def precise_eps(self) -> Array:
        """The rounding unit of the arithmetic in `precisely`."""
        single = self.result.dtype == jnp.float32 and not self.result.weak_type
        narrow = float(jnp.finfo(jnp.float32 if single else default_float()).eps)
        return double.rounding_unit(self.program.double, narrow)

    def steps_out_of_range(self, x: Array) -> tuple[Array, Array]:
        """A function of one scalar at `x`, and how many of its steps overflow or underflow."""
        return steps_out_of_range(self, x)

    def map_points(self, points: Any) -> Array:
        """Call the function on a batch of points, in chunks if it makes large arrays itself."""
        chunk = max(_CHUNK_ELEMENTS // max(self.program.largest_array, 1), 1)
        if chunk >= len(jax.tree.leaves(points)[0]) or self.program.largest_array == 1:
            return jax.vmap(self)(points)
        return lax.map(self, points, batch_size=2 ** int(math.log2(chunk)))


def _conform(x: Any, kind: Any) -> Array:
    """`x` with the dtype that the program expects in its place."""
    if np.shape(x) != kind.shape:
        raise ValueError(
            f"a function traced for an array of shape {kind.shape} got one of shape {np.shape(x)}. "
            "If this distribution was built under jax.vmap, use it under jax.vmap too."
        )
    return x if jax.typeof(x).dtype == kind.dtype else jnp.asarray(x).astype(kind.dtype)
