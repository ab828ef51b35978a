"""Indices drawn with probabilities softmax(logits), with or without replacement."""

import math
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.arguments import Numbers, OutSharding, Shape, ShapeLike, default_int
from jaxrv._base.draw import finish
from jaxrv._base.rules import Rule, check_concrete, check_traced
from jaxrv._families import indices
from jaxrv._jax.control import compiled
from jaxrv._jax.sharding import as_sharding, partitioned
from jaxrv._numerics.count import opaque
from jaxrv._numerics.quadrature import largest
from jaxrv._random.stream import Stream


def _rules(axis: int, distinct: int) -> tuple[Rule, ...]:
    def enough(logits: Any) -> Any:
        possible = logits > -np.inf
        return (possible.sum(axis, keepdims=True) >= distinct) | possible

    entries = "one entry" if distinct <= 1 else f"{distinct} entries, to draw without replacement"
    return (
        Rule(("logits",), "other than NaN", lambda logits: logits <= np.inf, (0,)),
        Rule(("logits",), f"above -inf in at least {entries}", enough, (0,)),
    )


def categorical(
    key: Array,
    logits: Numbers,
    axis: int = -1,
    shape: ShapeLike = None,
    replace: bool = True,
    mode: Literal["low", "high", "highest"] | None = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw indices with the probabilities `softmax(logits, axis)`.

        P(X = k) = exp(logits[k]) / sum(exp(logits))

    Up to 16 categories are drawn by inversion. For more, the method follows the number of draws:
    the Gumbel-max trick for few, inversion for more, and Walker's alias table for many. Draws
    without replacement are the largest of logits + Gumbel noise.

    Args:
        key: a PRNG key.
        logits: unnormalised log probabilities. -inf is never drawn, and entries of inf share all of
            the probability equally.
        axis: the axis of the categories. The other axes are a batch.
        shape: the shape of the result, which must end in that of the batch.
        replace: if false, the draws along the leading axes of `shape` differ, and come in the order
            drawn.
        mode: accepted as in `jax.random`. It has no effect: small probabilities are always
            resolved.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of integer indices.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives -1.

    References:
        Walker (1977), "An efficient method for generating discrete random variables with general
        distributions".

        Efraimidis and Spirakis (2006), "Weighted random sampling with a reservoir".

    Examples:
        >>> import jax, jax.numpy as jnp, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.categorical(key, [[0.0, -jnp.inf], [-jnp.inf, 0.0]], shape=(2, 2)).tolist()
        [[0, 1], [0, 1]]
    """
    caller = "categorical"
    key = arguments.as_key(caller, key)
    logits = arguments.as_floats(caller, "logits", logits)
    indices.check_options(caller, replace, mode)
    sizes = np.shape(logits)
    axis = indices.as_axis(caller, axis, "logits", sizes)
    batch = sizes[:axis] + sizes[axis + 1 :]
    shape = arguments.broadcast_shape(caller, {"the batch of logits": batch}, shape)
    count = 1 if replace else math.prod(shape[: len(shape) - len(batch)])
    if sizes[axis] < max(count, 1):
        raise ValueError(
            f"{caller}: logits must have at least {max(count, 1)} categories for shape {shape} "
            f"with {replace=}, got {sizes[axis]}"
        )
    arguments.check_size(caller, shape)
    arguments.check_entries(caller, "logits", sizes[axis])
    if not replace:
        arguments.check_size(caller, (*shape[len(shape) - len(batch) :], sizes[axis]))
    dtype = arguments.working_dtype(arguments.float_dtype([logits]))
    check_concrete(caller, _rules(axis, count), {"logits": logits}, dtype)
    out_sharding = as_sharding(caller, out_sharding, shape)
    return _categorical(key, logits, axis, shape, bool(replace), out_sharding)


@compiled(2, 3, 4, 5)
def _categorical(
    key: Array, logits: Array, axis: int, shape: Shape, replace: bool, out_sharding: Any
) -> Array:
    # With the batch last, as it is in the result, the result follows its sharding.
    operands = key, jnp.moveaxis(lax.stop_gradient(logits), axis, 0)
    return partitioned(
        lambda _, key, x: _fill(key, x, shape, replace), operands, shape, out_sharding
    )


def _fill(key: Array, logits: Array, shape: Shape, replace: bool) -> Array:
    if not math.prod(shape):
        return jnp.zeros(shape, default_int())
    dtype = arguments.working_dtype(logits.dtype)
    logits = opaque(jnp.moveaxis(logits, 0, -1))
    split = len(shape) - (logits.ndim - 1)
    count = 1 if replace else math.prod(shape[:split])
    logits = logits.astype(dtype)
    if replace and indices.are_few(logits.shape[-1]):  # one entry then stands for each row
        columns = jnp.split(logits, logits.shape[-1], -1)
        top = jnp.where(largest(map(jnp.isnan, columns)), jnp.nan, largest(columns))
        _, valid = check_traced("categorical", _rules(-1, 1), {"logits": top}, {"logits": 1})
    else:
        given = {"logits": logits}
        safe, valid = check_traced("categorical", _rules(-1, count), given, {"logits": 1})
        logits = safe["logits"]
    logits = jnp.minimum(logits, jnp.finfo(dtype).max)
    if replace:
        stream = Stream.open(key, shape, dtype)
        drawn = indices.with_replacement(stream, logits, logits=True)
    else:
        logits = jnp.broadcast_to(logits, shape[split:] + logits.shape[-1:])
        drawn = indices.without_replacement(Stream.open(key, logits.shape, dtype), logits, count)
        drawn = jnp.moveaxis(drawn, -1, 0).reshape(shape)
    return finish(drawn, valid, shape, default_int())
