"""The inverse gamma law."""

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import Kernel, draw
from jaxrv._base.limits import with_zero_scale
from jaxrv._base.parametric import Family
from jaxrv._base.rules import moderate, positive
from jaxrv._base.univariate import Bounds, Continuous
from jaxrv._families.standard_gamma import standard_gamma
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import divide, only_where, with_log
from jaxrv._numerics.elementary import in_range, log, times_exp, underflowed
from jaxrv._numerics.probability import NEVER, Probability
from jaxrv._random.stream import Stream
from jaxrv._special.incomplete_gamma import GammaPoint
from jaxrv._special.incomplete_inverse import gamma_inverse
from jaxrv._special.log_concave import at_level, cumulative
from jaxrv._special.stirling import deviance, log_peak


class InverseGamma(Family, Continuous):
    """The inverse gamma law, of the reciprocal of a gamma variate.

        f(x) = scale^a x^(-a - 1) exp(-scale / x) / Gamma(a),  x > 0

    See `inverse_gamma` for how it is drawn.

    Args:
        a: the shape parameter, above 0.
        scale: the scale, above 0.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.InverseGamma(1, scale=6).log_cdf(2)), 4)
        -3.0
    """

    a: Array
    scale: Array
    _rules = (positive("a"), moderate("a"), positive("scale"))

    def __init__(self, a: Numbers, scale: Numbers = 1.0) -> None:
        self._set(a=a, scale=scale)

    def _bounds(self) -> Bounds:
        return 0.0, jnp.inf

    def _draw(self, stream: Stream) -> Array:
        g = standard_gamma(stream, self.a)
        x = jnp.where(
            g.boost > 0, times_exp(1 / g.body, g.boost / g.a, self.scale), self.scale / g.body
        )
        return with_log(lax.stop_gradient(x), log(self.scale) - g.implicit_log(self.a, in_range(x)))

    def _gamma_point(self, x: Array) -> tuple[GammaPoint, Array]:
        """The gamma variate scale / x, and where it overflows."""
        overflows = self.scale / x == jnp.inf
        x = jnp.where(overflows, self.scale, x)
        z = divide(self.scale, x)
        s = jnp.where(in_range(z), log(jnp.where(in_range(z), z, 1)), log(self.scale) - log(x))
        return GammaPoint.of(self.a, z, s), overflows

    def _log_pdf(self, x: Array) -> Array:
        (a, z, s, excess), overflows = self._gamma_point(x)
        log_pdf = log_peak(a) - deviance(a, z, excess, s) - log(jnp.where(overflows, 1, x))
        return jnp.where(overflows, -jnp.inf, log_pdf)

    def _cdf_inside(self, x: Array) -> Probability:
        point, overflows = self._gamma_point(x)
        return cumulative(point).complement.replace(overflows, NEVER)

    def _quantile_inside(self, level: Probability) -> Array:
        point, log_scale = gamma_inverse(self.a, level.complement), log(self.scale)
        x = jnp.where(underflowed(point.x), accurate.exp(log_scale - point.s), self.scale / point.x)
        point = at_level(point._replace(a=only_where(in_range(x), self.a)), level.complement)
        return with_log(lax.stop_gradient(x), log_scale - point.s)

    def _moments(self) -> tuple[Array, Array]:
        a = self.a
        mean = self.scale / jnp.where(a > 1, a - 1, 1)
        variance = mean * (mean / jnp.where(a > 2, a - 2, 1))
        return jnp.where(a > 1, mean, jnp.inf), jnp.where(a > 2, variance, jnp.inf)


_kernel = with_zero_scale(Kernel(InverseGamma._kernel.function, (positive("a"), positive("scale"))))


def inverse_gamma(
    key: Array,
    a: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    scale: Numbers = 1.0,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the inverse gamma law.

        f(x) = scale^a x^(-a - 1) exp(-scale / x) / Gamma(a),  x > 0

    A draw is `scale` over a `gamma` draw of shape `a`. Those of very small shapes overflow to inf.

    Args:
        key: a PRNG key.
        a: the shape parameter, above 0.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        scale: the scale, at least 0.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of positive draws.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    References:
        Marsaglia and Tsang (2000), "A simple method for generating gamma variables".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.inverse_gamma(key, 3.0, (2,), scale=2.0).shape
        (2,)
    """
    parameters = {"a": a, "scale": scale}
    return draw("inverse_gamma", _kernel, key, shape, dtype, out_sharding, parameters)
