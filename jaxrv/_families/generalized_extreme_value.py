"""The generalised extreme value law."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import zeta

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw
from jaxrv._base.limits import with_zero_scale
from jaxrv._base.univariate import Bounds
from jaxrv._families.extremes import Extreme
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import by_precision, polynomial, times_exp
from jaxrv._numerics.probability import Probability
from jaxrv._special.box_cox import box_cox

_SERIES_END = 0.3  # of |xi|, below which the gamma functions in the moments cancel


class GeneralizedExtremeValue(Extreme):
    """The generalised extreme value law, of the maxima of large samples.

        P(X <= x) = exp(-(1 + xi z)^(-1 / xi)),  z = (x - loc) / scale

    See `generalized_extreme_value` for how it is drawn.

    Args:
        xi: the shape, which is -c in SciPy. Above 0 the upper tail is heavy, 0 gives the Gumbel
            law, and below 0 the upper tail ends at loc - scale / xi.
        loc: the location.
        scale: the scale, above 0.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.GeneralizedExtremeValue(0.5).log_cdf(2)), 5)
        -0.25
    """

    def _bounds(self) -> Bounds:
        return self._end(-1), self._end(1)

    def _log_pdf(self, x: Array) -> Array:
        y = self._reduced(x)
        vanishes = (accurate.exp(-y) == jnp.inf) | (x == self._end(-1))
        y = jnp.where(vanishes, 0, y)
        return jnp.where(vanishes, -jnp.inf, self._log_upper_tail(x, y) - accurate.exp(-y))

    def _cdf_inside(self, x: Array) -> Probability:
        return Probability.from_log_hazard(-self._reduced(x)).complement

    def _quantile_inside(self, level: Probability) -> Array:
        return self._from_reduced(-level.complement.log_hazard)

    def _moments(self) -> tuple[Array, Array]:
        # With g(k) = Gamma(1 - k xi) they are (g(1) - 1) / xi and (g(2) - g(1)^2) / xi^2.
        has_mean, has_variance = self.xi < 1, self.xi < 0.5
        xi = jnp.maximum(self.xi, -1000)  # by which both have overflowed, at any scale
        first, second = jnp.where(has_mean, xi, 0), jnp.where(has_variance, xi, 0)
        mean = self.loc + box_cox(_log_gamma_slope(first), first, self.scale)
        spread = box_cox(_log_gamma_curvature(second), second * second)
        log_size = second * _log_gamma_slope(second)
        variance = times_exp(jnp.sqrt(spread), log_size, self.scale) ** 2
        return jnp.where(has_mean, mean, jnp.inf), jnp.where(has_variance, variance, jnp.inf)


def _series(xi: Array, weight: Callable[[np.ndarray], np.ndarray | float]) -> tuple[Array, Array]:
    """Where to use the sum over k >= 2 of weight(k) zeta(k) xi^(k - 2) / k, and that sum."""
    near, k = abs(xi) < _SERIES_END, np.arange(2.0, by_precision(xi, 32, 72))
    return near, polynomial(jnp.where(near, xi, 0), (weight(k) * zeta(k) / k).tolist())


def _log_gamma_slope(xi: Array) -> Array:
    """log g(1) / xi (DLMF 5.7.3)."""
    near, total = _series(xi, lambda _: 1.0)
    far = jnp.where(near, -1, xi)
    return jnp.where(near, np.euler_gamma + xi * total, lax.lgamma(1 - far) / far)


def _log_gamma_curvature(xi: Array) -> Array:
    """log(g(2) / g(1)^2) / xi^2."""
    near, total = _series(xi, lambda k: 2**k - 2)
    far = jnp.where(near, -1, xi)
    return jnp.where(near, total, (lax.lgamma(1 - 2 * far) - 2 * lax.lgamma(1 - far)) / far**2)


_kernel = with_zero_scale(GeneralizedExtremeValue._kernel)


def generalized_extreme_value(
    key: Array,
    xi: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    loc: Numbers = 0.0,
    scale: Numbers = 1.0,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the generalised extreme value law, of the maxima of large samples.

        P(X <= x) = exp(-(1 + xi z)^(-1 / xi)),  z = (x - loc) / scale

    A draw is loc + scale ((-log U)^-xi - 1) / xi, the quantile of a uniform U.

    Args:
        key: a PRNG key.
        xi: the shape, which is -c in SciPy. Above 0 the upper tail is heavy, 0 gives the Gumbel
            law, and below 0 the upper tail ends at loc - scale / xi.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        loc: the location.
        scale: the scale, at least 0.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    References:
        Jenkinson (1955), "The frequency distribution of the annual maximum (or minimum) values of
        meteorological elements".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.generalized_extreme_value(key, [-0.2, 0.0, 0.2]).shape
        (3,)
    """
    parameters = {"xi": xi, "loc": loc, "scale": scale}
    return draw("generalized_extreme_value", _kernel, key, shape, dtype, out_sharding, parameters)
