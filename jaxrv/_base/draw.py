"""The one path from a named sampler's arguments to its draws."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._base import arguments
from jaxrv._base.arguments import OptionalDType, OutSharding, Shape, ShapeLike
from jaxrv._base.rules import Rule, check_concrete, check_traced
from jaxrv._jax.blocks import in_even_rows
from jaxrv._jax.control import compiled, pin
from jaxrv._jax.sharding import as_sharding, partitioned
from jaxrv._numerics.markers import mark_invalid
from jaxrv._random.stream import Stream


@dataclasses.dataclass(frozen=True, eq=False)
class Kernel:
    """A sampler's formula, `function(stream, **parameters, **options)`, and what it accepts.

    The function gets valid parameters in the stream's dtype, which broadcast to its shape.
    """

    function: Callable[..., Array]
    rules: tuple[Rule, ...]
    # For vector draws: how many trailing axes of each parameter belong to one draw. The first
    # parameter named has the shape of a draw.
    event_ranks: Mapping[str, int] = dataclasses.field(default_factory=dict)
    # Parameters that keep an integer dtype, because float32 does not hold every int32.
    integers: tuple[str, ...] = ()
    # False for booleans, which cannot hold a marker: the rules' fallbacks then decide the draw.
    marks_invalid: bool = True


def kernel(*rules: Rule, **traits: Any) -> Callable[[Callable[..., Array]], Kernel]:
    """Decorate a formula with its rules."""
    return lambda function: Kernel(function, rules, **traits)


def read_parameters(caller: str, kernel: Kernel, given: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters as numbers or arrays of enough axes."""
    parameters = {}
    for name, value in given.items():
        read = arguments.as_numbers if name in kernel.integers else arguments.as_floats
        parameters[name] = read(caller, name, value)
    for name, rank in kernel.event_ranks.items():
        shape = np.shape(parameters[name])
        if len(shape) < rank or 0 in shape[len(shape) - rank :]:
            kind = {1: "vector", 2: "matrix"}[rank]
            raise ValueError(
                f"{caller}: {name} must be a non-empty {kind} or a batch of them, got shape {shape}"
            )
    events = {name: parameters[name].shape[-rank:] for name, rank in kernel.event_ranks.items()}
    if len({size for shape in events.values() for size in shape}) > 1:
        listing = " and ".join(f"{name} ends in {shape}" for name, shape in events.items())
        raise ValueError(f"{caller}: the dimensions must agree, but the shape of {listing}")
    return parameters


def batch_shapes(kernel: Kernel, parameters: Mapping[str, Any]) -> dict[str, Shape]:
    """Each parameter's shape, without the axes that belong to one draw."""
    shapes = {name: getattr(value, "shape", ()) for name, value in parameters.items()}
    return {
        name: shape[: len(shape) - kernel.event_ranks.get(name, 0)]
        for name, shape in shapes.items()
    }


def event_shape(kernel: Kernel, parameters: Mapping[str, Any]) -> Shape:
    """The shape of one draw."""
    for name, rank in kernel.event_ranks.items():
        return parameters[name].shape[-rank:]
    return ()


def cast(tree: Any, dtype: np.dtype) -> Any:
    """Every floating-point leaf as an array of `dtype`, and the others as arrays."""

    def convert(leaf: Any) -> Array:
        leaf = jnp.asarray(leaf)
        return leaf.astype(dtype) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf

    return jax.tree.map(convert, tree)


def draw(
    caller: str,
    kernel: Kernel,
    key: Array,
    shape: ShapeLike,
    dtype: OptionalDType,
    out_sharding: OutSharding,
    parameters: Mapping[str, Any],
    *,
    counts: bool = False,
    event: Shape | None = None,
    **options: Any,
) -> Array:
    """Check the arguments of the sampler named `caller`, then run its kernel under jit.

    `options` are static and reach the kernel as keywords. With `counts`, `dtype` may be an
    integer dtype, and the arithmetic is in the default float whatever it is. `event` is the shape
    of one draw, where no parameter has that shape.
    """
    key = arguments.as_key(caller, key)
    dtype = arguments.as_dtype(caller, dtype, counts)
    working = arguments.default_float() if counts else arguments.working_dtype(dtype)
    parameters = read_parameters(caller, kernel, parameters)
    shape = None if shape is None else arguments.as_shape(caller, shape)
    plain = all(type(value) in (float, int) for value in parameters.values())
    check = _checked_shape_of_plain if plain else _checked_shape
    event = event_shape(kernel, parameters) if event is None else event
    shape = check(caller, kernel, shape, event, working, **parameters)
    out_sharding = as_sharding(caller, out_sharding, shape)
    plan = (caller, kernel, shape, event, working, dtype, out_sharding, tuple(options.items()))
    return _run(plan, key, parameters)


def _checked_shape(
    caller: str,
    kernel: Kernel,
    shape: Shape | None,
    event: Shape,
    working: np.dtype,
    /,
    **parameters: Any,
) -> Shape:
    """The shape of the output, once the parameters have passed their checks."""
    shape = arguments.broadcast_shape(caller, batch_shapes(kernel, parameters), shape) + event
    arguments.check_size(caller, shape)
    check_concrete(caller, kernel.rules, parameters, working)
    return shape


# Checking Python numbers takes as long as a small draw, and they are mostly the same again.
_checked_shape_of_plain = functools.lru_cache(256, typed=True)(_checked_shape)


@compiled(0)
def _run(plan: tuple[Any, ...], key: Array, parameters: dict[str, Array]) -> Array:
    caller, kernel, shape, event, working, dtype, out_sharding, options = plan

    def fill(sharding: Any, key: Array, parameters: dict[str, Array]) -> Array:
        parameters = cast(parameters, working)
        safe, valid = check_traced(caller, kernel.rules, parameters, kernel.event_ranks)
        valid = (valid | (not kernel.marks_invalid)).reshape(valid.shape + (1,) * len(event))

        def of_shape(shape: Shape) -> Array:
            stream = Stream.open(key, shape, working, dtype, sharding)
            return finish(kernel.function(stream, **safe, **dict(options)), valid, shape, dtype)

        rank = max(map(len, batch_shapes(kernel, parameters).values()), default=0) + len(event)
        return of_shape(shape) if sharding else in_even_rows(of_shape, shape, rank)

    return partitioned(fill, (key, parameters), shape, out_sharding)


def finish(draws: Array, valid: Array, shape: Shape, dtype: np.dtype) -> Array:
    """Round the draws once, mark the invalid ones, and keep XLA from drawing them twice."""
    if np.dtype(dtype).name.startswith("float8"):
        if np.isnan(np.array(np.inf).astype(dtype)):  # it has no inf, and would overflow to NaN
            draws = jnp.clip(draws, float(jnp.finfo(dtype).min), float(jnp.finfo(dtype).max))
        return finish(draws, valid, shape, draws.dtype).astype(dtype)
    return pin(mark_invalid(valid, jnp.broadcast_to(draws, shape).astype(dtype)))
