"""What an optimiser sees of a law: no float that is not a parameter, and each parameter once."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.arguments import Shape
from jaxrv._base.closure import Closure
from jaxrv._base.distribution import Distribution


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class _Bits:
    """A float array, stored as the integers that have its bits."""

    bits: Array | np.ndarray
    dtype: np.dtype = dataclasses.field(metadata={"static": True})

    @property
    def shape(self) -> Shape:
        return self.bits.shape

    @property
    def ndim(self) -> int:
        return self.bits.ndim


def frozen(tree: Any) -> Any:
    """Each float array as integers, which no optimiser trains. A NumPy array stays one."""

    def freeze(x: Any) -> Any:
        if not is_float(x):
            return x
        return _Bits(x.view(f"i{x.itemsize}") if isinstance(x, np.ndarray) else bits_of(x), x.dtype)

    return jax.tree.map(freeze, tree)


def thawed(tree: Any) -> Any:
    """The inverse of `frozen`."""

    def thaw(x: Any) -> Any:
        if not isinstance(x, _Bits):
            return x
        return lax.bitcast_convert_type(jnp.asarray(x.bits, f"i{x.dtype.itemsize}"), x.dtype)

    return jax.tree.map(thaw, tree, is_leaf=lambda x: isinstance(x, _Bits))


def bits_of(x: Any) -> Array:
    """Integers that are equal if and only if the values are the same, NaN or not."""
    x = jnp.asarray(x)
    if jnp.issubdtype(x.dtype, jax.dtypes.prng_key):
        return jax.random.key_data(x)
    x = lax.stop_gradient(jnp.stack([x.real, x.imag], -1) if jnp.iscomplexobj(x) else x)
    return lax.bitcast_convert_type(x, f"int{8 * x.dtype.itemsize}") if is_float(x) else x


def blank(fields: Any) -> Any:
    """Fields like these sealed ones, with NaN for each float."""
    return jax.tree.map(
        lambda x: jnp.full(x.shape, jnp.nan if is_float(x.dtype) else 0, x.dtype),
        fields,
        is_leaf=lambda x: isinstance(x, _Bits),
    )


def is_float(x: Any) -> bool:
    """Whether a number, an array or a dtype is of real floats."""
    return jnp.issubdtype(jnp.result_type(x), jnp.floating)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Same:
    """Stands for the array at this place among those that earlier functions closed over."""

    place: int


def tied(fields: Any) -> Any:
    """One leaf for an array that several functions close over, such as a map and its inverse."""
    earlier: list[Any] = []

    def tie(captured: tuple[Any, ...]) -> list[Any]:
        free, result = dict(enumerate(earlier)), []
        for x in captured:
            place = next((place for place, other in free.items() if _is_same(x, other)), -1)
            result.append(x if free.pop(place, None) is None else _Same(place))
        earlier.extend(captured)
        return result

    return _with_captured(tie, fields)


def untied(fields: Any) -> Any:
    """The inverse of `tied`."""
    earlier: list[Any] = []

    def untie(captured: tuple[Any, ...]) -> list[Any]:
        result = [earlier[x.place] if isinstance(x, _Same) else x for x in captured]
        earlier.extend(result)
        return result

    return _with_captured(untie, fields)


def _is_same(a: Any, b: Any) -> bool:
    """Each function has its own copy of a NumPy array."""
    copies = isinstance(a, np.ndarray) and isinstance(b, np.ndarray)
    return a is b or (copies and a.dtype == b.dtype and np.array_equal(a, b))


def _with_captured(change: Any, fields: Any) -> Any:
    def changed(x: Any) -> Any:
        return Closure(tuple(change(x.captured)), x.program) if isinstance(x, Closure) else x

    return jax.tree.map(changed, fields, is_leaf=lambda x: isinstance(x, Closure | Distribution))
