"""Running totals that keep what rounding takes from each addition."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax


class Sum(NamedTuple):
    """A total with Kahan's compensation (1965). It is `value - lost`."""

    value: Array
    lost: Array

    @staticmethod
    def of(value: Array) -> Sum:
        """A total that starts at `value`."""
        return Sum(value, jnp.zeros_like(value))

    def plus(self, addend: Array) -> Sum:
        """The total with one more term."""
        corrected = addend - self.lost
        value = self.value + corrected
        return Sum(value, lax.stop_gradient((value - self.value) - corrected))
