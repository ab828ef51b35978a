"""The logarithmic series law, which is a mixture of geometric laws."""

from jax import Array, lax

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw, kernel
from jaxrv._base.rules import Rule
from jaxrv._families.geometric import geometric_counts
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import log1mexp
from jaxrv._random.stream import Stream


@kernel(Rule(("p",), "at least 0 and below 1", lambda p: (p >= 0) & (p < 1), (0.5,)))
def _logseries(stream: Stream, p: Array) -> Array:
    log_success = stream.uniform().p * accurate.log1p(-lax.stop_gradient(p))
    return geometric_counts(stream, -log1mexp(log_success), 1)


def logseries(
    key: Array,
    p: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the logarithmic series law.

        P(X = k) = -p^k / (k log(1 - p)),  k = 1, 2, ...

    A draw is a `geometric` draw whose probability of a success is (1 - p)^U, for a uniform U. One
    beyond the range of `dtype` saturates at its largest value.

    Args:
        key: a PRNG key.
        p: the ratio of the series, at least 0 and below 1. At 0 every draw is 1.
        shape: the shape of the result, by default that of the parameters.
        dtype: an integer or float dtype, by default JAX's integer.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of counts.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives -1.

    References:
        Kemp (1981), "Efficient generation of logarithmically distributed pseudo-random variables".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.logseries(key, 0.0, 3).tolist()
        [1, 1, 1]
    """
    return draw("logseries", _logseries, key, shape, dtype, out_sharding, {"p": p}, counts=True)
