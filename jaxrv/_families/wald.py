"""The Wald, or inverse Gaussian, law."""

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw
from jaxrv._base.parametric import Family
from jaxrv._base.rules import positive
from jaxrv._base.univariate import Bounds, Continuous
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import divide, only_where, with_log
from jaxrv._numerics.elementary import LOG_2, by_precision, in_range, log, log_ratio, scaled_exp
from jaxrv._numerics.probability import ALWAYS, NEVER, Probability
from jaxrv._random.stream import Stream
from jaxrv._special.inverse_gaussian import WaldPoint, farthest, scales_with_lam, wald_inverse
from jaxrv._special.log_concave import at_level, cumulative
from jaxrv._special.normal_tails import half_normal_deviate, normal_log_pdf


class Wald(Family, Continuous):
    """The Wald, or inverse Gaussian, law: the first passage time of a Brownian motion with drift.

        f(x) = sqrt(lam / (2 pi x^3)) exp(-lam (x - mean)^2 / (2 mean^2 x)),  x > 0

    See `wald` for how it is drawn.

    Args:
        mean: the mean, above 0.
        lam: the shape parameter, above 0. The variance is mean^3 / lam.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.Wald(1).quantile(0.5)), 4)
        0.6758
    """

    mean: Array
    lam: Array
    _rules = (positive("mean"), positive("lam"))

    def __init__(self, mean: Numbers, lam: Numbers = 1.0) -> None:
        self._set(mean=mean, lam=lam)

    @property
    def _log_k(self) -> Array:
        return log_ratio(self.lam, self.mean) / 2

    def _bounds(self) -> Bounds:
        return 0.0, jnp.inf

    def _moments(self) -> tuple[Array, Array]:
        return self.mean, (self.mean * divide(jnp.sqrt(self.mean), jnp.sqrt(self.lam))) ** 2

    def _deviate(self, x: Array) -> Array:
        """sqrt(lam / x) (x / mean - 1), in factors that stay among the floats."""
        root = jnp.sqrt(self.mean)
        return divide(jnp.sqrt(self.lam), root) * divide(x - self.mean, jnp.sqrt(x) * root)

    def _log_pdf(self, x: Array) -> Array:
        inside = self._keep(x > 0, x)
        value = (
            normal_log_pdf(self._deviate(inside)) + log_ratio(self.lam, inside) / 2 - log(inside)
        )
        return jnp.where(x > 0, value, -jnp.inf)

    def _cdf_inside(self, x: Array) -> Probability:
        a = lax.stop_gradient(self._deviate(x))
        level = cumulative(WaldPoint.of(self._log_k, log_ratio(x, self.mean), self._deviate(x)))
        return level.replace(a < -farthest(a), NEVER).replace(a > farthest(a), ALWAYS)

    def _quantile_inside(self, level: Probability) -> Array:
        point = wald_inverse(self._log_k, level)
        near = self.mean + self.mean * accurate.expm1(point.s)
        x = jnp.where(abs(point.s) < 0.5, near, scaled_exp(self.mean, point.s))
        by_gap = scaled_exp(self.lam, 2 * (LOG_2 - point.log_gap))
        x = jnp.where(scales_with_lam(self._log_k, level), by_gap, x)
        return self._implicit(x, point, level)

    def _draw(self, stream: Stream) -> Array:
        mean, lam = lax.stop_gradient((self.mean, self.lam))
        deviate, trial = stream.uniform_pair()
        z = half_normal_deviate(deviate)
        w = z * (jnp.sqrt(mean) / jnp.sqrt(lam) / 2)
        # Beyond this the smaller root is lam / z^2 to rounding, and no uniform picks the larger.
        most = by_precision(w, 2.0**20, 2.0**40)
        held = jnp.minimum(w, most)
        # The roots are mean (1 + growth) and mean / (1 + growth).
        growth = 2 * held * (held + jnp.sqrt(1 + held * held))
        larger = trial.q * (2 + growth) < 1
        ratio = jnp.where(w < most, 1 + growth, z * z)
        near = growth < 0.5
        quotient = jnp.where(near, mean * growth, jnp.where(w < most, mean, lam)) / ratio
        x = jnp.where(larger, mean + mean * growth, jnp.where(near, mean - quotient, quotient))

        # Which root is taken depends on the parameters, so its own derivative would be biased.
        size = jnp.where(w < most, accurate.log1p(growth), 2 * (log(z) - self._log_k))
        side = jnp.where(larger, 1, -1)
        return self._implicit(x, WaldPoint.of(self._log_k, side * size, side * z), None)

    def _implicit(self, x: Array, point: WaldPoint, level: Probability | None) -> Array:
        """`x`, with the derivatives of a quantile."""
        x, point = lax.stop_gradient((x, point))
        point = at_level(point._replace(log_k=only_where(in_range(x), self._log_k)), level)
        return with_log(x, point.s + log(self.mean))


def wald(
    key: Array,
    mean: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    lam: Numbers = 1.0,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the Wald, or inverse Gaussian, law.

        f(x) = sqrt(lam / (2 pi x^3)) exp(-lam (x - mean)^2 / (2 mean^2 x)),  x > 0

    A draw is one of the two roots x of lam (x - mean)^2 / (mean^2 x) = Z^2, for a standard normal
    Z. The roots are written so that nothing cancels, and gradients are those of the quantile.

    Args:
        key: a PRNG key.
        mean: the mean, above 0.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        lam: the shape parameter, above 0. The variance is mean^3 / lam.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    References:
        Michael, Schucany and Haas (1976), "Generating random variates using transformations with
        multiple roots".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> bool(jaxrv.wald(key, 1e8, (1000,), lam=2.25).min() > 0)
        True
    """
    return draw("wald", Wald._kernel, key, shape, dtype, out_sharding, {"mean": mean, "lam": lam})
