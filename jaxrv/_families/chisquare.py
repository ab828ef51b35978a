"""The chi-square law."""

import jax.numpy as jnp
from jax import Array

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike, as_method
from jaxrv._base.draw import Kernel, draw
from jaxrv._base.limits import with_limit
from jaxrv._base.parametric import Family
from jaxrv._base.rules import moderate, positive
from jaxrv._base.univariate import Bounds, Continuous
from jaxrv._families.gamma import Gamma, scaled_gamma
from jaxrv._families.standard_gamma import METHODS, GammaMethod, half, shape_rules
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream


class ChiSquare(Family, Continuous):
    """The chi-square law.

        f(x) = x^(df/2 - 1) exp(-x / 2) / (2^(df/2) Gamma(df / 2)),  x > 0

    See `chisquare` for how it is drawn.

    Args:
        df: the degrees of freedom, above 0. They need not be whole.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.ChiSquare(1).isf(0.05)), 3)
        3.841
    """

    df: Array
    _rules = (positive("df"), moderate("df"))

    def __init__(self, df: Numbers) -> None:
        self._set(df=df)

    @property
    def _gamma(self) -> Gamma:
        return Gamma._of(a=half(self.df), rate=jnp.asarray(0.5, self.df.dtype))

    def _bounds(self) -> Bounds:
        return 0.0, jnp.inf

    def _draw(self, stream: Stream) -> Array:
        return _chisquare(stream, self.df, "auto")

    def _log_pdf(self, x: Array) -> Array:
        return self._gamma._log_pdf(x)

    def _cdf_inside(self, x: Array) -> Probability:
        return self._gamma._cdf_inside(x)

    def _quantile_inside(self, level: Probability) -> Array:
        return self._gamma._quantile_inside(level)

    def _moments(self) -> tuple[Array, Array]:
        return self.df, 2 * self.df


def _chisquare(stream: Stream, df: Array, method: str) -> Array:
    return scaled_gamma(stream, half(df), scale=jnp.asarray(2, df.dtype), method=method)


_KERNELS = {
    method: with_limit(Kernel(_chisquare, shape_rules("df", method, 2)), "df", 0, 0)
    for method in METHODS
}


def chisquare(
    key: Array,
    df: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    method: GammaMethod = "auto",
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the chi-square law.

        f(x) = x^(df/2 - 1) exp(-x / 2) / (2^(df/2) Gamma(df / 2)),  x > 0

    A draw is twice a `gamma` draw of shape df / 2.

    Args:
        key: a PRNG key.
        df: the degrees of freedom, at least 0. They need not be whole.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        method: as in `gamma`.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    References:
        Marsaglia and Tsang (2000), "A simple method for generating gamma variables".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.chisquare(key, 3, (2,), method="normal_squares").shape
        (2,)
    """
    chosen = as_method("chisquare", method, _KERNELS)
    formula = _KERNELS[chosen]
    return draw("chisquare", formula, key, shape, dtype, out_sharding, {"df": df}, method=chosen)
