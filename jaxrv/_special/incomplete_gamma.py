"""The regularised incomplete gamma function, for any shape and with bounded work.

Up to x = 3/2 it is a power series (DLMF 8.7.1). Beyond, it is a Mills ratio of s = log x, whose
density is g = x^a e^-x / Gamma(a).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrv._jax.control import compiled
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import by_precision, log, log1p, log_power, polynomial
from jaxrv._numerics.probability import ALWAYS, NEVER, Probability
from jaxrv._special.log_concave import Tail, bend, cumulative, log_mills_ratio
from jaxrv._special.stirling import deviance, log_peak, log_rising

SERIES_END = 1.5  # the series alternates, and loses a digit of the upper tail by here
# The upper integral also serves a little below the mode, which spares the lower one the smallest
# shapes, where it is widest.
UPPER_FROM = -1.0


class GammaPoint(NamedTuple):
    """A `log_concave.Point`: a finite value x of a gamma variate. It may have underflowed to 0."""

    a: Array
    x: Array
    s: Array  # log x
    excess: Array  # x - a

    @staticmethod
    def of(a: Array, x: Array, s: Array, excess: Array | None = None) -> GammaPoint:
        """From x and its logarithm. The shape keeps its own size, so shared work is done once."""
        return GammaPoint(a, *jnp.broadcast_arrays(x, s, x - a if excess is None else excess))

    @property
    def shapes(self) -> tuple[Array, ...]:
        """The parameters."""
        return (self.a,)

    @property
    def curvature(self) -> Array:
        """-(log g)''."""
        return self.x

    def moved(self, steps: Array) -> GammaPoint:
        """The same x, with a step added to the shape."""
        return self._replace(a=self.a + steps[0], excess=self.excess - steps[0])

    def tangent(self, shapes: tuple[Array, ...], s: Array) -> GammaPoint:
        """How every field changes when the shape and s change by these amounts."""
        (a,), x = shapes, self.x * s
        return GammaPoint(a, x, s, x - a)

    def tail(self) -> Tail:
        """The mass on whichever side is computed best."""
        return _tail(*self)


@compiled()
def _tail(a: Array, x: Array, s: Array, excess: Array) -> Tail:
    log_g = log_peak(a) - deviance(a, x, excess, s)
    by_series = x <= SERIES_END
    upper = ~by_series & (excess > UPPER_FROM)

    # P = x^a / Gamma(a + 1) (1 + a sum (-x)^n / (n! (a + n))). For a small shape each factor's
    # logarithm is of order a, and so is its error, which leaves 1 - P precise.
    near = jnp.where(by_series, x, 0)
    orders = range(1, by_precision(x, 13, 22))
    total = -near * polynomial(-near, [1 / math.factorial(n) / (a + n) for n in orders])
    log_sum = log1p(a * total)
    small = jnp.where(a < 1, a, 1)
    series_mills = log_sum + near - log(a)
    series_mass = jnp.where(
        a < 1, small * s - log_rising(jnp.ones((), a.dtype), small) + log_sum, log_g + series_mills
    )

    far, sign = jnp.where(by_series, SERIES_END, x), jnp.where(upper, 1, -1).astype(x.dtype)
    slope = jnp.where(by_series, SERIES_END, sign * excess)
    mills = log_mills_ratio(
        slope, far, lambda u: bend(far, sign * u), unroll=x.dtype == jnp.float32
    )
    return Tail(
        jnp.where(by_series, series_mass, log_g + mills),
        jnp.where(by_series, series_mills, mills),
        upper,
    )


def incomplete_gamma(a: Array, x: Array, excess: Array | None = None) -> Probability:
    """P(a, x) for a > 0 and 0 <= x <= inf.

    `excess` is x - a, if that is known better than the rounded floats give it.
    """
    inside = (x > 0) & (x < jnp.inf)
    safe = jnp.where(inside, x, 1)
    excess = None if excess is None else jnp.where(inside, excess, 1 - a)
    level = cumulative(GammaPoint.of(a, safe, accurate.log(safe), excess))
    return level.replace(x <= 0, NEVER).replace(x == jnp.inf, ALWAYS)


def gamma_log_pdf(a: Array, rate: Array, x: Array, excess: Array | None = None) -> Array:
    """log(rate^a x^(a-1) e^(-rate x) / Gamma(a)) for a finite x >= 0. `excess` is rate x - a."""
    positive, log_rate = jnp.where(x > 0, x, 1), accurate.log(rate)
    log_x = accurate.log(positive)
    large = -deviance(a, rate * x, excess, log_x + log_rate) - log_x
    # Near a = 1 that form would cancel log x against itself, in the value and in the slope.
    small = log_power(x, a - 1) - rate * x + a * (log_rate - accurate.log(a) + 1)
    return log_peak(a) + jnp.where(a < 2, small, jnp.where(x > 0, large, -jnp.inf))
