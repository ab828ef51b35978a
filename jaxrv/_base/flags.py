"""Derivatives that cannot be right are NaN, with a message. Values pass unchanged."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxrv._base.reporting import report
from jaxrv._jax.control import standard_promotion, vary_like


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def flag(message: str, ok: Array, source: Array) -> Array:
    """Zeros like `ok`, whose derivative in every element of `source` is NaN where it is false."""
    return vary_like(vary_like(jnp.zeros(jnp.shape(ok), source.dtype), source), ok)


@flag.defjvp
@standard_promotion
def _flag_jvp(message: str, primals: Any, tangents: Any) -> tuple[Array, Array]:
    zero = flag(message, *primals)
    spoiler = jnp.where(report(jnp.asarray(primals[0]), message), 0, jnp.nan).astype(zero.dtype)
    return zero, spoiler * tangents[1].sum()


def flag_leaves(message: str, ok: Array | bool, tree: Any) -> Any:
    """`flag`, summed over the floats of a pytree."""
    floats = (x for x in jax.tree.leaves(tree) if jnp.issubdtype(x.dtype, jnp.floating))
    return sum(flag(message, jnp.asarray(ok), x) for x in floats)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def first_order(message: str, ok: Array, x: Array) -> Array:
    """`x`, whose second derivatives are NaN unless all is `ok`."""
    return x


@first_order.defjvp
@standard_promotion
def _first_order_jvp(message: str, primals: Any, tangents: Any) -> tuple[Array, Array]:
    x = first_order(message, *primals)
    return x, tangents[1] * (1 + flag(message, primals[0].all(), x))
