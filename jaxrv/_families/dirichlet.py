"""The Dirichlet law on the simplex. Drawn as independent gammas over their sum."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._core.alias import summable
from jaxrv._core.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._core.draw import draw
from jaxrv._core.family import Family
from jaxrv._core.rules import positive
from jaxrv._core.stream import Stream
from jaxrv._families.standard_gamma import standard_gamma
from jaxrv._special import accurate
from jaxrv._special.derivatives import with_log, with_value
from jaxrv._special.incomplete_gamma import gamma_log_pdf
from jaxrv._special.stirling import log_peak

_SUM_TOLERANCE = 1e-4  # how far from 1 a point may sum, unless its dtype is coarser than that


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
        unit = jnp.minimum(jnp.max(g.a, axis=-1, keepdims=True), 1)
        exponent = g.exponent(unit)
        body = summable(g.body)
        parts = body * accurate.exp((jnp.min(exponent, axis=-1, keepdims=True) - exponent) / unit)
        # XLA multiplies by the reciprocal of the total, which would miss a corner by one digit.
        x = jnp.where(parts == _total(parts), 1, parts / _total(parts))

        # Differentiate the parts relative to the largest, whose own slope would cancel.
        largest = jnp.arange(x.shape[-1]) == jnp.argmax(x, axis=-1, keepdims=True)
        logs = g.implicit_log(self.alpha, (x > 0) & (_total(x > 0) > 1))
        parts = with_log(x, jnp.where(largest, 0, logs - _total(jnp.where(largest, logs, 0))))
        return with_value(parts / _total(parts), x)

    def _point(self, x: Array, dtype: np.dtype) -> Array:
        """Points off the simplex become -1. Only here is the precision that `x` came in known."""
        spacing = float(jnp.finfo(x.dtype).eps) if jnp.issubdtype(x.dtype, jnp.floating) else 0
        x = x.astype(dtype)
        return jnp.where(abs(_total(x) - 1) <= max(_SUM_TOLERANCE, spacing), x, -1)

    def _log_prob(self, x: Array) -> Array:
        inside = jnp.all(x >= 0, axis=-1, keepdims=True)
        x, n = jnp.where(inside, x, 1 / x.shape[-1]), _total(self.alpha)
        # Gamma densities of rate n, given that their variates sum to 1. The last term is 0 but for
        # rounding, which n would magnify; it gives x the usual slope, (alpha - 1) / x.
        terms, off = gamma_log_pdf(self.alpha, n, x), n * (_total(x) - 1)
        # A zero of the density wins over a pole.
        inside &= jnp.all(terms > -jnp.inf, axis=-1, keepdims=True)
        value = _total(jnp.where(inside, terms, 0)) - log_peak(n)
        return jnp.where(inside, value + with_value(off, jnp.zeros_like(off)), -jnp.inf)[..., 0]


def _total(x: Array) -> Array:
    return jnp.sum(x, axis=-1, keepdims=True)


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
