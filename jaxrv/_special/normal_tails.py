"""The standard normal CDF and its inverse, into the farthest tails.

The inverse uses the variable w = -log_positive(4 t (1 - t)) of Giles, "Approximating the erfinv
function" (2011), and one rational function of w, with no branch, down to a tail t of 2^-126.
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import LOG_2PI, by_precision, log, log_positive, polynomial
from jaxrv._numerics.probability import EVEN, Probability
from jaxrv._special.normal_coefficients import DOUBLE, SINGLE

FAR = 9.0  # from here on the asymptotic series of the tail is exact to rounding
_FAR_TAIL = math.erfc(FAR / math.sqrt(2)) / 2


def normal_log_pdf(z: Array) -> Array:
    """The log density."""
    return -0.5 * z * z - 0.5 * LOG_2PI


def mills_series(square: Array) -> Array:
    """z sf(z) / pdf(z) = 1 - 1/z^2 + 3/z^4 - 15/z^6 + ..., from the `square` of z."""
    terms = range(by_precision(square, 6, 20))
    return polynomial(-1 / square, [float(math.prod(range(1, 2 * k, 2))) for k in terms])


def normal_mills(z: Array) -> Array:
    """sf(z) / pdf(z) for z >= 0."""
    near, far = jnp.where(z > FAR, FAR, z) * math.sqrt(0.5), jnp.where(z > FAR, z, FAR)
    direct = math.sqrt(math.pi / 2) * accurate.erfc(near) * accurate.exp(near * near)
    return jnp.where(z > FAR, mills_series(far * far) / far, direct)


def normal_cdf(z: Array) -> Probability:
    """P(Z <= z)."""
    upper = z > 0
    distance = jnp.where(upper, z, -z)
    tail = 0.5 * accurate.erfc(distance * math.sqrt(0.5))
    far = distance > FAR
    d = jnp.where(far, distance, FAR)
    logarithm = log(jnp.where(far, mills_series(d * d) / d, tail))
    return Probability.from_tail(tail, upper, logarithm + jnp.where(far, normal_log_pdf(d), 0))


def normal_slope(four_pq: Array) -> Array:
    """The quantile over p - q, from 4 p q, which is taken to be at least 2^-124."""
    w = -log_positive(jnp.maximum(four_pq, 2.0**-124))
    numerator, denominator = zip(*by_precision(w, SINGLE, DOUBLE), strict=True)
    return polynomial(w, numerator) / polynomial(w, denominator)


def normal_deviate(level: Probability) -> Array:
    """The quantile for tails of at least 2^-126, which covers every uniform draw."""
    return (level.p - level.q) * normal_slope(4 * level.p * level.q)


def half_normal_deviate(level: Probability) -> Array:
    """The quantile of |Z| at a uniform draw. Unlike `normal_deviate`, it is resolved near 0 too."""
    return level.p * normal_slope(level.q * (1 + level.p))


def normal_quantile(level: Probability) -> Array:
    """The quantile at any level strictly between 0 and 1."""
    far = level.tail < _FAR_TAIL
    near = normal_deviate(level.replace(far, EVEN))

    # Newton's method on h + log(2h) / 2 - log(mills) = -log(tail) - log(2 pi) / 2, in h = z^2 / 2.
    target = -jnp.where(far, level.log_tail, math.log(_FAR_TAIL)) - 0.5 * math.log(4 * math.pi)
    h = target - 0.5 * log(target)
    for _ in range(by_precision(h, 2, 4)):
        h -= (h - target + log(jnp.sqrt(h) / mills_series(2 * h))) / (1 + 0.5 / h)
    distance = math.sqrt(2) * jnp.sqrt(h)
    return jnp.where(far, jnp.where(level.upper, distance, -distance), near)
