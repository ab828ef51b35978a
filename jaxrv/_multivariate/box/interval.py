"""A unit normal on an interval, measured from the point of the interval nearest to its centre.

Measured so, nothing underflows or cancels however far away the centre is. The ends are finite.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import by_precision, log
from jaxrv._numerics.quadrature import gauss_legendre
from jaxrv._special.normal_tails import normal_log_pdf, normal_mills

_WIDEST = 40.0  # standard deviations past which no float sees any mass
_SHALLOW = 0.25  # a fall of the log density, under which two tail areas would cancel
_NODES = 32  # of Gauss's rule, which resolves the density until it has fallen to rounding


class Interval(NamedTuple):
    """The density exp(-(x - centre)^2 / 2) on [low, high]."""

    centre: Array
    low: Array
    high: Array

    @property
    def nearest(self) -> Array:
        """The point of the interval that is nearest to the centre."""
        centre, low, high = self
        return jnp.where(centre < low, low, jnp.where(centre > high, high, centre))

    @property
    def log_mass(self) -> Array:
        """The log of the integral, over the density at `nearest`."""
        centre, low, high = self
        outside = (centre < low) | (centre > high)
        near = jnp.where(centre < low, low - centre, jnp.where(outside, centre - high, 0))
        width = jnp.minimum(high - low, _WIDEST)

        def fall(distance: Array) -> Array:
            return distance * (near + distance / 2)

        tails = normal_mills(near) - accurate.exp(-fall(width)) * normal_mills(near + width)
        rule = (x.tolist() for x in gauss_legendre(by_precision(width, 4, 8)))
        narrow = width * sum(w * accurate.exp(-fall(x * width)) for x, w in zip(*rule, strict=True))
        left, right = (lax.erf(z * math.sqrt(0.5)) for z in self._standard_ends)
        around = (right - left) * math.sqrt(math.pi / 2)
        return log(jnp.where(outside, jnp.where(fall(width) < _SHALLOW, narrow, tails), around))

    @property
    def _standard_ends(self) -> tuple[Array, Array]:
        left, right = (jnp.clip(end - self.centre, -_WIDEST, _WIDEST) for end in self[1:])
        return left, right

    def moments(self) -> tuple[Array, Array]:
        """The mean less `nearest`, and 1 less the variance, each with relative precision."""
        nearest = self.nearest
        slope = nearest - self.centre
        depth = -2 * math.log(jnp.finfo(slope.dtype).eps)
        reach = depth / (abs(slope) + jnp.hypot(slope, math.sqrt(depth)))
        start = jnp.maximum(self.low - nearest, -reach)[..., None]
        stop = jnp.minimum(self.high - nearest, reach)[..., None]
        nodes, weights = (x.astype(slope.dtype) for x in gauss_legendre(_NODES))
        x = start + (stop - start) * nodes
        mass = weights * accurate.exp(-x * (slope[..., None] + x / 2))
        mass /= mass.sum(axis=-1, keepdims=True)
        mean = jnp.sum(mass * x, axis=-1)
        shrinkage = 1 - jnp.sum(mass * (x - mean[..., None]) ** 2, axis=-1)

        # Well inside a wide interval both are tiny, and there the closed forms keep their digits.
        a, b = self._standard_ends
        wide = (slope == 0) & (b - a > 1)
        total = jnp.where(wide, lax.erf(b * math.sqrt(0.5)) - lax.erf(a * math.sqrt(0.5)), 2) / 2
        at_a, at_b = (accurate.exp(normal_log_pdf(z)) / total for z in (a, b))
        return (
            jnp.where(wide, at_a - at_b, mean),
            jnp.where(wide, (at_a - at_b) ** 2 + b * at_b - a * at_a, shrinkage),
        )
