"""The beta law, f(x) = x^(a-1) (1 - x)^(b-1) / B(a, b). Drawn as X / (X + Y) from two gammas."""

import jax.numpy as jnp
from jax import Array

from jaxrv._core.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._core.draw import draw, kernel
from jaxrv._core.rules import positive
from jaxrv._core.stream import Stream
from jaxrv._families.standard_gamma import standard_gamma


@kernel(positive("a"), positive("b"))
def _beta(stream: Stream, a: Array, b: Array) -> Array:
    x, y = standard_gamma(stream, a), standard_gamma(stream, b)
    unit = jnp.minimum(a, b)
    gap = (x.exponent(unit) - y.exponent(unit)) / unit
    shrink = jnp.exp(-abs(gap))
    first, second = x.body * jnp.where(gap > 0, shrink, 1), y.body * jnp.where(gap > 0, 1, shrink)
    # Dividing the smaller part keeps the distance to 1 as precise as that to 0.
    smaller = jnp.minimum(first, second) / 2 / (first / 2 + second / 2)
    return jnp.where(first < second, smaller, 1 - smaller)


def beta(
    key: Array,
    a: Numbers,
    b: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Beta draws.

    >>> jaxrv.beta(key, 2.0, 4.0, (3,)).shape
    (3,)
    """
    return draw("beta", _beta, key, shape, dtype, out_sharding, {"a": a, "b": b})
