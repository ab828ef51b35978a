"""The generalised Pareto law."""

import jax.numpy as jnp
from jax import Array

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw
from jaxrv._base.limits import with_zero_scale
from jaxrv._base.univariate import Bounds
from jaxrv._families.extremes import Extreme
from jaxrv._numerics.elementary import log, underflowed
from jaxrv._numerics.probability import Probability


class GeneralizedPareto(Extreme):
    """The generalised Pareto law, of exceedances over a high threshold.

        P(X > x) = (1 + xi z)^(-1 / xi),  z = (x - loc) / scale >= 0

    See `generalized_pareto` for how it is drawn.

    Args:
        xi: the shape, SciPy's `c`. Above 0 the tail is heavy, at 0 it is exponential, and below 0
            it ends at loc - scale / xi.
        loc: the threshold, at which the support starts.
        scale: the scale, above 0.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.GeneralizedPareto(0.5).sf(2)), 5)
        0.25
    """

    def _bounds(self) -> Bounds:
        return self.loc, self._end(1)

    def _log_pdf(self, x: Array) -> Array:
        return self._log_upper_tail(x, self._reduced(x))

    def _cdf_inside(self, x: Array) -> Probability:
        y = self._reduced(x)
        lost = underflowed(y)  # then y is (x - loc) / scale, whose logarithm is at hand
        top, bottom = jnp.where(lost, x - self.loc, y), jnp.where(lost, self.scale, 1)
        return Probability.from_hazard(y, log(top) - log(bottom))

    def _quantile_inside(self, level: Probability) -> Array:
        return self._from_reduced(-level.log_q)

    def _moments(self) -> tuple[Array, Array]:
        has_mean, has_variance = self.xi < 1, self.xi < 0.5
        excess = self.scale / (1 - jnp.where(has_mean, self.xi, 0))
        variance = excess * (excess / (1 - 2 * jnp.where(has_variance, self.xi, 0)))
        return jnp.where(has_mean, self.loc + excess, jnp.inf), jnp.where(
            has_variance, variance, jnp.inf
        )


_kernel = with_zero_scale(GeneralizedPareto._kernel)


def generalized_pareto(
    key: Array,
    xi: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    loc: Numbers = 0.0,
    scale: Numbers = 1.0,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the generalised Pareto law, of exceedances over a high threshold.

        P(X > x) = (1 + xi z)^(-1 / xi),  z = (x - loc) / scale >= 0

    A draw is loc + scale ((1 - U)^-xi - 1) / xi, the quantile of a uniform U.

    Args:
        key: a PRNG key.
        xi: the shape, SciPy's `c`. Above 0 the tail is heavy, at 0 it is exponential, and below 0
            it ends at loc - scale / xi.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        loc: the threshold, at which the support starts.
        scale: the scale, at least 0.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws, from `loc` upward.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    References:
        Pickands (1975), "Statistical inference using extreme order statistics".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.generalized_pareto(key, 0.2, (3,), scale=2.0).shape
        (3,)
    """
    parameters = {"xi": xi, "loc": loc, "scale": scale}
    return draw("generalized_pareto", _kernel, key, shape, dtype, out_sharding, parameters)
