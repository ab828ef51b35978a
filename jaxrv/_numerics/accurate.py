"""Exponentials and logarithms that ask the backend for its most accurate version.

By default a TPU before v6e computes these with errors of up to thousands of units in the last
place, which would void every error estimate. A CPU has one version, and ignores the request.
"""

import inspect
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike


def _highest(operation: Callable[..., Array]) -> Callable[[ArrayLike], Array]:
    def function(x: ArrayLike) -> Array:
        x = jnp.asarray(x)
        x = x if jnp.issubdtype(x.dtype, jnp.floating) else x.astype(float)
        return operation(x, accuracy=lax.AccuracyMode.HIGHEST)

    return function


exp, expm1, log, log1p = map(_highest, (lax.exp, lax.expm1, lax.log, lax.log1p))
# Where JAX lets one choose, its default for erfc rests on the default exp.
erfc = _highest(lax.erfc) if "accuracy" in inspect.signature(lax.erfc).parameters else lax.erfc


def logaddexp(x: ArrayLike, y: ArrayLike) -> Array:
    """log(exp(x) + exp(y))."""
    dtype = jnp.result_type(x, y, float)
    return _logaddexp(*(jnp.asarray(z, dtype) for z in jnp.broadcast_arrays(x, y)))


@jax.custom_jvp
def _logaddexp(x: Array, y: Array) -> Array:
    gap = x - y  # NaN for two infinities of one sign
    return jnp.where(jnp.isnan(gap), x + y, jnp.maximum(x, y) + log1p(exp(-abs(gap))))


@_logaddexp.defjvp
def _logaddexp_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    total = _logaddexp(*primals)
    x, y = (exp(jnp.where(jnp.isinf(total), -jnp.inf, z - total)) for z in primals)
    return total, x * tangents[0] + y * tangents[1]


def logsumexp(x: Array) -> Array:
    """log(sum(exp(x))) over all the elements."""
    top = lax.stop_gradient(x.max())
    top = jnp.where(jnp.isfinite(top), top, 0)
    return top + log(exp(x - top).sum())
