"""The chi-square law with df degrees of freedom: twice a gamma of shape df / 2."""

from jax import Array

from jaxrv._core.arguments import Numbers, OptionalDType, OutSharding, ShapeLike, one_of
from jaxrv._core.draw import Kernel, draw
from jaxrv._core.stream import Stream
from jaxrv._families.standard_gamma import METHODS, shape_rules


def _chisquare(stream: Stream, df: Array, method: str) -> Array:
    return 2 * METHODS[method](stream, df / 2).value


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
    formula = _KERNELS[one_of("chisquare", "method", method, _KERNELS)]
    return draw("chisquare", formula, key, shape, dtype, out_sharding, {"df": df}, method=method)
