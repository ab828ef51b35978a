"""The arcsine law."""

import math

import jax.numpy as jnp
from jax import Array

from jaxrv._base.arguments import OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw
from jaxrv._base.parametric import Family
from jaxrv._base.univariate import Bounds, Continuous
from jaxrv._numerics.elementary import log, sin_pi
from jaxrv._numerics.probability import Probability


class Arcsine(Family, Continuous):
    """The arcsine law, which is Beta(1/2, 1/2).

        f(x) = 1 / (pi sqrt(x (1 - x))),  0 < x < 1

    See `arcsine` for how it is drawn.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.Arcsine().cdf(0.25)), 5)
        0.33333
    """

    def __init__(self) -> None:
        self._set()

    def _bounds(self) -> Bounds:
        return 0.0, 1.0

    def _log_pdf(self, x: Array) -> Array:
        return -log(x * (1 - x)) / 2 - math.log(math.pi)

    def _cdf_inside(self, x: Array) -> Probability:
        upper = x > 0.5
        angle = jnp.arcsin(jnp.sqrt(jnp.where(upper, 1 - x, x)))
        return Probability.from_tail(angle * (2 / math.pi), upper)

    def _quantile_inside(self, level: Probability) -> Array:
        distance = sin_pi(level.tail / 2) ** 2
        return jnp.where(level.upper, 1 - distance, distance)

    def _moments(self) -> tuple[Array, Array]:
        return jnp.asarray(1 / 2), jnp.asarray(1 / 8)


def arcsine(
    key: Array,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the arcsine law, which is Beta(1/2, 1/2).

        f(x) = 1 / (pi sqrt(x (1 - x))),  0 < x < 1

    A draw is sin^2(pi U / 2), the quantile of a uniform U.

    Args:
        key: a PRNG key.
        shape: the shape of the result, by default ().
        dtype: a float dtype, by default JAX's.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws between 0 and 1.

    Raises:
        ValueError: if `shape` or `dtype` is invalid.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.arcsine(key, (3,)).shape
        (3,)
    """
    return draw("arcsine", Arcsine._kernel, key, shape, dtype, out_sharding, {})
