"""The Rademacher law."""

import jax.numpy as jnp
from jax import Array

from jaxrv._base.arguments import OptionalDType, OutSharding, ShapeLike, as_dtype, part_dtype
from jaxrv._base.draw import draw, kernel
from jaxrv._random.stream import Stream


@kernel()
def _signs(stream: Stream) -> Array:
    return (stream.bits()[0].astype(jnp.int32) >> 31) | 1


def rademacher(
    key: Array,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw random signs.

        P(X = -1) = P(X = 1) = 1/2

    Args:
        key: a PRNG key.
        shape: the shape of the result, by default a scalar's.
        dtype: a signed integer, float or complex dtype, by default JAX's integer.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of -1 and 1.

    Raises:
        ValueError: if `dtype` cannot hold -1.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> abs(jaxrv.rademacher(key, (3,))).tolist()
        [1, 1, 1]
    """
    part = part_dtype(dtype)
    real = as_dtype("rademacher", dtype if part is None else part, counts=True)
    if real.kind == "u":
        raise ValueError(f"rademacher: dtype must be able to hold -1, got {real}")
    signs = draw("rademacher", _signs, key, shape, real, out_sharding, {}, counts=True)
    return signs if part is None else signs.astype(f"complex{16 * real.itemsize}")
