"""The multivariate normal law."""

import functools
from typing import Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.arguments import (
    Numbers,
    OptionalDType,
    OutSharding,
    ShapeLike,
    one_of,
)
from jaxrv._base.draw import Kernel, draw, kernel
from jaxrv._base.parametric import Family
from jaxrv._base.rules import Rule, finite
from jaxrv._families.covariance import (
    cholesky,
    inverse_factor,
    is_definite,
    library,
    matrix_rules,
    moderated,
    multiply,
)
from jaxrv._numerics.elementary import log
from jaxrv._random.stream import Stream
from jaxrv._special.normal_tails import normal_deviate, normal_log_pdf


def _is_semidefinite(cov: Any) -> Any:
    values = library(cov).linalg.eigvalsh(moderated(cov)[0])
    return values[..., 0] >= -_rounding(values)[..., 0]


def _rounding(eigenvalues: Any) -> Any:
    """How far rounding can move an eigenvalue."""
    return 2 * eigenvalues.shape[-1] * np.finfo(eigenvalues.dtype).eps * eigenvalues[..., -1:]


def _moment_rules(allowed: str, holds: Any) -> tuple[Rule, ...]:
    return finite("mean"), *matrix_rules("cov", allowed, holds)


class MultivariateNormal(Family):
    """The multivariate normal law.

        f(x) = exp(-(x - mean)' inv(cov) (x - mean) / 2) / sqrt(det(2 pi cov))

    See `multivariate_normal` for how it is drawn.

    Args:
        mean: the mean along the last axis. Other axes are a batch.
        cov: the covariance matrix in the last two axes, symmetric and positive definite.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.MultivariateNormal([0, 1], [[2, 1], [1, 2]]).sample(key, 5).shape
        (5, 2)
    """

    mean: Array
    cov: Array
    _rules = _moment_rules(
        'positive definite (multivariate_normal takes a singular one with method="eigh")',
        is_definite,
    )
    _event_ranks: ClassVar = {"mean": 1, "cov": 2}

    def __init__(self, mean: Numbers, cov: Numbers) -> None:
        self._set(mean=mean, cov=cov)

    def _draw(self, stream: Stream) -> Array:
        return self.mean + multiply(cholesky(self.cov), normal_deviate(stream.uniform()))

    def _log_prob(self, x: Array) -> Array:
        factor = cholesky(self.cov)
        inside = jnp.isfinite(x)
        z = multiply(inverse_factor(factor), jnp.where(inside, x - self.mean, 0))
        terms = normal_log_pdf(z) - log(jnp.diagonal(factor, axis1=-2, axis2=-1))
        return jnp.sum(jnp.where(inside, terms, -jnp.inf), axis=-1)

    def _moments(self) -> tuple[Array, Array]:
        return self.mean, jnp.diagonal(self.cov, axis1=-2, axis2=-1)


def _decompose(cov: Array) -> tuple[Array, Array]:
    cov, unit = moderated(cov)
    values, vectors = jnp.linalg.eigh(cov)
    return unit[..., 0] * jnp.sqrt(jnp.maximum(values, 0)), vectors


def _product(*matrices: Array) -> Array:
    return functools.reduce(
        functools.partial(jnp.matmul, precision=lax.Precision.HIGHEST), matrices
    )


@jax.custom_jvp
def _symmetric_root(cov: Array) -> Array:
    """Unlike the eigenvectors, this factor has a derivative where eigenvalues repeat."""
    roots, vectors = _decompose(cov)
    return _product(vectors * roots[..., None, :], vectors.mT)


@_symmetric_root.defjvp
def _symmetric_root_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # S dS + dS S = d cov is diagonal in the eigenbasis.
    roots, vectors = _decompose(*primals)
    change = _product(vectors.mT, (tangents[0] + tangents[0].mT) / 2, vectors)
    sums = roots[..., :, None] + roots[..., None, :]
    solved = change / jnp.where(sums > 0, sums, jnp.inf)
    return _symmetric_root(*primals), _product(vectors, solved, vectors.mT)


@kernel(
    *_moment_rules("positive semidefinite", _is_semidefinite), event_ranks={"mean": 1, "cov": 2}
)
def _semidefinite(stream: Stream, mean: Array, cov: Array) -> Array:
    return mean + multiply(_symmetric_root(cov), normal_deviate(stream.uniform()))


_METHODS: dict[str, Kernel] = {
    "cholesky": MultivariateNormal._kernel,
    "eigh": _semidefinite,
    "svd": _semidefinite,
}


def multivariate_normal(
    key: Array,
    mean: Numbers,
    cov: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    method: Literal["cholesky", "eigh", "svd"] = "cholesky",
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the multivariate normal law.

        f(x) = exp(-(x - mean)' inv(cov) (x - mean) / 2) / sqrt(det(2 pi cov))

    A draw is mean + A Z, where A A' = cov and Z is a vector of standard normals.

    Args:
        key: a PRNG key.
        mean: the mean along the last axis. Other axes are a batch.
        cov: the covariance matrix in the last two axes, symmetric and positive definite.
        shape: the shape of the result without its last axis, by default that of the batch.
        dtype: a float dtype, by default JAX's.
        method: "cholesky" takes the Cholesky factor for A. "eigh" and "svd" both take the symmetric
            square root, and allow a singular `cov`.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of shape `shape + mean.shape[-1:]`.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.multivariate_normal(key, [0, 1], [[2, 1], [1, 2]], (5,)).shape
        (5, 2)
    """
    formula = _METHODS[one_of("multivariate_normal", "method", method, _METHODS)]
    return draw(
        "multivariate_normal", formula, key, shape, dtype, out_sharding, {"mean": mean, "cov": cov}
    )
