"""Student's t law.

t^2 / df is the odds of a Beta(1/2, df / 2) variate, which gives the tails and the quantiles.
"""

from typing import Literal

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike, one_of
from jaxrv._base.draw import draw, kernel
from jaxrv._base.parametric import LocationScale
from jaxrv._base.rules import positive
from jaxrv._families.standard_gamma import half, standard_gamma
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import divide, only_where, with_log, with_value
from jaxrv._numerics.elementary import (
    LOG_2,
    LOG_2PI,
    by_precision,
    in_range,
    polynomial,
    scaled_exp,
)
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream
from jaxrv._special.incomplete_beta import BetaPoint
from jaxrv._special.incomplete_inverse import beta_inverse
from jaxrv._special.log_concave import at_level, cumulative
from jaxrv._special.normal_tails import normal_cdf, normal_deviate, normal_quantile
from jaxrv._special.stirling import log1pmx, log_rising


class StudentT(LocationScale):
    """Student's t law.

        f(x) = (1 + z^2 / df)^(-(df + 1) / 2) / (scale sqrt(df) B(1/2, df / 2))
        z = (x - loc) / scale

    See `t` for how it is drawn.

    Args:
        df: the degrees of freedom, above 0. They need not be whole.
        loc: the median.
        scale: the scale, above 0.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.StudentT(4.13).quantile(0.2)), 4)
        -0.9375
    """

    df: Array
    _rules = (positive("df"), *LocationScale._rules)

    def __init__(self, df: Numbers, loc: Numbers = 0.0, scale: Numbers = 1.0) -> None:
        self._set(df=df, loc=loc, scale=scale)

    def _draw(self, stream: Stream) -> Array:
        return self.loc + self.scale * _ratio.function(stream, self.df)

    def _standard_log_pdf(self, z: Array) -> Array:
        df, beyond = self.df, abs(z) > jnp.sqrt(self.df)
        inner, outer = jnp.where(beyond, 0, z), jnp.where(beyond, abs(z), jnp.sqrt(df))
        # (df + 1) log(1 + z^2 / df), with its limit z^2 apart, so that no slope in df cancels.
        odds = divide(inner * inner, df)
        near = inner * inner + odds + (df + 1) * log1pmx(odds)
        far = (df + 1) * (
            2 * accurate.log(outer)
            - accurate.log(df)
            + accurate.log1p(divide(jnp.sqrt(df), outer) ** 2)
        )
        return _log_height(df) - 0.5 * jnp.where(beyond, far, near)

    def _standard_cdf(self, z: Array) -> Probability:
        df, root = self.df, jnp.sqrt(self.df)
        # The logit has a pole at 0, where the CDF is straight to rounding.
        central = abs(z) < jnp.finfo(z.dtype).eps * jnp.minimum(root, 1)
        straight = jnp.where(central, z, 0) * accurate.exp(_log_height(df))

        size = jnp.where(central, root, jnp.minimum(abs(z), jnp.finfo(z.dtype).max))
        s = 2 * accurate.log(size) - accurate.log(df)
        odds = divide(jnp.where(s < 0, size, root), jnp.where(s < 0, root, size)) ** 2
        outside = cumulative(BetaPoint.from_logit(_half(z), half(df), s, odds)).complement
        level = Probability.from_tail(outside.p / 2, z > 0, outside.log_p - LOG_2)

        normal = _nearly_normal(z, df)
        by_series = normal_cdf(_to_normal(jnp.where(normal, z, 0), jnp.where(normal, df, 1)))
        level = Probability(*map(with_value, level.replace(normal, by_series), level))
        return level.replace(central, Probability.from_pair(0.5 + straight, 0.5 - straight))

    def _standard_quantile(self, level: Probability) -> Array:
        return _quantile(self.df, level)

    def _moments(self) -> tuple[Array, Array]:
        df = jnp.where(self.df > 2, self.df, 3)
        variance = self.scale**2 * (1 + 2 / (df - 2))
        return (
            jnp.where(self.df > 1, self.loc, jnp.nan),
            jnp.where(self.df > 2, variance, jnp.where(self.df > 1, jnp.inf, jnp.nan)),
        )


def _half(like: Array) -> Array:
    return jnp.asarray(0.5, like.dtype)


def _log_height(df: Array) -> Array:
    """The log density at 0, log(Gamma(b + 1/2) / (Gamma(b) sqrt(2 pi b))) with b = df / 2."""
    b = half(df)
    low = jnp.where(b < 1, b, 1)
    moved = jnp.where(
        b < 1, 0.5 * (accurate.log(low) + accurate.log1p(low)) - accurate.log(low + 0.5), 0
    )
    return log_rising(jnp.where(b < 1, b + 1, b), _half(b)) + moved - 0.5 * LOG_2PI


# Fisher's expansion of a t quantile in the normal one (Abramowitz and Stegun 26.7.5):
# t / z = 1 + the sum of g_k(z^2) / df^k. Each row is a g_k, as a denominator and coefficients.
_FISHER = (
    (4, (1, 1)),
    (96, (3, 16, 5)),
    (384, (-15, 17, 19, 3)),
    (92160, (-945, -1920, 1482, 776, 79)),
)


def _nearly_normal(t: Array, df: Array) -> Array:
    """Where derivatives come from Fisher's expansion, which is exact to rounding there.

    The slope in df is of order 1 / df^2, and the beta function would give it as a difference of
    terms of order 1 / df.
    """
    return (1 + t * t < df / by_precision(t, 16, 400)) & (abs(t) < 2.0**10)


def _stretch(z: Array, df: Array) -> Array:
    """t / z."""
    terms = [polynomial(z * z, [c / below for c in row]) for below, row in _FISHER]
    return polynomial(1 / df, [1.0, *terms])


def _to_normal(t: Array, df: Array) -> Array:
    """The normal deviate at the level of `t`. Each step gains a factor of 2 df / t^2."""
    z = t
    for _ in _FISHER:
        z = t / _stretch(z, df)
    return t / _stretch(z, df)


def _implicit(df: Array, t: Array, s: Array, z: Array, inside: Probability | None) -> Array:
    """`t`, with the derivatives of a quantile.

    `s` is log(t^2 / df), `z` the normal deviate at the same level, and `inside` is P(|T| < |t|).
    """
    normal = _nearly_normal(t, df)
    z = jnp.where(normal, z, 0)
    b = only_where(in_range(t) & ~normal, half(df))
    point = at_level(BetaPoint.from_logit(_half(t), b, s), inside)
    by_series = z * _stretch(z, jnp.where(normal, df, 1))
    return with_value(jnp.where(normal, by_series, with_log(t, (point.s + accurate.log(b)) / 2)), t)


def _quantile(df: Array, level: Probability) -> Array:
    median = level.p == level.q
    straight = jnp.where(median, level.p - level.q, 0) / 2 * accurate.exp(-_log_height(df))

    inside = level.folded
    point = beta_inverse(_half(level.p), half(df), inside)
    size = lax.stop_gradient(scaled_exp(jnp.sqrt(df), point.s / 2))
    t = _implicit(df, jnp.where(level.upper, size, -size), point.s, normal_quantile(level), inside)
    return jnp.where(median, straight, t)


@kernel(positive("df"))
def _ratio(stream: Stream, df: Array) -> Array:
    g = standard_gamma(stream, half(df))
    z = normal_deviate(stream.uniform())
    t = scaled_exp(z * jnp.sqrt(g.a) * jnp.sqrt(1 / g.body), g.boost / (2 * g.a))
    s = accurate.log(z * z / 2) - g.log_value
    return _implicit(df, t, s, _to_normal(t, 2 * g.a), None)


@kernel(positive("df"))
def _inversion(stream: Stream, df: Array) -> Array:
    return _quantile(df, stream.uniform())


_METHODS = {"auto": _ratio, "inversion": _inversion}


def t(
    key: Array,
    df: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    method: Literal["auto", "inversion"] = "auto",
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from Student's t law.

        f(x) = (1 + x^2 / df)^(-(df + 1) / 2) / (sqrt(df) B(1/2, df / 2))

    A draw is Z / sqrt(2 G / df), where Z is standard normal and G is a `gamma` draw of shape df /
    2.

    Args:
        key: a PRNG key.
        df: the degrees of freedom, above 0. They need not be whole.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        method: "auto", or "inversion" for slower draws that are smooth in the parameters at a fixed
            key.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    References:
        Marsaglia and Tsang (2000), "A simple method for generating gamma variables".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.t(key, 4.0, (3,)).shape
        (3,)
    """
    formula = _METHODS[one_of("t", "method", method, _METHODS)]
    return draw("t", formula, key, shape, dtype, out_sharding, {"df": df})
