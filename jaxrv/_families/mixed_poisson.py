"""Poisson draws at a rate that is itself drawn, and so cannot be refused for its size."""

import jax.numpy as jnp
from jax import Array

from jaxrv._base.whole_numbers import largest
from jaxrv._families.poisson import Poisson
from jaxrv._random.stream import Stream


def mixed_poisson(stream: Stream, rate: Array) -> Array:
    """Draws for any `rate` from 0 to inf. They saturate at the end of the `result_dtype`."""
    dtype, limit = stream.result_dtype, largest(rate.dtype)
    counts = Poisson._of(lam=jnp.minimum(rate, limit))._draw(stream)
    if jnp.issubdtype(dtype, jnp.integer):
        return counts
    # Past the limit a count rounds to its rate.
    return jnp.minimum(jnp.where(rate > limit, rate.astype(dtype), counts), jnp.finfo(dtype).max)
