"""The Pareto law."""

import jax.numpy as jnp
from jax import Array

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw
from jaxrv._base.limits import allowing, with_zero_scale
from jaxrv._base.parametric import Family
from jaxrv._base.rules import positive
from jaxrv._base.univariate import Bounds, Continuous
from jaxrv._numerics.elementary import log, log_ratio, scaled_exp
from jaxrv._numerics.probability import Probability


class Pareto(Family, Continuous):
    """The Pareto law.

        f(x) = b scale^b / x^(b + 1),  x >= scale

    See `pareto` for how it is drawn.

    Args:
        b: the tail index, above 0.
        scale: the lower end of the support, above 0.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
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

    def _moments(self) -> tuple[Array, Array]:
        b, c = (jnp.where(self.b > order, self.b, order + 1) for order in (1, 2))
        mean, variance = self.scale * (b / (b - 1)), (self.scale / (c - 1)) ** 2 * (c / (c - 2))
        return jnp.where(self.b > 1, mean, jnp.inf), jnp.where(self.b > 2, variance, jnp.inf)


_kernel = with_zero_scale(allowing(Pareto._kernel, "b", jnp.inf))


def pareto(
    key: Array,
    b: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    scale: Numbers = 1.0,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the Pareto law.

        f(x) = b scale^b / x^(b + 1),  x >= scale

    A draw is scale (1 - U)^(-1 / b), the quantile of a uniform U.

    Args:
        key: a PRNG key.
        b: the tail index, above 0. At inf every draw is `scale`.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        scale: the lower end of the support, at least 0.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws, from `scale` upward.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> bool(jaxrv.pareto(key, 3.0) >= 1)
        True
    """
    return draw("pareto", _kernel, key, shape, dtype, out_sharding, {"b": b, "scale": scale})
