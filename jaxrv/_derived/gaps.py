"""Gradients of draws from a truncated law that has a gap, or a deep valley, inside the interval.

Nearly any change of a bound or a parameter then moves mass across it, which no draw can show. There
may be an interval for each draw, so the gaps are found once, in the quantiles of the whole law.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._core.reporting import report
from jaxrv._core.univariate import Univariate
from jaxrv._special.control import standard_promotion
from jaxrv._special.derivatives import spoiled_unless
from jaxrv._special.lookup import entries
from jaxrv._special.probability import Probability
from jaxrv._special.roots import count_below

_LOG_ODDS = np.linspace(-8, 8, 2049)  # further out, a float32 CDF may be a staircase
# A stretch over two of their steps is set against a window of 64 such. It is a valley
_WINDOW = 64
_VALLEY = 1 / 3  # if it is this part of the window, as between unit normals 8 apart,
_GAP = 1 / 16  # and a gap if it is this part,
_SUDDEN = 8.0  # and this much longer than the stretches beside it.
_LEAPS = (
    "truncate: the interval holds a gap, or a valley that the draws do not enter, and the "
    "gradients of draws cannot show the mass that moves across it. Truncate to each part by "
    "itself, and weight the means by the parts' probabilities."
)


def unless_parted(x: Array, base: Univariate, lower: Array, upper: Array) -> Array:
    """Draws `x` of `base` between two bounds, with NaN derivatives where a gap lies between."""
    if base._smooth or base._discrete or base.batch_shape:
        return x
    return _checked(x, *lax.stop_gradient((base, lower, upper)))


@jax.custom_jvp
def _checked(x: Array, base: Univariate, lower: Array, upper: Array) -> Array:
    return x


@_checked.defjvp
@standard_promotion
def _checked_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    x, (base, lower, upper) = _checked(*primals), lax.stop_gradient(primals[1:])
    starts, stops = _gaps(base)
    first = count_below(starts, lower.astype(starts.dtype))
    whole = report(~(entries(stops, first) <= upper), _LEAPS)
    return x, jax.jvp(lambda x: spoiled_unless(whole, x), (x,), (tangents[0],))[1]


def _gaps(law: Univariate) -> tuple[Array, Array]:
    """Points in order, and the far side of the first gap from each on, which is NaN if none is."""
    tail = jnp.asarray(1 / (1 + np.exp(abs(_LOG_ODDS))), float)
    x = law._quantile(Probability.from_tail(tail, jnp.asarray(_LOG_ODDS > 0))).astype(float)
    padded = jnp.pad(x, _WINDOW, mode="edge")

    def length(start: int, stop: int) -> Array:
        return (
            jnp.roll(padded, -stop)[_WINDOW:-_WINDOW] - jnp.roll(padded, -start)[_WINDOW:-_WINDOW]
        )

    own = length(0, 2) - 8 * jnp.finfo(x.dtype).eps * abs(x)
    window, beside = length(-_WINDOW, _WINDOW), jnp.maximum(length(-2, 0), length(2, 4))
    gap = (own > _VALLEY * window) | ((own > _GAP * window) & (own > _SUDDEN * beside))
    stops = lax.cummin(jnp.where(gap, jnp.roll(x, -2), jnp.inf), reverse=True)
    return x, jnp.where(stops < jnp.inf, stops, jnp.nan)
