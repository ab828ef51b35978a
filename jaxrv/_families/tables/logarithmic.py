"""The interpolations that are linear in the log density: an exponential, and a power law."""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._families.tables.interpolation import Flat, Part, Segment, Stretch
from jaxrv._families.tables.scaling import Unit, balanced, exponent, log_shifted, shifted
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import divide, with_value
from jaxrv._numerics.elementary import (
    by_precision,
    log,
    log_positive,
    log_ratio,
    polynomial,
    scaled_exp,
)

# Below these sizes log1p(z) / z and expm1(s) / s are series, since their derivatives would cancel.
_SMALL_CHANGE, _GENTLE = 2.0**-4, 0.5
_STEEP = 2.0  # a rise of the log density from which a point may lie far nearer to the other end
_LARGEST_RISE = (87.0, 708.0)  # whose exponential is a float, by precision
# B_2k / (2k)!, the Taylor coefficients of (s / 2) coth(s / 2), from that function's recurrence.
_BERNOULLI = [1 / 12]
for _k in range(2, 19):
    _BERNOULLI.append(-float(np.dot(_BERNOULLI, _BERNOULLI[::-1])) / (2 * _k + 1))


class LogLinear(Flat):
    """A density in t that is proportional to exp(s t). The rise s is `near`."""

    stepped = False
    logarithmic = True

    def _stretch(self, x: Array) -> Array:
        """dx / d length."""
        return jnp.ones_like(x)

    def _rise(self, span: Stretch) -> Array:
        return _log_ratio(*_positive(span)[::-1])

    def height(self, span: Stretch, x: Array) -> Array:
        nearer, change = self._from_nearer_end(span, x)
        return scaled_exp(nearer, change)

    def log_density(self, span: Stretch, x: Array, top: Array) -> Array:
        nearer, change = self._from_nearer_end(span, x)
        value = log_shifted(jnp.where(nearer > 0, nearer, 1), -top) + change
        return jnp.where(nearer > 0, value, -jnp.inf)

    def _from_nearer_end(self, span: Stretch, x: Array) -> tuple[Array, Array]:
        """The height at the end that is nearer to `x`, and the change of its log from there."""
        (t, rest), rise = self.places(span, x), _log_ratio(*_positive(span)[::-1])
        present = (span.first > 0) & (span.last > 0) | (t == 0) | (rest == 0)
        nearer = jnp.where(present, jnp.where(t < rest, span.first, span.last), 0)
        return nearer, rise * jnp.where(t < rest, t, -rest)

    def masses(self, span: Stretch) -> tuple[list[Array], Unit]:
        rise, alive = self._rise(span), (span.first > 0) & (span.last > 0)
        rising = rise > 0
        height = jnp.where(alive, jnp.where(rising, span.last, span.first), 0)
        stretch = self._stretch(jnp.where(rising, span.end, span.start))
        width, power = _mean_exp(jnp.where(rising, -rise, rise)), jnp.int32(0)
        for factor in (stretch, self.length(span.start, span.end)):
            own = jnp.where(factor > 0, exponent(factor), 0)
            width, power = width * shifted(factor, -own), power + own
        n, width, unit = balanced(height, width, power)
        return [shifted(height, n) * width], unit

    def shape(self, span: Stretch, masses: list[Array]) -> tuple[Array, Array]:
        rise = self._rise(span)
        return rise, -rise

    def mean_density(self, segment: Segment, t: Array, rest: Array) -> Array:
        rising = segment.near > 0
        fall = jnp.where(rising, segment.far, segment.near)
        mean = segment.mass * divide(_mean_exp(fall * t), _mean_exp(fall))
        return scaled_exp(mean, jnp.where(rising, fall * rest, 0))

    def density(self, segment: Segment, t: Array) -> Array:
        rising = segment.near > 0
        fall = jnp.where(rising, segment.far, segment.near)
        return segment.mass * accurate.exp(fall * jnp.where(rising, 1 - t, t)) / _mean_exp(fall)

    def quantile(self, segment: Segment, share: Array) -> Array:
        # t = log(1 + z) / s with z = share * expm1(s). Past the middle of a steep rise it is found
        # from the other end instead: t - 1 = log(share + (1 - share) exp(-s)) / s.
        rise, largest = segment.near, by_precision(share, *_LARGEST_RISE)
        gentle, factor = abs(rise) < _GENTLE, accurate.exp(jnp.minimum(rise, largest))
        growth = _gentle_mean_exp(jnp.where(gentle, rise, 0))
        change = jnp.where(gentle, rise * growth, factor - 1)
        z = share * change
        past = (rise > _STEEP) & (z * (z + 2) > change) | (rise > largest) & (share > 0)
        y = jnp.where(past, share + (1 - share) * accurate.exp(-abs(rise)), 1 + z)
        y = with_value(y, lax.stop_gradient((1 + z) / jnp.where(past, factor, 1)))
        # What 1 + z lost to rounding, over y. It matters only near 1, where 1 / y is 2 - y.
        lost = lax.stop_gradient(jnp.where(past | (y > 2), 0, ((1 - y) + z) * (2 - y)))
        small = (abs(z) < _SMALL_CHANGE) & ~past
        series = [(-1) ** k / (k + 1) for k in range(by_precision(z, 7, 15))]
        ratio = polynomial(jnp.where(small, z, 0), series)
        logarithm = jnp.where(small, z * ratio, log_positive(y) + lost)
        level = small & gentle
        t = jnp.where(level, share * growth * ratio, divide(logarithm, jnp.where(level, 1, rise)))
        return self.point(jnp.where(past, segment.end, segment.start), t * segment.length)

    def parts(self, segment: Segment) -> list[Part]:
        segment = segment.reversed(segment.near > 0)
        mean, variance = _exponential_moments(segment.near)
        length = segment.length
        return [Part(segment.mass, segment.start, length * mean, length * jnp.sqrt(variance))]


class PowerLaw(LogLinear):
    """The same in log x."""

    def length(self, start: Array, end: Array) -> Array:
        return _log_ratio(end, start)

    def point(self, origin: Array, distance: Array) -> Array:
        return origin * accurate.exp(distance)

    def _stretch(self, x: Array) -> Array:
        return x

    def _rise(self, span: Stretch) -> Array:
        return super()._rise(span) + self.length(span.start, span.end)

    def parts(self, segment: Segment) -> list[Part]:
        # With K(s) = log(expm1(s) / s), log E (X / start)^k is K(s + k length) - K(s). Over a short
        # length those differences cancel, so they are taken as integrals of K' and K''.
        segment = segment.reversed(segment.near > 0)
        rise, length = segment.near, segment.length
        short = abs(length) < jnp.maximum(1, -rise / 4)
        nodes, weights = np.polynomial.legendre.leggauss(by_precision(rise, 5, 9))
        nodes, weights = (
            v.astype(rise.dtype).reshape(-1, *[1] * rise.ndim)
            for v in (np.append(nodes + 1, nodes + 3) / 2, np.tile(weights / 2, 2))
        )
        slope, curvature = _exponential_moments(rise + length * nodes)
        k0, k1, k2 = (_log_mean_exp(rise + k * length) for k in range(3))
        first = jnp.where(short, length * jnp.sum(weights * (nodes < 1) * slope, 0), k1 - k0)
        bend = jnp.where(
            short,
            jnp.sum(weights * (1 - abs(nodes - 1)) * curvature, 0),
            (k2 - 2 * k1 + k0) / jnp.where(short, 1, length) ** 2,
        )
        spread = length * jnp.sqrt(bend * _mean_exp(length * length * bend))
        deviation = self.point(segment.start, first) * spread
        return [Part(segment.mass, segment.start, segment.start * accurate.expm1(first), deviation)]


def _positive(span: Stretch) -> tuple[Array, Array]:
    """The two heights, or 1 for both if either is 0."""
    alive = (span.first > 0) & (span.last > 0)
    return jnp.where(alive, span.first, 1), jnp.where(alive, span.last, 1)


@jax.custom_jvp
def _log_ratio(x: Array, y: Array) -> Array:
    """log(x / y), with derivatives that form no 1 / y^2."""
    return log_ratio(x, y)


_log_ratio.defjvp(lambda x, dx: (_log_ratio(*x), divide(dx[0], x[0]) - divide(dx[1], x[1])))


def _mean_exp(s: Array) -> Array:
    """expm1(s) / s, the mean of exp(s t) over the unit interval."""
    gentle = abs(s) < _GENTLE
    large = jnp.where(gentle, 1, s)
    return jnp.where(
        gentle, _gentle_mean_exp(jnp.where(gentle, s, 0)), (accurate.exp(large) - 1) / large
    )


def _gentle_mean_exp(s: Array) -> Array:
    return polynomial(s, [1 / math.factorial(k + 1) for k in range(by_precision(s, 9, 16))])


def _log_mean_exp(s: Array) -> Array:
    return jnp.where(s > 0, s, 0) + log(_mean_exp(jnp.where(s > 0, -s, s)))


def _exponential_moments(s: Array) -> tuple[Array, Array]:
    """The mean and the variance of t, for a density proportional to exp(s t) on (0, 1)."""
    small = abs(s) < _STEEP
    gentle, size = jnp.where(small, s, 0), jnp.where(small, 1, abs(s))
    series = _BERNOULLI[: by_precision(s, 9, 18)]
    slopes = [(2 * k + 1) * b for k, b in enumerate(series)]
    odds = accurate.exp(-size) / -accurate.expm1(-size)
    mean = 1 / size - odds
    return (
        jnp.where(
            small, 0.5 + gentle * polynomial(gentle**2, series), jnp.where(s > 0, 1 - mean, mean)
        ),
        jnp.where(small, polynomial(gentle**2, slopes), 1 / size**2 - odds * (1 + odds)),
    )
