"""The logistic law, F(z) = 1 / (1 + exp(-z)). Drawn by inversion: log U - log(1 - U)."""

import jax.numpy as jnp
from jax import Array

from jaxrv._core.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._core.draw import draw
from jaxrv._core.family import LocationScale
from jaxrv._special import accurate
from jaxrv._special.probability import Probability


class Logistic(LocationScale):
    """Logistic with median `loc`.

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


def logistic(
    key: Array,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    loc: Numbers = 0.0,
    scale: Numbers = 1.0,
    out_sharding: OutSharding = None,
) -> Array:
    """Logistic draws.

    >>> jaxrv.logistic(key, (3,)).shape
    (3,)
    """
    return draw(
        "logistic", Logistic._kernel, key, shape, dtype, out_sharding, {"loc": loc, "scale": scale}
    )
