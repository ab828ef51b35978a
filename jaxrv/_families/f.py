"""The F law."""

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw, kernel
from jaxrv._base.parametric import Family
from jaxrv._base.rules import moderate, positive
from jaxrv._base.univariate import Bounds, Continuous
from jaxrv._families.standard_gamma import boost_gap, half, log_quotient, standard_gamma
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import only_where, with_log
from jaxrv._numerics.elementary import in_range, log, log_power, log_ratio, scaled_exp
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream
from jaxrv._special.incomplete_beta import BetaPoint
from jaxrv._special.incomplete_inverse import beta_inverse
from jaxrv._special.log_concave import at_level, cumulative
from jaxrv._special.stirling import deviance, log_peak


class F(Family, Continuous):
    """The F law: the ratio of two independent chi-squares, each over its degrees of freedom.

        f(x) = r^a / (x (1 + r)^(a + b) B(a, b)),  x > 0
        a = dfnum / 2,  b = dfden / 2,  r = a x / b

    See `f` for how it is drawn.

    Args:
        dfnum: the degrees of freedom of the numerator, above 0.
        dfden: the degrees of freedom of the denominator, above 0.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.F(3, 10).isf(0.05)), 3)
        3.708
    """

    dfnum: Array
    dfden: Array
    _rules = (positive("dfnum"), positive("dfden"), moderate("dfnum", "dfden"))

    def __init__(self, dfnum: Numbers, dfden: Numbers) -> None:
        self._set(dfnum=dfnum, dfden=dfden)

    def _bounds(self) -> Bounds:
        return 0.0, jnp.inf

    def _moments(self) -> tuple[Array, Array]:
        has_mean, has_variance = self.dfden > 2, self.dfden > 4
        mean = 1 + 2 / jnp.where(has_mean, self.dfden - 2, 1)
        rest = jnp.where(has_variance, self.dfden - 4, 1)
        variance = 2 * mean * mean * (1 / rest + (1 + 2 / rest) / self.dfnum)
        return jnp.where(has_mean, mean, jnp.inf), jnp.where(has_variance, variance, jnp.inf)

    def _draw(self, stream: Stream) -> Array:
        return _f.function(stream, self.dfnum, self.dfden)

    def _beta_point(self, x: Array) -> BetaPoint:
        """The beta variate whose odds are r."""
        a, b = half(self.dfnum), half(self.dfden)
        point = BetaPoint.from_logit(a, b, log(x) + log_ratio(a, b))
        # Near the mode the excess is a multiple of x - 1, which has all its digits.
        near = abs(x - 1) < 0.5
        step = jnp.where(near, x - 1, 0)
        excess = jnp.where(a < b, a * point.y * step, b * point.x * (step / (1 + step)))
        return point._replace(excess=jnp.where(near, excess, point.excess))

    def _log_pdf(self, x: Array) -> Array:
        inside = self._keep(x > 0, x)
        a, b, share, rest, s, excess = self._beta_point(inside)
        n, zero, log_x = a + b, jnp.zeros_like(s), log(inside)
        log_share, log_rest = -accurate.logaddexp(zero, -s), -accurate.logaddexp(zero, s)
        first = -deviance(a, n * share, excess, log(n) + log_share) - log_x
        # Near a = 1 that form would cancel log x against itself, in the value and in the slope.
        small = (a - 1) * log_x + a * (log_ratio(n, b) + log_rest) - excess
        first = jnp.where((a < 2) & (s < 0), small, first)
        second = -deviance(b, n * rest, -excess, log(n) + log_rest)
        value = log_peak(a) + (log_peak(b) - log_peak(n)) + first + second
        return jnp.where(x > 0, value, log_power(jnp.zeros_like(x), a - 1))

    def _cdf_inside(self, x: Array) -> Probability:
        return cumulative(self._beta_point(x))

    def _quantile_inside(self, level: Probability) -> Array:
        point = beta_inverse(half(self.dfnum), half(self.dfden), level)
        a, b, share, rest, s, excess = point
        log_x = s - log_ratio(a, b)
        near = jnp.where(a < b, 1 + excess / (a * rest), 1 / (1 - excess / (b * share)))
        x = lax.stop_gradient(jnp.where(abs(log_x) < 0.5, near, accurate.exp(log_x)))
        return _implicit(x, self.dfnum, self.dfden, point, level)


def _implicit(
    x: Array, dfnum: Array, dfden: Array, point: BetaPoint, level: Probability | None
) -> Array:
    """`x`, with the derivatives of a quantile. `point` has the odds dfnum x / dfden."""
    a, b = (only_where(in_range(x), half(df)) for df in (dfnum, dfden))
    return with_log(x, at_level(point._replace(a=a, b=b), level).s + log(b) - log(a))


@kernel(positive("dfnum"), positive("dfden"))
def _f(stream: Stream, dfnum: Array, dfden: Array) -> Array:
    # Beyond this a chi-square over its degrees of freedom is 1, and their reciprocal underflows.
    dfnum, dfden = (jnp.minimum(df, jnp.finfo(df.dtype).max / 256) for df in (dfnum, dfden))
    x, y = standard_gamma(stream, half(dfnum)), standard_gamma(stream, half(dfden))
    # XLA would cross-multiply a quotient of quotients, and overflow.
    first, second = (g.body * (1 / jnp.maximum(g.a, 1)) for g in (x, y))
    # A shape below 1 divides in the exponent, where it cannot overflow.
    exponent = log(jnp.minimum(y.a, 1)) - log(jnp.minimum(x.a, 1)) - boost_gap(x, y)
    value = scaled_exp(first / second, exponent)
    return _implicit(value, dfnum, dfden, BetaPoint.from_logit(x.a, y.a, log_quotient(x, y)), None)


def f(
    key: Array,
    dfnum: Numbers,
    dfden: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the F law.

        X = (A / dfnum) / (B / dfden)

    A and B are independent chi-squares, which are drawn as in `gamma`.

    Args:
        key: a PRNG key.
        dfnum: the degrees of freedom of A, above 0.
        dfden: the degrees of freedom of B, above 0.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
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
        >>> jaxrv.f(key, 3.0, 10.0, (3,)).shape
        (3,)
    """
    return draw("f", _f, key, shape, dtype, out_sharding, {"dfnum": dfnum, "dfden": dfden})
