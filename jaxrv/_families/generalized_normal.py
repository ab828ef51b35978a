"""The generalised normal law. |Z|^p is a gamma variate of shape 1 / p."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import Kernel, draw
from jaxrv._base.limits import allowing
from jaxrv._base.parametric import LocationScale
from jaxrv._base.rules import Rule, is_finite, is_positive, positive
from jaxrv._families.standard_gamma import standard_gamma
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import divide, only_where, with_log
from jaxrv._numerics.elementary import LOG_2, in_range, log, scaled_exp
from jaxrv._numerics.probability import ALWAYS, Probability
from jaxrv._random.stream import Stream
from jaxrv._special.incomplete_gamma import GammaPoint
from jaxrv._special.incomplete_inverse import gamma_inverse
from jaxrv._special.log_concave import at_level, cumulative

# Room for p, or 1 / p, times the logarithm of any float.
_MODERATE = Rule(
    ("p",),
    "a factor of 4096 inside the range of the floats",
    lambda p: is_finite(p * 4096) & is_positive(p / 4096),
    (1,),
)


class GeneralizedNormal(LocationScale):
    """The generalised normal, or exponential power, law.

        f(x) = p exp(-|z|^p) / (2 scale Gamma(1 / p)),  z = (x - loc) / scale

    See `generalized_normal` for how it is drawn.

    Args:
        p: the power, above 0. 1 gives a Laplace law, and 2 a normal of variance scale^2 / 2.
        loc: the mean.
        scale: the scale, above 0.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.GeneralizedNormal(2).variance), 4)
        0.5
    """

    p: Array
    _rules = (positive("p"), _MODERATE, *LocationScale._rules)

    def __init__(self, p: Numbers, loc: Numbers = 0.0, scale: Numbers = 1.0) -> None:
        self._set(p=p, loc=loc, scale=scale)

    @property
    def _a(self) -> Array:
        """The shape of the gamma variate."""
        return divide(jnp.ones_like(self.p), self.p)

    @property
    def _log_height(self) -> Array:
        """The standard log density at 0."""
        return -LOG_2 - gammaln(1 + self._a)

    def _moments(self) -> tuple[Array, Array]:
        log_ratio = gammaln(1 + 3 * self._a) - gammaln(1 + self._a)
        return self.loc, scaled_exp(self.scale, log_ratio / 2) ** 2 / 3

    def _draw(self, stream: Stream) -> Array:
        share, log_power = uniform_mixture(stream, self.p)
        # G^(1/p) in three finite factors. It is held where any scale but 0 overflows.
        most = 2.9 * float(np.log(jnp.finfo(stream.dtype).max))
        third = accurate.exp(jnp.minimum(divide(log_power, self.p), most) / 3)
        third = only_where(is_finite(self.scale * third * third * third), third)
        return self.loc + self.scale * third * third * (share * third)

    def _standard_log_pdf(self, z: Array) -> Array:
        power = accurate.exp(self.p * log(jnp.where(z == 0, 1, abs(z))))
        return self._log_height - jnp.where(z == 0, 0, power)

    def _standard_cdf(self, z: Array) -> Probability:
        central = z == 0  # the logarithm has a pole there, and the CDF is straight
        straight = jnp.where(central, z, 0) * accurate.exp(self._log_height)
        overflows = accurate.exp(self.p * log(abs(z))) == jnp.inf
        s = self.p * log(jnp.where(central | overflows, 1, abs(z)))
        inside = cumulative(GammaPoint.of(self._a, accurate.exp(s), s)).replace(overflows, ALWAYS)
        level = Probability.from_tail(inside.q / 2, z > 0, inside.log_q - LOG_2)
        return level.replace(central, Probability.from_pair(0.5 + straight, 0.5 - straight))

    def _standard_quantile(self, level: Probability) -> Array:
        median, inside = level.p == level.q, level.folded
        width = accurate.exp(jnp.where(median, -self._log_height, 0))
        straight = (
            jnp.where(median, level.p - level.q, 0) / 2 * jnp.where(in_range(width), width, 0)
        )
        point = gamma_inverse(self._a, inside)
        size = lax.stop_gradient(accurate.exp(point.s * self._a))
        a = only_where(in_range(size), self._a)
        size = with_log(size, at_level(point._replace(a=a), inside).s * a)
        return jnp.where(median, straight, jnp.where(level.upper, size, -size))


def uniform_mixture(stream: Stream, p: Array) -> tuple[Array, Array]:
    """V and log G, where V G^(1/p) is a standard draw.

    V is uniform on (-1, 1), and G a gamma variate of shape 1 + 1/p, which cannot underflow.
    """
    a = 1 + divide(jnp.ones_like(p), p)
    log_power = standard_gamma(stream, a).implicit_log(a)
    size, side = stream.uniform_pair()
    return size.p * jnp.where(side.upper, 1, -1), log_power


_inside = Kernel(GeneralizedNormal._kernel.function, (positive("p"), *LocationScale._rules))
_kernel = allowing(allowing(_inside, "p", np.inf), "scale", 0)


def generalized_normal(
    key: Array,
    p: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    loc: Numbers = 0.0,
    scale: Numbers = 1.0,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the generalised normal, or exponential power, law.

        f(x) = p exp(-|z|^p) / (2 scale Gamma(1 / p)),  z = (x - loc) / scale

    A draw is loc + scale V G^(1/p), where V is uniform on (-1, 1) and G is a `gamma` draw of shape
    1 + 1/p. Nothing in it underflows as `p` grows.

    Args:
        key: a PRNG key.
        p: the power, above 0. At inf the law is uniform within `scale` of `loc`.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        loc: the mean.
        scale: the scale, at least 0.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    References:
        Walker and Gutiérrez-Peña (1999), "Robustifying Bayesian procedures".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.generalized_normal(key, 200.0, (3,)).shape
        (3,)
    """
    parameters = {"p": p, "loc": loc, "scale": scale}
    return draw("generalized_normal", _kernel, key, shape, dtype, out_sharding, parameters)
