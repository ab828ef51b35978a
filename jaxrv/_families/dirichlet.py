"""The Dirichlet law on the simplex. Drawn as independent gammas over their sum."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, xlogy

from jaxrv._core.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._core.draw import draw
from jaxrv._core.family import Family
from jaxrv._core.rules import positive
from jaxrv._core.stream import Stream
from jaxrv._families.standard_gamma import standard_gamma


class Dirichlet(Family):
    """Dirichlet with concentrations `alpha` along the last axis.

    >>> jaxrv.Dirichlet([1, 2, 3]).sample(key, 4).shape
    (4, 3)
    """

    alpha: Array
    _rules = (positive("alpha"),)
    _event_ranks: ClassVar = {"alpha": 1}

    def __init__(self, alpha: Numbers) -> None:
        self._set(alpha=alpha)

    def _draw(self, stream: Stream) -> Array:
        g = standard_gamma(stream, self.alpha)
        exponent = jnp.minimum(g.boost / g.a, jnp.finfo(stream.dtype).max)
        parts = g.body * jnp.exp(jnp.min(exponent, axis=-1, keepdims=True) - exponent)
        return parts / jnp.sum(parts, axis=-1, keepdims=True)

    def _log_prob(self, x: Array) -> Array:
        inside = jnp.all(x >= 0, axis=-1) & (abs(jnp.sum(x, axis=-1) - 1) < 1e-4)
        terms = xlogy(self.alpha - 1, x) - gammaln(self.alpha)
        return jnp.where(inside, terms.sum(-1) + gammaln(self.alpha.sum(-1)), -jnp.inf)


def dirichlet(
    key: Array,
    alpha: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Dirichlet draws. As in `jax.random`, `shape` leaves out the last axis.

    >>> jaxrv.dirichlet(key, [1.0, 2.0, 3.0], (4,)).shape
    (4, 3)
    """
    return draw("dirichlet", Dirichlet._kernel, key, shape, dtype, out_sharding, {"alpha": alpha})
