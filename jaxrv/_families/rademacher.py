"""The Rademacher law."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.arguments import OptionalDType, OutSharding, ShapeLike, as_dtype, part_dtype
from jaxrv._base.draw import draw, kernel
from jaxrv._random.stream import Stream


@kernel()
def _signs(stream: Stream) -> Array:
    return ((stream.bits()[0].astype(jnp.int32) >> 31) | 1).astype(stream.dtype)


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
    real = dtype if part is None else part
    counts = not str(getattr(real, "dtype", real)).startswith("float8")
    if as_dtype("rademacher", real, counts).kind == "u":
        raise ValueError(f"rademacher: dtype must be able to hold -1, got {np.dtype(dtype)}")
    signs = draw("rademacher", _signs, key, shape, real, out_sharding, {}, counts=counts)
    return signs if part is None else lax.complex(signs, jnp.zeros_like(signs))
