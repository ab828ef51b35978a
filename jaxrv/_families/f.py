"""The F law."""

import jax.numpy as jnp
from jax import Array

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw, kernel
from jaxrv._base.rules import positive
from jaxrv._families.standard_gamma import boost_gap, half, log_quotient, standard_gamma
from jaxrv._numerics.derivatives import only_where, with_log
from jaxrv._numerics.elementary import in_range, log, scaled_exp
from jaxrv._random.stream import Stream
from jaxrv._special.incomplete_beta import BetaPoint
from jaxrv._special.log_concave import at_level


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

    # x / y is the odds of a beta variate.
    a, b = (only_where(in_range(value), half(df)) for df in (dfnum, dfden))
    point = at_level(BetaPoint.from_logit(a, b, log_quotient(x, y)), None)
    return with_log(value, point.s + log(b) - log(a))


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
