"""The Maxwell law, on one side and on both. Half its square is a gamma variate of shape 3/2."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw, kernel
from jaxrv._base.limits import allowing
from jaxrv._base.parametric import Family, LocationScale
from jaxrv._base.rules import positive
from jaxrv._base.univariate import Bounds, Continuous
from jaxrv._numerics.derivatives import divide, with_log
from jaxrv._numerics.elementary import LOG_2, log, log_ratio, scaled_exp, underflowed
from jaxrv._numerics.probability import ALWAYS, Probability
from jaxrv._random.stream import Stream
from jaxrv._special.incomplete_gamma import GammaPoint
from jaxrv._special.incomplete_inverse import gamma_inverse
from jaxrv._special.log_concave import at_level, cumulative
from jaxrv._special.normal_tails import normal_deviate, normal_log_pdf


class Maxwell(Family, Continuous):
    """The Maxwell law: the length of a vector of three independent centred normals.

        f(x) = sqrt(2 / pi) x^2 exp(-x^2 / (2 scale^2)) / scale^3,  x > 0

    See `maxwell` for how it is drawn.

    Args:
        scale: the standard deviation of each normal, above 0.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.Maxwell().quantile(0.5)), 4)
        1.5382
    """

    scale: Array
    _rules = (positive("scale"),)

    def __init__(self, scale: Numbers = 1.0) -> None:
        self._set(scale=scale)

    def _bounds(self) -> Bounds:
        return 0.0, jnp.inf

    def _moments(self) -> tuple[Array, Array]:
        return self.scale * math.sqrt(8 / math.pi), self.scale * (self.scale * (3 - 8 / math.pi))

    def _draw(self, stream: Stream) -> Array:
        return self.scale * _length_and_side(stream)[0]

    def _log_pdf(self, x: Array) -> Array:
        log_z = log_ratio(self._keep(x > 0, x), self.scale)
        value = LOG_2 + 2 * log_z + normal_log_pdf(divide(x, self.scale)) - log(self.scale)
        return jnp.where(x > 0, value, -jnp.inf)

    def _cdf_inside(self, x: Array) -> Probability:
        overflows = (x / self.scale) ** 2 == jnp.inf
        x = jnp.where(overflows, self.scale, x)
        energy, s = divide(x, self.scale) ** 2 / 2, 2 * log_ratio(x, self.scale) - LOG_2
        point = GammaPoint.of(jnp.asarray(1.5, x.dtype), energy, s)
        return cumulative(point).replace(overflows, ALWAYS)

    def _quantile_inside(self, level: Probability) -> Array:
        point = gamma_inverse(jnp.asarray(1.5, level.p.dtype), level)
        small = scaled_exp(self.scale, (point.s + LOG_2) / 2)
        x = jnp.where(underflowed(point.x), small, self.scale * jnp.sqrt(2 * point.x))
        return with_log(lax.stop_gradient(x), at_level(point, level).s / 2 + log(self.scale))


def _length_and_side(stream: Stream) -> tuple[Array, Array]:
    """A standard draw, and whether its first coordinate is positive, which is independent of it."""
    first, others = stream.uniform_pair()
    return jnp.sqrt(normal_deviate(first) ** 2 - 2 * others.log_q), first.upper


_one_sided = allowing(Maxwell._kernel, "scale", 0)


def maxwell(
    key: Array,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    scale: Numbers = 1.0,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the Maxwell law: the length of a vector of three independent centred normals.

        f(x) = sqrt(2 / pi) x^2 exp(-x^2 / (2 scale^2)) / scale^3,  x > 0

    A draw is scale sqrt(Z^2 + 2E): Z is standard normal, and twice the exponential E stands for the
    other two squares.

    Args:
        key: a PRNG key.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        scale: the standard deviation of each normal, at least 0.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.maxwell(key, (3,), scale=2.0).shape
        (3,)
    """
    return draw("maxwell", _one_sided, key, shape, dtype, out_sharding, {"scale": scale})


@kernel(*LocationScale._rules)
def _signed(stream: Stream, loc: Array, scale: Array) -> Array:
    length, above = _length_and_side(stream)
    return loc + scale * (length * jnp.where(above, 1, -1))


_double_sided = allowing(_signed, "scale", 0)


def double_sided_maxwell(
    key: Array,
    loc: Numbers,
    scale: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the double-sided Maxwell law: a `maxwell` draw with a random sign, plus `loc`.

        f(x) = z^2 exp(-z^2 / 2) / (scale sqrt(2 pi)),  z = (x - loc) / scale

    Args:
        key: a PRNG key.
        loc: the centre.
        scale: the scale, at least 0.
        shape: the shape of the draws for each element of the parameters. As in `jax.random`, and
            unlike that of other samplers, it goes in front of the parameters' shape.
        dtype: a float dtype, by default JAX's.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws, whose shape is `shape` followed by that of the parameters.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.double_sided_maxwell(key, [0.0, 5.0], 1.0, (3,)).shape
        (3, 2)
    """
    caller = "double_sided_maxwell"
    given = {"loc": loc, "scale": scale}
    parameters = {name: arguments.as_floats(caller, name, x) for name, x in given.items()}
    if shape is not None:
        batch = arguments.broadcast_shape(caller, {n: np.shape(x) for n, x in parameters.items()})
        shape = arguments.as_shape(caller, shape) + batch
    return draw(caller, _double_sided, key, shape, dtype, out_sharding, parameters)
