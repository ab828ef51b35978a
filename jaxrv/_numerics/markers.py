"""The values that stand for no result."""

import jax.numpy as jnp
import numpy as np
from jax import Array


def mark_invalid(valid: Array, x: Array) -> Array:
    """Where not `valid`, put NaN in a float array, -1 in an integer one, False in a boolean."""
    if x.dtype == jnp.bool_:
        return valid & x
    marker = np.nan if jnp.issubdtype(x.dtype, jnp.inexact) else -1
    return jnp.where(valid, x, np.array(marker).astype(x.dtype))
