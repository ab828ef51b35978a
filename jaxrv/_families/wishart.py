"""The Wishart law."""

import dataclasses
import functools
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike, as_floats
from jaxrv._base.domain import Domain
from jaxrv._base.draw import Kernel, draw
from jaxrv._base.parametric import Family
from jaxrv._base.rules import Rule, is_finite
from jaxrv._families.bartlett import bartlett_factor
from jaxrv._families.covariance import (
    cholesky,
    identity,
    inverse_factor,
    is_definite,
    is_symmetric,
    matrix_rules,
)
from jaxrv._families.standard_gamma import half
from jaxrv._numerics.elementary import LOG_2, LOG_2PI, log
from jaxrv._numerics.quadrature import product
from jaxrv._random.stream import Stream
from jaxrv._special.stirling import deviance, log_peak


@functools.cache
def _kernel_of(d: int) -> Kernel:
    """The kernel for d by d matrices, since the rule for `df` depends on d."""
    enough = Rule(
        ("df",),
        f"finite and above {d - 1}, one less than the dimension",
        lambda df: (df > d - 1) & is_finite(df),
        (d,),
    )
    return dataclasses.replace(Wishart._kernel, rules=(enough, *matrix_rules("scale")))


class Wishart(Family):
    """The Wishart law of a positive definite matrix, with mean df scale.

        f(X) = det(X)^((df - d - 1) / 2) exp(-tr(inv(scale) X) / 2) / c
        c = det(2 scale)^(df / 2) Gamma_d(df / 2)

    See `wishart` for how it is drawn.

    Args:
        df: the degrees of freedom, above d - 1. They need not be whole.
        scale: a symmetric, positive definite d by d matrix in the last two axes. Other axes are a
            batch.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> jaxrv.Wishart(3, [[2, 1], [1, 2]]).mean.tolist()
        [[6.0, 3.0], [3.0, 6.0]]
    """

    df: Array
    scale: Array
    _event_ranks: ClassVar = {"scale": 2}

    def __init__(self, df: Numbers, scale: Numbers) -> None:
        self._set(df=df, scale=scale)

    @property
    def _rules(self) -> tuple[Rule, ...]:  # type: ignore[override]
        return _kernel_of(self.scale.shape[-1]).rules

    @property
    def _domain(self) -> Domain:
        return Domain("covariances")

    @property
    def _shapes(self) -> Array:
        """Those of the gamma variates in Bartlett's decomposition."""
        return half(self.df[..., None] - jnp.arange(self.scale.shape[-1], dtype=self.df.dtype))

    def _draw(self, stream: Stream) -> Array:
        root = product(cholesky(self.scale), bartlett_factor(stream, self._shapes))
        x = 2 * product(root, root.mT)
        return jnp.where(np.tri(x.shape[-1], dtype=bool), x, x.mT)  # symmetric to the last digit

    def _log_prob(self, x: Array) -> Array:
        # The density of Bartlett's factor, over the Jacobian of the map from it to x. In this form
        # the large terms of a large df have cancelled on paper.
        d, a, fixed = x.shape[-1], self._shapes, lax.stop_gradient(x)
        inside = jnp.all(is_symmetric(fixed), axis=(-2, -1)) & is_definite(fixed)
        outer, own = (
            cholesky(self.scale),
            cholesky(jnp.where(inside[..., None, None], x, identity(x))),
        )
        below = jnp.tril(product(inverse_factor(outer), own), -1)
        outer, own = (jnp.diagonal(m, axis1=-2, axis2=-1) for m in (outer, own))
        log_root = log(own) - log(outer)
        g, log_g = (own / outer) ** 2 / 2, 2 * log_root - LOG_2
        inside &= jnp.all(is_finite(g), axis=-1)
        powers = jnp.arange(d + 1, 1, -1, dtype=x.dtype)
        terms = log_peak(a) - deviance(a, g, None, log_g) - powers * log_root - (d + 1) * log(outer)
        normals = jnp.sum(below * below, axis=(-2, -1)) / 2 + d * (d - 1) / 4 * LOG_2PI
        return jnp.where(inside, jnp.sum(terms, axis=-1) - normals, -jnp.inf)

    def _moments(self) -> tuple[Array, Array]:
        df, squares = self.df[..., None, None], jnp.diagonal(self.scale, axis1=-2, axis2=-1)
        crossed = squares[..., :, None] * squares[..., None, :]
        return df * self.scale, df * (self.scale**2 + crossed)


def wishart(
    key: Array,
    df: Numbers,
    scale: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw positive definite matrices from the Wishart law, with mean df scale.

        f(X) = det(X)^((df - d - 1) / 2) exp(-tr(inv(scale) X) / 2) / c
        c = det(2 scale)^(df / 2) Gamma_d(df / 2)

    A draw is L A A' L', where L is the Cholesky factor of `scale`. A is lower triangular, with
    standard normals below its diagonal and the roots of chi-squares of df, df - 1, ... degrees of
    freedom on it. With `df` near d - 1, many draws are singular to rounding.

    Args:
        key: a PRNG key.
        df: the degrees of freedom, above d - 1. They need not be whole.
        scale: a symmetric, positive definite d by d matrix in the last two axes. Other axes are a
            batch.
        shape: the shape of the result without its last two axes, by default that of the batch.
        dtype: a float dtype, by default JAX's.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of shape `shape + scale.shape[-2:]`.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    References:
        Bartlett (1933), "On the theory of statistical regression".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.wishart(key, 4.5, [[2, 1], [1, 2]], (5,)).shape
        (5, 2, 2)
    """
    scale = as_floats("wishart", "scale", scale)
    formula = _kernel_of(np.shape(scale)[-1] if np.ndim(scale) else 1)
    return draw("wishart", formula, key, shape, dtype, out_sharding, {"df": df, "scale": scale})
