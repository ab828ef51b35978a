"""Elementary functions in forms that keep their precision and that XLA vectorises.

On a CPU, XLA calls the scalar C library for `sin`, `tan` and the float64 `log`, which costs
five to ten times as much as the series here.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._jax.control import standard_promotion
from jaxrv._numerics import accurate

T = TypeVar("T")

LOG_2 = math.log(2)
LOG_2PI = math.log(2 * math.pi)

_LONGEST_CHAIN = 7
# (log(1 + f) - f) / f^2 to the precision of float32, by interpolation at Chebyshev points.
_LOG_CURVE = (
    np.polynomial.Chebyshev.interpolate(
        lambda f: (np.log1p(f) - f) / f**2, 8, (math.sqrt(0.5) - 1, math.sqrt(2) - 1)
    )
    .convert(kind=np.polynomial.Polynomial)
    .coef
)


def by_precision(x: Array, single: T, double: T) -> T:
    """Choose a constant by the dtype of `x`."""
    return double if x.dtype == jnp.float64 else single


def underflowed(x: Array) -> Array:
    """Whether `x` is 0 or subnormal. A CPU flushes those; a GPU keeps them, with few digits."""
    return abs(x) < jnp.finfo(x.dtype).tiny


def in_range(x: Array) -> Array:
    """Whether `x` has neither underflowed nor overflowed."""
    return ~underflowed(x) & (abs(x) < jnp.inf)


def polynomial(x: Array, coefficients: Sequence[float | Array]) -> Array:
    """The sum of `coefficients[k] * x**k`, by Horner's rule.

    A long one is split into its even and odd powers, two chains that a CPU runs side by side.
    """
    if len(coefficients) <= _LONGEST_CHAIN:
        return _horner(x, coefficients)
    first, square = coefficients[0], x * x
    odd, even = _horner(square, coefficients[1::2]), _horner(square, coefficients[2::2])
    return first + x * (odd + x * even)


def _horner(x: Array, coefficients: Sequence[float | Array]) -> Array:
    total = jnp.asarray(coefficients[-1], x.dtype)
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def _log_from_bits(x: Array) -> Array:
    """e log 2 + log(1 + f), where x = (1 + f) 2^e and 1 + f is within a factor sqrt(2) of 1."""
    word, mantissa = np.dtype(f"int{8 * x.dtype.itemsize}"), jnp.finfo(x.dtype).nmant
    bits = lax.bitcast_convert_type(x, word)
    exponent = (bits - np.array(math.sqrt(0.5), x.dtype).view(word)) >> mantissa
    f = lax.bitcast_convert_type(bits - (exponent << mantissa), x.dtype) - 1
    if x.dtype == jnp.float64:
        # 2 atanh(s), with s^2 < 0.03. Writing 2s as f - s f keeps the leading term exact.
        s = f * (1 / (2 + f))  # XLA ends a kernel at a quotient of arrays that is used twice
        rest = s * (s * s * polynomial(s * s, [2 / (2 * k + 3) for k in range(10)]) - f)
    else:
        rest = f * f * polynomial(f, list(map(float, _LOG_CURVE)))
    return exponent.astype(jnp.int32).astype(x.dtype) * LOG_2 + (f + rest)


@jax.custom_jvp
def log_positive(x: Array) -> Array:
    """The logarithm of a number that is known to be positive and finite."""
    return lax.platform_dependent(x, cpu=_log_from_bits, default=accurate.log)


@jax.custom_jvp
def _log_double(x: Array) -> Array:
    special = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), log_positive(x), special)


log_positive.defjvps(lambda tangent, _, x: tangent / x)
_log_double.defjvps(lambda tangent, _, x: tangent / x)


def log(x: Array) -> Array:
    """The natural logarithm."""
    return _log_double(x) if x.dtype == jnp.float64 else accurate.log(x)


def log1p(x: Array) -> Array:
    """log(1 + x) for a finite x > -1. XLA does not vectorise its own in float64."""
    return _log1p_double(x) if x.dtype == jnp.float64 else accurate.log1p(x)


@jax.custom_jvp
def _log1p_double(x: Array) -> Array:
    rounded = 1 + x
    return log(rounded) + ((1 - rounded) + x) / rounded


_log1p_double.defjvps(lambda tangent, _, x: tangent / (1 + x))


def log_near_one(p: Array, q: Array, log: Callable[[Array], Array] = log) -> Array:
    """log p, given q = 1 - p as well: one logarithm, and what p lost to rounding added back."""
    return log(p) + jnp.where(p > 0.5, (1 - p) - q, 0)


def log1mexp(x: Array) -> Array:
    """log(1 - exp(x)) for x <= 0."""
    return log_near_one(-accurate.expm1(x), accurate.exp(x))


def sin_pi(x: Array) -> Array:
    """sin(pi x) for |x| <= 1/2."""
    return x * sinc_pi(x)


def cos_pi(x: Array) -> Array:
    """cos(pi x) for |x| <= 1."""
    return sin_pi(0.5 - jnp.where(x < 0, -x, x))


def sinc_pi(x: Array) -> Array:
    """sin(pi x) / x for |x| <= 1/2, by its Taylor series."""
    powers = range(1, by_precision(x, 15, 23), 2)
    series = [(-1) ** (n // 2) * math.pi**n / math.factorial(n) for n in powers]
    return polynomial(x * x, series)


def log_ratio(x: Array, y: Array) -> Array:
    """log(x / y) for positive numbers, precise near 1 and where the ratio leaves the floats."""
    ratio = x / y
    near, representable = abs(ratio - 1) < 0.5, in_range(ratio)
    excess = jnp.where(near, x - y, 0) / y
    top, bottom = jnp.where(representable, x, 1), jnp.where(representable, y, 1)
    far = jnp.where(representable, log(top / bottom), log(x) - log(y))
    return jnp.where(near, accurate.log1p(excess), far)


def log_power(x: Array, exponent: Array) -> Array:
    """log(x^exponent) for x >= 0, with 0^0 = 1."""
    at_zero = jnp.where(exponent == 0, 0, jnp.where(exponent > 0, -jnp.inf, jnp.inf))
    return jnp.where(x == 0, at_zero.astype(x.dtype), exponent * log(jnp.where(x == 0, 1, x)))


def scaled_exp(scale: Array, x: Array) -> Array:
    """scale * exp(x), also where exp(x) alone would overflow or underflow."""
    half = accurate.exp(x / 2)
    return scale * half * half


def _root_factor(y: Array, scale: Array) -> Array:
    return jnp.minimum(accurate.exp(y / 2) * jnp.sqrt(scale), jnp.finfo(y.dtype).max)


@jax.custom_jvp
def times_exp(x: Array, y: Array, scale: Array) -> Array:
    """x exp(y) scale for a positive scale and any y, with 0 at x = 0.

    A result that has overflowed counts as constant, so that it cannot spoil a sum of gradients.
    """
    root = _root_factor(y, scale)
    return x * root * root


@times_exp.defjvp
@standard_promotion
def _times_exp_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    (_, y, scale), (dx, dy, dscale) = primals, tangents
    value = times_exp(*primals)
    finite = abs(value) < jnp.inf
    root, size = jnp.where(finite, _root_factor(y, scale), 0), jnp.where(finite, value, 0)
    return value, dx * root * root + size * (dy + dscale / scale)
