"""The gamma law, and the law of its logarithm."""

from typing import Literal

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.arguments import (
    JAX_METHODS,
    Numbers,
    OptionalDType,
    OutSharding,
    ShapeLike,
    as_method,
    one_of,
    rate_or_scale,
)
from jaxrv._base.draw import Kernel, draw, kernel
from jaxrv._base.limits import with_limit, with_zero_scale
from jaxrv._base.parametric import Family
from jaxrv._base.rules import moderate, positive
from jaxrv._base.univariate import Bounds, Continuous
from jaxrv._families.standard_gamma import METHODS, GammaMethod, shape_rules, standard_gamma
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import divide, only_where, with_log
from jaxrv._numerics.elementary import in_range, log, underflowed
from jaxrv._numerics.probability import ALWAYS, Probability
from jaxrv._random.stream import Stream
from jaxrv._special.incomplete_gamma import GammaPoint, gamma_log_pdf
from jaxrv._special.incomplete_inverse import gamma_inverse
from jaxrv._special.log_concave import at_level, cumulative


class Gamma(Family, Continuous):
    """The gamma law, with mean a / rate.

        f(x) = rate^a x^(a - 1) exp(-rate x) / Gamma(a),  x > 0

    See `gamma` for how it is drawn.

    Args:
        a: the shape parameter, above 0.
        rate: the rate, above 0.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.Gamma(2).quantile(0.5)), 4)
        1.6783
    """

    a: Array
    rate: Array
    _rules = (positive("a"), moderate("a"), positive("rate"))

    def __init__(self, a: Numbers, rate: Numbers = 1.0) -> None:
        self._set(a=a, rate=rate)

    def _bounds(self) -> Bounds:
        return 0.0, jnp.inf

    def _draw(self, stream: Stream) -> Array:
        return scaled_gamma(stream, self.a, rate=self.rate)

    def _log_pdf(self, x: Array) -> Array:
        return gamma_log_pdf(self.a, self.rate, x)

    def _cdf_inside(self, x: Array) -> Probability:
        overflows = self.rate * x == jnp.inf
        z = jnp.where(overflows, 1, self.rate * x)
        s = jnp.where(in_range(z), log(jnp.where(in_range(z), z, 1)), log(self.rate) + log(x))
        return cumulative(GammaPoint.of(self.a, z, s)).replace(overflows, ALWAYS)

    def _quantile_inside(self, level: Probability) -> Array:
        point, log_rate = gamma_inverse(self.a, level), log(self.rate)
        x = jnp.where(underflowed(point.x), accurate.exp(point.s - log_rate), point.x / self.rate)
        point = at_level(point._replace(a=only_where(in_range(x), self.a)), level)
        return with_log(lax.stop_gradient(x), point.s - log_rate)

    def _moments(self) -> tuple[Array, Array]:
        mean = divide(self.a, self.rate)
        return mean, divide(mean, self.rate)


def scaled_gamma(
    stream: Stream,
    a: Array,
    rate: Array | None = None,
    scale: Array | None = None,
    method: str = "auto",
) -> Array:
    """Draws with one of `rate` and `scale`."""
    variate = METHODS[method](stream, a)
    root = variate.root
    if scale is None:
        assert rate is not None
        x, log_scale = variate.body * root / rate * root, -log(rate)
    else:
        x, log_scale = variate.body * root * scale * root, log(scale)
    x = lax.stop_gradient(x)
    return with_log(x, variate.implicit_log(a, in_range(x)) + log_scale)


def _kernel(method: str) -> Kernel:
    rules = (*shape_rules("a", method), positive("rate"), positive("scale"))
    return with_limit(with_zero_scale(Kernel(scaled_gamma, rules)), "a", 0, 0)


_KERNELS = {method: _kernel(method) for method in METHODS}


def gamma(
    key: Array,
    a: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    rate: Numbers | None = None,
    scale: Numbers | None = None,
    method: GammaMethod = "auto",
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the gamma law, with mean a / rate.

        f(x) = rate^a x^(a - 1) exp(-rate x) / Gamma(a),  x > 0

    Every method is exact, and has unbiased gradients. Draws of very small shapes underflow to 0;
    `loggamma` keeps them.

    Args:
        key: a PRNG key.
        a: the shape parameter, at least 0. At 0 the draw is 0.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        rate: the rate, above 0. The default is 1.
        scale: 1 / rate, at least 0, in place of `rate`.
        method: "auto" is the rejection method of Marsaglia and Tsang, and the fastest. "inversion"
            gives draws that are smooth in `a` at a fixed key. "exponential_sum" takes whole shapes,
            and "normal_squares" multiples of 1/2. The names of `jax.random` mean "auto".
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
        >>> jaxrv.gamma(key, 2.5, (3,), rate=4.0).shape
        (3,)
    """
    chosen = as_method("gamma", method, _KERNELS)
    formula = _KERNELS[chosen]
    parameters = {"a": a, **rate_or_scale("gamma", rate, scale)}
    return draw("gamma", formula, key, shape, dtype, out_sharding, parameters, method=chosen)


@kernel(positive("a"))
def _loggamma(stream: Stream, a: Array) -> Array:
    return standard_gamma(stream, a).implicit_log(a)


_log_kernel = with_limit(_loggamma, "a", 0, -jnp.inf)


def loggamma(
    key: Array,
    a: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    method: Literal["exact", "approximate"] = "exact",
    out_sharding: OutSharding = None,
) -> Array:
    """Draw logarithms of gamma variates of rate 1.

        f(x) = exp(a x - exp(x)) / Gamma(a)

    They are drawn as in `gamma`, and stay finite where those draws would underflow.

    Args:
        key: a PRNG key.
        a: the shape of the gamma law, at least 0. At 0 the draw is -inf.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        method: accepted as in `jax.random`. Both values give the exact law.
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
        >>> bool(jaxrv.loggamma(key, 1e-20) < -1e10)
        True
    """
    one_of("loggamma", "method", method, JAX_METHODS)
    return draw("loggamma", _log_kernel, key, shape, dtype, out_sharding, {"a": a})
