"""The law of Lewandowski, Kurowicka and Joe, for the Cholesky factor of a correlation matrix."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, Shape, ShapeLike, as_count
from jaxrv._base.domain import Domain
from jaxrv._base.draw import draw
from jaxrv._base.parametric import Family
from jaxrv._base.rules import positive
from jaxrv._families.bartlett import bartlett_factor
from jaxrv._families.unit_vectors import is_unit, normalized
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import by_precision, log, log1p
from jaxrv._random.stream import MAX_ELEMENTS, Stream
from jaxrv._special.stirling import log_gamma_ratio

_MAX_ROWS = math.isqrt(MAX_ELEMENTS)


class LKJCholesky(Family):
    """The LKJ law of the Cholesky factor L of a correlation matrix.

        f(L) is in proportion to the product over rows i = 2, ..., d of L_ii^(d - i + 2 eta - 2)

    That is the density of the entries below the diagonal. See `lkj_cholesky` for how it is drawn.

    Args:
        d: the number of rows, a whole number that is known outside `jit`.
        eta: the concentration, above 0. The density of L L' is in proportion to its determinant to
            the power eta - 1, so 1 gives the uniform law on correlation matrices.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.LKJCholesky(2, 1).log_prob([[1, 0], [0.6, 0.8]])), 4)
        -0.6931
    """

    d: int
    eta: Array
    _static = ("d",)
    _rules = (positive("eta"),)

    def __init__(self, d: int, eta: Numbers) -> None:
        self._set(d=as_count("LKJCholesky", "d", d, _MAX_ROWS), eta=eta)

    @property
    def event_shape(self) -> Shape:
        """The shape of one draw."""
        return self.d, self.d

    @property
    def _domain(self) -> Domain:
        return Domain("correlation factors")

    @property
    def _shapes(self) -> tuple[Array, Array]:
        """For each row, the shapes of the beta law of the square of its diagonal entry."""
        b = jnp.arange(self.d, dtype=self.eta.dtype) / 2
        return self.eta[..., None] + b[::-1], b

    def _draw(self, stream: Stream) -> Array:
        rows = normalized(bartlett_factor(stream, self._shapes[0])[..., 1:, :])
        first = jnp.eye(1, self.d, dtype=rows.dtype)
        return jnp.concatenate([jnp.broadcast_to(first, (*rows.shape[:-2], 1, self.d)), rows], -2)

    def _point(self, x: Array, dtype: np.dtype) -> Array:
        """Rows whose length is not 1 become -1. Only here is the precision of `x` known."""
        return jnp.where(is_unit(x, dtype), x.astype(dtype), -1)

    def _log_prob(self, x: Array) -> Array:
        (a, b), diagonal = self._shapes, jnp.diagonal(x, axis1=-2, axis2=-1)
        inside = jnp.all((diagonal > 0) & jnp.all(jnp.triu(x, 1) == 0, axis=-1), axis=-1)
        # A diagonal entry near 1 is known better from the rest of its row.
        rest = jnp.sum(jnp.tril(x, -1) ** 2, axis=-1)
        near, far = jnp.where(rest < 0.5, rest, 0), jnp.where(diagonal > 0, diagonal, 1)
        log_square = jnp.where(rest < 0.5, log1p(-near), 2 * log(far))
        rows = (a - 1) * log_square + log_gamma_ratio(a, b) + b * (log(a) - math.log(math.pi))
        return jnp.where(inside, jnp.sum(rows, axis=-1), -jnp.inf)

    def _moments(self) -> tuple[Array, Array]:
        a, b = self._shapes
        square, log_share = a / (a + b), _log_root_share(a, b)
        mean = jnp.sqrt(square) * accurate.exp(log_share)
        variance = -square * accurate.expm1(2 * log_share)
        on, below = np.eye(self.d, dtype=bool), np.tri(self.d, k=-1, dtype=bool)
        others = jnp.where(below, 0.5 / (a + b)[..., None], 0)
        return jnp.where(on, mean[..., None], 0), jnp.where(on, variance[..., None], others)


def _log_root_share(a: Array, b: Array) -> Array:
    """log(E sqrt(Y) / sqrt(E Y)) for a beta variate Y."""
    large = a > by_precision(a, 10, 500)  # then the two gamma ratios cancel
    u, v = 1 / jnp.where(large, a, 1), 1 / jnp.where(large, a + b, 1)
    # Each is -1 / (8 a) + 1 / (192 a^3) - ..., so u - v = b u v divides their difference.
    series = b * u * v * ((u * u + u * v + v * v) / 192 - 1 / 8)
    return jnp.where(large, series, log_gamma_ratio(a, 0.5) - log_gamma_ratio(a + b, 0.5))


def lkj_cholesky(
    key: Array,
    d: int,
    eta: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw Cholesky factors L of correlation matrices L L' from the LKJ law.

        f(L) is in proportion to the product over rows i = 2, ..., d of L_ii^(d - i + 2 eta - 2)

    The rows are independent, as in the onion method. Row i is i - 1 standard normals and the root
    of a chi-square of 2 eta + d - i degrees of freedom, over their length.

    Args:
        key: a PRNG key.
        d: the number of rows, a whole number that is known outside `jit`.
        eta: the concentration, above 0. The density of L L' is in proportion to its determinant to
            the power eta - 1, so 1 gives the uniform law on correlation matrices.
        shape: the shape of the result without its last two axes, by default that of `eta`.
        dtype: a float dtype, by default JAX's.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of shape `shape + (d, d)`: lower triangular matrices whose rows have length 1.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    References:
        Lewandowski, Kurowicka and Joe (2009), "Generating random correlation matrices based on
        vines and extended onion method".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.lkj_cholesky(key, 3, 2.0, (5,)).shape
        (5, 3, 3)
    """
    d, formula = as_count("lkj_cholesky", "d", d, _MAX_ROWS), LKJCholesky._kernel
    return draw(
        "lkj_cholesky", formula, key, shape, dtype, out_sharding, {"eta": eta}, event=(d, d), d=d
    )
