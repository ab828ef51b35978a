"""Scrambled Sobol' points."""

from __future__ import annotations

import functools
import operator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.arguments import OptionalDType, OutSharding
from jaxrv._base.draw import finish
from jaxrv._base.reporting import report
from jaxrv._estimation.direction_numbers import DIGITS, MAX_DIMENSIONS, direction_numbers
from jaxrv._jax.control import compiled, pin
from jaxrv._jax.sharding import as_sharding, partitioned
from jaxrv._random.stream import Stream

MAX_POINTS = 2**DIGITS
_LOW_DIGITS = 8  # of an index: a long run of points is put together from two short tables


class Net(NamedTuple):
    """A digital net. Its coordinates are binary fractions in words as wide as the floats."""

    directions: Array  # one for each digit of an index, along the first axis
    shift: Array

    @staticmethod
    def scrambled(key: Array, shape: tuple[int, ...], dtype: np.dtype) -> Net:
        """Independent scrambles of the Sobol' sequence, whose dimension ends the `shape`.

        This is Matoušek's: a random lower triangular matrix on the digits, then a random shift.
        """
        word, bits = np.dtype(f"uint{8 * dtype.itemsize}"), 8 * dtype.itemsize
        first, second = Stream.open(key, (*shape, DIGITS + 1), dtype).bits()
        noise = pin(first if bits == DIGITS else first.astype(word) << DIGITS | second)
        digit = lax.iota(word, DIGITS)
        columns = (noise[..., 1:] | word.type(1 << bits - 1)) >> digit
        plain = lax.optimization_barrier(jnp.asarray(direction_numbers(shape[-1]), word))
        plain = plain.reshape(DIGITS, *[1] * (len(shape) - 1), -1, 1)
        terms = columns * (plain >> (DIGITS - 1 - digit) & 1)
        return Net(pin(lax.reduce_xor(terms, (terms.ndim - 1,))), noise[..., 0])

    def words(self, index: Array, digits: int = DIGITS) -> Array:
        """The points of these indices, which have so many `digits`, in Gray code order."""
        code = (index ^ index >> 1).reshape(*index.shape, *[1] * self.shift.ndim)
        terms = (jnp.where(code >> j & 1 == 1, self.directions[j], 0) for j in range(digits))
        return functools.reduce(operator.xor, terms, self.shift)


def as_fraction(words: Array) -> Array:
    """A float strictly inside (0, 1). It is rounded down, so that no point leaves its stratum."""
    bits = 8 * words.dtype.itemsize
    dtype = np.dtype(f"float{bits}")
    # With the first digit that does not fit cleared, rounding to the nearest float goes down.
    kept = words & ~(words >> np.finfo(dtype).nmant + 1)
    return jnp.maximum(kept.astype(dtype), 0.5) * 2.0**-bits


def sobol(
    key: Array,
    n: int,
    dim: int,
    dtype: OptionalDType = None,
    *,
    start: int | Array = 0,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw points of a scrambled Sobol' sequence, for quasi-Monte Carlo.

    Each point is uniform on the unit cube, so an average over them is unbiased. Together they are
    spread evenly, so for a smooth function its error falls nearly as fast as 1 / n, or faster. They
    are not independent: take a standard error from several keys, as `quasi_monte_carlo` does.

    The points are best balanced if `n` is a power of two, and `start` a multiple of it.

    Args:
        key: a PRNG key, which chooses the scramble.
        n: the number of points.
        dim: the number of coordinates, at most 21,201. The first ones are the best spread.
        dtype: a float dtype, by default JAX's.
        start: the index of the first point. It may be traced, and costs nothing. One key gives one
            sequence of 2^32 points, whatever `n` and `start` are.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of shape `(n, dim)`, strictly inside (0, 1).

    Raises:
        TypeError: if `n` or `dim` is traced, or an argument is not a whole number.
        ValueError: if an argument is out of range. A traced `start` then gives NaN.

    References:
        Joe and Kuo (2008), "Constructing Sobol sequences with better two-dimensional projections".
        Matoušek (1998), "On the L2-discrepancy for anchored boxes".

    Examples:
        >>> import jax, jaxrv
        >>> u = jaxrv.sobol(jax.random.key(0), 1024, 2)
        >>> int((u < 0.5).all(axis=1).sum())
        256
    """
    key, dtype = arguments.as_key("sobol", key), arguments.as_dtype("sobol", dtype)
    empty = isinstance(n, int | np.integer) and n == 0
    n = 0 if empty else arguments.as_count("sobol", "n", n, MAX_POINTS)
    shape = (n, arguments.as_count("sobol", "dim", dim, MAX_DIMENSIONS))
    arguments.check_size("sobol", shape)
    start = _read_start(start, n)
    return _sobol(key, start, shape, dtype, as_sharding("sobol", out_sharding, shape))


def _last_start(n: int) -> int:
    return MAX_POINTS - max(n, 1)


def _complaint(n: int) -> str:
    return f"sobol: start must be from 0 to {_last_start(n)} for n={n}, got {{}}"


def _read_start(start: Any, n: int) -> Any:
    if isinstance(start, float) and start.is_integer():
        start = int(start)
    is_array = getattr(start, "shape", None) == () and jnp.issubdtype(start.dtype, jnp.integer)
    if not (is_array or isinstance(start, int)):
        raise TypeError(f"sobol: start must be one whole number, got {start!r}")
    if arguments.is_traced(start):
        return start
    if not 0 <= int(start) <= _last_start(n):
        raise ValueError(_complaint(n).format(start))
    return np.uint32(int(start))


@compiled(2, 3, 4)
def _sobol(
    key: Array, start: Array, shape: tuple[int, int], dtype: np.dtype, out_sharding: Any
) -> Array:
    n, dim = shape

    def fill(_: Any, key: Array, start: Array) -> Array:
        last = start.dtype.type(min(_last_start(n), jnp.iinfo(start.dtype).max))
        valid = report((start >= 0) & (start <= last), _complaint(n), start)
        net = Net.scrambled(key, (dim,), arguments.working_dtype(dtype))
        points = as_fraction(_run_of_points(net, start.astype(jnp.uint32), n))
        if points.dtype != dtype:  # a narrower float may round to an end
            info = jnp.finfo(dtype)
            points = jnp.clip(points, float(info.tiny), 1 - float(info.epsneg))
        return finish(points, valid, shape, dtype)

    return partitioned(fill, (key, start), shape, out_sharding)


def _run_of_points(net: Net, start: Array, n: int) -> Array:
    """A point is linear in the digits of its index, so the low and the high ones work apart."""
    width, index = 2**_LOW_DIGITS, lax.iota(jnp.uint32, n)
    if n <= 4 * width:
        return net.words(start + index)
    offset = start % width
    low = pin(net.words(lax.iota(jnp.uint32, width), _LOW_DIGITS) ^ net.shift)
    high = pin(net.words(start - offset + width * lax.iota(jnp.uint32, n // width + 2)))

    def rows(table: Array, number: Array) -> Array:
        return table.at[number].get(mode="promise_in_bounds")

    return rows(low, (offset + index) % width) ^ rows(high, (offset + index) // width)
