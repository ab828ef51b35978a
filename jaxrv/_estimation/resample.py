"""The resampling step of a particle filter."""

import math
from typing import Any, Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.arguments import Numbers, OutSharding, Shape, default_int
from jaxrv._base.draw import finish
from jaxrv._base.rules import check_concrete, check_traced, log_probabilities
from jaxrv._families import indices
from jaxrv._jax.control import compiled, pin
from jaxrv._jax.sharding import as_sharding, partitioned
from jaxrv._numerics import accurate
from jaxrv._numerics.count import opaque
from jaxrv._numerics.running import running_sum
from jaxrv._numerics.wide import Wide
from jaxrv._random.integers import two_words
from jaxrv._random.stream import Stream

Method = Literal["systematic", "stratified", "multinomial"]

_MAX_DRAWS = 2**30
_RULES = log_probabilities("log_weights", ", but all the weights are zero")


def resample(
    key: Array,
    log_weights: Numbers,
    n: int | None = None,
    *,
    method: Method = "systematic",
    out_sharding: OutSharding = None,
) -> Array:
    """Draw the ancestors of a new generation of particles.

        E[copies of particle k] = n w[k],  w = softmax(log_weights)

    The running sums of the weights are exact, so that holds for any number of particles in
    float32. A particle of weight 0 is never drawn.

    Args:
        key: a PRNG key.
        log_weights: unnormalised log weights along the last axis, finite or -inf. Any other axes
            are a batch of independent filters.
        n: the number of ancestors, by default that of the particles.
        method: "systematic" inverts the levels (j + U) / n for one uniform U, so the copies are
            n w[k] rounded up or down. "stratified" has a uniform for each j. Both take linear time,
            and give the indices in order. "multinomial" gives independent draws.
        out_sharding: how to shard the result over devices.

    Returns:
        Indices of shape `log_weights.shape[:-1] + (n,)`.

    Raises:
        ValueError: if concrete weights are all zero, or one is NaN or infinite. Traced ones give
            -1, and the same message under `checkify`.

    References:
        Douc, Cappé and Moulines (2005), "Comparison of resampling schemes for particle filtering".

    Examples:
        >>> import jax, jax.numpy as jnp, jaxrv
        >>> jaxrv.resample(jax.random.key(0), jnp.log(jnp.array([1, 0, 3.0])), 4).tolist()
        [0, 2, 2, 2]
    """
    key = arguments.as_key("resample", key)
    log_weights = arguments.as_floats("resample", "log_weights", log_weights)
    arguments.one_of("resample", "method", method, get_args(Method))
    sizes = np.shape(log_weights)
    if not sizes or not sizes[-1]:
        raise ValueError(
            "resample: log_weights must be a non-empty vector or a batch of them, "
            f"got shape {sizes}"
        )
    arguments.check_entries("resample", "log_weights", sizes[-1])
    empty = isinstance(n, int | np.integer) and n == 0
    n = (
        0
        if empty
        else arguments.as_count("resample", "n", sizes[-1] if n is None else n, _MAX_DRAWS)
    )
    shape = (*sizes[:-1], n)
    arguments.check_size("resample", shape)
    dtype = arguments.working_dtype(arguments.float_dtype([log_weights]))
    check_concrete("resample", _RULES, {"log_weights": log_weights}, dtype)
    return _resample(key, log_weights, shape, method, as_sharding("resample", out_sharding, shape))


@compiled(2, 3, 4)
def _resample(
    key: Array, log_weights: Array, shape: Shape, method: str, out_sharding: Any
) -> Array:
    def fill(_: Any, key: Array, log_weights: Array) -> Array:
        if not math.prod(shape):
            return jnp.zeros(shape, default_int())
        dtype = arguments.working_dtype(arguments.float_dtype([log_weights]))
        given = {"log_weights": opaque(lax.stop_gradient(log_weights).astype(dtype))}
        safe, valid = check_traced("resample", _RULES, given, {"log_weights": 1})
        rows = safe["log_weights"].reshape(-1, log_weights.shape[-1])
        stream = Stream.open(key, shape[-1:], dtype)

        def one_filter(number: Array, row: Array) -> Array:
            return _ancestors(stream.at(0).fork(number), row, method)

        drawn = jax.vmap(one_filter)(lax.iota(jnp.uint32, len(rows)), rows)
        return finish(drawn.reshape(shape), valid[..., None], shape, default_int())

    return partitioned(fill, (key, log_weights), shape, out_sharding)


def _ancestors(stream: Stream, log_weights: Array, method: str) -> Array:
    if method == "multinomial":
        return indices.with_replacement(stream, log_weights, logits=True)
    (n,), bits = stream.shape, 8 * stream.dtype.itemsize
    shift = bits - 1 - (n - 1).bit_length()  # a stratum is 2^shift units wide
    sums = _running_sums(accurate.exp(log_weights - log_weights.max()), n << shift)

    # A running sum is past the points of all earlier strata, and perhaps past that of its own.
    stratum = (sums.whole >> shift).astype(jnp.uint32)
    uniforms = stream.at(0, stratum if method == "stratified" else jnp.uint32(0))
    first, second = two_words(uniforms, sums.whole.dtype)
    point = Wide(first >> bits - shift, first << shift | second >> bits - shift)
    passed = pin(stratum + Wide(sums.whole & (1 << shift) - 1, sums.fraction).exceeds(point))
    # Ancestor j is the number of particles whose sums have not passed point j.
    return running_sum(jnp.zeros(n, jnp.int32).at[passed].add(1, mode="drop"))


def _running_sums(weights: Array, total: int) -> Wide:
    """Scaled to end at `total`, or past it by about 1,000 times the square of a float's precision.

    Floats can only scale the weights to within a rounding, which among 2^24 particles is a whole
    one. So they are scaled a little too high, and the exact sums are then shrunk in fixed point.
    """
    eps, word = float(jnp.finfo(weights.dtype).eps), 2.0 ** (8 * weights.dtype.itemsize)
    sums = Wide.of(weights * (total * (1 + 256 * eps) / running_sum(weights)[-1])).cumulative()
    last = Wide(sums.whole[-1], sums.fraction[-1])
    surplus = (last.whole - last.whole.dtype.type(total)).astype(weights.dtype)
    surplus += last.fraction.astype(weights.dtype) / word
    shrink = Wide.of(surplus / last.whole.astype(weights.dtype) * (1 - 4 * eps) * word)
    factor = Wide(*map(jnp.zeros_like, shrink)).minus(shrink)  # the digits of 1 - shrink
    return sums.part(*factor)
