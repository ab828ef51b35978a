"""The uniform law."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw, kernel
from jaxrv._base.parametric import Family
from jaxrv._base.rules import Rule, finite
from jaxrv._base.univariate import Bounds, Continuous, open_interval
from jaxrv._numerics.derivatives import clip_value
from jaxrv._numerics.elementary import LOG_2, log
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream


def _ends(low: str, high: str, allowed: str, compare: Any) -> tuple[Rule, ...]:
    return finite(low), finite(high), Rule((low, high), allowed, compare, (0, 1))


class Uniform(Family, Continuous):
    """The uniform law.

        f(x) = 1 / (high - low),  low <= x <= high

    See `uniform` for how it is drawn.

    Args:
        low: the lower end.
        high: the upper end, above `low`.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> float(jaxrv.Uniform(2, 6).cdf(3))
        0.25
    """

    low: Array
    high: Array
    _rules = _ends("low", "high", "in increasing order", lambda low, high: low < high)

    def __init__(self, low: Numbers = 0.0, high: Numbers = 1.0) -> None:
        self._set(low=low, high=high)

    @property
    def _radius(self) -> Array:
        return self.high / 2 - self.low / 2  # the width itself may overflow

    def _bounds(self) -> Bounds:
        return self.low, self.high

    def _log_pdf(self, x: Array) -> Array:
        return -log(self._radius) - LOG_2

    def _cdf_inside(self, x: Array) -> Probability:
        below, above = x / 2 - self.low / 2, self.high / 2 - x / 2
        return Probability.from_pair(below / self._radius, above / self._radius)

    def _quantile_inside(self, level: Probability) -> Array:
        distance = self._radius * (2 * level.tail)
        return jnp.where(level.upper, self.high - distance, self.low + distance)

    def _draw(self, stream: Stream) -> Array:
        # Rounding to the result's dtype must give neither `high` nor, on (0, 1), zero.
        first, last = open_interval(self.low, self.high, stream.result_dtype)
        first = jnp.where(self.low == 0, first, self.low)
        return clip_value(self._quantile_inside(stream.uniform(staged=False)), first, last)

    def _moments(self) -> tuple[Array, Array]:
        return self.low / 2 + self.high / 2, self._radius**2 / 3


@kernel(*_ends("minval", "maxval", "in order", lambda low, high: low <= high))
def _uniform(stream: Stream, minval: Array, maxval: Array) -> Array:
    return Uniform._of(low=minval, high=maxval)._draw(stream)


def uniform(
    key: Array,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    minval: Numbers = 0.0,
    maxval: Numbers = 1.0,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the uniform law.

        f(x) = 1 / (maxval - minval),  minval <= x < maxval

    A draw is measured from the nearer end, so that both ends are finely resolved.

    Args:
        key: a PRNG key.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        minval: the lower end.
        maxval: the upper end, at least `minval`.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws in [minval, maxval), and by default strictly inside (0, 1).

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.uniform(key, (3,), minval=-1.0).shape
        (3,)
    """
    return draw(
        "uniform", _uniform, key, shape, dtype, out_sharding, {"minval": minval, "maxval": maxval}
    )
