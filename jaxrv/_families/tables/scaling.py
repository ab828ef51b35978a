"""Products of heights and widths, each of which may lie anywhere in the range of the floats.

A law is the same in any unit of mass, and a power of two changes the unit without rounding.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._numerics.elementary import LOG_2, log

# A mass this many powers of two above the smallest float can be divided as finely as a draw needs.
_ROOM = 36
# The share of the exponent's range by which masses may be raised. Their derivatives need the rest.
_MOST_LIFT = 5 / 8


class Unit(NamedTuple):
    """The unit in which a table's masses are held. Each field has a last axis of size 1."""

    top: Array  # the exponent of the largest mass, as it was given
    lift: Array  # and as it is held: 0, unless the smallest would then underflow


def exponent(x: Array) -> Array:
    """floor(log2 x) for a positive x. For 0 it is one less than for the smallest float."""
    info = jnp.finfo(x.dtype)
    bits = lax.bitcast_convert_type(abs(lax.stop_gradient(x)), np.dtype(f"int{info.bits}"))
    return (bits >> info.nmant).astype(jnp.int32) + (info.minexp - 1)


def power_of_two(n: Array, dtype: np.dtype) -> Array:
    """2^n, or the nearest power of two that is a float."""
    info = jnp.finfo(dtype)
    biased = jnp.clip(n, info.minexp, info.maxexp - 1) - (info.minexp - 1)
    return lax.bitcast_convert_type(biased.astype(f"int{info.bits}") << info.nmant, dtype)


def shifted(x: Array, n: Array) -> Array:
    """x 2^n, also where 2^n is no float."""
    return x * power_of_two(n >> 1, x.dtype) * power_of_two(n - (n >> 1), x.dtype)


def log_shifted(x: Array, n: Array) -> Array:
    """log(x 2^n) for a positive x, without the rounding errors of two large logarithms."""
    own = exponent(x)
    return log(shifted(x, -own)) + (own + n).astype(x.dtype) * LOG_2


def balanced(height: Array, width: Array, extra: Array | int = 0) -> tuple[Array, Array, Unit]:
    """n, w and a unit in which the masses height * width * 2^extra are `shifted(height, n) * w`.

    The masses lie along the last axis.
    """
    info = jnp.finfo(height.dtype)
    own, other = exponent(height), exponent(width) + extra
    positive, beyond = (height > 0) & (width > 0), 2**20
    top = jnp.max(jnp.where(positive, own + other, -beyond), axis=-1, keepdims=True)
    least = jnp.min(jnp.where(positive, own + other, beyond), axis=-1, keepdims=True)
    lift = jnp.clip(top - least + info.minexp + _ROOM, 0, int(_MOST_LIFT * info.maxexp))
    # A factor of 0 takes the whole shift, so that the other stays finite and the derivative right.
    n = jnp.where(height > 0, -own, other - top)
    return n, shifted(width, extra + lift - top - n), Unit(top, lift)
