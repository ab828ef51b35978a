"""The multivariate normal law."""

import functools
from typing import ClassVar, Literal

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike, one_of
from jaxrv._base.draw import Kernel, draw, kernel
from jaxrv._base.parametric import Family
from jaxrv._base.rules import finite
from jaxrv._families.covariance import cholesky, identity, inverse_factor, matrix_rules, multiply
from jaxrv._families.semidefinite import (
    Axes,
    any_root,
    has_full_rank,
    is_semidefinite,
    or_identity,
    product,
    symmetric_root,
)
from jaxrv._jax.control import when
from jaxrv._numerics.elementary import LOG_2PI, log
from jaxrv._random.stream import Stream
from jaxrv._special.normal_tails import normal_deviate, normal_log_pdf

Method = Literal["cholesky", "eigh", "svd"]
_SIGMAS = 6  # of rounding noise, within which a point is taken to lie in a singular law's subspace


class MultivariateNormal(Family):
    """The multivariate normal law.

        f(x) = exp(-(x - mean)' inv(cov) (x - mean) / 2) / sqrt(det(2 pi cov))

    A singular `cov` puts the law on a subspace through the mean. `log_prob` is then the density
    within it, by the pseudo-inverse and the pseudo-determinant, and is -inf away from it.
    See `multivariate_normal` for how it is drawn.

    Args:
        mean: the mean along the last axis. Other axes are a batch.
        cov: the covariance matrix in the last two axes, symmetric and positive semidefinite.
        method: as in `multivariate_normal`, but a singular `cov` is drawn as by "eigh" in any case.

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
    method: Method = "cholesky"  # also that of a law which was stored without one
    _static = ("method",)
    _rules = (finite("mean"), *matrix_rules("cov", "positive semidefinite", is_semidefinite))
    _event_ranks: ClassVar = {"mean": 1, "cov": 2}

    def __init__(self, mean: Numbers, cov: Numbers, *, method: Method = "cholesky") -> None:
        self._set(mean=mean, cov=cov, method=one_of(self._name, "method", method, _METHODS))

    def _draw(self, stream: Stream) -> Array:
        root = any_root if self.method == "cholesky" else symmetric_root
        return self.mean + multiply(root(self.cov), normal_deviate(stream.uniform()))

    def _log_prob(self, x: Array) -> Array:
        inside, full = jnp.isfinite(x), has_full_rank(self.cov)
        x = jnp.where(inside, x, self.mean)
        value = _log_density(or_identity(full, self.cov), x - self.mean)
        singular = functools.partial(_in_subspace, or_identity(~full, self.cov), self.mean, x)
        value = when(~full, lambda: jnp.where(full, value, singular()), value)
        return jnp.where(inside.all(axis=-1), value, -jnp.inf)

    def _moments(self) -> tuple[Array, Array]:
        return self.mean, jnp.diagonal(self.cov, axis1=-2, axis2=-1)


def _log_density(cov: Array, offset: Array) -> Array:
    factor = cholesky(cov)
    z = multiply(inverse_factor(factor), offset)
    return jnp.sum(normal_log_pdf(z) - log(jnp.diagonal(factor, axis1=-2, axis2=-1)), axis=-1)


def _in_subspace(cov: Array, mean: Array, x: Array) -> Array:
    """The log density of a singular law, in the coordinates of its principal axes."""
    fixed = lax.stop_gradient(cov)
    vectors, spreads, noise = Axes.of(fixed)
    kept, along = spreads > 0, multiply(vectors.mT, x - mean)
    units = jnp.where(kept, spreads, jnp.inf)
    # The axes have no derivative where eigenvalues repeat, so they stay, and `cov` moves in them.
    whitening = vectors / units[..., None, :]
    white = identity(cov) + product(whitening.mT, cov - fixed, whitening)
    volume = jnp.sum(jnp.where(kept, log(units), -LOG_2PI / 2), axis=-1)

    sizes = multiply(abs(vectors.mT), abs(x) + abs(mean)) + spreads[..., -1:]
    near = kept | (abs(along) <= _SIGMAS * (noise + jnp.finfo(x.dtype).eps * sizes))
    return jnp.where(near.all(axis=-1), _log_density(white, along / units) - volume, -jnp.inf)


@kernel(
    finite("mean"),
    *matrix_rules("cov", 'positive definite (method="eigh" takes a singular one)'),
    event_ranks=MultivariateNormal._event_ranks,
)
def _definite(stream: Stream, mean: Array, cov: Array, method: Method) -> Array:
    return mean + multiply(cholesky(cov), normal_deviate(stream.uniform()))


_METHODS: dict[str, Kernel] = {
    "cholesky": _definite,
    "eigh": MultivariateNormal._kernel,
    "svd": MultivariateNormal._kernel,
}


def multivariate_normal(
    key: Array,
    mean: Numbers,
    cov: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    method: Method = "cholesky",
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
    caller, parameters = "multivariate_normal", {"mean": mean, "cov": cov}
    return draw(caller, formula, key, shape, dtype, out_sharding, parameters, method=method)
