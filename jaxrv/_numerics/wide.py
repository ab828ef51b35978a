"""Fixed-point numbers of two words, whose sums are exact however many terms they have.

A word is as wide as the floats in use, so float32 gets 64 bits without x64.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._numerics.running import running_sum


class Wide(NamedTuple):
    """The non-negative number `whole + fraction / 2^bits`, in unsigned words of `bits` bits."""

    whole: Array
    fraction: Array

    @staticmethod
    def of(x: Array) -> Wide:
        """From floats, rounded down."""
        word = np.dtype(f"uint{8 * x.dtype.itemsize}")
        whole = jnp.floor(x)
        return Wide(whole.astype(word), ((x - whole) * 2.0 ** _bits(x)).astype(word))

    def plus(self, other: Wide) -> Wide:
        """The sum."""
        fraction = self.fraction + other.fraction
        return Wide(self.whole + other.whole + _word(fraction < self.fraction, fraction), fraction)

    def minus(self, other: Wide) -> Wide:
        """The difference, for `other` no larger than `self`."""
        borrow = _word(self.fraction < other.fraction, self.whole)
        return Wide(self.whole - other.whole - borrow, self.fraction - other.fraction)

    def exceeds(self, other: Wide) -> Array:
        """self > other."""
        tied = self.whole == other.whole
        return (self.whole > other.whole) | tied & (self.fraction > other.fraction)

    def where(self, condition: Array, other: tuple[Any, Any] = (0, 0)) -> Wide:
        """`self` where `condition` holds, and elsewhere `other`."""
        return Wide(*(jnp.where(condition, a, b) for a, b in zip(self, other, strict=True)))

    def total(self) -> Wide:
        """The sum of a vector."""
        zero = np.zeros((), self.whole.dtype)
        return lax.reduce(self, Wide(zero, zero), Wide.plus, (0,))  # type: ignore[arg-type]

    def cumulative(self) -> Wide:
        """The running sums along the last axis. A sum of fractions carried if it wrapped round."""
        fraction = running_sum(self.fraction)
        carry = _word(fraction < self.fraction, fraction)
        return Wide(running_sum(self.whole + carry), fraction)

    def part(self, first: Array, second: Array) -> Wide:
        """`self` times the binary fraction whose digits are two words, rounded down."""
        zero = jnp.zeros_like(first)
        main = product(self.whole, first)
        crossed = (product(self.whole, second), product(self.fraction, first))
        return main.plus(Wide(zero, crossed[0].whole)).plus(Wide(zero, crossed[1].whole))


def product(x: Array, fraction: Array) -> Wide:
    """A word times a fraction of one word, exactly, by long multiplication of half words."""
    half = _bits(x) // 2
    mask = 2**half - 1
    x1, x0, y1, y0 = x >> half, x & mask, fraction >> half, fraction & mask
    first = x1 * y0 + (x0 * y0 >> half)
    second = x0 * y1 + (first & mask)
    return Wide(x1 * y1 + (first >> half) + (second >> half), x * fraction)


def _bits(x: Array) -> int:
    return 8 * x.dtype.itemsize


def _word(flag: Array, like: Array) -> Array:
    return flag.astype(like.dtype)
