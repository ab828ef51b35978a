"""The Dirichlet law."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.domain import Domain
from jaxrv._base.draw import Kernel, draw
from jaxrv._base.limits import allowing
from jaxrv._base.parametric import Family
from jaxrv._base.rules import not_all_zero, positive
from jaxrv._families.standard_gamma import standard_gamma
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import divide, with_log, with_value
from jaxrv._random.alias import summable
from jaxrv._random.stream import Stream
from jaxrv._special.incomplete_gamma import gamma_log_pdf
from jaxrv._special.stirling import log_peak

_SUM_TOLERANCE = 1e-4  # how far from 1 a point may sum, unless its dtype is coarser than that


class Dirichlet(Family):
    """The Dirichlet law, on vectors of positive numbers that sum to 1.

        f(x) = Gamma(sum(alpha)) prod(x^(alpha - 1) / Gamma(alpha))

    See `dirichlet` for how it is drawn.

    Args:
        alpha: the concentrations along the last axis, above 0. Other axes are a batch.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.Dirichlet([1, 2, 3]).sample(key, 4).shape
        (4, 3)
    """

    alpha: Array
    _rules = (positive("alpha"),)
    _event_ranks: ClassVar = {"alpha": 1}

    def __init__(self, alpha: Numbers) -> None:
        self._set(alpha=alpha)

    def _draw(self, stream: Stream) -> Array:
        absent = self.alpha == 0  # which only the sampler allows
        alpha = jnp.where(absent, 1, self.alpha)
        g = standard_gamma(stream, alpha)
        unit = jnp.minimum(jnp.max(jnp.where(absent, 0, g.a), axis=-1, keepdims=True), 1)
        exponent = jnp.where(absent, jnp.inf, g.exponent(unit))
        body = summable(g.body)
        parts = body * accurate.exp((jnp.min(exponent, axis=-1, keepdims=True) - exponent) / unit)
        # XLA multiplies by the reciprocal of the total, which would miss a corner by one digit.
        x = jnp.where(parts == _total(parts), 1, parts / _total(parts))

        # Differentiate the parts relative to the largest, whose own slope would cancel.
        largest = jnp.arange(x.shape[-1]) == jnp.argmax(x, axis=-1, keepdims=True)
        logs = g.implicit_log(alpha, (x > 0) & (_total(x > 0) > 1))
        parts = with_log(x, jnp.where(largest, 0, logs - _total(jnp.where(largest, logs, 0))))
        return with_value(parts / _total(parts), x)

    @property
    def _domain(self) -> Domain:
        return Domain("simplex")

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

    def _moments(self) -> tuple[Array, Array]:
        # The sum of the others, as total - alpha, would cancel beside the largest.
        total = self.alpha.sum(axis=-1, keepdims=True)
        largest = self.alpha > 0.75 * total
        rest = jnp.where(largest, 0, self.alpha).sum(axis=-1, keepdims=True)
        mean, others = divide(self.alpha, total), jnp.where(largest, rest, total - self.alpha)
        return mean, divide(mean * divide(others, total), total + 1)


def _total(x: Array) -> Array:
    return jnp.sum(x, axis=-1, keepdims=True)


_kernel = Kernel(
    Dirichlet._kernel.function,
    (*allowing(Dirichlet._kernel, "alpha", 0).rules, not_all_zero("alpha")),
    Dirichlet._event_ranks,
)


def dirichlet(
    key: Array,
    alpha: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the Dirichlet law, on vectors of positive numbers that sum to 1.

        f(x) = Gamma(sum(alpha)) prod(x^(alpha - 1) / Gamma(alpha))

    A draw is a vector of `gamma` draws of shapes `alpha`, over its sum.

    Args:
        key: a PRNG key.
        alpha: the concentrations along the last axis, at least 0 and not all 0. A 0 gives a
            component of 0. Other axes are a batch.
        shape: the shape of the result without its last axis, by default that of the batch.
        dtype: a float dtype, by default JAX's.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of shape `shape + alpha.shape[-1:]`.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    References:
        Marsaglia and Tsang (2000), "A simple method for generating gamma variables".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.dirichlet(key, [1.0, 2.0, 3.0], (4,)).shape
        (4, 3)
    """
    return draw("dirichlet", _kernel, key, shape, dtype, out_sharding, {"alpha": alpha})
