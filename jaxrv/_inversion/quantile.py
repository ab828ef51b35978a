"""A distribution given by its quantile function, sampled as quantile(U)."""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._core.arguments import default_float
from jaxrv._core.closure import Closure
from jaxrv._core.distribution import Distribution
from jaxrv._core.reporting import UnavailableError
from jaxrv._core.stream import Stream
from jaxrv._core.univariate import Bounds, Univariate
from jaxrv._special.control import repeat_while
from jaxrv._special.derivatives import with_value
from jaxrv._special.elementary import by_precision
from jaxrv._special.probability import Probability


class FromQuantile(Univariate):
    """The result of `from_quantile`."""

    _lower: Closure
    _upper: Closure | None

    @property
    def _name(self) -> str:
        return "from_quantile"

    @property
    def dtype(self) -> np.dtype:
        """The dtype of the draws: what the quantile function returns."""
        return np.dtype(self._lower.result.dtype)

    @property
    def _float_dtype(self) -> np.dtype:
        return default_float()

    @property
    def _discrete(self) -> bool:
        return not jnp.issubdtype(self.dtype, jnp.floating)

    def _bounds(self) -> Bounds:
        zero = jnp.zeros((), default_float())
        low, high = (
            self._quantile(Probability.from_tail(zero, jnp.asarray(side))).astype(zero.dtype)
            for side in (False, True)
        )
        return low, high

    def _quantile(self, level: Probability) -> Array:
        if self._upper is None:
            # Floats near 1 are coarse, and 1 itself is for the end of the support alone.
            last = 1 - jnp.finfo(default_float()).epsneg
            u = jnp.where(
                level.log_q > -jnp.inf, with_value(level.p, jnp.minimum(level.p, last)), 1
            )
            return self._lower.map(u)
        upper = level.upper
        above = self._upper.map(jnp.where(upper, level.q, 0.5)).astype(self.dtype)
        return jnp.where(upper, above, self._lower.map(jnp.where(upper, 0.5, level.p)))

    def _draw(self, stream: Stream) -> Array:
        return self._quantile(stream.uniform())

    def _cdf(self, x: Array) -> Probability:
        upper = self._quantile(Probability.from_tail(jnp.full_like(x, 0.5), x > 0)) <= x
        return Probability.from_tail(_find_tail(self, x, upper), upper)

    def _log_prob(self, x: Array) -> Array:
        raise UnavailableError(
            "from_quantile: a quantile function alone does not say whether the law has a density "
            "or a mass function, so there is no log_prob. Build the distribution with from_cdf or "
            "from_logpdf, or pair its sampler with a density in jaxrv.Proposal."
        )


@jax.custom_jvp
def _find_tail(dist: FromQuantile, x: Array, upper: Array) -> Array:
    """The mass beyond `x` on its nearer side, by bisection over the floats of [0, 1/2]."""
    integer = by_precision(x, jnp.int32, jnp.int64)

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = low + (high - low) // 2
        level = Probability.from_tail(lax.bitcast_convert_type(middle, x.dtype), upper)
        in_tail = (dist._quantile(level) <= x) != upper
        return jnp.where(in_tail, middle, low), jnp.where(in_tail, high, middle)

    def bits(value: float) -> Array:
        return lax.bitcast_convert_type(jnp.full_like(x, value), integer)

    tiny = float(jnp.finfo(x.dtype).tiny)
    low, _ = repeat_while(lambda b: b[1] - b[0] > 1, halve, (bits(tiny), bits(0.5) + 1), 64)
    tail = lax.bitcast_convert_type(low, x.dtype)
    unresolved = jnp.where(upper & (dist._upper is None), 0, tiny)
    return jnp.where(tail > unresolved, tail, 0)


@_find_tail.defjvp
def _find_tail_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Differentiate quantile(tail) = x. Where the quantile is flat it tells nothing: NaN."""
    dist, _, upper = primals
    tail = _find_tail(*primals)
    inner = jnp.where(tail > 0, tail, 0.25)

    def quantile(dist: Distribution, tail: Array) -> Array:
        assert isinstance(dist, FromQuantile)
        return dist._quantile(Probability.from_tail(tail, upper)).astype(tail.dtype)

    _, slope = jax.jvp(lambda t: quantile(dist, t), (inner,), (jnp.ones_like(inner),))
    _, shift = jax.jvp(lambda d: quantile(d, inner), (dist,), (tangents[0],))
    factor = jnp.where(tail > 0, 1 / jnp.where(slope == 0, jnp.nan, slope), 0)
    return tail, (tangents[1] - shift) * factor


def from_quantile(
    quantile: Callable[[Array], Array], *, isf: Callable[[Array], Array] | None = None
) -> FromQuantile:
    """The distribution of `quantile(U)`, for a non-decreasing function of one u in (0, 1).

    The law may have jumps and flat parts, and `quantile` may return integers. A float32 cannot
    come closer to 1 than 2^-24, so to resolve the upper tail as finely as the lower one also pass
    `isf`, the function q -> quantile(1 - q). The CDF is found by bisection; there is no
    `log_prob`.

    >>> dist = jaxrv.from_quantile(lambda u: -jnp.log1p(-u), isf=lambda q: -jnp.log(q))
    >>> dist.sample(key, (3,)).shape
    (3,)
    """
    lower = Closure.scalar("from_quantile", "quantile", quantile)
    upper = None if isf is None else Closure.scalar("from_quantile", "isf", isf)
    return FromQuantile._of(_lower=lower, _upper=upper)
