"""Gradients of draws from a truncated law that has a gap, or a deep valley, inside the interval.

Nearly any change of a bound or a parameter then moves mass across it, which no draw can show. There
may be an interval for each draw, so the gaps are found once, in the quantiles of the whole law.
So are their corners, which spoil second derivatives in the same way.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.reporting import report
from jaxrv._base.univariate import Univariate
from jaxrv._jax.control import standard_promotion
from jaxrv._numerics.lookup import entries
from jaxrv._numerics.probability import Probability
from jaxrv._numerics.roots import count_below

_LOG_ODDS = np.linspace(-8, 8, 2049)  # further out, a float32 CDF may be a staircase
_TAILS, _UPPER = 1 / (1 + np.exp(abs(_LOG_ODDS))), _LOG_ODDS > 0
# A stretch over two of their steps is set against a window of 64 such. It is a valley
_WINDOW = 64
_VALLEY = 1 / 3  # if it is this part of the window, as between unit normals 8 apart,
_GAP = 1 / 16  # and a gap if it is this part,
_SUDDEN = 8.0  # and this much longer than the stretches beside it.
_CORNER = 1 / 32  # the least change in the length of the steps that is no rounding error,
_BULK = 5.0  # within these log odds
_SPEED_JUMPS = (
    "truncate: the interval holds an atom or a jump of the density, where a draw's speed jumps, "
    "and the second derivatives of draws cannot show that. Truncate to each part by itself, and "
    "weight the means by the parts' probabilities."
)
_LEAPS = (
    "truncate: the interval holds a gap, or a valley that the draws do not enter, and the "
    "gradients of draws cannot show the mass that moves across it. Truncate to each part by "
    "itself, and weight the means by the parts' probabilities."
)


def unless_parted(x: Array, base: Univariate, lower: Array, upper: Array) -> Array:
    """Draws `x` of `base` between two bounds, with NaN derivatives where a gap lies between."""
    if (checked := base._unless_parted(x, lower, upper)) is not None:
        return checked
    if base._domain.smooth or base._domain.discrete or base.batch_shape:
        return x
    return _checked(x, *lax.stop_gradient((base, lower, upper)))


def is_unbroken(law: Univariate, *, atoms: bool) -> Array:
    """For each member of a batch, whether its quantiles show no gap, nor any `atoms`."""
    column = (-1, *[1] * len(law.batch_shape))
    level = Probability.from_tail(jnp.asarray(_TAILS, float), jnp.asarray(_UPPER))
    points = law._quantile(Probability(*(x.reshape(column) for x in level)))

    def broken(x: Array) -> Array:
        return jnp.any(_gaps(x) | (_shifted(x, 2) == x) & (abs(_LOG_ODDS) < _BULK) & atoms)

    return ~jnp.apply_along_axis(broken, 0, points)


@jax.custom_jvp
def _checked(x: Array, base: Univariate, lower: Array, upper: Array) -> Array:
    return x


@_checked.defjvp
@standard_promotion
def _checked_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    x, (base, lower, upper) = _checked(*primals), lax.stop_gradient(primals[1:])
    points = base._quantile(
        Probability.from_tail(jnp.asarray(_TAILS, float), jnp.asarray(_UPPER))
    ).astype(float)

    def clear_of(found: Array) -> Array:
        """Whether the interval holds none of the stretches of two steps that start at `found`."""
        stops = lax.cummin(jnp.where(found, _shifted(points, 2), jnp.inf), reverse=True)
        first = entries(stops, count_below(points, lower.astype(points.dtype)))
        return (first > upper) | (first == jnp.inf)

    whole = report(clear_of(_gaps(points)), _LEAPS)
    factor = jnp.where(whole, 1, jnp.nan).astype(x.dtype) * _one(x, clear_of(_corners(points)))
    return x, tangents[0] * factor


@jax.custom_jvp
def _one(x: Array, straight: Array) -> Array:
    """1, whose derivative is NaN unless the quantile is `straight`."""
    return jnp.ones_like(x)


@_one.defjvp
@standard_promotion
def _one_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    slope = jnp.where(report(primals[1], _SPEED_JUMPS), 0, jnp.nan).astype(primals[0].dtype)
    return _one(*primals), tangents[0] * slope


def _shifted(x: Array, steps: int) -> Array:
    return x[np.clip(np.arange(x.size) + steps, 0, x.size - 1)]


def _rounding(x: Array) -> Array:
    return 8 * jnp.finfo(x.dtype).eps * abs(x)


def _gaps(x: Array) -> Array:
    def length(start: int, stop: int) -> Array:
        return _shifted(x, stop) - _shifted(x, start)

    own = length(0, 2) - _rounding(x)
    window, beside = length(-_WINDOW, _WINDOW), jnp.maximum(length(-2, 0), length(2, 4))
    return (own > _VALLEY * window) | ((own > _GAP * window) & (own > _SUDDEN * beside))


def _corners(x: Array) -> Array:
    """Where the steps change their length at once: at an atom, or a jump of the density."""
    step = _shifted(x, 1) - x

    def change(start: int, stop: int) -> Array:
        return abs(_shifted(step, stop) - _shifted(step, start))

    own, beside = change(-1, 2) - _rounding(x), jnp.maximum(change(-4, -1), change(2, 5))
    return (own > _SUDDEN * beside) & (own > _CORNER * step) & (abs(_LOG_ODDS) < _BULK)
