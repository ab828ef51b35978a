"""The Gompertz law."""

import math

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw
from jaxrv._base.parametric import Family
from jaxrv._base.rules import positive
from jaxrv._base.univariate import Bounds, Continuous
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import with_value
from jaxrv._numerics.elementary import in_range, log, log1p
from jaxrv._numerics.probability import Probability

_LARGEST_EXPONENT = 2000.0  # past this b x, the hazard overflows at every eta, in float64 too


class Gompertz(Family, Continuous):
    """The Gompertz law: a lifetime whose hazard rate, eta b exp(b x), grows exponentially.

        P(X <= x) = 1 - exp(-eta (exp(b x) - 1)),  x >= 0

    See `gompertz` for how it is drawn.

    Args:
        eta: the shape parameter, above 0.
        b: the growth rate of the hazard, above 0. The scale is 1 / b.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.Gompertz(2, b=0.5).log_sf(2)), 3)
        -3.437
    """

    eta: Array
    b: Array
    _rules = (positive("eta"), positive("b"))

    def __init__(self, eta: Numbers, b: Numbers = 1.0) -> None:
        self._set(eta=eta, b=b)

    def _bounds(self) -> Bounds:
        return 0.0, jnp.inf

    def _exponent(self, x: Array) -> Array:
        return jnp.minimum(self.b * x, _LARGEST_EXPONENT)

    def _log_hazard(self, x: Array) -> Array:
        """log(eta (exp(b x) - 1)) for x > 0, also where b x underflows or exp(b x) overflows."""
        t = self._exponent(x)
        small = t < jnp.finfo(t.dtype).eps
        rest = log(jnp.where(small, x, -accurate.expm1(-t)))
        by_logs = log(self.eta) + jnp.where(small, log(self.b), t) + rest
        # Large logarithms cancel in that sum, so the product gives the value where it can.
        hazard = self.eta * accurate.expm1(t)
        direct = in_range(t) & in_range(hazard)
        return with_value(by_logs, lax.stop_gradient(jnp.where(direct, log(hazard), by_logs)))

    def _log_pdf(self, x: Array) -> Array:
        t, at_zero = self._exponent(x), x == 0
        log_q = self._cdf_inside(jnp.where(at_zero, 1, x)).log_q
        from_zero = -self.eta * accurate.expm1(jnp.where(at_zero, t, 0))  # 0, with the right slope
        return log(self.eta) + log(self.b) + t + jnp.where(at_zero, from_zero, log_q)

    def _cdf_inside(self, x: Array) -> Probability:
        return Probability.from_log_hazard(self._log_hazard(x))

    def _quantile_inside(self, level: Probability) -> Array:
        # log(1 + exp(s)) / b, where exp(s) = hazard / eta can leave the floats at either end.
        s = level.log_hazard - log(self.eta)
        small, large = s < math.log(jnp.finfo(s.dtype).eps), s > 0
        power = accurate.exp(jnp.where(small, s - log(self.b), jnp.where(large, -s, s)))
        t = jnp.where(large, s, 0) + log1p(jnp.where(small, 0, power))
        return jnp.where(small, power, t / jnp.where(small, 1, self.b))


def gompertz(
    key: Array,
    eta: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    b: Numbers = 1.0,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the Gompertz law: a lifetime whose hazard rate grows exponentially.

        P(X <= x) = 1 - exp(-eta (exp(b x) - 1)),  x >= 0

    A draw is log(1 - log(1 - U) / eta) / b, the quantile of a uniform U.

    Args:
        key: a PRNG key.
        eta: the shape parameter, above 0.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        b: the growth rate of the hazard, above 0. The scale is 1 / b.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.gompertz(key, 0.5, (3,), b=2.0).shape
        (3,)
    """
    return draw("gompertz", Gompertz._kernel, key, shape, dtype, out_sharding, {"eta": eta, "b": b})
