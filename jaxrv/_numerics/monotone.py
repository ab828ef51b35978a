"""Keeping a computed quantile in order, despite its rounding."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._jax.control import stored
from jaxrv._numerics.elementary import by_precision


def monotone(function: Callable[[Array], Array], tail: Array) -> Array:
    """`function(tail)` for a smooth monotone function, without its rounding jitter.

    Between neighbouring floats a quantile can change by less than its rounding error, and so step
    backwards. It is therefore evaluated on a grid, the floats whose last mantissa bits are zero,
    and interpolated. A cell is wide enough for its ends to be in order, and so narrow (under the
    square root of the precision) that a straight line is exact to rounding.
    """
    integer, cell = by_precision(tail, (jnp.int32, 2**10), (jnp.int64, 2**24))
    bits = lax.bitcast_convert_type(tail, integer)
    offset = bits % cell
    # A kernel is not vectorised if it stacks the two ends itself, or works out both for one result.
    which = lax.broadcasted_iota(integer, (2, *tail.shape), 0)
    nodes = lax.bitcast_convert_type(bits - offset + cell * which, tail.dtype)
    start, end = stored(jax.vmap(function)(nodes))
    between = start + (end - start) * (offset.astype(tail.dtype) / cell)
    between = jnp.clip(between, jnp.minimum(start, end), jnp.maximum(start, end))
    return jnp.where(jnp.isfinite(end - start), between, start)
