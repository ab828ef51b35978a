"""The von Mises law."""

import math

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw, kernel
from jaxrv._base.parametric import Family
from jaxrv._base.rules import finite, moderate
from jaxrv._base.univariate import Bounds, Continuous
from jaxrv._families.polar_draws import CONCENTRATION, polar_tangent
from jaxrv._jax.control import when
from jaxrv._numerics.derivatives import with_value
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream
from jaxrv._special import vonmises_tails as tails


class VonMises(Family, Continuous):
    """The von Mises law of an angle.

        f(x) = exp(kappa cos(x - mu)) / (2 pi I0(kappa)),  -pi <= x <= pi

    Whatever `mu` is, the CDF starts at -pi, and `mean` and `variance` are those of a number in
    [-pi, pi], not the circular ones. See `vonmises` for how it is drawn.

    Args:
        mu: the mode, in radians. Any angle will do.
        kappa: the concentration, from 0, which gives the uniform law.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.VonMises(0, 2).cdf(1)), 4)
        0.8896
    """

    mu: Array
    kappa: Array
    _rules = (finite("mu"), CONCENTRATION, moderate("kappa"))

    def __init__(self, mu: Numbers, kappa: Numbers) -> None:
        self._set(mu=mu, kappa=kappa)

    @property
    def _mode(self) -> Array:
        """`mu`, brought into [-pi, pi]."""
        mu = lax.stop_gradient(self.mu)
        outside = abs(mu) >= math.pi
        reduced = when(
            outside, lambda: jnp.where(outside, jnp.arctan2(jnp.sin(mu), jnp.cos(mu)), mu), mu
        )
        return with_value(self.mu, reduced)

    def _bounds(self) -> Bounds:
        return -math.pi, math.pi

    def _draw(self, stream: Stream) -> Array:
        x = self._mode + 2 * jnp.arctan(polar_tangent(stream, self.kappa, 2))
        return jnp.where(abs(x) > math.pi, x - 2 * math.pi * jnp.sign(x), x)

    def _log_pdf(self, x: Array) -> Array:
        return tails.log_height(self.kappa, tails.offset(x, self._mode)) - tails.log_normalizer(
            self.kappa
        )

    def _cdf_inside(self, x: Array) -> Probability:
        return tails.vonmises_cdf(x, self._mode, self.kappa)

    def _quantile_inside(self, level: Probability) -> Array:
        return tails.vonmises_quantile(level, self._mode, self.kappa)

    def _moments(self) -> tuple[Array, Array]:
        return tails.vonmises_moments(self._mode, self.kappa)


_any_concentration = kernel(finite("mu"), CONCENTRATION)(VonMises._kernel.function)


def vonmises(
    key: Array,
    mu: Numbers,
    kappa: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw angles from the von Mises law. As in NumPy, they are wrapped into [-pi, pi].

        f(x) = exp(kappa cos(x - mu)) / (2 pi I0(kappa)),  -pi <= x <= pi

    Draws are by rejection from a wrapped Cauchy law. Their gradients are unbiased for any smooth
    function on the circle. A function that differs at -pi and pi has a jump there: for its
    gradient, draw `VonMises(mu, kappa).quantile(u)` at uniforms u.

    Args:
        key: a PRNG key.
        mu: the mode, in radians. Any angle will do.
        kappa: the concentration, from 0, which gives the uniform law.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws from -pi to pi.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    References:
        Best and Fisher (1979), "Efficient simulation of the von Mises distribution".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.vonmises(key, 1.0, 4.0, (3,)).shape
        (3,)
    """
    parameters = {"mu": mu, "kappa": kappa}
    return draw("vonmises", _any_concentration, key, shape, dtype, out_sharding, parameters)
