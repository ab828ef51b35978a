"""The gamma law, f(x) = rate^a x^(a-1) exp(-rate x) / Gamma(a)."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, xlogy

from jaxrv._core.arguments import (
    Numbers,
    OptionalDType,
    OutSharding,
    ShapeLike,
    one_of,
    rate_or_scale,
)
from jaxrv._core.draw import Kernel, draw, kernel
from jaxrv._core.family import Family
from jaxrv._core.rules import positive
from jaxrv._core.stream import Stream
from jaxrv._families.standard_gamma import METHODS, shape_rules, standard_gamma
from jaxrv._special.elementary import log, scaled_exp


class Gamma(Family):
    """Gamma with shape `a` and mean `a / rate`.

    >>> jaxrv.Gamma([0.5, 2.0], rate=3).sample(key, 4).shape
    (4, 2)
    """

    a: Array
    rate: Array
    _rules = (positive("a"), positive("rate"))

    def __init__(self, a: Numbers, rate: Numbers = 1.0) -> None:
        self._set(a=a, rate=rate)

    def _draw(self, stream: Stream) -> Array:
        return _gamma(stream, self.a, rate=self.rate)

    def _log_prob(self, x: Array) -> Array:
        z = self.rate * x
        return jnp.where(
            x >= 0, log(self.rate) + xlogy(self.a - 1, z) - z - gammaln(self.a), -jnp.inf
        )


def _gamma(
    stream: Stream,
    a: Array,
    rate: Array | float = 1.0,
    scale: Array | float = 1.0,
    method: str = "auto",
) -> Array:
    variate = METHODS[method](stream, a)
    return scaled_exp(variate.body * scale / rate, -variate.boost / variate.a)


_KERNELS = {
    method: Kernel(_gamma, (*shape_rules("a", method), positive("rate"), positive("scale")))
    for method in METHODS
}


def gamma(
    key: Array,
    a: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    rate: Numbers | None = None,
    scale: Numbers | None = None,
    method: str = "auto",
    out_sharding: OutSharding = None,
) -> Array:
    """Gamma draws of shape `a`, with a `rate` or a `scale`.

    `method` is "auto" for any shape, "exponential_sum" for whole shapes, or "normal_squares" for
    multiples of 1/2. Draws of very small shapes underflow to 0; `loggamma` keeps them.

    >>> jaxrv.gamma(key, 2.5, (3,), rate=4.0).shape
    (3,)
    """
    formula = _KERNELS[one_of("gamma", "method", method, _KERNELS)]
    parameters = {"a": a, **rate_or_scale("gamma", rate, scale)}
    return draw("gamma", formula, key, shape, dtype, out_sharding, parameters, method=method)


@kernel(positive("a"))
def _loggamma(stream: Stream, a: Array) -> Array:
    return standard_gamma(stream, a).log_value


def loggamma(
    key: Array,
    a: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Logarithms of gamma draws, which stay finite where the draws would underflow.

    >>> bool(jaxrv.loggamma(key, 1e-20) < -1e10)
    True
    """
    return draw("loggamma", _loggamma, key, shape, dtype, out_sharding, {"a": a})
