"""Free coordinates y for points x in a box: a logarithm at one finite end, a logit between two.

A pole or a power tail in x then falls exponentially in y, so a Student's t covers it.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrv._base.univariate import open_interval
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import log


class Coordinates(NamedTuple):
    """The ends of each coordinate. The methods take points along the last axis."""

    low: Array
    high: Array

    @property
    def _finite(self) -> tuple[Array, Array]:
        return self.low > -jnp.inf, self.high < jnp.inf

    @property
    def bounded(self) -> Array:
        """Which coordinates are mapped."""
        return jnp.logical_or(*self._finite)

    @property
    def edges(self) -> tuple[Array, Array]:
        """The first and last floats inside. Whatever lies beyond them is rounded onto them."""
        return open_interval(self.low, self.high, self.low.dtype)

    def is_inside(self, x: Array) -> Array:
        """Whether a point lies strictly between the `edges`."""
        first, last = self.edges
        return jnp.all((x > first) & (x < last), axis=-1)

    def point(self, y: Array) -> Array:
        """x, measured from the nearer end."""
        has_low, has_high = self._finite
        small = accurate.exp(-abs(y))
        distance = (self.high - self.low) * (small / (1 + small))
        between = jnp.where(y < 0, self.low + distance, self.high - distance)
        beside = jnp.where(has_low, self.low + accurate.exp(y), self.high - accurate.exp(-y))
        x = jnp.where(has_low & has_high, between, jnp.where(self.bounded, beside, y))
        return jnp.clip(x, *self.edges)

    def free(self, x: Array) -> tuple[Array, Array]:
        """y, and the logarithm of the Jacobian |dx / dy| there."""
        has_low, has_high = self._finite
        x = jnp.clip(x, *self.edges)
        above = log(jnp.where(has_low, x - jnp.where(has_low, self.low, 0), 1))
        below = log(jnp.where(has_high, jnp.where(has_high, self.high, 0) - x, 1))
        width = log(jnp.where(has_low & has_high, self.high - self.low, 1))
        return jnp.where(self.bounded, above - below, x), jnp.sum(above + below - width, axis=-1)
