"""The part of an integral that lies beyond the deepest level.

If f(X) has a tail like a power, the integrand falls geometrically with the depth, and the rest is
its last value over the rate. If it does not fall, the integral diverges. Three values give two
rates, and how far these disagree is the error.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._numerics import accurate

# A bit of depth. A tail index within 0.15% of the power that is taken is on the boundary.
_SLOWEST_RATE = 1e-3


def remainder(heights: Array, depths: Array) -> tuple[Array, Array]:
    """The integral past the last of three `depths`, and its error, from the integrand there."""
    sizes = lax.stop_gradient(abs(heights))
    usable = (sizes >= jnp.finfo(sizes.dtype).tiny) & (sizes < jnp.inf) & (depths[0] < depths[1])
    logs = accurate.log(abs(jnp.where(usable, heights, 1)))
    known = usable[:-1] & usable[1:]
    rates = (logs[:-1] - logs[1:]) / jnp.where(known, depths[1:] - depths[:-1], 1)
    falls = known & (rates > _SLOWEST_RATE)
    before, last = 1 / jnp.where(falls, rates, _SLOWEST_RATE)

    diverges = (known & ~falls).all(axis=0) | (sizes[2] == jnp.inf)
    rest = jnp.where(falls[1], heights[2], 0) * last
    error = sizes[2] * jnp.where(falls[1], abs(last - before), last)
    return jnp.where(diverges, lax.stop_gradient(heights[2]) * jnp.inf, rest), error
