"""The logistic law."""

import math

import jax.numpy as jnp
from jax import Array

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw
from jaxrv._base.limits import allowing
from jaxrv._base.parametric import LocationScale
from jaxrv._numerics import accurate
from jaxrv._numerics.probability import Probability


class Logistic(LocationScale):
    """The logistic law.

        f(x) = exp(-z) / (scale (1 + exp(-z))^2),  z = (x - loc) / scale

    See `logistic` for how it is drawn.

    Args:
        loc: the median.
        scale: the scale, above 0.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> float(jaxrv.Logistic().log_cdf(-200))
        -200.0
    """

    def _standard_log_pdf(self, z: Array) -> Array:
        level = self._standard_cdf(z)
        return level.log_p + level.log_q

    def _standard_cdf(self, z: Array) -> Probability:
        upper = z > 0
        log_odds = jnp.where(upper, -z, z)
        odds = accurate.exp(log_odds)
        return Probability.from_tail(odds / (1 + odds), upper, log_odds - accurate.log1p(odds))

    def _standard_quantile(self, level: Probability) -> Array:
        return level.log_p - level.log_q

    def _moments(self) -> tuple[Array, Array]:
        return self.loc, self.scale**2 * (math.pi**2 / 3)


_kernel = allowing(Logistic._kernel, "scale", 0)


def logistic(
    key: Array,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    loc: Numbers = 0.0,
    scale: Numbers = 1.0,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the logistic law.

        f(x) = exp(-z) / (scale (1 + exp(-z))^2),  z = (x - loc) / scale

    A draw is loc + scale log(U / (1 - U)), the quantile of a uniform U.

    Args:
        key: a PRNG key.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        loc: the median.
        scale: the scale, at least 0.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.logistic(key, (3,)).shape
        (3,)
    """
    return draw("logistic", _kernel, key, shape, dtype, out_sharding, {"loc": loc, "scale": scale})
