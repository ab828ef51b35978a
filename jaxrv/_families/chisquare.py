"""The chi-square law with df degrees of freedom: twice a gamma of shape df / 2."""

import jax.numpy as jnp
from jax import Array

from jaxrv._core.arguments import Numbers, OptionalDType, OutSharding, ShapeLike, as_method
from jaxrv._core.draw import Kernel, draw
from jaxrv._core.family import Family
from jaxrv._core.rules import moderate, positive
from jaxrv._core.stream import Stream
from jaxrv._core.univariate import Bounds, Continuous
from jaxrv._families.gamma import Gamma, scaled_gamma
from jaxrv._families.standard_gamma import METHODS, half, shape_rules
from jaxrv._special.probability import Probability


class ChiSquare(Family, Continuous):
    """Chi-square with `df` degrees of freedom, which need not be whole.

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


def _chisquare(stream: Stream, df: Array, method: str) -> Array:
    return scaled_gamma(stream, half(df), scale=jnp.asarray(2, df.dtype), method=method)


_KERNELS = {method: Kernel(_chisquare, shape_rules("df", method, 2)) for method in METHODS}


def chisquare(
    key: Array,
    df: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    method: str = "auto",
    out_sharding: OutSharding = None,
) -> Array:
    """Chi-square draws. `method` is as in `gamma`.

    >>> jaxrv.chisquare(key, 3, (2,), method="normal_squares").shape
    (2,)
    """
    method = as_method("chisquare", method, _KERNELS)
    formula = _KERNELS[method]
    return draw("chisquare", formula, key, shape, dtype, out_sharding, {"df": df}, method=method)
