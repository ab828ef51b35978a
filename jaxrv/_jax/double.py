"""A user's function in float64 inside a float32 program, on the backends that have float64.

Textbook formulas subtract large terms, such as two `gammaln`, and in float32 little is left of the
difference. The function is therefore traced a second time under x64, so that its Python numbers
keep their digits, and replayed with its float32 arrays widened. JAX's transformations would narrow
such a jaxpr again while x64 is off, so it is hidden in a primitive until the program is lowered.

A TPU has no float64. There the function is replayed in float32, at the highest accuracy.
"""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._jax import equations
from jaxrv._jax.equations import Description, all_steps, bodies_of, name_of
from jaxrv._jax.primitives import define
from jaxrv._jax.replay import Replay
from jaxrv._jax.tracers import internal, is_tracer, varying_axes

_WITH_FLOAT64 = ("cpu", "cuda", "rocm")
# Operations whose meaning depends on the width of their operands.
_KEEP_WIDTH = ("bitcast_convert_type", "nextafter", "reduce_precision", "ffi_call", "pure_callback")


class _ValuesOnly(Replay):
    """A replay that is never differentiated, and that runs on one device's own values."""

    def convert(self, x: Any, kind: Any) -> Any:
        return x

    def apply(self, step: Any, inputs: list[Any]) -> Sequence[Any]:
        if name_of(step) in equations.CUSTOM_JVP + equations.CUSTOM_VJP:
            return self(*bodies_of(step), *inputs)
        return super().apply(step, inputs)


class _Accurate(_ValuesOnly):
    def parameter(self, name: str, value: Any) -> Any:
        if name == "accuracy":
            return value or lax.AccuracyMode.HIGHEST
        if name == "precision":
            return value or (lax.Precision.HIGHEST,) * 2
        return super().parameter(name, value)


class _Widened(_ValuesOnly):
    def convert(self, x: Any, kind: Any) -> Any:
        dtype = np.dtype(np.float64) if kind.dtype == np.float32 else kind.dtype
        return x if jax.typeof(x).dtype == dtype else lax.convert_element_type(x, dtype)

    def apply(self, step: Any, inputs: list[Any]) -> Sequence[Any]:
        if name_of(step) not in _KEEP_WIDTH:
            return super().apply(step, inputs)
        dtypes = (atom.aval.dtype for atom in step.invars)
        return equations.bind(step, *map(lax.convert_element_type, inputs, dtypes))

    def parameter(self, name: str, value: Any) -> Any:
        if isinstance(value, np.dtype) and value == np.float32:
            return np.dtype(np.float64)
        return super().parameter(name, value)


class Double:
    """A function of one number, traced under x64, that reads what its float32 twin captured."""

    def __init__(self, closed: Any, captured: Sequence[Any]) -> None:
        self._jaxpr = equations.without_constants(closed)
        # For each constant, its place among the captured arrays, or its value if it has none.
        unused = list(range(len(captured)))
        self._constants = [_place(x, captured, unused) for x in closed.consts]
        self.key = Description((self._jaxpr, self._constants)).key

    @staticmethod
    def of(
        function: Callable[..., Any], kinds: Sequence[Any], captured: Sequence[Any]
    ) -> Double | None:
        """None if x64 is on already, or if the function does not run under it, or not the same."""
        if jax.dtypes.canonicalize_dtype(np.float64) == np.float64:
            return None
        (kind,) = kinds
        try:
            _primitive()  # its imports change JAX's cache keys, so not in the midst of a jit
            with jax.enable_x64(True), warnings.catch_warnings(action="ignore"):
                point = jax.ShapeDtypeStruct((), np.dtype(f"{kind.dtype.kind}8"))
                closed = jax.make_jaxpr(lambda x: function(x))(point)
            # Random numbers of another width are other numbers.
            if any(name_of(step).startswith("random_") for step in all_steps(closed)):
                return None
            return Double(closed, captured)
        except Exception:  # a user's function may fail in any way
            return None

    @functools.cached_property
    def works(self) -> bool:
        """Whether the widened function can be traced."""
        pairs = zip(self._jaxpr.invars, (*self._constants, -1), strict=True)
        kinds = {place: x.aval for x, place in pairs if isinstance(place, int)}
        plain = {place: jax.ShapeDtypeStruct(x.shape, x.dtype) for place, x in kinds.items()}
        try:
            with jax.enable_x64(True):
                jax.eval_shape(lambda values: self.split(values[-1], values), plain)
        except Exception:  # as may the operations of another library
            return False
        return True

    def split(self, x: Array, captured: Any) -> tuple[Array, Array]:
        """The float64 value as the sum of two float32. Call it under x64."""
        constants = (captured[c] if isinstance(c, int) else c for c in self._constants)
        value = _Widened()(self._jaxpr, *constants, x)[0].astype(np.float64)
        # The barrier keeps a GPU's compiler from skipping the narrowing.
        rounded = lax.optimization_barrier(value.astype(np.float32))
        # Not `jnp.where`: a call of a jitted function under x64 breaks a multi-platform export.
        rest = value - rounded.astype(np.float64)
        rest = lax.select(lax.is_finite(rounded), rest, lax.full_like(rest, 0))
        return rounded, rest.astype(np.float32)


def _place(constant: Any, captured: Sequence[Any], unused: list[int]) -> Any:
    """A NumPy array is converted at each trace, so it is known by its values."""
    for place, x in enumerate(captured):
        if x is constant:
            return place
    if is_tracer(constant):
        raise ValueError("the two traces closed over different values")
    value = np.asarray(constant)
    for place in [*unused, *range(len(captured))]:
        x = captured[place]
        if isinstance(x, Array) or np.dtype(x.dtype).kind != value.dtype.kind:
            continue
        if np.array_equal(np.asarray(x), value.astype(x.dtype), equal_nan=True):
            unused[:] = [other for other in unused if other != place]
            return place
    if isinstance(constant, Array):
        raise ValueError("the two traces closed over different arrays")
    return value


def rounding_unit(double: Double | None, narrow: float) -> Array:
    """That of `evaluate`, given that of the function as it was traced first."""
    if double is None or not double.works:
        return jnp.asarray(narrow, float)
    wide = dict.fromkeys(_WITH_FLOAT64, lambda: np.float32(np.finfo(np.float64).eps))
    return lax.platform_dependent(**wide, default=lambda: np.float32(narrow))


def evaluate(program: Any, x: Array, captured: Sequence[Any]) -> list[Array] | None:
    """The function at each `x` as the sum of two float32, or None if it has no working double."""
    if program.double is None or not program.double.works:
        return None
    x, captured = lax.stop_gradient((x, [jnp.asarray(value) for value in captured]))
    missing = frozenset().union(*map(varying_axes, captured)) - varying_axes(x)
    x = lax.pcast(x, tuple(missing), to="varying") if missing else x
    return _primitive().bind(x, *captured, program=program, batches=())


def _in_float64(program: Any, x: Array, *captured: Array) -> tuple[Array, Array]:
    return program.double.split(x, captured)


def _in_float32(program: Any, x: Array, *captured: Array) -> tuple[Array, Array]:
    (value,) = _Accurate()(program.jaxpr, *captured, x.astype(program.kinds[-1].dtype))
    return jnp.asarray(value, np.float32), jnp.zeros((), np.float32)


def _lower(
    context: Any, *operands: Any, program: Any, batches: tuple[Any, ...], wide: bool
) -> Sequence[Any]:
    """`batches` says, for each enclosing `vmap` from the inside out, which operands it maps."""
    function = functools.partial(_in_float64 if wide else _in_float32, program)
    for _ in range(context.avals_in[0].ndim - len(batches)):
        function = jax.vmap(function, (0, *[None] * (len(operands) - 1)))
    for has_axis in batches:
        function = jax.vmap(function, tuple(0 if mapped else None for mapped in has_axis))
    lower = internal("jax.interpreters.mlir", "lower_fun")(function, multiple_results=True)
    plain = [type(kind)(kind.shape, kind.dtype) for kind in context.avals_in]
    with jax.enable_x64(wide):
        sizes = [_as_default_integer(size) for size in context.dim_var_values]
        return lower(context.replace(avals_in=plain, dim_var_values=sizes), *operands)


def _as_default_integer(size: Any) -> Any:
    """An export passes its platform and symbolic sizes to each inner function, in that dtype."""
    convert = internal("jax.extend.mlir.dialects.stablehlo", "convert")
    tensor, integer = (
        internal("jax.extend.mlir.ir", x) for x in ("RankedTensorType", "IntegerType")
    )
    bits = 8 * jax.dtypes.canonicalize_dtype(int).itemsize
    return convert(tensor.get([], integer.get_signless(bits)), size)


@functools.cache
def _primitive() -> Any:
    def result_types(x: Any, *captured: Any, **_: Any) -> list[Any]:
        return [x.update(dtype=np.dtype(np.float32), weak_type=False)] * 2

    def batched(
        size: int, has_axis: Any, x: Array, *captured: Array, program: Any, batches: Any
    ) -> list[Array]:
        x = x if has_axis[0] else jnp.broadcast_to(x, (size, *x.shape))
        batches = (*batches, (True, *has_axis[1:]))
        return primitive.bind(x, *captured, program=program, batches=batches)

    def run(*operands: Array, **parameters: Any) -> list[Array]:
        with jax.disable_jit(False):
            return jax.jit(functools.partial(primitive.bind, **parameters))(*operands)

    internal("jax.interpreters.mlir", "lower_fun")
    primitive = internal("jax.extend.core", "Primitive")("jaxrv_double")
    primitive.def_impl(run)
    lowerings = {
        platform: functools.partial(_lower, wide=platform is not None)
        for platform in (None, *_WITH_FLOAT64)
    }
    return define(primitive, result_types, lowerings, batched)
