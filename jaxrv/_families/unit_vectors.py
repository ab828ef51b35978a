"""Vectors of length 1, as draws and as points."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._random.stream import Stream
from jaxrv._special.normal_tails import normal_deviate

_TOLERANCE = 1e-4  # how far from 1 a point's length may be, unless its dtype is coarser than that


def dot(x: Array, y: Array) -> Array:
    """The inner products along the last axis, which is kept."""
    return jnp.sum(x * y, axis=-1, keepdims=True)


def normalized(x: Array) -> Array:
    """Non-zero vectors over their lengths."""
    return x / jnp.sqrt(dot(x, x))


def nonzero_normals(stream: Stream) -> Array:
    """Standard normals. The 0 that rounding gives at the median is moved within its own cell."""
    z = normal_deviate(stream.uniform())
    return jnp.where(z == 0, jnp.finfo(z.dtype).eps / 16, z)


def is_unit(x: Array, dtype: np.dtype) -> Array:
    """Whether vectors have length 1 to the precision that they came in. `dtype` is for sums."""
    spacing = float(jnp.finfo(x.dtype).eps) if jnp.issubdtype(x.dtype, jnp.floating) else 0
    x = x.astype(dtype)
    return abs(jnp.sqrt(dot(x, x)) - 1) <= max(_TOLERANCE, spacing)
