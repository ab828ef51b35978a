"""The maximum of a Brownian bridge.

Its quantile, (b + sqrt(b^2 - 2 log(1 - U))) / 2, cancels for b far below 0, so it is written as
max(b, 0) plus a ratio of positive terms.
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw
from jaxrv._base.parametric import Family
from jaxrv._base.rules import finite
from jaxrv._base.univariate import Bounds, Continuous
from jaxrv._numerics.elementary import LOG_2, log
from jaxrv._numerics.probability import Probability


class RayleighBridge(Family, Continuous):
    """The law of the maximum of a standard Brownian bridge from 0 to `b` in unit time.

        P(X <= x) = 1 - exp(-2 x (x - b)),  x >= max(b, 0)

    See `rayleigh_bridge` for how it is drawn.

    Args:
        b: where the bridge ends.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> float(jaxrv.RayleighBridge(1).log_sf(2))
        -4.0
    """

    b: Array
    _rules = (finite("b"),)

    def __init__(self, b: Numbers) -> None:
        self._set(b=b)

    def _bounds(self) -> Bounds:
        return jnp.maximum(self.b, 0), jnp.inf

    def _log_pdf(self, x: Array) -> Array:
        return log(x / 2 - self.b / 4) + 3 * LOG_2 - 2 * (x * (x - self.b))

    def _cdf_inside(self, x: Array) -> Probability:
        return Probability.from_hazard(2 * (x * (x - self.b)), LOG_2 + log(x) + log(x - self.b))

    def _quantile_inside(self, level: Probability) -> Array:
        root, rising = level.root_hazard, self.b > 0
        size = jnp.where(rising, self.b, -self.b)
        excess = root * (root / (jnp.hypot(size, math.sqrt(2) * root) + size))
        return jnp.where(rising, self.b, 0) + excess

    def _moments(self) -> tuple[Array, Array]:
        """By quadrature of the excess over max(b, 0), which a large b would round away."""
        rising = self.b > 0
        excess = self._replace(b=jnp.where(rising, -self.b, self.b))
        mean, variance = Continuous._moments(excess)
        return jnp.where(rising, self.b, 0) + mean, variance


def rayleigh_bridge(
    key: Array,
    b: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw the maximum of a standard Brownian bridge from 0 to `b` in unit time.

        P(X <= x) = 1 - exp(-2 x (x - b)),  x >= max(b, 0)

    A draw is (b + sqrt(b^2 - 2 log(1 - U))) / 2, the quantile of a uniform U.

    Args:
        key: a PRNG key.
        b: where the bridge ends.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws, from max(b, 0) upward.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> bool(jaxrv.rayleigh_bridge(key, 1.5) >= 1.5)
        True
    """
    return draw(
        "rayleigh_bridge", RayleighBridge._kernel, key, shape, dtype, out_sharding, {"b": b}
    )
