"""The normal law, by inversion or by the method of Box and Muller."""

import math
from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.arguments import (
    MODES,
    Numbers,
    OptionalDType,
    OutSharding,
    ShapeLike,
    as_key,
    one_of,
    part_dtype,
)
from jaxrv._base.draw import draw, kernel
from jaxrv._base.limits import allowing
from jaxrv._base.parametric import LocationScale
from jaxrv._families.truncated_normal import between
from jaxrv._numerics.elementary import sin_pi
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream
from jaxrv._special.normal_tails import normal_cdf, normal_deviate, normal_log_pdf, normal_quantile


class Normal(LocationScale):
    """The normal law.

        f(x) = exp(-z^2 / 2) / (scale sqrt(2 pi)),  z = (x - loc) / scale

    See `normal` for how it is drawn.

    Args:
        loc: the mean.
        scale: the standard deviation, above 0.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.Normal().isf(1e-30)), 3)
        11.464
    """

    def _standard_log_pdf(self, z: Array) -> Array:
        return normal_log_pdf(z)

    def _standard_cdf(self, z: Array) -> Probability:
        return normal_cdf(z)

    def _standard_quantile(self, level: Probability) -> Array:
        return normal_quantile(level)

    def _draw(self, stream: Stream) -> Array:
        return self.loc + self.scale * normal_deviate(stream.uniform())

    def _draw_between(self, stream: Stream, lower: Array, upper: Array) -> Array:
        """The fast special case of `truncate`."""
        return between(stream, lower, upper, self.loc, self.scale)

    def _moments(self) -> tuple[Array, Array]:
        return self.loc, self.scale**2


_inversion = allowing(Normal._kernel, "scale", 0)


@kernel(*_inversion.rules)
def _box_muller(stream: Stream, loc: Array, scale: Array) -> Array:
    # One coordinate a point: interleaving the two would cost more than drawing a second point.
    radial, angular = stream.uniform_pair()
    radius = jnp.sqrt(-2 * radial.log_q)
    return loc + scale * radius * sin_pi((angular.p - angular.q) / 2)


_METHODS = {"auto": _inversion, "inversion": _inversion, "box_muller": _box_muller}


@kernel(*_inversion.rules)
def _complex_part(stream: Stream, loc: Array, scale: Array, method: str, real: bool) -> Array:
    return _METHODS[method].function(stream, loc=loc * real, scale=scale * math.sqrt(0.5))


def normal(
    key: Array,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    loc: Numbers = 0.0,
    scale: Numbers = 1.0,
    method: Literal["auto", "inversion", "box_muller"] = "auto",
    mode: Literal["low", "high", "highest"] | None = None,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the normal law.

        f(x) = exp(-z^2 / 2) / (scale sqrt(2 pi)),  z = (x - loc) / scale

    With a complex `dtype` the two parts are independent, and share the variance `scale**2`.

    Args:
        key: a PRNG key.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float or complex dtype, by default JAX's float.
        loc: the mean.
        scale: the standard deviation, at least 0.
        method: "auto" and "inversion" take the quantile of a uniform. "box_muller" takes one
            coordinate of a point with a uniform angle and an exponential squared radius.
        mode: accepted as in `jax.random`. It has no effect: the tails are always fully resolved.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    References:
        Box and Muller (1958), "A note on the generation of random normal deviates".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.normal(key, (2, 3), loc=[0.0, 1.0, 2.0]).shape
        (2, 3)
    """
    one_of("normal", "mode", mode, MODES)
    formula = _METHODS[one_of("normal", "method", method, _METHODS)]
    parameters = {"loc": loc, "scale": scale}
    each = part_dtype(dtype)
    if each is None:
        return draw("normal", formula, key, shape, dtype, out_sharding, parameters)

    def part(key: Array, real: bool) -> Array:
        return draw(
            "normal",
            _complex_part,
            key,
            shape,
            each,
            out_sharding,
            parameters,
            method=method,
            real=real,
        )

    first, second = jax.random.split(as_key("normal", key))
    return lax.complex(part(first, True), part(second, False))
