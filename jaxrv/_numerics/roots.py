"""Searching a monotone function: over a table, over the floats, and by guarded Newton steps."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._jax.control import repeat_while, standard_promotion
from jaxrv._numerics.elementary import by_precision
from jaxrv._numerics.lookup import entries, first_index

_FREE_STEPS = 8  # once a step is down to the rounding noise of the function, it shrinks no more


def count_below(table: Array, x: Array) -> Array:
    """How many entries of a sorted `table` are below each `x`; at most `len(table) - 1`."""
    return first_index(lambda index: entries(table, index) >= x, table.size - 1, x.shape)


def ordinal(x: Array) -> Array:
    """The place of `x` among the floats, counted from 0. Subnormals have none."""
    bits = lax.bitcast_convert_type(abs(x), by_precision(x, jnp.int32, jnp.int64))
    place = jnp.maximum(bits - (2 ** jnp.finfo(x.dtype).nmant - 1), 0)
    return jnp.where(x < 0, -place, place)


def from_ordinal(place: Array) -> Array:
    """The inverse of `ordinal`."""
    dtype = np.dtype(f"float{8 * place.dtype.itemsize}")
    size = lax.bitcast_convert_type(abs(place) + (2 ** jnp.finfo(dtype).nmant - 1), dtype)
    return jnp.where(place == 0, 0, jnp.where(place < 0, -size, size))


def floats_on(x: Array, count: Array | np.ndarray | int) -> Array:
    """The float that is `count` places above `x`."""
    place = ordinal(x)
    return from_ordinal(place + jnp.asarray(count, place.dtype))


def _halfway(low: Array, high: Array) -> Array:
    """The mean of two integers, rounded down, without overflow."""
    return (low & high) + ((low ^ high) >> 1)


def bisect(reached: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The first float in (low, high] that has `reached`, or `high`.

    Halving the number of floats, not the distance, ends within one step a bit at any scale.
    """

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        below, above = bracket
        middle = _halfway(below, above)
        found = reached(from_ordinal(middle)) & (middle > below)
        return jnp.where(found, below, middle), jnp.where(found, middle, above)

    bracket = ordinal(low), ordinal(high)
    _, first = repeat_while(lambda b: b[0] + 1 < b[1], halve, bracket, jnp.finfo(low.dtype).bits)
    return from_ordinal(first)


class _Newton(NamedTuple):
    below: Array  # ordinals: the function is negative here,
    above: Array  # and not negative here
    trial: Array
    stride: Array  # the length of the last Newton step


def newton(
    function: Callable[[Array], tuple[Array, Array]],
    low: Array,
    high: Array,
    start: Array,
    resolution: Array,
) -> Array:
    """The first x in (low, high] where a non-decreasing function is not negative.

    `function` returns its value and its slope, and values within `resolution` of 0 count as 0
    where the slope is positive. A Newton step is taken if it stays in the bracket and, after the
    first few, is at most half of the last one. Otherwise the bracket is halved, which finds jumps
    and the left ends of flat parts to the float.
    """
    bits = jnp.finfo(low.dtype).bits

    def step(number: Array, state: _Newton) -> _Newton:
        x = from_ordinal(state.trial)
        value, slope = function(x)
        active, rising = state.below + 1 < state.above, (slope > 0) & (slope < jnp.inf)
        root = rising & (abs(value) <= resolution)
        above = jnp.where(active & (root | (value >= 0)), state.trial, state.above)
        below = jnp.where(active & (root | ~(value >= 0)), state.trial, state.below)

        stride = value / jnp.where(rising, slope, 1)
        target = ordinal(x - stride)
        # A step too short to change x goes to the next float, which closes the bracket.
        target = jnp.where(target == state.trial, target + jnp.where(value < 0, 1, -1), target)
        target = jnp.where(target == above, above - 1, target)
        target = jnp.where(target == below, below + 1, target)
        good = rising & (target > below) & (target < above)
        good &= (abs(stride) <= state.stride / 2) | (number < _FREE_STEPS)
        good &= number < bits  # so that halving has the rounds to finish
        trial = jnp.where(good, target, _halfway(below, above))
        return _Newton(below, above, trial, jnp.where(good, abs(stride), jnp.inf))

    below, above = ordinal(low), ordinal(high)
    trial = jnp.clip(ordinal(start), below + 1, above - 1)
    state = _Newton(below, above, trial, jnp.full_like(low, jnp.inf))
    return from_ordinal(repeat_while(lambda s: s.below + 1 < s.above, step, state, 2 * bits).above)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def implicit_root(function: Callable[[Array, Any], Array], x: Array, parameters: Any) -> Array:
    """`x`, with the derivatives that keep the elementwise `function(x, parameters)` constant."""
    return x


@implicit_root.defjvp
@standard_promotion
def _implicit_root_jvp(function: Any, primals: Any, tangents: Any) -> tuple[Array, Array]:
    x, parameters = implicit_root(function, *primals), primals[1]
    _, slope = jax.jvp(lambda x: function(x, parameters), (x,), (jnp.ones_like(x),))
    _, change = jax.jvp(lambda parameters: function(x, parameters), (parameters,), (tangents[1],))
    return x, -change / slope
