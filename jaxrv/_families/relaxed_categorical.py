"""The Gumbel-softmax, or concrete, law: a smooth stand-in for a categorical draw."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw, kernel
from jaxrv._base.rules import log_probabilities, positive
from jaxrv._jax.control import pin
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import divide, with_value
from jaxrv._numerics.elementary import log
from jaxrv._random.stream import Stream


@kernel(*log_probabilities("logits"), positive("temperature"), event_ranks={"logits": 1})
def _gumbel_softmax(stream: Stream, logits: Array, temperature: Array, hard: bool) -> Array:
    def below_the_top(x: Array) -> Array:
        return x - lax.stop_gradient(x.max(axis=-1, keepdims=True))

    # The noise is added to differences, or large logits would round it away.
    z = below_the_top(below_the_top(logits) - pin(log(-stream.uniform().log_q)))
    temperature = temperature[..., None]
    # A weight that underflows is set aside first, since its derivative would be 0 times infinity.
    counts = z / temperature > np.log(jnp.finfo(z.dtype).tiny)
    weights = jnp.where(counts, accurate.exp(divide(jnp.where(counts, z, 0), temperature)), 0)
    soft = weights / weights.sum(axis=-1, keepdims=True)
    if not hard:
        return soft
    places = lax.broadcasted_iota(jnp.int32, z.shape, z.ndim - 1)
    return with_value(soft, (places == jnp.argmax(z, axis=-1, keepdims=True)).astype(z.dtype))


def relaxed_categorical(
    key: Array,
    logits: Numbers,
    temperature: Numbers,
    shape: ShapeLike = None,
    *,
    hard: bool = False,
    dtype: OptionalDType = None,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the Gumbel-softmax law, a smooth stand-in for a one-hot categorical draw.

        X = softmax((logits + G) / temperature),  G independent standard Gumbel variates

    The largest entry is at index k with the probability `softmax(logits)[k]`, at any temperature.
    The gradient is that of the relaxation. As a gradient for the categorical law it is biased, the
    less so the lower the temperature. `monte_carlo(score=True)` and `expectation` are unbiased.

    Args:
        key: a PRNG key.
        logits: unnormalised log probabilities along the last axis, finite or -inf.
        temperature: above 0. It broadcasts with the other axes of `logits`.
        shape: the shape of the result without its last axis, by default that of the parameters.
        hard: whether to return the one-hot vector of the largest entry, with the gradient of X.
        dtype: a float dtype, by default JAX's.
        out_sharding: how to shard the result over devices.

    Returns:
        Points of the simplex, along the last axis. An entry whose logit is -inf is 0.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    References:
        Jang, Gu and Poole (2017), "Categorical reparameterization with Gumbel-softmax". Maddison,
        Mnih and Teh (2017), "The concrete distribution".

    Examples:
        >>> import jax, jax.numpy as jnp, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.relaxed_categorical(key, jnp.array([-jnp.inf, 0.0]), 0.5).tolist()
        [0.0, 1.0]
    """
    caller, parameters = "relaxed_categorical", {"logits": logits, "temperature": temperature}
    arguments.one_of(caller, "hard", hard, (False, True))
    return draw(
        caller, _gumbel_softmax, key, shape, dtype, out_sharding, parameters, hard=bool(hard)
    )
