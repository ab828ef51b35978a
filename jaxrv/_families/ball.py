"""The uniform law on the unit ball of a p-norm."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike, as_count
from jaxrv._base.draw import draw, kernel
from jaxrv._base.limits import allowing
from jaxrv._base.rules import positive
from jaxrv._families.generalized_normal import uniform_mixture
from jaxrv._jax.control import pin
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import divide
from jaxrv._numerics.elementary import log, log_positive
from jaxrv._random.stream import MAX_ELEMENTS, Stream


@kernel(positive("p"))
def _ball(stream: Stream, p: Array) -> Array:
    # The law is the cube's long before the upper end, and its draws underflow before the lower.
    p = jnp.clip(p, 2.0**-60, 2.0**60)[..., None]
    share, log_power = map(pin, uniform_mixture(stream, p))
    if stream.shape[-1] == 1:  # an interval, whatever the norm
        return share
    powers = pin(accurate.exp(p * log_positive(abs(share)) + log_power))
    slack = -stream.at(0, stream.positions[..., :1]).uniform().log_q
    total = powers.sum(axis=-1, keepdims=True) + slack
    return share * accurate.exp(divide(log_power - log(total), p))


_kernel = allowing(_ball, "p", np.inf)


def ball(
    key: Array,
    d: int,
    p: Numbers = 2,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw points uniformly from the unit ball of the p-norm.

        f(x) = constant,  sum(|x|^p) <= 1

    A draw is Y / (sum(|Y|^p) + E)^(1/p), where Y is a vector of `generalized_normal` draws and E
    is exponential.

    Args:
        key: a PRNG key.
        d: the dimension, at least 1.
        p: the power of the norm, above 0. At inf the ball is a cube. An array is a batch.
        shape: the shape of the result without its last axis, by default that of `p`.
        dtype: a float dtype, by default JAX's.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of shape `shape + (d,)`.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    References:
        Barthe, Guédon, Mendelson and Naor (2005), "A probabilistic approach to the geometry of the
        l_p^n-ball".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.ball(key, 3, shape=(5,)).shape
        (5, 3)
    """
    event = (as_count("ball", "d", d, MAX_ELEMENTS),)
    return draw("ball", _kernel, key, shape, dtype, out_sharding, {"p": p}, event=event)
