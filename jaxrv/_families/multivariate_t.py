"""The multivariate t law."""

import math
from typing import ClassVar

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw
from jaxrv._base.parametric import Family
from jaxrv._base.rules import finite, positive
from jaxrv._families.covariance import cholesky, inverse_factor, matrix_rules, multiply
from jaxrv._families.standard_gamma import half, standard_gamma
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import divide, with_value
from jaxrv._numerics.elementary import LOG_2PI, log, log1p, times_exp
from jaxrv._random.stream import Stream
from jaxrv._special.normal_tails import normal_deviate
from jaxrv._special.stirling import log1pmx, log_gamma_ratio


class MultivariateT(Family):
    """Student's t law for vectors.

        f(x) = c (1 + (x - loc)' inv(scale) (x - loc) / df)^(-(df + d) / 2)
        c = Gamma((df + d) / 2) / (Gamma(df / 2) sqrt(det(pi df scale)))

    See `multivariate_t` for how it is drawn.

    Args:
        loc: the centre along the last axis, of d entries. Other axes are a batch.
        scale: a symmetric, positive definite matrix in the last two axes, SciPy's `shape`. The
            covariance is scale df / (df - 2).
        df: the degrees of freedom, above 0. They need not be whole.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> jaxrv.MultivariateT([0, 1], [[2, 1], [1, 3]], 4).variance.tolist()
        [4.0, 6.0]
    """

    loc: Array
    scale: Array
    df: Array
    _rules = (finite("loc"), *matrix_rules("scale"), positive("df"))
    _event_ranks: ClassVar = {"loc": 1, "scale": 2}

    def __init__(self, loc: Numbers, scale: Numbers, df: Numbers) -> None:
        self._set(loc=loc, scale=scale, df=df)

    def _draw(self, stream: Stream) -> Array:
        a = half(self.df)
        g = standard_gamma(stream.without_last_axis(), a)
        normal = multiply(cholesky(self.scale), normal_deviate(stream.uniform()))
        # sqrt(a / G) as a factor and an exponent. The exponent carries the derivatives of both.
        factor, exponent = jnp.sqrt(g.a) / jnp.sqrt(g.body), g.boost / (2 * g.a)
        matters = exponent < 2 * math.log(jnp.finfo(a.dtype).max)
        exponent = with_value((log(a) - g.implicit_log(a, matters)) / 2, exponent)
        return self.loc + times_exp(
            normal * factor[..., None], exponent[..., None], jnp.ones((), a.dtype)
        )

    def _log_prob(self, x: Array) -> Array:
        factor, a, h = cholesky(self.scale), half(self.df), x.shape[-1] / 2
        inside = jnp.isfinite(x)
        # The squared distance is unit^2 square, which may overflow long before its logarithm does.
        away, first = _in_units(jnp.where(inside, x - self.loc, 0))
        z, second = _in_units(multiply(inverse_factor(factor), away))
        unit, square = first * second, jnp.sum(z * z, axis=-1) / 2
        near = unit * square * unit < a
        # (a + h) log(1 + r), with its limit apart, so that no slope in df cancels.
        unit = jnp.where(near, unit, 0)
        inner = unit * square * unit
        r = divide(inner, a)
        log_r = 2 * (log(first) + log(second)) + log(jnp.where(near, 1, square)) - log(a)
        fall = jnp.where(
            near, inner + a * log1pmx(r) + h * log1p(r), (a + h) * accurate.logaddexp(0, log_r)
        )
        log_root_det = jnp.sum(log(jnp.diagonal(factor, axis1=-2, axis2=-1)), axis=-1)
        log_prob = log_gamma_ratio(a, h) - h * LOG_2PI - log_root_det - fall
        return jnp.where(jnp.all(inside, axis=-1), log_prob, -jnp.inf)

    def _moments(self) -> tuple[Array, Array]:
        df, squares = self.df[..., None], jnp.diagonal(self.scale, axis1=-2, axis2=-1)
        variance = squares * (1 + 2 / jnp.where(df > 2, df - 2, 1))
        return (
            jnp.where(df > 1, self.loc, jnp.nan),
            jnp.where(df > 2, variance, jnp.where(df > 1, jnp.inf, jnp.nan)),
        )


def _in_units(x: Array) -> tuple[Array, Array]:
    """Vectors over a unit, and that unit: 1, unless their squares could overflow."""
    most, largest = lax.stop_gradient(abs(x).max(axis=-1)), float(jnp.finfo(x.dtype).max)
    unit = jnp.maximum(most * largest**-0.25, 1)
    return x / unit[..., None], unit


def multivariate_t(
    key: Array,
    loc: Numbers,
    scale: Numbers,
    df: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw vectors from Student's t law.

        f(x) = c (1 + (x - loc)' inv(scale) (x - loc) / df)^(-(df + d) / 2)
        c = Gamma((df + d) / 2) / (Gamma(df / 2) sqrt(det(pi df scale)))

    A draw is loc + A Z / sqrt(2 G / df), where A is the Cholesky factor of `scale`, Z is a vector
    of standard normals, and G is one `gamma` draw of shape df / 2.

    Args:
        key: a PRNG key.
        loc: the centre along the last axis, of d entries. Other axes are a batch.
        scale: a symmetric, positive definite matrix in the last two axes, SciPy's `shape`. The
            covariance is scale df / (df - 2).
        df: the degrees of freedom, above 0. They need not be whole.
        shape: the shape of the result without its last axis, by default that of the batch.
        dtype: a float dtype, by default JAX's.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of shape `shape + loc.shape[-1:]`.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    References:
        Kotz and Nadarajah (2004), "Multivariate t Distributions and Their Applications".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.multivariate_t(key, [0, 1], [[2, 1], [1, 2]], 4.0, (5,)).shape
        (5, 2)
    """
    parameters = {"loc": loc, "scale": scale, "df": df}
    return draw(
        "multivariate_t", MultivariateT._kernel, key, shape, dtype, out_sharding, parameters
    )
