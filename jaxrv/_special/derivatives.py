"""Tools for a value that is computed one way and differentiated another."""

import jax
import jax.numpy as jnp
from jax import Array, lax


@jax.custom_jvp
def with_log(value: Array, logarithm: Array) -> Array:
    """`value`, with the derivatives of a constant times exp(`logarithm`), of the same shape.

    A value that has overflowed or underflowed counts as constant.
    """
    return value


@with_log.defjvp
def _with_log_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    value = with_log(*primals)
    return value, jnp.where(jnp.isinf(value), 0, value) * tangents[1]


def only_where(condition: Array, x: Array) -> Array:
    """`x`, constant elsewhere: a derivative that overflows there cannot turn into 0 * inf."""
    return jnp.where(condition, x, lax.stop_gradient(x))


def in_range(x: Array) -> Array:
    """Whether `x` has neither underflowed nor overflowed."""
    return (abs(x) > 0) & (abs(x) < jnp.inf)
