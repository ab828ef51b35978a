"""The exponential law."""

import jax.numpy as jnp
from jax import Array

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike, rate_or_scale
from jaxrv._base.draw import draw, kernel
from jaxrv._base.limits import allowing
from jaxrv._base.parametric import Family
from jaxrv._base.rules import positive
from jaxrv._base.univariate import Bounds, Continuous
from jaxrv._numerics.elementary import log
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream


class Exponential(Family, Continuous):
    """The exponential law.

        f(x) = rate exp(-rate x),  x > 0

    See `exponential` for how it is drawn.

    Args:
        rate: the reciprocal of the mean, above 0.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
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

    def _moments(self) -> tuple[Array, Array]:
        return 1 / self.rate, (1 / self.rate) ** 2


@kernel(positive("scale"))
def _by_scale(stream: Stream, scale: Array) -> Array:
    return scale * Exponential._of(rate=1)._draw(stream)


_by_scale_or_zero = allowing(_by_scale, "scale", 0)


def exponential(
    key: Array,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    rate: Numbers | None = None,
    scale: Numbers | None = None,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the exponential law.

        f(x) = rate exp(-rate x),  x > 0

    A draw is -log(1 - U) / rate, the quantile of a uniform U.

    Args:
        key: a PRNG key.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        rate: the reciprocal of the mean, above 0. The default is 1.
        scale: the mean, at least 0, in place of `rate`.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.exponential(key, rate=[1.0, 10.0]).shape
        (2,)
    """
    parameters = rate_or_scale("exponential", rate, scale)
    formula = Exponential._kernel if scale is None else _by_scale_or_zero
    return draw("exponential", formula, key, shape, dtype, out_sharding, parameters)
