"""The skew normal law."""

import math

from jax import Array

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw
from jaxrv._base.limits import allowing
from jaxrv._base.parametric import LocationScale
from jaxrv._base.rules import finite
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream
from jaxrv._special.normal_tails import half_normal_deviate, normal_deviate
from jaxrv._special.skew_normal_tails import (
    direction,
    skew_normal_cdf,
    skew_normal_log_pdf,
    skew_normal_quantile,
)


class SkewNormal(LocationScale):
    """The skew normal law, in terms of the normal density phi and the normal CDF Phi.

        f(x) = 2 phi(z) Phi(a z) / scale,  z = (x - loc) / scale

    See `skew_normal` for how it is drawn.

    Args:
        a: the skewness parameter. 0 gives the normal law, and a large one nearly a half normal.
        loc: the location.
        scale: the scale, above 0.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.SkewNormal(1).cdf(0)), 5)
        0.25
    """

    a: Array
    _rules = (finite("a"), *LocationScale._rules)

    def __init__(self, a: Numbers, loc: Numbers = 0.0, scale: Numbers = 1.0) -> None:
        self._set(a=a, loc=loc, scale=scale)

    def _draw(self, stream: Stream) -> Array:
        (first, second), (delta, rest) = stream.uniform_pair(), direction(self.a)
        z = delta * half_normal_deviate(first) + rest * normal_deviate(second)
        return self.loc + self.scale * z

    def _standard_log_pdf(self, z: Array) -> Array:
        return skew_normal_log_pdf(self.a, z)

    def _standard_cdf(self, z: Array) -> Probability:
        return skew_normal_cdf(self.a, z)

    def _standard_quantile(self, level: Probability) -> Array:
        return skew_normal_quantile(self.a, level)

    def _moments(self) -> tuple[Array, Array]:
        mean = math.sqrt(2 / math.pi) * direction(self.a)[0]
        return self.loc + self.scale * mean, self.scale**2 * (1 - mean * mean)


_kernel = allowing(SkewNormal._kernel, "scale", 0)


def skew_normal(
    key: Array,
    a: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    loc: Numbers = 0.0,
    scale: Numbers = 1.0,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the skew normal law.

        f(x) = 2 phi(z) Phi(a z) / scale,  z = (x - loc) / scale

    Here phi and Phi are the normal density and CDF. A draw is loc + scale (a |Y| + Z) /
    sqrt(1 + a^2), where Y and Z are standard normals.

    Args:
        key: a PRNG key.
        a: the skewness parameter. 0 gives the normal law, and a large one nearly a half normal.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        loc: the location.
        scale: the scale, at least 0.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    References:
        Henze (1986), "A probabilistic representation of the 'skew-normal' distribution".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.skew_normal(key, 4.0, (3,), loc=1.0).shape
        (3,)
    """
    parameters = {"a": a, "loc": loc, "scale": scale}
    return draw("skew_normal", _kernel, key, shape, dtype, out_sharding, parameters)
