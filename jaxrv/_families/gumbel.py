"""The Gumbel law of maxima, F(z) = exp(-exp(-z)). Drawn by inversion: -log(-log U)."""

import jax.numpy as jnp
from jax import Array

from jaxrv._core.arguments import MODES, Numbers, OptionalDType, OutSharding, ShapeLike, one_of
from jaxrv._core.draw import draw
from jaxrv._core.family import LocationScale
from jaxrv._special import accurate
from jaxrv._special.probability import Probability


class Gumbel(LocationScale):
    """Gumbel with mode `loc`.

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


def gumbel(
    key: Array,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    mode: str | None = None,
    *,
    loc: Numbers = 0.0,
    scale: Numbers = 1.0,
    out_sharding: OutSharding = None,
) -> Array:
    """Gumbel draws. `mode` is accepted as in `jax.random`; the tails are always fully resolved.

    >>> jaxrv.gumbel(key, (3,)).shape
    (3,)
    """
    one_of("gumbel", "mode", mode, MODES)
    return draw(
        "gumbel", Gumbel._kernel, key, shape, dtype, out_sharding, {"loc": loc, "scale": scale}
    )
