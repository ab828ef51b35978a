"""Parameters that count something, such as trials. They stay integers, which no float rounds."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._base import arguments
from jaxrv._base.arguments import default_int
from jaxrv._base.rules import Rule, check_concrete


def largest(dtype: np.dtype) -> float:
    """The largest count that a draw of `dtype` may be. Floats leave room for the arithmetic."""
    if jnp.issubdtype(dtype, jnp.integer):
        return np.iinfo(dtype).max
    return min(float(jnp.finfo(dtype).max), 2.0**120)


def whole(name: str, dtype: np.dtype | None = None, least: int = 0) -> Rule:
    """The parameter is a whole number that fits `dtype`, by default JAX's integer."""

    def holds(n: Any) -> Any:
        limit = largest(default_int() if dtype is None else dtype)
        if n.dtype.kind in "iu":
            return (n >= least) & (n <= n.dtype.type(min(int(limit), np.iinfo(n.dtype).max)))
        return (n >= least) & (n.round() == n) & (n < float(limit + 1))

    dtypes = "int32, or int64 with x64" if dtype is None else f"dtype {dtype}"
    return Rule((name,), f"a whole number, at least {least}, that fits {dtypes}", holds, (1,))


def narrower(dtype: np.dtype) -> np.dtype | None:
    """`dtype` if it holds fewer counts than JAX's integer: for `whole`, where both must."""
    return dtype if largest(dtype) < largest(default_int()) else None


def read_whole(caller: str, n: Any, rule: Rule) -> Any:
    """Concrete counts as integers if those hold them, since float32 would round 10^8 + 1."""
    (name,) = rule.names
    n = arguments.as_numbers(caller, name, n)
    if isinstance(n, Array) or (type(n) is int and abs(n) < 2**31):
        return n
    n = np.asarray(arguments.as_floats(caller, name, n) if _is_long(n) else n)
    check_concrete(caller, [rule], {name: n}, arguments.working_dtype(n.dtype))
    most, dtype = n.max(initial=0).item(), default_int()
    if most <= np.iinfo(dtype).max:
        return n.astype(dtype)
    return n.astype(f"u{dtype}" if most < 2 ** (8 * dtype.itemsize) else arguments.default_float())


def _is_long(n: Any) -> bool:
    return isinstance(n, int) and abs(n) >= 2**63


def unsigned(n: Any) -> Any:
    """Checked counts, in NumPy or JAX, in a dtype that also holds the sum of two."""
    return n.astype(f"u{default_int()}")
