"""The Gumbel law."""

from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._base.arguments import MODES, Numbers, OptionalDType, OutSharding, ShapeLike, one_of
from jaxrv._base.draw import draw
from jaxrv._base.limits import allowing
from jaxrv._base.parametric import LocationScale
from jaxrv._numerics import accurate
from jaxrv._numerics.probability import Probability


class Gumbel(LocationScale):
    """The Gumbel law of maxima.

        f(x) = exp(-z - exp(-z)) / scale,  z = (x - loc) / scale

    See `gumbel` for how it is drawn.

    Args:
        loc: the mode.
        scale: the scale, above 0.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> float(jaxrv.Gumbel().log_cdf(0))
        -1.0
    """

    def _standard_log_pdf(self, z: Array) -> Array:
        z = jnp.maximum(z, -1000)  # the result is -inf from there on, and must not be inf - inf
        return -z - accurate.exp(-z)

    def _standard_cdf(self, z: Array) -> Probability:
        return Probability.from_log_hazard(-z).complement

    def _standard_quantile(self, level: Probability) -> Array:
        return -level.complement.log_hazard

    def _moments(self) -> tuple[Array, Array]:
        return self.loc + np.euler_gamma * self.scale, self.scale**2 * (np.pi**2 / 6)


_kernel = allowing(Gumbel._kernel, "scale", 0)


def gumbel(
    key: Array,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    mode: Literal["low", "high", "highest"] | None = None,
    *,
    loc: Numbers = 0.0,
    scale: Numbers = 1.0,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the Gumbel law of maxima.

        f(x) = exp(-z - exp(-z)) / scale,  z = (x - loc) / scale

    A draw is loc - scale log(-log U), the quantile of a uniform U.

    Args:
        key: a PRNG key.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        mode: accepted as in `jax.random`. It has no effect: the tails are always fully resolved.
        loc: the mode.
        scale: the scale, at least 0.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.gumbel(key, (3,)).shape
        (3,)
    """
    one_of("gumbel", "mode", mode, MODES)
    return draw("gumbel", _kernel, key, shape, dtype, out_sharding, {"loc": loc, "scale": scale})
