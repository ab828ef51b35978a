"""All that the set-up asks of the user's log density, so that the rest is compiled only once."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from jaxrv._base.closure import Closure
from jaxrv._jax.stages import Ask
from jaxrv._numerics.count import Count


@dataclasses.dataclass(frozen=True)
class Formula:
    """The methods are elementwise, and answer in the dtype of their points."""

    ask: Ask
    eps: Array  # the rounding unit of the arithmetic in `values`
    entries: Array  # of the largest array that the function closed over

    @staticmethod
    def of(ask: Ask, like: Array) -> Formula:
        """For points with the dtype of the scalar `like`."""
        return Formula(ask, *ask(_facts, 2, like))

    def values(self, x: Array) -> Count:
        """The log density, computed in float64 where the backend has it."""
        return Count(*self.ask(Closure.precisely, 2, x))

    def slopes(self, x: Array) -> Array:
        """Its derivative, or NaN if the function has none in forward mode."""
        return self.ask(_slopes, 1, x)[0]

    def steps_out_of_range(self, x: Array) -> tuple[Array, Array]:
        """Its value in the dtype of the vector `x`, and how many steps overflow or underflow."""
        value, count = self.ask(_steps_out_of_range, 2, x)
        return value, count


def _facts(logpdf: Closure, _: Array) -> tuple[Array, float]:
    return logpdf.precise_eps(), float(max((x.size for x in logpdf.captured), default=0))


def _slopes(logpdf: Closure, x: Array) -> tuple[Array]:
    def slope(x: Array) -> Array:
        return jax.jvp(lambda x: logpdf(x).astype(x.dtype), (x,), (jnp.ones_like(x),))[1]

    try:
        return (jax.jit(jax.vmap(slope))(x.ravel()).reshape(x.shape),)
    except Exception:  # a `custom_vjp`, a callback and another library each refuse in their own way
        return (jnp.full_like(x, jnp.nan),)


def _steps_out_of_range(logpdf: Closure, x: Array) -> tuple[Array, Array]:
    return jax.vmap(logpdf.steps_out_of_range)(x)
