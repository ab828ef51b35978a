"""The Pareto law, F(x) = 1 - (scale / x)^b for x >= scale. Drawn by inversion."""

import jax.numpy as jnp
from jax import Array

from jaxrv._core.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._core.draw import draw
from jaxrv._core.family import Family
from jaxrv._core.rules import positive
from jaxrv._core.univariate import Bounds, Continuous
from jaxrv._special.elementary import log, log_ratio, scaled_exp
from jaxrv._special.probability import Probability


class Pareto(Family, Continuous):
    """Pareto with tail index `b`, starting at `scale`.

    >>> round(float(jaxrv.Pareto(2).sf(10)), 6)
    0.01
    """

    b: Array
    scale: Array
    _rules = (positive("b"), positive("scale"))

    def __init__(self, b: Numbers, scale: Numbers = 1.0) -> None:
        self._set(b=b, scale=scale)

    def _bounds(self) -> Bounds:
        return self.scale, jnp.inf

    def _log_pdf(self, x: Array) -> Array:
        return log(self.b) - log(x) - self.b * log_ratio(x, self.scale)

    def _cdf_inside(self, x: Array) -> Probability:
        excess = log_ratio(x, self.scale)
        return Probability.from_hazard(self.b * excess, log(self.b) + log(excess))

    def _quantile_inside(self, level: Probability) -> Array:
        return scaled_exp(self.scale, -level.log_q / self.b)


def pareto(
    key: Array,
    b: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    scale: Numbers = 1.0,
    out_sharding: OutSharding = None,
) -> Array:
    """Pareto draws with tail index `b`, from `scale` upward.

    >>> bool(jaxrv.pareto(key, 3.0) >= 1)
    True
    """
    return draw("pareto", Pareto._kernel, key, shape, dtype, out_sharding, {"b": b, "scale": scale})
