"""Whole numbers beyond the last that a float holds exactly: 2^24 in float32."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def opaque(tree: Any) -> Any:
    """Hide constants from XLA's compiler.

    It would turn (x + c) + d into x + (c + d), which loses d, and it would spend minutes
    interpreting the sums over a constant table.
    """
    return lax.optimization_barrier(tree)


class Count(NamedTuple):
    """The number `rounded + rest`, which is exact for any integer as wide as the floats."""

    rounded: Array
    rest: Array

    @staticmethod
    def of(x: Any, dtype: Any = float) -> Count:
        """From an array of integers or of floats."""
        x = jnp.asarray(x)
        if x.dtype.kind not in "iu" or x.dtype.itemsize < 4:
            return Count(x.astype(dtype), jnp.zeros(x.shape, dtype))
        bottom = x & (2 ** (4 * x.dtype.itemsize) - 1)
        return Count.sum((x - bottom).astype(dtype), bottom.astype(dtype))

    @staticmethod
    def sum(x: Array, y: Array) -> Count:
        """x + y and its rounding error, by Knuth's two-sum."""
        total = x + y
        share = total - x
        return Count(total, lax.stop_gradient((x - (total - share)) + (y - share)))

    def minus(self, other: Count) -> Array:
        """The difference, with its exact sign and a float's relative precision."""
        return (self.rounded - other.rounded) + (self.rest - other.rest)

    def minus_product(self, n: Count, p: Array) -> Array:
        """self - n p, without the rounding error of the product, as in Dekker (1971)."""
        (n1, n2), (p1, p2) = _halves(n.rounded), _halves(p)
        return ((((self.rounded - n1 * p1) - n1 * p2) - n2 * p1) - n2 * p2) + (
            self.rest - n.rest * p
        )

    def times(self, other: Count) -> Count:
        """The product, to twice a float's precision."""
        (x1, x2), (y1, y2) = _halves(self.rounded), _halves(other.rounded)
        main = Count.sum(x1 * y1, x1 * y2 + x2 * y1)
        small = x2 * y2 + (self.rounded * other.rest + self.rest * other.rounded)
        return Count(main.rounded, main.rest + small)

    def replace(self, condition: Array, other: Count) -> Count:
        """`other` where `condition` holds."""
        return Count(*(jnp.where(condition, a, b) for a, b in zip(other, self, strict=True)))

    def astype(self, dtype: Any) -> Array:
        """A non-negative count as an array. An integer dtype saturates at its largest value."""
        if jnp.issubdtype(dtype, jnp.floating):
            return (self.rounded + self.rest).astype(dtype)
        largest = np.iinfo(dtype).max
        overflows = self.rounded - float(largest + 1) >= -self.rest
        # A quarter fits a signed word even if `rounded` itself does not; the sum may wrap round.
        word = jnp.int64 if self.rounded.dtype == jnp.float64 else jnp.int32
        fours = jnp.floor(self.rounded / 4)
        value = 4 * fours.astype(word) + ((self.rounded - 4 * fours) + self.rest).astype(word)
        return jnp.where(overflows, np.array(largest, dtype), value.astype(dtype))

    def saturated(self, dtype: Any) -> Array:
        """As `astype`, where a float dtype saturates too."""
        if jnp.issubdtype(dtype, jnp.integer):
            return self.astype(dtype)
        return jnp.minimum(self.astype(dtype), jnp.finfo(dtype).max)


def power_of_two_below(x: Array) -> Array:
    """The largest power of two that is at most a positive `x`."""
    word, mantissa = np.dtype(f"int{8 * x.dtype.itemsize}"), jnp.finfo(x.dtype).nmant
    bits = lax.bitcast_convert_type(x, word)
    return lax.bitcast_convert_type(bits >> mantissa << mantissa, x.dtype)


def _halves(x: Array) -> tuple[Array, Array]:
    """Two parts of `x` so short that their products are exact, fused with a sum or not."""
    word, cut = (jnp.int64, 27) if x.dtype == jnp.float64 else (jnp.int32, 12)
    bits = lax.bitcast_convert_type(lax.stop_gradient(x), word)
    top = lax.bitcast_convert_type((bits + 2 ** (cut - 1)) >> cut << cut, x.dtype)
    return top, x - top
