"""The F law: the ratio of two independent chi-squares, each over its degrees of freedom."""

import jax.numpy as jnp
from jax import Array

from jaxrv._core.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._core.draw import draw, kernel
from jaxrv._core.rules import positive
from jaxrv._core.stream import Stream
from jaxrv._families.standard_gamma import standard_gamma
from jaxrv._special.elementary import scaled_exp


@kernel(positive("dfnum"), positive("dfden"))
def _f(stream: Stream, dfnum: Array, dfden: Array) -> Array:
    x, y = standard_gamma(stream, dfnum / 2), standard_gamma(stream, dfden / 2)
    unit = jnp.minimum(x.a, y.a)
    return scaled_exp((x.body / y.body) * (y.a / x.a), (y.exponent(unit) - x.exponent(unit)) / unit)


def f(
    key: Array,
    dfnum: Numbers,
    dfden: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draws from the F law.

    >>> jaxrv.f(key, 3.0, 10.0, (3,)).shape
    (3,)
    """
    return draw("f", _f, key, shape, dtype, out_sharding, {"dfnum": dfnum, "dfden": dfden})
