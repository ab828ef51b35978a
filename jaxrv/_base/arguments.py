"""Arguments as people write them, turned into one form or refused with the reason."""

import functools
import math
import operator
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from jaxrv._jax.sizes import Shape, is_symbolic, known_at_least
from jaxrv._jax.tracers import is_tracer
from jaxrv._random.stream import MAX_ELEMENTS

ShapeLike: TypeAlias = int | Sequence[int] | None
Numbers: TypeAlias = ArrayLike | Sequence[Any]
OptionalDType: TypeAlias = DTypeLike | None
OutSharding: TypeAlias = jax.sharding.NamedSharding | jax.sharding.PartitionSpec | None

MAX_ENTRIES = 2**28  # building a table takes some 60 bytes an entry, and 32-bit places

_FLOATS = tuple(map(np.dtype, (jnp.float32, jnp.float64, jnp.float16, jnp.bfloat16)))


def is_tracing(*values: Any) -> bool:
    """Whether any of the values is a tracer."""
    return any(map(is_tracer, values))


def is_real(array: Any) -> bool:
    """Whether an array holds floats, integers or booleans."""
    return array.dtype in _FLOATS or getattr(array.dtype, "kind", "?") in "biu"


def is_traced(*values: Any) -> bool:
    """Whether any of the values cannot be read now: a tracer, or held by other processes."""
    for x in values:
        if (
            type(x) is not float
            and isinstance(x, Array)
            and (is_tracing(x) or not x.is_fully_addressable)
        ):
            return True
    return False


def can_compute(*values: Any) -> bool:
    """Whether JAX can compute on the values now, under `eagerly`, even inside jit."""
    return not (is_traced(*values) or jax.sharding.get_abstract_mesh().manual_axes)


@functools.cache
def _raw_key_shape(dtype: Any) -> Shape:
    """Raw keys are read as those of the default generator, which may have any number of words."""
    return jax.eval_shape(jax.random.key_data, jax.ShapeDtypeStruct((), dtype)).shape


def as_key(caller: str, key: Any) -> Array:
    """One PRNG key, typed or raw."""
    key = _unwrapped(key)
    dtype = getattr(key, "dtype", None)
    if dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key):
        batch = key.shape
    elif dtype == np.uint32 and key.shape[-1:] == _raw_key_shape(jax.random.key_dtype()):
        batch = key.shape[:-1]
    else:
        raise TypeError(
            f"{caller}: key must be a PRNG key, got {key!r}. "
            "Make one from an integer seed with jax.random.key(seed)."
        )
    if batch:
        raise ValueError(
            f"{caller}: key must be a single key, got a batch of shape {batch}. "
            "Pass one key and a shape, or map over the keys with jax.vmap."
        )
    return key


def as_shape(caller: str, shape: Any, name: str = "shape") -> Shape:
    """A tuple of sizes, from an int or any sequence of them."""
    if type(shape) is tuple and all(type(size) is int and size >= 0 for size in shape):
        return shape
    try:
        several = isinstance(shape, tuple | list) or (not is_symbolic(shape) and np.ndim(shape))
        sizes = shape if several else (shape,)
        sizes = tuple(size if is_symbolic(size) else operator.index(size) for size in sizes)
    except TypeError:
        raise TypeError(
            f"{caller}: {name} must be an int or a sequence of ints, known outside jit, "
            f"got {shape!r}"
        ) from None
    if any(known_at_least(-size, 1) for size in sizes):
        raise ValueError(f"{caller}: {name} must have no negative size, got {sizes}")
    return sizes


def as_count(caller: str, name: str, value: Any, limit: int) -> int:
    """A whole number from 1 to `limit` that is known outside jit. 1e6 is one."""
    try:
        count = int(value) if isinstance(value, float) and value.is_integer() else value
        count = operator.index(count)
    except TypeError:
        raise TypeError(
            f"{caller}: {name} must be a whole number, known outside jit, got {value!r}"
        ) from None
    if not 1 <= count <= limit:
        raise ValueError(f"{caller}: {name} must be from 1 to {limit}, got {count}")
    return count


def check_size(caller: str, shape: Shape) -> None:
    """Refuse an output with more elements than one call can number."""
    if known_at_least(math.prod(shape), MAX_ELEMENTS + 1):
        raise ValueError(
            f"{caller}: shape {shape} has {math.prod(shape)} elements, and one call draws at most "
            f"{MAX_ELEMENTS}. Split the key and draw in batches."
        )


def check_entries(caller: str, name: str, entries: int) -> None:
    """Refuse more weights than one table can hold."""
    if known_at_least(entries, MAX_ENTRIES + 1):
        raise ValueError(
            f"{caller}: {name} must have at most {MAX_ENTRIES} entries, got {entries}. "
            "Draw a group of entries first, and then one within it."
        )


def _unwrapped(value: Any) -> Any:
    """The array inside a container that JAX takes for one, such as a Flax `nnx.Param`."""
    convert = getattr(type(value), "__jax_array__", None)
    return convert(value) if callable(convert) else value


def without_wrappers(tree: Any) -> Any:
    """A pytree with each such container replaced by its array."""
    return jax.tree.map(_unwrapped, tree, is_leaf=lambda x: _unwrapped(x) is not x)


def as_numbers(caller: str, name: str, value: Any) -> Any:
    """A Python number, a NumPy array or a JAX array of reals. Concrete values stay concrete."""
    if type(value) in (float, int):
        return value
    array = value = _unwrapped(value)
    if not isinstance(value, Array):
        try:
            nested = isinstance(value, list | tuple)
            traced = nested and is_traced(*jax.tree.leaves(value))
            array = jnp.asarray(value) if traced else np.array(value)
        except (TypeError, ValueError):
            array = np.array(None)
    if not is_real(array):
        raise TypeError(
            f"{caller}: {name} must be a real number or an array of them, got {value!r}"
        )
    return array


def as_items(caller: str, name: str, value: Any) -> Any:
    """As `as_numbers`, for entries that are only moved, and so may be complex numbers or keys."""
    value = _unwrapped(value)
    if isinstance(value, Array) or (isinstance(value, np.ndarray) and value.dtype.kind == "c"):
        return value
    return as_numbers(caller, name, value)


def as_floats(caller: str, name: str, value: Any) -> Any:
    """As `as_numbers`, with integers and booleans converted."""
    if type(value) is float:
        return value
    value = as_numbers(caller, name, value)
    if isinstance(value, int | float):
        try:
            return float(value)
        except OverflowError:
            return math.inf if value > 0 else -math.inf
    if value.dtype in _FLOATS:
        return value
    if isinstance(value, np.ndarray) or is_traced(value):
        return value.astype(float)
    return np.asarray(value, float)  # converted by JAX under jit, it would become a tracer


def as_points(caller: str, name: str, value: Any) -> Any:
    """As `as_numbers`, with integers that JAX's integer dtype cannot hold turned into floats."""
    value = as_numbers(caller, name, value)
    if isinstance(value, int) or (isinstance(value, np.ndarray) and value.dtype.kind in "iu"):
        limit = np.iinfo(jax.dtypes.canonicalize_dtype(np.int64)).max
        if np.any(value > limit) or np.any(value < -limit):
            return as_floats(caller, name, value)
    return value


def as_scalar(caller: str, name: str, value: Any, read: Callable[..., Any] = as_floats) -> Any:
    """One real number."""
    value = read(caller, name, value)
    if np.ndim(value):
        raise ValueError(
            f"{caller}: {name} must be one number, got shape {np.shape(value)}. "
            "Use jax.vmap for a batch of separate problems."
        )
    return value


def as_scalars(caller: str, name: str, value: Any, parts: Sequence[str]) -> tuple[Any, ...]:
    """One real number for each of `parts`."""
    sized = isinstance(value, tuple | list) or getattr(value, "ndim", 0) > 0
    if not sized or len(value) != len(parts):
        raise TypeError(f"{caller}: {name} must be ({', '.join(parts)}), got {value!r}")
    value = np.asarray(value) if isinstance(value, Array) and not is_traced(value) else value
    return tuple(as_scalar(caller, name, x) for x in value)


def as_support(caller: str, support: Any) -> tuple[Any, Any]:
    """The ends of an interval, which may be infinite."""
    low, high = as_scalars(caller, "support", support, ("low", "high"))
    if is_traced(low, high):
        return low, high
    dtype, given = default_float(), np.array([low, high], float)
    with np.errstate(over="ignore"):
        rounded = given.astype(dtype)
    if not given[0] < given[1]:
        raise ValueError(f"{caller}: support must have low < high, got ({low}, {high})")
    if not rounded[0] < rounded[1] or abs(rounded).max() < np.finfo(dtype).tiny:
        info = np.finfo(dtype)
        raise ValueError(
            f"{caller}: support ({low}, {high}) holds no interval of {dtype}, whose range is "
            f"{info.tiny:.3g} to {info.max:.3g} in size, with {info.precision + 1} digits. Shift "
            "or rescale the variable" + ", or use float64" * (dtype == np.float32) + "."
        )
    return low, high


def as_function(caller: str, name: str, value: Any) -> Any:
    """Something that can be called."""
    if not callable(value):
        raise TypeError(f"{caller}: {name} must be a function, got {value!r}")
    return value


# With these options `jax.random` trades exactness for speed. Here each gives the exact law.
MODES = (None, "low", "high", "highest")
JAX_METHODS = ("exact", "approximate")


def one_of(caller: str, name: str, value: Any, choices: Collection[Any]) -> Any:
    """One of a few fixed options."""
    if not isinstance(value, str | int | np.integer | None) or value not in choices:
        allowed = ", ".join(map(repr, choices))
        raise ValueError(f"{caller}: {name} must be one of {allowed}, got {value!r}")
    return value


def as_method(caller: str, method: Any, choices: Collection[str]) -> str:
    """One of a sampler's own methods. Those of `jax.random` stand for "auto"."""
    one_of(caller, "method", method, (*choices, *JAX_METHODS))
    return "auto" if method in JAX_METHODS else method


def rate_or_scale(caller: str, rate: Any, scale: Any) -> dict[str, Any]:
    """Whichever of the two was given, by name; a rate of 1 if neither was."""
    if rate is not None and scale is not None:
        raise ValueError(f"{caller}: give rate or scale, not both; got {rate=} and {scale=}")
    return {"scale": scale} if scale is not None else {"rate": 1.0 if rate is None else rate}


def default_float() -> np.dtype:
    """float32, or float64 when x64 is on."""
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def default_int() -> np.dtype:
    """int32, or int64 when x64 is on."""
    return np.dtype(jax.dtypes.canonicalize_dtype(np.int64))


def as_dtype(caller: str, dtype: Any, counts: bool = False) -> np.dtype:
    """The dtype of a result: a float, or for `counts` also an integer, which is their default."""
    requested = (np.int64 if counts else np.float64) if dtype is None else dtype
    try:
        found = np.dtype(jax.dtypes.canonicalize_dtype(requested))
    except TypeError:
        raise TypeError(f"{caller}: dtype must be a NumPy or JAX dtype, got {dtype!r}") from None
    # A float8 has too few digits for counts, and one of them has neither a sign nor a zero.
    float8 = found.name.startswith("float8") and jnp.finfo(found).min < 0
    if found not in _FLOATS and not (found.kind in "iu" if counts else float8):
        narrowest = "an integer dtype" if counts else "a float8 with a sign"
        allowed = f"{narrowest}, float16, bfloat16, float32 or float64"
        raise ValueError(f"{caller}: dtype must be {allowed}, got {found}")
    return found


def part_dtype(dtype: Any) -> np.dtype | None:
    """The dtype of the two parts of a complex dtype, and None for anything else."""
    try:
        found = np.dtype(dtype)
    except TypeError:
        return None  # `as_dtype` says what is wrong with it
    return np.finfo(found).dtype if found.kind == "c" else None


def float_dtype(values: Iterable[Any]) -> np.dtype:
    """The float dtype that the values promote to. Python numbers follow the arrays."""
    firm = {
        np.dtype(jax.dtypes.canonicalize_dtype(x.dtype))
        for x in values
        if hasattr(x, "dtype")
        and jnp.issubdtype(x.dtype, jnp.floating)
        and not getattr(x, "weak_type", False)
    }
    if len(firm) > 1:
        return max(map(working_dtype, firm), key=lambda dtype: dtype.itemsize)
    return firm.pop() if firm else default_float()


def working_dtype(dtype: np.dtype) -> np.dtype:
    """The dtype of the arithmetic behind a result: half precision is computed in float32."""
    return np.dtype(np.float64 if dtype.itemsize == 8 else np.float32)


def broadcast_shape(caller: str, shapes: Mapping[str, Shape], shape: Any = None) -> Shape:
    """The shape that named shapes broadcast to, or `shape` if it is given and holds them all."""
    wanted = None if shape is None else as_shape(caller, shape)
    if not any(shapes.values()):
        return wanted or ()
    listing = ", ".join(f"{name} has shape {size}" for name, size in shapes.items() if size)
    try:
        common = jax.lax.broadcast_shapes(*shapes.values())
    except ValueError:
        raise ValueError(f"{caller}: the arguments must broadcast together: {listing}") from None
    if wanted is None:
        return common
    if len(common) > len(wanted) or any(
        size not in (1, full) for size, full in zip(common[::-1], wanted[::-1], strict=False)
    ):
        raise ValueError(
            f"{caller}: shape is that of the whole output, so the parameters must broadcast to "
            f"it; got shape {wanted}, but {listing}"
        )
    return wanted
