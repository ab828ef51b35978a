"""Whether the `pdf` given to `from_cdf` is the derivative of the CDF.

Its integral is compared with the CDF's rise, and its values with the CDF's slope by autodiff. It is
wrong only if both disagree: atoms add to the rise, and an interpolated CDF has a rough slope.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._base.closure import Closure
from jaxrv._base.status import Failure
from jaxrv._inversion.either_mode import either_mode
from jaxrv._numerics.roots import ordinal

_NODES = 0.5 + np.sqrt(0.15) * np.array([[-1], [0], [1]])  # Gauss-Legendre on (0, 1)
_WEIGHTS = np.array([[5], [8], [5]]) / 18
_MISPLACED = 2.0**-10  # the mass that may be: ten times what rounding costs a poor float32 CDF
_SAME_SLOPE = 2.0**-11  # relative, so that what it excuses is under `_MISPLACED` in all


def pdf_failure(cdf: Closure, pdf: Closure, points: Array, mass: Array) -> Failure:
    """The failure for `Status.first_of`, given `points` in order and the `mass` up to each."""
    left, right, mass = points[:-1], points[1:], mass[1:]
    nodes = _NODES.astype(points.dtype)
    x, width = left * (1 - nodes) + right * nodes, right - left
    values = pdf.map(x).astype(x.dtype)
    integral = width * jnp.sum(_WEIGHTS.astype(x.dtype) * values, axis=0)
    # The midpoint rule is far worse than Gauss's, so its error bounds that of the integral.
    size = abs(integral - mass) - abs(integral - width * values[1])
    agrees = abs(_slope(cdf, x[1]) - values[1]) <= _SAME_SLOPE * values[1]
    counts = (ordinal(left) + 1 < ordinal(right)) & (size > 0) & (size < jnp.inf) & ~agrees
    size = jnp.where(counts, size, 0)
    # An atom shows in one cell alone. Cells of one float may lie between the others.
    size = jnp.minimum(size, jnp.stack([jnp.roll(size, k) for k in (-2, -1, 1, 2)]).max(axis=0))
    drift = jnp.cumsum(jnp.where(integral > mass, size, -size))
    return (
        "pdf_mismatch",
        jnp.maximum(drift.max(), 0) - jnp.minimum(drift.min(), 0) > _MISPLACED,
        "pdf is not the derivative of cdf near x = {}. It must be the normalised density, not its "
        "logarithm. Correct it, or leave it out to have it found by autodiff.",
        x[1, jnp.argmax(size)],
    )


def _slope(cdf: Closure, x: Array) -> Array:
    """NaN if JAX cannot differentiate the CDF, which is one reason to give a `pdf`."""
    try:
        return jax.jvp(either_mode(cdf).map, (x,), (jnp.ones_like(x),))[1].astype(x.dtype)
    except (NotImplementedError, TypeError, ValueError):
        return jnp.full_like(x, jnp.nan)
