"""The Weibull law."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike, rate_or_scale
from jaxrv._base.draw import draw, kernel
from jaxrv._base.limits import allowing, with_zero_scale
from jaxrv._base.parametric import Family
from jaxrv._base.rules import positive
from jaxrv._base.univariate import Bounds, Continuous
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import (
    by_precision,
    log,
    log_power,
    log_ratio,
    polynomial,
    scaled_exp,
)
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream


def _log_moment_ratio(t: Array) -> Array:
    """log(Gamma(1 + 2t) / Gamma(1 + t)^2), whose two terms cancel for a small t.

    It is the sum over j >= 1 of log(1 + t^2 / (j (j + 2t))). The terms from the ninth on are summed
    as a power series in t, which at t = 1 gains a factor 9/2 a term.
    """
    from scipy import special  # it is slow to load

    small, powers = jnp.where(t < 1, t, 0), np.arange(2, by_precision(t, 14, 28))
    head = sum(accurate.log1p(small * small / (j * (j + 2 * small))) for j in range(1, 9))
    series = special.zeta(powers, 9) * (2.0**powers - 2) / powers
    near = head + small * small * polynomial(-small, series.tolist())
    return jnp.where(t < 1, near, lax.lgamma(1 + 2 * t) - 2 * lax.lgamma(1 + t))


class Weibull(Family, Continuous):
    """The Weibull law.

        P(X <= x) = 1 - exp(-(x / scale)^concentration),  x > 0

    See `weibull` for how it is drawn.

    Args:
        concentration: the shape parameter, above 0.
        scale: the scale, above 0.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.Weibull(2, scale=3).log_sf(6)), 5)
        -4.0
    """

    concentration: Array
    scale: Array
    _rules = (positive("concentration"), positive("scale"))

    def __init__(self, concentration: Numbers, scale: Numbers = 1.0) -> None:
        self._set(concentration=concentration, scale=scale)

    def _bounds(self) -> Bounds:
        return 0.0, jnp.inf

    def _log_pdf(self, x: Array) -> Array:
        k, at_zero = self.concentration, x == 0
        log_z = log_ratio(jnp.where(at_zero, self.scale, x), self.scale)
        hazard = accurate.exp(k * log_z)
        inside = jnp.where(hazard < jnp.inf, (k - 1) * log_z, 0) - hazard
        return log(k) - log(self.scale) + jnp.where(at_zero, log_power(x, k - 1), inside)

    def _cdf_inside(self, x: Array) -> Probability:
        return Probability.from_log_hazard(self.concentration * log_ratio(x, self.scale))

    def _quantile_inside(self, level: Probability) -> Array:
        return scaled_exp(self.scale, level.log_hazard / self.concentration)

    def _moments(self) -> tuple[Array, Array]:
        power = 1 / self.concentration
        mean = scaled_exp(self.scale, lax.lgamma(1 + power))
        return mean, mean * (mean * accurate.expm1(_log_moment_ratio(power)))


_by_scale = with_zero_scale(allowing(Weibull._kernel, "concentration", jnp.inf))


@kernel(_by_scale.rules[0], positive("rate"))
def _by_rate(stream: Stream, concentration: Array, rate: Array) -> Array:
    # The scale, rate^(-1 / concentration), can overflow where the draws do not.
    return accurate.exp((stream.uniform().log_hazard - log(rate)) / concentration)


def weibull(
    key: Array,
    concentration: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    scale: Numbers | None = None,
    rate: Numbers | None = None,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the Weibull law.

        P(X <= x) = 1 - exp(-(x / scale)^concentration),  x > 0

    A draw is scale (-log(1 - U))^(1 / concentration), the quantile of a uniform U.

    Args:
        key: a PRNG key.
        concentration: the shape parameter, above 0. At inf every draw is the scale.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        scale: the scale, at least 0. The default is 1.
        rate: in place of `scale`, for the CDF 1 - exp(-rate x^concentration).
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.weibull(key, 1.5, (3,), rate=2.0).shape
        (3,)
    """
    parameters = {"concentration": concentration, **rate_or_scale("weibull", rate, scale)}
    formula = _by_rate if scale is None else _by_scale
    return draw("weibull", formula, key, shape, dtype, out_sharding, parameters)


def weibull_min(
    key: Array,
    scale: Numbers,
    concentration: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the Weibull law, with the arguments of `jax.random.weibull_min`.

        P(X <= x) = 1 - exp(-(x / scale)^concentration),  x > 0

    Draws are by inversion, as in `weibull`.

    Args:
        key: a PRNG key.
        scale: the scale, at least 0.
        concentration: the shape parameter, above 0. At inf every draw is the scale.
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
        >>> jaxrv.weibull_min(key, [1.0, 2.0], 1.5).shape
        (2,)
    """
    parameters = {"concentration": concentration, "scale": scale}
    return draw("weibull_min", _by_scale, key, shape, dtype, out_sharding, parameters)
