"""The Cauchy law.

Its quantile, a tangent, is a ratio of sines whose arguments are exact, so that the centre and both
tails keep their precision.
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw
from jaxrv._base.limits import allowing
from jaxrv._base.parametric import LocationScale
from jaxrv._numerics.elementary import log, sin_pi
from jaxrv._numerics.probability import Probability


class Cauchy(LocationScale):
    """The Cauchy law.

        f(x) = 1 / (pi scale (1 + z^2)),  z = (x - loc) / scale

    See `cauchy` for how it is drawn.

    Args:
        loc: the median.
        scale: the half width at half maximum, above 0.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.Cauchy().quantile(0.75)), 5)
        1.0
    """

    def _standard_log_pdf(self, z: Array) -> Array:
        huge = abs(z) > 2.0**60  # the square would overflow, and the 1 beside it is lost
        logarithm = log(jnp.where(huge, abs(z), 1 + z * z))
        return -jnp.where(huge, 2 * logarithm, logarithm) - math.log(math.pi)

    def _standard_cdf(self, z: Array) -> Probability:
        upper = z > 0
        distance = jnp.where(upper, z, -z)
        outer = distance > 1
        angle = jnp.arctan(jnp.where(outer, 1 / jnp.where(outer, distance, 1), distance)) / math.pi
        return Probability.from_tail(jnp.where(outer, angle, 0.5 - angle), upper)

    def _standard_quantile(self, level: Probability) -> Array:
        return sin_pi((level.p - level.q) / 2) / sin_pi(level.tail)

    def _moments(self) -> tuple[Array, Array]:
        undefined = jnp.nan * (self.loc + self.scale)
        return undefined, undefined


_kernel = allowing(Cauchy._kernel, "scale", 0)


def cauchy(
    key: Array,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    loc: Numbers = 0.0,
    scale: Numbers = 1.0,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the Cauchy law.

        f(x) = 1 / (pi scale (1 + z^2)),  z = (x - loc) / scale

    A draw is loc + scale tan(pi (U - 1/2)), the quantile of a uniform U.

    Args:
        key: a PRNG key.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        loc: the median.
        scale: the half width at half maximum, at least 0.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.cauchy(key, (3,), scale=2.0).shape
        (3,)
    """
    return draw("cauchy", _kernel, key, shape, dtype, out_sharding, {"loc": loc, "scale": scale})
