"""The Rayleigh law."""

import math

import jax.numpy as jnp
from jax import Array

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw
from jaxrv._base.limits import allowing
from jaxrv._base.parametric import Family
from jaxrv._base.rules import positive
from jaxrv._base.univariate import Bounds, Continuous
from jaxrv._numerics.elementary import LOG_2, log
from jaxrv._numerics.probability import Probability


class Rayleigh(Family, Continuous):
    """The Rayleigh law: the length of a pair of independent centred normals.

        f(x) = x exp(-x^2 / (2 scale^2)) / scale^2,  x > 0

    See `rayleigh` for how it is drawn.

    Args:
        scale: the standard deviation of each normal, above 0.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> float(jaxrv.Rayleigh().log_sf(4))
        -8.0
    """

    scale: Array
    _rules = (positive("scale"),)

    def __init__(self, scale: Numbers = 1.0) -> None:
        self._set(scale=scale)

    def _bounds(self) -> Bounds:
        return 0.0, jnp.inf

    def _log_pdf(self, x: Array) -> Array:
        return log(x) - 2 * log(self.scale) - (x / self.scale) ** 2 / 2

    def _cdf_inside(self, x: Array) -> Probability:
        log_hazard = 2 * (log(x) - log(self.scale)) - LOG_2
        return Probability.from_hazard((x / self.scale) ** 2 / 2, log_hazard)

    def _quantile_inside(self, level: Probability) -> Array:
        return self.scale * (math.sqrt(2) * level.root_hazard)

    def _moments(self) -> tuple[Array, Array]:
        return self.scale * math.sqrt(math.pi / 2), self.scale**2 * (2 - math.pi / 2)


_kernel = allowing(Rayleigh._kernel, "scale", 0)


def rayleigh(
    key: Array,
    scale: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the Rayleigh law: the length of a pair of independent centred normals.

        f(x) = x exp(-x^2 / (2 scale^2)) / scale^2,  x > 0

    A draw is scale sqrt(-2 log(1 - U)), the quantile of a uniform U.

    Args:
        key: a PRNG key.
        scale: the standard deviation of each normal, at least 0.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.rayleigh(key, 2.0, (3,)).shape
        (3,)
    """
    return draw("rayleigh", _kernel, key, shape, dtype, out_sharding, {"scale": scale})
