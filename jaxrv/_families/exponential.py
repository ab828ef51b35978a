"""The exponential law, F(x) = 1 - exp(-rate x). Drawn by inversion: -log(1 - U) / rate."""

import jax.numpy as jnp
from jax import Array

from jaxrv._core.arguments import Numbers, OptionalDType, OutSharding, ShapeLike, rate_or_scale
from jaxrv._core.draw import draw, kernel
from jaxrv._core.family import Family
from jaxrv._core.rules import positive
from jaxrv._core.stream import Stream
from jaxrv._core.univariate import Bounds, Continuous
from jaxrv._special.elementary import log
from jaxrv._special.probability import Probability


class Exponential(Family, Continuous):
    """Exponential with mean 1 / `rate`.

    >>> float(jaxrv.Exponential(2).log_sf(500))
    -1000.0
    """

    rate: Array
    _rules = (positive("rate"),)

    def __init__(self, rate: Numbers = 1.0) -> None:
        self._set(rate=rate)

    def _bounds(self) -> Bounds:
        return 0.0, jnp.inf

    def _log_pdf(self, x: Array) -> Array:
        return log(self.rate) - self.rate * x

    def _cdf_inside(self, x: Array) -> Probability:
        return Probability.from_hazard(self.rate * x, log(self.rate) + log(x))

    def _quantile_inside(self, level: Probability) -> Array:
        return -level.log_q / self.rate


@kernel(positive("scale"))
def _by_scale(stream: Stream, scale: Array) -> Array:
    return scale * Exponential._of(rate=1)._draw(stream)


def exponential(
    key: Array,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    rate: Numbers | None = None,
    scale: Numbers | None = None,
    out_sharding: OutSharding = None,
) -> Array:
    """Exponential draws, by `rate` or by the mean `scale`. The default is a rate of 1.

    >>> jaxrv.exponential(key, rate=[1.0, 10.0]).shape
    (2,)
    """
    parameters = rate_or_scale("exponential", rate, scale)
    formula = Exponential._kernel if scale is None else _by_scale
    return draw("exponential", formula, key, shape, dtype, out_sharding, parameters)
