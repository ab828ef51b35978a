"""The lognormal law."""

import jax.numpy as jnp
from jax import Array

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike, part_dtype
from jaxrv._base.draw import draw, kernel
from jaxrv._base.limits import allowing
from jaxrv._base.parametric import Family
from jaxrv._base.rules import finite, positive
from jaxrv._base.univariate import Bounds, Continuous
from jaxrv._families.normal import Normal, normal
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import log
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream


class LogNormal(Family, Continuous):
    """The lognormal law.

        f(x) = exp(-z^2 / 2) / (x scale sqrt(2 pi)),  z = (log(x) - loc) / scale

    See `lognormal` for how it is drawn.

    Args:
        loc: the mean of log X.
        scale: the standard deviation of log X, above 0.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> float(jaxrv.LogNormal(0, 2).quantile(0.5))
        1.0
    """

    loc: Array
    scale: Array
    _rules = Normal._rules

    def __init__(self, loc: Numbers = 0.0, scale: Numbers = 1.0) -> None:
        self._set(loc=loc, scale=scale)

    @property
    def _normal(self) -> Normal:
        return Normal._of(loc=self.loc, scale=self.scale)

    def _bounds(self) -> Bounds:
        return 0.0, jnp.inf

    def _log_pdf(self, x: Array) -> Array:
        log_x = log(self._keep(x > 0, x))
        return jnp.where(x > 0, self._normal._log_pdf(log_x) - log_x, -jnp.inf)

    def _cdf_inside(self, x: Array) -> Probability:
        return self._normal._cdf_inside(log(x))

    def _quantile_inside(self, level: Probability) -> Array:
        return accurate.exp(self._normal._quantile_inside(level))

    def _draw(self, stream: Stream) -> Array:
        return accurate.exp(self._normal._draw(stream))

    def _moments(self) -> tuple[Array, Array]:
        spread = self.scale**2
        variance = -accurate.expm1(-spread) * accurate.exp(2 * (self.loc + spread))
        return accurate.exp(self.loc + spread / 2), variance


@kernel(finite("loc"), positive("sigma"))
def _lognormal(stream: Stream, loc: Array, sigma: Array) -> Array:
    return LogNormal._of(loc=loc, scale=sigma)._draw(stream)


_kernel = allowing(_lognormal, "sigma", 0)


def lognormal(
    key: Array,
    sigma: Numbers = 1.0,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    loc: Numbers = 0.0,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the lognormal law.

        f(x) = exp(-z^2 / 2) / (x sigma sqrt(2 pi)),  z = (log(x) - loc) / sigma

    A draw is exp(loc + sigma Z), where Z is standard normal.

    Args:
        key: a PRNG key.
        sigma: the standard deviation of log X, at least 0.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's. With a complex one Z is complex, as in `normal`.
        loc: the mean of log X.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.lognormal(key, 0.5, (3,)).shape
        (3,)
    """
    if part_dtype(dtype) is not None:
        return jnp.exp(normal(key, shape, dtype, loc=loc, scale=sigma, out_sharding=out_sharding))
    return draw("lognormal", _kernel, key, shape, dtype, out_sharding, {"loc": loc, "sigma": sigma})
