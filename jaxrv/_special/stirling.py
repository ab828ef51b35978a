"""Factorials and powers in forms whose large terms have cancelled on paper.

x^a e^-x / Gamma(a) = exp(log_peak(a) - deviance(a, x)), where neither term is large unless the
result is small. Loader, "Fast and accurate computation of binomial probabilities" (2000).
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxrv._jax.control import standard_promotion
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import divide
from jaxrv._numerics.elementary import LOG_2PI, by_precision, in_range, log, polynomial

_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510, 43867 / 798)
STIRLING = tuple(b / (2 * k * (2 * k - 1)) for k, b in enumerate(_BERNOULLI, 1))


def _stirling_series(z: Array) -> tuple[int, tuple[float, ...]]:
    """From where the series in 1/z, 1/z^3, ... is exact to rounding, and its coefficients."""
    return by_precision(z, (3, STIRLING[:4]), (8, STIRLING))


def _shortfall(x: Array) -> Array:
    """1 - log(1 + x) / x for x in [-1/2, 1], from log(1 + x) = 2 atanh(x / (2 + x))."""
    s = x / (2 + x)
    series = [1 / (2 * k + 3) for k in range(by_precision(x, 7, 16))]
    return s * (1 - s * (1 - s) * polynomial(s * s, series))


def log1pmx(x: Array) -> Array:
    """log(1 + x) - x for x > -1."""
    near = (x > -0.5) & (x < 1)
    return jnp.where(near, -x * _shortfall(jnp.where(near, x, 0)), accurate.log(1 + x) - x)


def deviance(a: Array, x: Array, excess: Array | None = None, log_x: Array | None = None) -> Array:
    """x - a - a log(x / a) >= 0, for positive a and x.

    Pass `excess`, x - a, if it is known better than the rounded floats give it, and `log_x` if x
    can underflow. The first derivatives are taken through `a` and `log_x` alone.
    """
    excess = x - a if excess is None else excess
    return _deviance(a, x, excess, accurate.log(x) if log_x is None else log_x)[0]


@jax.custom_jvp
def _deviance(a: Array, x: Array, excess: Array, log_x: Array) -> tuple[Array, Array]:
    """The deviance, and log(x / a)."""
    near = (excess > -a / 2) & (excess < a)
    relative = jnp.where(near, excess, 0) / a
    shortfall, ratio = _shortfall(relative), x / a
    far = jnp.where(in_range(ratio), log(ratio), log_x - log(a))
    return (
        jnp.where(near, excess * shortfall, excess - a * far),
        jnp.where(near, relative * (1 - shortfall), far),
    )


@_deviance.defjvp
@standard_promotion
def _deviance_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (a, _, excess, _), (da, _, _, dlog_x) = primals, tangents
    value, log_ratio = _deviance(*primals)
    return (value, log_ratio), (
        excess * dlog_x - log_ratio * da,
        jnp.broadcast_to(dlog_x - da / a, log_ratio.shape),
    )


def stirling_error(a: Array) -> Array:
    """log Gamma(a + 1) - log(sqrt(2 pi a) (a / e)^a) for a > 0."""
    start, coefficients = _stirling_series(a)
    small = a < start
    # A small argument is moved up by Gamma(a + 1) = a Gamma(a).
    low = jnp.where(small, a, 1)
    z = low + start
    product = low + 1
    for k in range(2, start):
        product *= low + k
    moved = (
        (low + 0.5) * (accurate.log(z) - accurate.log(low))
        + accurate.log(z ** (start - 1) / product)
        - start
    )
    inverse = 1 / jnp.where(small, z, a)
    return inverse * polynomial(inverse * inverse, coefficients) + jnp.where(small, moved, 0)


def log_peak(a: Array) -> Array:
    """log(a^a e^-a / Gamma(a)): the height of the density of the log of a gamma variate."""
    return 0.5 * (accurate.log(a) - LOG_2PI) - stirling_error(a)


def log_gamma_ratio(a: Array, step: Array | float) -> Array:
    """log(Gamma(a + step) / (Gamma(a) a^step)) for a > 0 and step >= 0, precise at any a."""
    large = a > step
    share = divide(jnp.asarray(step, a.dtype), jnp.where(large, a, 1))
    near = a * log1pmx(share) + (step - 0.5) * accurate.log1p(share)
    far = (a + step - 0.5) * (accurate.log(a + step) - accurate.log(a)) - step
    return jnp.where(large, near, far) + (stirling_error(a + step) - stirling_error(a))


def log_rising(z: Array, a: Array) -> Array:
    """log(Gamma(z + a) / (Gamma(z) z^a)) for z >= 1 and 0 < a <= 1, with an error of order a."""
    start, coefficients = _stirling_series(a)
    # The product of 1 + a / (z + k) over k < start is 1 + gain / base.
    inverse = 1 / z
    base, gain = jnp.ones_like(z), a * inverse
    for k in range(1, start):
        base, gain = base * (1 + k * inverse), gain * (1 + (k + a) * inverse) + base * a * inverse
    u, v = 1 / (z + start + a), 1 / (z + start)
    step = a * v

    # The Stirling errors at 1 / u and at 1 / v differ by (u - v) times a divided difference,
    # which Horner's rule gives along with the value.
    value, difference = jnp.full_like(v, coefficients[-1]), jnp.zeros_like(u)
    for coefficient in reversed(coefficients[:-1]):
        difference = difference * (u * u) + value
        value = value * (v * v) + coefficient
    errors = -step * u * (value + u * (u + v) * difference)

    # 1 - log(1 + step) / step, with step <= 1 / (start + 1).
    shortfall = step * polynomial(-step, [1 / k for k in range(2, by_precision(a, 13, 19))])
    leading = (a - 0.5) * step * (1 - shortfall) - a * shortfall
    return leading + errors + a * accurate.log1p(start * inverse) - accurate.log1p(gain / base)
