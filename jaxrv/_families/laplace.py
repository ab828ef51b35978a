"""The Laplace law."""

import jax.numpy as jnp
from jax import Array

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw
from jaxrv._base.limits import allowing
from jaxrv._base.parametric import LocationScale
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import LOG_2, log
from jaxrv._numerics.probability import Probability


class Laplace(LocationScale):
    """The Laplace law.

        f(x) = exp(-|x - loc| / scale) / (2 scale)

    See `laplace` for how it is drawn.

    Args:
        loc: the median.
        scale: the mean distance from `loc`, above 0.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> float(jaxrv.Laplace(1, 2).cdf(1))
        0.5
    """

    def _standard_log_pdf(self, z: Array) -> Array:
        return -abs(z) - LOG_2

    def _standard_cdf(self, z: Array) -> Probability:
        upper = z > 0
        exponent = jnp.where(upper, -z, z)
        return Probability.from_tail(accurate.exp(exponent) / 2, upper, exponent - LOG_2)

    def _standard_quantile(self, level: Probability) -> Array:
        central = level.tail > 0.25  # where adding log 2 would cancel
        near = log(jnp.where(central, 2 * level.tail, 1))
        z = jnp.where(central, near, level.log_tail + LOG_2)
        return jnp.where(level.upper, -z, z)

    def _moments(self) -> tuple[Array, Array]:
        return self.loc, 2 * self.scale**2


_kernel = allowing(Laplace._kernel, "scale", 0)


def laplace(
    key: Array,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    loc: Numbers = 0.0,
    scale: Numbers = 1.0,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the Laplace law.

        f(x) = exp(-|x - loc| / scale) / (2 scale)

    Draws are by inversion: loc + scale log(2U) for a uniform U below 1/2, and mirrored above.

    Args:
        key: a PRNG key.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        loc: the median.
        scale: the mean distance from `loc`, at least 0.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.laplace(key, (3,), loc=1.0).shape
        (3,)
    """
    return draw("laplace", _kernel, key, shape, dtype, out_sharding, {"loc": loc, "scale": scale})
