"""The power law on (0, 1)."""

from jax import Array

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw
from jaxrv._base.parametric import Family
from jaxrv._base.rules import positive
from jaxrv._base.univariate import Bounds, Continuous
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import log, log_power
from jaxrv._numerics.probability import Probability


class Power(Family, Continuous):
    """The power law on (0, 1), which is Beta(a, 1).

        f(x) = a x^(a - 1),  0 < x < 1

    See `power` for how it is drawn.

    Args:
        a: the exponent of the CDF, above 0.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.Power(2).cdf(0.5)), 6)
        0.25
    """

    a: Array
    _rules = (positive("a"),)

    def __init__(self, a: Numbers) -> None:
        self._set(a=a)

    def _bounds(self) -> Bounds:
        return 0.0, 1.0

    def _log_pdf(self, x: Array) -> Array:
        return log(self.a) + log_power(x, self.a - 1)

    def _cdf_inside(self, x: Array) -> Probability:
        return Probability.from_hazard(-self.a * log(x), log(self.a) + log(-log(x))).complement

    def _quantile_inside(self, level: Probability) -> Array:
        return accurate.exp(level.log_p / self.a)

    def _moments(self) -> tuple[Array, Array]:
        mean = self.a / (self.a + 1)
        return mean, mean / (self.a + 1) / (self.a + 2)


def power(
    key: Array,
    a: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the power law on (0, 1), which is Beta(a, 1).

        f(x) = a x^(a - 1),  0 < x < 1

    A draw is U^(1 / a), the quantile of a uniform U.

    Args:
        key: a PRNG key.
        a: the exponent of the CDF, above 0.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws between 0 and 1.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.power(key, 3.0, (3,)).shape
        (3,)
    """
    return draw("power", Power._kernel, key, shape, dtype, out_sharding, {"a": a})
