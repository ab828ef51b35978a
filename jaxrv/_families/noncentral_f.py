"""The noncentral F law."""

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw, kernel
from jaxrv._base.rules import positive
from jaxrv._families.noncentral_chisquare import NONCENTRALITY, NoncentralDraw
from jaxrv._families.standard_gamma import boost_gap, half, standard_gamma
from jaxrv._numerics.derivatives import only_where, with_log
from jaxrv._numerics.elementary import in_range, log, scaled_exp
from jaxrv._random.stream import Stream


@kernel(positive("dfnum"), positive("dfden"), NONCENTRALITY)
def _noncentral_f(stream: Stream, dfnum: Array, dfden: Array, nonc: Array) -> Array:
    return stream.in_blocks(_quotient, dfnum, dfden, nonc)


def _quotient(stream: Stream, dfnum: Array, dfden: Array, nonc: Array) -> Array:
    # Beyond this a chi-square over its degrees of freedom is 1, and their reciprocal underflows.
    most = jnp.finfo(nonc.dtype).max / 256
    nonc = nonc * jnp.where(dfnum > most, most / jnp.maximum(dfnum, most), 1)
    dfnum, dfden = jnp.minimum(dfnum, most), jnp.minimum(dfden, most)
    x, y = NoncentralDraw.of(stream, dfnum, nonc), standard_gamma(stream, half(dfden))

    # As for `f`, a shape below 1 divides in the exponent, where it cannot overflow.
    a, b = lax.stop_gradient(x.a), y.a
    first, second = x.total.body * (1 / jnp.maximum(a, 1)), y.body * (1 / jnp.maximum(b, 1))
    exponent = log(jnp.minimum(b, 1)) - log(jnp.minimum(a, 1)) - boost_gap(x.gamma, y)
    value = scaled_exp(1 / second, exponent / 2) * scaled_exp(first, exponent / 2)

    needed = in_range(value)
    a, b = only_where(needed, x.a), only_where(needed, half(dfden))
    return with_log(value, (x.implicit_log(needed) - log(a)) - (y.implicit_log(b) - log(b)))


def noncentral_f(
    key: Array,
    dfnum: Numbers,
    dfden: Numbers,
    nonc: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the noncentral F law.

        X = (A / dfnum) / (B / dfden)

    A is a `noncentral_chisquare` draw, and B an independent `chisquare` draw. First and second
    derivatives are unbiased in all three parameters.

    Args:
        key: a PRNG key.
        dfnum: the degrees of freedom of A, above 0.
        dfden: the degrees of freedom of B, above 0.
        nonc: the noncentrality of A, at least 0.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.noncentral_f(key, 3.0, 20.0, 4.5, (3,)).shape
        (3,)
    """
    parameters = {"dfnum": dfnum, "dfden": dfden, "nonc": nonc}
    return draw("noncentral_f", _noncentral_f, key, shape, dtype, out_sharding, parameters)
