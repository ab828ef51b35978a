"""The support of `from_logpmf`: a range of integers whose ends may lie beyond the dtype."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.arguments import as_numbers, as_scalar, default_float, default_int, is_traced
from jaxrv._numerics.count import Count

SUPPORT = "support must be (low, high), whole numbers or infinite, with low <= high"


class Integer(NamedTuple):
    """A whole number or an infinity, held at the ends of the integer dtype."""

    value: Array
    beyond: Array  # whether it was held
    whole: Array  # false for a fraction and for NaN
    unheld: Array  # the number as a float, which counts only if it was held

    @staticmethod
    def of(x: Any) -> Integer:
        """From one concrete number of any size, or from a traced array."""
        dtype = default_int()
        least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
        if not is_traced(x):
            x = np.asarray(x).item()
            value = 0 if x != x else int(min(max(x, least), most))
            beyond = x < least or x > most
            fits = abs(x) <= float(np.finfo(default_float()).max)
            unheld = default_float().type(x if fits else math.inf if x > 0 else -math.inf)
            parts = dtype.type(value), beyond, beyond or x == value, unheld
            return Integer(*map(jnp.asarray, parts))
        x = lax.stop_gradient(x)
        exact, rounded = Count.of(x), x.astype(default_float())
        below, above = exact.minus(Count.of(least)) < 0, exact.minus(Count.of(most)) > 0
        held = jnp.where(below, least, jnp.where(above, most, x.astype(dtype)))
        return Integer(held, below | above, jnp.floor(rounded) == rounded, rounded)


class Range(NamedTuple):
    """The integers from `low` to `high`, both included."""

    low: Integer
    high: Integer

    @property
    def valid(self) -> Array:
        """Whether the ends are whole and in order."""
        return self.low.whole & self.high.whole & (self.low.value <= self.high.value)

    @property
    def ends(self) -> Integer:
        """Both, along a new first axis."""
        return jax.tree.map(lambda *pair: jnp.stack(pair), self.low, self.high)

    def holds(self, k: Integer) -> Array:
        """Whether `k` is one of the integers."""
        return k.whole & ~k.beyond & (k.value >= self.low.value) & (k.value <= self.high.value)

    def within(self, lower: Array, upper: Array) -> Range:
        """The part in (lower, upper], which is not `valid` if it is empty."""
        before, last = (
            Integer.of(x if jnp.issubdtype(x.dtype, jnp.integer) else jnp.floor(x))
            for x in (lower, upper)
        )
        unlimited, empty = before.beyond & (lower < 0), before.value >= self.high.value
        start = before.value + ~(unlimited | empty)
        first = Integer(start, unlimited, before.whole & ~empty, before.unheld)

        def inner(old: Integer, new: Integer, tighter: Array) -> Integer:
            value = jnp.where(tighter, new.value, old.value)
            unheld = jnp.where(abs(new.unheld) < abs(old.unheld), new.unheld, old.unheld)
            return Integer(value, old.beyond & new.beyond, old.whole & new.whole, unheld)

        return Range(
            inner(self.low, first, first.value > self.low.value),
            inner(self.high, last, last.value < self.high.value),
        )


def unsigned(difference: Array) -> Array:
    """A difference of two integers that is not negative, but may have wrapped round."""
    return difference.astype(f"uint{8 * difference.dtype.itemsize}")


def read_number(caller: str, name: str, value: Any) -> Any:
    """One real number. An integer is not rounded to a float."""
    value = as_scalar(caller, name, value, as_numbers)
    return value if is_traced(value) else np.asarray(value).item()


def read_range(caller: str, support: Any) -> tuple[Range, float]:
    """The range, and how many integers it has: infinitely many, if that is not known."""
    try:
        low, high = support
    except (TypeError, ValueError):
        raise TypeError(f"{caller}: {SUPPORT}, got {support!r}") from None
    low, high = (read_number(caller, "an end of support", end) for end in (low, high))
    known = [end for end in (low, high) if not is_traced(end)]
    if not all(abs(end) == math.inf or end % 1 == 0 for end in known) or known != sorted(known):
        raise ValueError(f"{caller}: {SUPPORT}, got {support!r}")
    ends, limits = Range(Integer.of(low), Integer.of(high)), np.iinfo(default_int())
    if len(known) < 2:
        return ends, math.inf
    if low > limits.max or high < limits.min:
        raise ValueError(f"{caller}: support must have a point in {limits.dtype}, got {support!r}")
    return ends, high - low + 1 if limits.min <= low and high <= limits.max else math.inf
