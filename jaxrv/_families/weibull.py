"""The Weibull law, F(x) = 1 - exp(-(x / scale)^concentration). Drawn by inversion."""

import jax.numpy as jnp
from jax import Array

from jaxrv._core.arguments import Numbers, OptionalDType, OutSharding, ShapeLike, rate_or_scale
from jaxrv._core.draw import draw, kernel
from jaxrv._core.family import Family
from jaxrv._core.rules import positive
from jaxrv._core.stream import Stream
from jaxrv._core.univariate import Bounds, Continuous
from jaxrv._special import accurate
from jaxrv._special.elementary import log, log_power, log_ratio, scaled_exp
from jaxrv._special.probability import Probability


class Weibull(Family, Continuous):
    """Weibull with shape `concentration`.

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


@kernel(positive("concentration"), positive("rate"))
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
    """Weibull draws, by `scale`, or by `rate` for F = 1 - exp(-rate x^concentration).

    >>> jaxrv.weibull(key, 1.5, (3,), rate=2.0).shape
    (3,)
    """
    parameters = {"concentration": concentration, **rate_or_scale("weibull", rate, scale)}
    formula = _by_rate if scale is None else Weibull._kernel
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
    """Weibull draws, with the arguments of `jax.random.weibull_min`.

    >>> jaxrv.weibull_min(key, [1.0, 2.0], 1.5).shape
    (2,)
    """
    parameters = {"concentration": concentration, "scale": scale}
    return draw("weibull_min", Weibull._kernel, key, shape, dtype, out_sharding, parameters)
