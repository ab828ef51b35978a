"""The stable laws, by the formula of Chambers, Mallows and Stuck.

With V uniform on (-pi/2, pi/2), W exponential, e = 1 - alpha and z = beta tan(pi alpha / 2), it is

    X = N / cos V * (M / (W cos V))^(e / alpha)
    N = sin(alpha V) + z cos(alpha V),  M = cos(e V) + z sin(e V)

For |beta| = 1, N, M and cos V all vanish at one end of the range of V. So they are written here in
the distance d of V from the nearer end, where the upper end is the lower one with -beta:

    N = K sin(alpha d) - G cos(alpha d),  M = K sin(e d) + G cos(e d)
    K = (1 - beta) c + beta / c,  G = (1 - beta) s,  s = sin(pi alpha / 2),  c = cos(pi alpha / 2)

K has a pole at alpha = 1. Near it the draw is K plus a remainder that is smooth through that pole.
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw, kernel
from jaxrv._base.limits import with_zero_scale
from jaxrv._base.rules import Rule, finite, positive
from jaxrv._numerics.derivatives import spoiled_unless
from jaxrv._numerics.elementary import cos_pi, log, log_positive, sin_pi, sinc_pi, times_exp
from jaxrv._random.stream import Stream
from jaxrv._special.box_cox import box_cox

_NEAR_ONE = 0.125  # of |1 - alpha|. Beyond it |K| is at most 5, so its rounding does not show


@with_zero_scale
@kernel(
    Rule(("alpha",), "above 0 and at most 2", lambda alpha: (alpha > 0) & (alpha <= 2), (2,)),
    Rule(("beta",), "between -1 and 1", lambda beta: abs(beta) <= 1, (0,)),
    finite("loc"),
    positive("scale"),
)
def _stable(stream: Stream, alpha: Array, beta: Array, loc: Array, scale: Array) -> Array:
    # A skewed law jumps at alpha = 1, and so has no derivative in alpha there.
    alpha = spoiled_unless((alpha != 1) | (beta == 0), alpha)
    # Below this every draw has left the floats, and N would underflow.
    alpha = jnp.maximum(alpha, jnp.finfo(alpha.dtype).eps ** 2)
    loc += jnp.where(alpha == 1, 2 / math.pi * beta * log(scale), 0) * scale
    return loc + stream.in_blocks(_centered, alpha, beta, scale)


def _sin_cos(turn: Array) -> tuple[Array, Array]:
    """The sine and the cosine of pi `turn`, for `turn` from -1/2 to 1."""
    return sin_pi(jnp.where(turn > 0.5, 1 - turn, turn)), cos_pi(turn)


def _centered(stream: Stream, alpha: Array, beta: Array, scale: Array) -> Array:
    angle, level = stream.uniform_pair()
    sign = jnp.where(angle.upper, -1, 1).astype(alpha.dtype)
    turn, beta, e = angle.tail, sign * beta, 1 - alpha
    s, c = _sin_cos(alpha / 2)[0], sin_pi(e / 2)
    k = (1 - beta) * c + jnp.where(e == 0, 0, beta / jnp.where(e == 0, 1, c))
    ke, g = (c * c + beta * s * s) * (2 / sinc_pi(e / 2)), (1 - beta) * s
    (sin_d, cos_d), (sin_e, cos_e), (sin_a, cos_a) = (_sin_cos(x * turn) for x in (1, e, alpha))

    k_sin_e = ke * turn * sinc_pi(e * turn)
    m = k_sin_e + g * cos_e
    power = log_positive(m / (-level.log_q * sin_d)) / alpha

    # N / sin d - K, in which no term has the pole.
    rest = -k_sin_e * sin_e / (1 + cos_e) - g * sin_e - m * cos_d / sin_d
    near = abs(e) < _NEAR_ONE
    ratio = jnp.where(near, rest, (k * sin_a - g * cos_a) / sin_d)
    x = times_exp(ratio, e * power, scale)
    shifted = x + scale * (ke * box_cox(jnp.where(near, power, 0), e)) + scale * k
    return sign * jnp.where(near, shifted, x)


def stable(
    key: Array,
    alpha: Numbers,
    beta: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    loc: Numbers = 0.0,
    scale: Numbers = 1.0,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from a stable law, in the S1 form that SciPy's `levy_stable` has by default.

        log E exp(i t X) = i loc t - |scale t|^alpha (1 - i beta sign(t) w)
        w = tan(pi alpha / 2), or -2 log|t| / pi at alpha = 1

    A draw is a smooth function of a uniform angle and an exponential variate. Unless `beta` is 0
    the law jumps at alpha = 1, and the gradient in `alpha` is NaN there. Draws of a small `alpha`
    can overflow to an infinity.

    Args:
        key: a PRNG key.
        alpha: the index, above 0 and at most 2. At 2 the law is normal with variance 2 scale^2.
        beta: the skewness parameter, from -1 to 1.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        loc: the location, which is the mean if `alpha` is above 1.
        scale: the scale, at least 0.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    References:
        Chambers, Mallows and Stuck (1976), "A method for simulating stable random variables".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.stable(key, 1.5, -0.5, (3,)).shape
        (3,)
    """
    parameters = {"alpha": alpha, "beta": beta, "loc": loc, "scale": scale}
    return draw("stable", _stable, key, shape, dtype, out_sharding, parameters)
