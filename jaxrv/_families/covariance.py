"""Covariance and scale matrices as parameters: their checks and their Cholesky factors."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.arguments import can_compute
from jaxrv._base.rules import Rule, is_finite
from jaxrv._jax.tracers import eagerly


def library(x: Any) -> Any:
    """NumPy or `jax.numpy`, whichever `x` belongs to."""
    return np if isinstance(x, np.ndarray) else jnp


def is_symmetric(cov: Any) -> Any:
    """Finite, and symmetric but for the rounding of a float32 computation."""
    xp = library(cov)
    spread = xp.sqrt(abs(xp.diagonal(cov, axis1=-2, axis2=-1)))
    allowed = 1e-3 * spread[..., :, None] * spread[..., None, :]
    return is_finite(cov) & (abs(cov - xp.swapaxes(cov, -1, -2)) <= allowed)


def moderated(cov: Any) -> tuple[Any, Any]:
    """`cov` over the square of a unit, and that unit: 1, unless factoring would overflow."""
    xp = library(cov)
    huge = abs(cov).max(axis=(-2, -1), keepdims=True) > np.finfo(cov.dtype).max / 2**16
    unit = xp.where(huge, 2**8, 1).astype(cov.dtype)
    return cov / (unit * unit), unit


def cholesky(cov: Array) -> Array:
    """The lower triangular L with L L' = cov, or NaN if there is none."""
    cov, unit = moderated(cov)
    return unit * jnp.linalg.cholesky(cov)


def is_definite(cov: Any) -> Any:
    """Whether the Cholesky factor exists."""
    if not isinstance(cov, np.ndarray):
        return jnp.all(jnp.diagonal(cholesky(cov), axis1=-2, axis2=-1) > 0, axis=-1)
    if not can_compute():
        return np.ones(cov.shape[:-2], bool)  # the traced check follows
    with eagerly():  # the same factorisation, and so the same verdict
        return np.asarray(is_definite(jnp.asarray(cov)))


def identity(cov: Array) -> Array:
    """The identity matrix of the size of `cov`."""
    return jnp.eye(cov.shape[-1], dtype=cov.dtype)


def multiply(matrix: Array, vectors: Array) -> Array:
    """`matrix` times each vector, in full precision also on an accelerator."""
    return jnp.einsum("...ij,...j->...i", matrix, vectors, precision=lax.Precision.HIGHEST)


def inverse_factor(factor: Array) -> Array:
    """The inverse of a lower triangular matrix."""
    ones = jnp.broadcast_to(identity(factor), factor.shape)
    return lax.linalg.triangular_solve(factor, ones, left_side=True, lower=True)


def matrix_rules(
    name: str, allowed: str = "positive definite", holds: Callable[[Any], Any] = is_definite
) -> tuple[Rule, ...]:
    """The parameter `name` is a symmetric matrix for which `holds` is true."""
    return (
        Rule((name,), "finite and symmetric", is_symmetric, (identity,)),
        Rule((name,), allowed, lambda cov: holds(cov)[..., None, None], (identity,), quoted=False),
    )
