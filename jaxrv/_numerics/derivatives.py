"""Tools for a value that is computed one way and differentiated another."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._jax.control import standard_promotion


@jax.custom_jvp
def with_value(x: Array, value: Array) -> Array:
    """`value`, with the derivatives of `x`: for mending a rounding error."""
    return value


with_value.defjvp(
    lambda primals, tangents: (
        with_value(*primals),
        jnp.broadcast_to(tangents[0], primals[1].shape).astype(primals[1].dtype),
    )
)


def clip_value(x: Array, low: Array | float, high: Array | float) -> Array:
    """Bring back into [low, high] what rounding took out, and leave the derivatives alone."""
    return with_value(x, lax.stop_gradient(jnp.clip(x, low, high)))


@jax.custom_jvp
def divide(x: Array, y: Array) -> Array:
    """x / y. JAX's own derivative forms 1 / y^2, which leaves the floats long before this one."""
    return x / y


@divide.defjvp
@standard_promotion
def _divide_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    ratio = divide(*primals)
    return ratio, divide(tangents[0] - ratio * tangents[1], primals[1])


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


def spoiled_unless(valid: Array, x: Array) -> Array:
    """`x`, with a NaN derivative where it is not `valid`.

    A result that is replaced by NaN has a derivative of 0, and `jax.grad` shows only that.
    """
    if not jnp.issubdtype(x.dtype, jnp.floating):
        return x
    return with_value(x * jnp.where(valid, 1, jnp.nan).astype(x.dtype), x)
