"""The regularised incomplete beta function, for any shapes and with bounded work.

By symmetry x <= 1/2. Up to b x = 3/2 it is a power series (DLMF 8.17.7). Beyond, it is a Mills
ratio of s = log(x / y), with y = 1 - x, whose density is g = x^a y^b / B(a, b).
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._jax.control import compiled
from jaxrv._jax.sizes import known_at_least
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import divide
from jaxrv._numerics.elementary import by_precision, log, log1p
from jaxrv._numerics.probability import ALWAYS, NEVER, Probability
from jaxrv._special.incomplete_gamma import SERIES_END, UPPER_FROM
from jaxrv._special.log_concave import Tail, bend, cumulative, fold, log_mills_ratio
from jaxrv._special.stirling import deviance, log_peak, log_rising


class BetaPoint(NamedTuple):
    """A `log_concave.Point`: a value x of a beta variate. x or y may have underflowed to 0."""

    a: Array
    b: Array
    x: Array
    y: Array  # 1 - x
    s: Array  # log(x / y)
    excess: Array  # b x - a y, which is (a + b) x - a

    @staticmethod
    def of(
        a: Array, b: Array, x: Array, y: Array, s: Array, excess: Array | None = None
    ) -> BetaPoint:
        """From x, y and s. The shapes keep their own sizes, so shared work is done once."""
        excess = b * x - a * y if excess is None else excess
        return BetaPoint(a, b, *jnp.broadcast_arrays(x, y, s, excess))

    @staticmethod
    def from_logit(a: Array, b: Array, s: Array, odds: Array | None = None) -> BetaPoint:
        """From s. `odds` is exp(-|s|), if that is known better."""
        odds = accurate.exp(jnp.where(s < 0, s, -s)) if odds is None else odds
        more = 1 / (1 + odds)
        less = odds * more
        return BetaPoint.of(a, b, jnp.where(s < 0, less, more), jnp.where(s < 0, more, less), s)

    @property
    def shapes(self) -> tuple[Array, ...]:
        """The parameters."""
        return self.a, self.b

    @property
    def curvature(self) -> Array:
        """-(log g)''."""
        return (self.a + self.b) * self.x * self.y

    def moved(self, steps: Array) -> BetaPoint:
        """The same x, with a step added to each shape."""
        excess = self.excess + (steps[1] * self.x - steps[0] * self.y)
        return self._replace(a=self.a + steps[0], b=self.b + steps[1], excess=excess)

    def tangent(self, shapes: tuple[Array, ...], s: Array) -> BetaPoint:
        """How every field changes when the shapes and s change by these amounts."""
        (a, b), x = shapes, self.x * self.y * s
        return BetaPoint(a, b, x, -x, s, b * self.x - a * self.y + self.curvature * s)

    def tail(self) -> Tail:
        """The mass on whichever side is computed best."""
        return _tail(*self)


@compiled()
def _tail(a: Array, b: Array, x: Array, y: Array, s: Array, excess: Array) -> Tail:
    n = a + b
    peaks = log_peak(_stack(a, b, n))

    swap = x > y
    if known_at_least(x.size, 2 * n.size):  # shared shapes: cheaper to do both orders once
        leads = _log_lead(_stack(a, b), _stack(b, a))
        lead = [jnp.where(swap, part[1], part[0]) for part in leads]
    else:
        lead = _log_lead(jnp.where(swap, b, a), jnp.where(swap, a, b))
    a, b = jnp.where(swap, b, a), jnp.where(swap, a, b)
    x, y = jnp.where(swap, y, x), jnp.where(swap, x, y)
    s, excess = jnp.where(swap, -s, s), jnp.where(swap, -excess, excess)
    log_y = log1p(-x)
    log_ny = log(n) + log_y
    pairs = (a, b), (n * x, n * y), (excess, -excess), (log_ny + s, log_ny)
    deviances = deviance(*(_stack(*pair) for pair in pairs))
    log_g = peaks[0] + (peaks[1] - peaks[2]) - (deviances[0] + deviances[1])

    by_series = b * x <= SERIES_END
    upper = ~by_series & (excess > UPPER_FROM)

    # I = x^a / (a B(a, b)) (1 + a sum (1 - b)_k x^k / (k! (a + k))). For a small a each factor's
    # logarithm is of order a, and so is its error, which leaves 1 - I precise.
    near = jnp.where(by_series, x, 0)
    orders = np.arange(by_precision(x, 21, 48), 0, -1)
    total = fold(
        lambda rest, k: (k - b) * near / k * (1 / (a + k) + rest), jnp.zeros_like(x), orders
    )
    log_sum = log1p(a * total)
    series_mills = log_sum - jnp.where(by_series, b, 0) * log_y - log(a)
    log_lead = jnp.where(a < 1, a, 1) * ((s + log_y) + lead[0]) + lead[1]
    series_mass = jnp.where(a < 1, log_lead + log_sum, log_g + series_mills)

    # Where the series serves, the integral gets the harmless point x = 1/2 of Beta(4, 4).
    sign = jnp.where(upper, 1, -1).astype(x.dtype)
    x, y = jnp.where(by_series, 0.5, x), jnp.where(by_series, 0.5, y)
    n, slope = jnp.where(by_series, 8, n), jnp.where(by_series, 0, sign * excess)
    mills = log_mills_ratio(
        slope, n * x * y, lambda u: n * log1p(bend(y, -sign * x * u) + bend(x, sign * y * u))
    )
    return Tail(
        jnp.where(by_series, series_mass, log_g + mills),
        jnp.where(by_series, series_mills, mills),
        upper != swap,
    )


def _stack(*arrays: Array) -> Array:
    """Several arguments of one function, so that it is compiled once."""
    return jnp.stack(jnp.broadcast_arrays(*arrays))


def _log_lead(a: Array, b: Array) -> list[Array]:
    """The c and d for which log(x^a / (a B(a, b))) is a (log x + c) + d, where a < 1."""
    a = jnp.where(a < 1, a, 1)
    log_share = jnp.where(
        a < b, -accurate.log1p(divide(jnp.minimum(a, b), b)), accurate.log(b) - accurate.log(a + b)
    )
    rising = log_rising(_stack(b + 1, jnp.ones_like(b)), a)
    return [accurate.log1p(b), (rising[0] - rising[1]) + log_share]


def incomplete_beta(
    a: Array, b: Array, x: Array, y: Array, excess: Array | None = None
) -> Probability:
    """I_x(a, b) for positive shapes and 0 <= x <= 1, given y = 1 - x as well.

    `excess` is (a + b) x - a, if that is known better than the rounded floats give it.
    """
    inside = (x > 0) & (y > 0)
    safe_x, safe_y = jnp.where(inside, x, 0.5), jnp.where(inside, y, 0.5)
    excess = None if excess is None else jnp.where(inside, excess, (b - a) / 2)
    level = cumulative(
        BetaPoint.of(a, b, safe_x, safe_y, accurate.log(safe_x) - accurate.log(safe_y), excess)
    )
    return level.replace(x <= 0, NEVER).replace(y <= 0, ALWAYS)
