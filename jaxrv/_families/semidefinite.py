"""Covariance matrices that may be singular: their check, their rank and their square roots."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._families.covariance import cholesky, identity, inverse_factor, library, moderated
from jaxrv._jax.control import when

# How far rounding moves an eigenvalue of a correlation matrix from 0, in units of the precision.
_NOISE = 4


def product(*matrices: Array) -> Array:
    """The matrix product, in full precision also on an accelerator."""
    multiply = functools.partial(jnp.matmul, precision=lax.Precision.HIGHEST)
    return functools.reduce(multiply, matrices)


def _diagonal(matrix: Array) -> Array:
    return jnp.diagonal(matrix, axis1=-2, axis2=-1)


def is_semidefinite(cov: Any) -> Any:
    """Whether no eigenvalue is further below 0 than rounding could take it at worst."""

    def by_eigenvalues() -> Any:
        values = library(cov).linalg.eigvalsh(moderated(cov)[0])
        return values[..., 0] >= -2 * cov.shape[-1] * np.finfo(cov.dtype).eps * values[..., -1]

    # A Cholesky factor settles it, in a tenth of the time.
    if not isinstance(cov, np.ndarray):
        definite = jnp.all(_diagonal(cholesky(cov)) > 0, axis=-1)
        return when(~definite, lambda: definite | by_eigenvalues(), definite)
    try:
        return np.isfinite(np.linalg.cholesky(cov)).all(axis=(-2, -1))
    except np.linalg.LinAlgError:
        return by_eigenvalues()


def has_full_rank(cov: Array) -> Array:
    """Whether there is a Cholesky factor, and not just because rounding has hidden a zero."""
    cov = lax.stop_gradient(cov)
    eps = jnp.finfo(cov.dtype).eps
    factor = cholesky(cov) / jnp.sqrt(_diagonal(cov))[..., None]  # that of the correlations
    exists = jnp.all(_diagonal(factor) > 0, axis=-1)
    doubtful = exists & jnp.any(_diagonal(factor) ** 2 < eps**0.25, axis=-1)

    def by_inverse() -> Array:
        inverse = inverse_factor(factor)
        precision = product(inverse.mT, inverse)
        # The sum of the squares of its eigenvalues over their sum is near the largest.
        largest = jnp.sum(precision**2, axis=(-2, -1)) / _diagonal(precision).sum(axis=-1)
        return exists & (~doubtful | (largest * (_NOISE * eps) < 1))

    return when(doubtful, by_inverse, exists)


class Axes(NamedTuple):
    """The principal axes of a covariance."""

    vectors: Array  # in the columns
    spreads: Array  # the standard deviation along each, or 0 if it is within `noise`
    noise: Array  # the standard deviation that rounding alone could give

    @staticmethod
    def of(cov: Array) -> "Axes":
        """By the symmetric eigendecomposition."""
        cov, unit = moderated(cov)
        values, vectors = jnp.linalg.eigh(cov)
        eps, largest = jnp.finfo(cov.dtype).eps, values[..., -1:]
        # A Rayleigh quotient has the rounding of the variables that its axis involves, and that of
        # the largest eigenvalue only to second order.
        values = jnp.sum(vectors * product(cov, vectors), axis=-2)
        own = jnp.sum(vectors**2 * abs(_diagonal(cov))[..., None], axis=-2)
        noise = 2 * _NOISE * eps * (own + _NOISE**2 * eps * largest)
        constant = jnp.sum(vectors**2 * (_diagonal(cov) == 0)[..., None], axis=-2) > 0.5
        spreads = jnp.sqrt(jnp.where((values > noise) & ~constant, values, 0))
        return Axes(vectors, unit[..., 0] * spreads, unit[..., 0] * jnp.sqrt(noise))


@jax.custom_jvp
def symmetric_root(cov: Array) -> Array:
    """Unlike the eigenvectors, this factor has a derivative where eigenvalues repeat."""
    vectors, spreads, _ = Axes.of(cov)
    return product(vectors * spreads[..., None, :], vectors.mT)


@symmetric_root.defjvp
def _symmetric_root_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # S dS + dS S = d cov is diagonal in the eigenbasis.
    vectors, spreads, _ = Axes.of(*primals)
    change = product(vectors.mT, (tangents[0] + tangents[0].mT) / 2, vectors)
    sums = spreads[..., :, None] + spreads[..., None, :]
    solved = change / jnp.where(sums > 0, sums, jnp.inf)
    return symmetric_root(*primals), product(vectors, solved, vectors.mT)


def or_identity(chosen: Array, cov: Array) -> Array:
    """The `chosen` matrices of a batch, and a harmless one in place of each other."""
    return jnp.where(chosen[..., None, None], cov, identity(cov))


def any_root(cov: Array) -> Array:
    """The Cholesky factor of a matrix of full rank, and the symmetric root of any other."""
    full = has_full_rank(cov)
    factor = cholesky(or_identity(full, cov))
    return when(
        ~full,
        lambda: jnp.where(full[..., None, None], factor, symmetric_root(or_identity(~full, cov))),
        factor,
    )
