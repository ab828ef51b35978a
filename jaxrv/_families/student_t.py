"""Student's t law. Drawn as Z / sqrt(G / (df / 2)), with G a gamma of shape df / 2."""

import jax.numpy as jnp
from jax import Array

from jaxrv._core.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._core.draw import draw, kernel
from jaxrv._core.rules import positive
from jaxrv._core.stream import Stream
from jaxrv._families.standard_gamma import standard_gamma
from jaxrv._special.elementary import scaled_exp
from jaxrv._special.normal import normal_deviate


@kernel(positive("df"))
def _t(stream: Stream, df: Array) -> Array:
    g = standard_gamma(stream, df / 2)
    return scaled_exp(normal_deviate(stream.uniform()) * jnp.sqrt(g.a / g.body), g.boost / df)


def t(
    key: Array,
    df: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draws from Student's t law.

    >>> jaxrv.t(key, 4.0, (3,)).shape
    (3,)
    """
    return draw("t", _t, key, shape, dtype, out_sharding, {"df": df})
