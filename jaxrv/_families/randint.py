"""The uniform law on a range of integers."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, Shape, ShapeLike
from jaxrv._base.draw import finish
from jaxrv._base.reporting import report
from jaxrv._jax.control import compiled
from jaxrv._jax.sharding import as_sharding, partitioned
from jaxrv._random.integers import uniform_below
from jaxrv._random.stream import Stream


class _End(NamedTuple):
    """A bound of any dtype, in a form that holds every draw and the number after the largest."""

    place: Any  # how far above the smallest draw, in an unsigned word, where it may wrap round
    is_draw: Any  # whether the dtype of the draws holds it
    is_past: Any  # whether it is the number after the largest

    @staticmethod
    def of(x: Any, dtype: np.dtype) -> "_End":
        """From a NumPy or a JAX array. A float loses its fraction, as in `jax.random`."""
        xp = jnp if isinstance(x, Array) else np
        word = np.dtype(np.uint64 if dtype.itemsize == 8 else np.uint32)
        least, past = np.iinfo(dtype).min, np.iinfo(dtype).max + 1
        if x.dtype.kind in "iu":
            own, number = np.iinfo(x.dtype), x.dtype.type
            is_draw = (x >= number(max(least, own.min))) & (x <= number(min(past - 1, own.max)))
            is_past = x == number(past) if past <= own.max else xp.zeros_like(is_draw)
            value = x.astype(word)
        else:
            x = xp.trunc(x.astype(arguments.working_dtype(x.dtype)))
            is_draw, is_past = (x >= float(least)) & (x < float(past)), x == float(past)
            value = xp.where(is_draw, x, 0).astype(dtype).astype(word)
        last = word.type(past - 1 - least)
        place = xp.where(is_past, xp.add(last, word.type(1)), xp.add(value, word.type(-least)))
        return _End(place[()], is_draw[()], is_past[()])  # scalars pass a transfer guard

    def reaches(self, low: "_End") -> Any:
        """Whether the range from `low` to here is in order, and within the dtype."""
        return low.is_draw & (self.is_past | (self.is_draw & (self.place >= low.place)))


def _complaint(dtype: np.dtype) -> str:
    least, past = np.iinfo(dtype).min, np.iinfo(dtype).max + 1
    return (
        f"randint: minval and maxval must be in order, and from {least} to {past} for draws of "
        f"{dtype}, got minval={{}}, maxval={{}}"
    )


def _read(name: str, value: Any) -> Any:
    """A bound as an array: of NumPy if it is concrete, since JAX might narrow it."""
    if type(value) is int and not -(2**63) <= value < 2**64:
        value = arguments.as_floats("randint", name, value)
    value = arguments.as_numbers("randint", name, value)
    if arguments.is_traced(value):
        return lax.stop_gradient(value)
    return np.asarray(jax.device_get(value))


def randint(
    key: Array,
    shape: ShapeLike,
    minval: Numbers,
    maxval: Numbers,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw integers uniformly from a range that leaves out its upper end.

        P(X = k) = 1 / (maxval - minval),  minval <= k < maxval

    A draw is minval + floor((maxval - minval) U) in integer arithmetic, for a U of 64 bits, or of
    128 for a 64-bit dtype. So each probability is right to 2^-64 or 2^-128, on any range.

    Args:
        key: a PRNG key.
        shape: the shape of the result, or None for that of the bounds.
        minval: the smallest draw.
        maxval: one more than the largest draw, which `dtype` need not hold. If it equals `minval`,
            so does the draw.
        dtype: an integer dtype, by default JAX's.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of integers.

    Raises:
        ValueError: if concrete bounds are out of order, or give draws that `dtype` cannot hold.
            Traced ones give -1, which an unsigned dtype shows as its largest value.

    References:
        Lemire (2019), "Fast random integer generation in an interval", for multiplying in place of
        a remainder.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.randint(key, (2,), [5, 255], [6, 256], "uint8").tolist()
        [5, 255]
    """
    caller = "randint"
    key = arguments.as_key(caller, key)
    given = _read("minval", minval), _read("maxval", maxval)
    dtype = arguments.as_dtype(caller, dtype, counts=True)
    if dtype.kind not in "iu":
        raise TypeError(f"{caller}: dtype must be an integer dtype, got {dtype}")
    shapes = {"minval": given[0].shape, "maxval": given[1].shape}
    shape = arguments.broadcast_shape(caller, shapes, shape)
    arguments.check_size(caller, shape)
    low, high = (x if isinstance(x, Array) else _End.of(x, dtype) for x in given)
    # A concrete bound must fit, whatever a traced one is.
    valid = low.is_draw if isinstance(low, _End) else np.True_
    if isinstance(high, _End):
        valid = high.reaches(low) if isinstance(low, _End) else high.is_draw | high.is_past
    if not valid.all():
        first = np.unravel_index(np.argmin(valid), valid.shape)
        shown = (
            x if isinstance(x, Array) else np.broadcast_to(x, valid.shape)[first] for x in given
        )
        raise ValueError(_complaint(dtype).format(*shown))
    return _randint(key, low, high, shape, dtype, as_sharding(caller, out_sharding, shape))


@compiled(3, 4, 5)
def _randint(
    key: Array, minval: Any, maxval: Any, shape: Shape, dtype: np.dtype, out_sharding: Any
) -> Array:
    def fill(sharding: Any, key: Array, *given: Any) -> Array:
        low, high = (x if isinstance(x, _End) else _End.of(x, dtype) for x in given)
        word = low.place.dtype
        least = np.array(np.iinfo(dtype).min).astype(word)
        shown = ((x.place + least).astype(dtype) if isinstance(x, _End) else x for x in given)
        valid = report(high.reaches(low), _complaint(dtype), *shown)
        stream = Stream.open(key, shape, f"float{8 * word.itemsize}", dtype, sharding)
        # A size of 0 stands for the whole word, so an empty range is drawn as one of 1.
        size = jnp.where(high.is_past | (high.place > low.place), high.place - low.place, 1)
        return finish(low.place + least + uniform_below(stream, size), valid, shape, dtype)

    return partitioned(fill, (key, minval, maxval), shape, out_sharding)
