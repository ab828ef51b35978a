"""The CDF of the inverse Gaussian law, and its inverse.

With k^2 = lam / mean, s = log(x / mean) has the log-concave density g = phi(a) gap / 2, where
a = 2k sinh(s / 2) and gap = 2k exp(-s / 2). In terms of the normal's Mills ratio M, the mass below
is phi(a) (M(-a) + M(a + gap)), and that above is phi(a) (M(a) - M(a + gap)). Where that difference
would cancel, it is taken inside the integral that defines M.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._jax.control import compiled
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import LOG_2, by_precision, log
from jaxrv._numerics.probability import Probability
from jaxrv._numerics.roots import newton
from jaxrv._special.log_concave import Tail, fold
from jaxrv._special.normal_tails import normal_log_pdf, normal_quantile


def farthest(like: Array) -> float:
    """The largest |a| that is worked with. Its square is a float, and so is the reciprocal."""
    return math.sqrt(float(jnp.finfo(like.dtype).max)) / 16


class WaldPoint(NamedTuple):
    """A `log_concave.Point`: a value of an inverse Gaussian variate over its mean."""

    log_k: Array
    s: Array
    a: Array
    log_gap: Array

    @staticmethod
    def of(log_k: Array, s: Array, a: Array | None = None, origin: Any = 0) -> WaldPoint:
        """From s less an `origin`, and from `a` if that is known better."""
        log_half_gap, s = (log_k - origin / 2) - s / 2, s + origin
        if a is None:
            log_size = jnp.where(s < 0, log_half_gap, log_k + s / 2)
            a = -jnp.sign(s) * accurate.exp(log_size) * accurate.expm1(-abs(s))
        a = jnp.clip(a, -farthest(s), farthest(s))
        log_gap = jnp.minimum(LOG_2 + log_half_gap, math.log(4 * farthest(s)))
        return WaldPoint(log_k, *jnp.broadcast_arrays(s, a, log_gap))

    @property
    def shapes(self) -> tuple[Array, ...]:
        """The parameters."""
        return (self.log_k,)

    @property
    def _slope(self) -> Array:
        """da / ds, which is k cosh(s / 2)."""
        return (self.a + accurate.exp(self.log_gap)) / 2

    @property
    def excess(self) -> Array:
        """-(log g)'."""
        return 0.5 + self.a * self._slope

    @property
    def curvature(self) -> Array:
        """-(log g)''."""
        return self._slope**2 + self.a**2 / 4

    def moved(self, steps: Array) -> WaldPoint:
        """The same s, with a step added to log k."""
        step = steps[0]
        return WaldPoint(
            self.log_k + step, self.s, self.a * accurate.exp(step), self.log_gap + step
        )

    def tangent(self, shapes: tuple[Array, ...], s: Array) -> WaldPoint:
        """How every field changes when log k and s change by these amounts."""
        (log_k,) = shapes
        return WaldPoint(log_k, s, self.a * log_k + self._slope * s, log_k - s / 2)

    def tail(self) -> Tail:
        """The mass on whichever side is computed best."""
        return _tail(self.a, self.log_gap)


def _mills(t: Array, gap: Array, difference: Array) -> Array:
    """M(t), the integral over u > 0 of exp(-t u - u^2 / 2), for t > -1/2.

    Where `difference`, it is (M(t) - M(t + gap)) / gap instead, for a gap under max(t, 1).
    """
    depth, size = by_precision(t, (20, 20), (42, 36))  # the rest is below rounding
    reach = lax.stop_gradient(2 * depth / (t + jnp.sqrt(t * t + 2 * depth)))
    least = jnp.finfo(t.dtype).eps ** 2  # so that no product below underflows
    drift, spread = t * reach, jnp.maximum(gap * reach, least)

    def add(total: Array, node: Array, weight: Array) -> Array:
        factor = jnp.where(difference, -accurate.expm1(-spread * node), 1)
        return total + weight * factor * accurate.exp(-node * (drift + reach * reach * node / 2))

    nodes, weights = np.polynomial.legendre.leggauss(size)
    total = fold(add, jnp.zeros_like(reach), (nodes + 1) / 2, weights / 2)
    return reach * jnp.where(difference, reach * (total / spread), total)


@compiled()
def _tail(a: Array, log_gap: Array) -> Tail:
    gap = accurate.exp(log_gap)
    close = gap < jnp.maximum(a, 1)
    upper = close | (a > 0)
    near, far = _mills(
        jnp.stack([jnp.where(upper, a, -a), a + gap]),
        gap,
        jnp.stack([close, jnp.zeros_like(close)]),
    )
    log_ratio = log(jnp.where(close, near, jnp.where(upper, near - far, near + far)))
    return Tail(
        normal_log_pdf(a) + log_ratio + jnp.where(close, log_gap, 0),
        LOG_2 + log_ratio - jnp.where(close, 0, log_gap),
        upper,
    )


def scales_with_lam(log_k: Array, level: Probability) -> Array:
    """Where a quantile is of the order of lam and far below the mean, so that s is too coarse."""
    return (log_k < -1) & (level.q > 0.25)


@compiled()
def wald_inverse(log_k: Array, level: Probability) -> WaldPoint:
    """The point at `level`, strictly between 0 and 1. No derivative passes through the search."""
    log_k, level = lax.stop_gradient((log_k, level))
    info = jnp.finfo(log_k.dtype)
    # The variate is smaller than it would be if `a` were normal, or if the mean were infinite.
    z = normal_quantile(level)
    by_normal = 2 * jnp.arcsinh(z * accurate.exp(-log_k) / 2)
    log_size = jnp.where(level.upper, level.log_q + 0.25, log(abs(z) + 0.67 / (1 + abs(z))))
    start = jnp.minimum(by_normal, 2 * (log_k - log_size))
    origin = jnp.where(scales_with_lam(log_k, level), 2 * log_k, 0)

    def miss(s: Array) -> tuple[Array, Array]:
        tail = WaldPoint.of(log_k, s, origin=origin).tail()
        target = jnp.where(tail.upper, level.log_q, level.log_p)
        size = 1 + abs(target)  # to which the rounding of a log mass is in proportion
        return tail.sign * (tail.log_mass - target) / size, accurate.exp(-tail.log_mills) / size

    end = jnp.full_like(start, 2 * math.log(info.max))  # no two floats have a larger ratio
    s = newton(miss, -end, end, start - origin, jnp.asarray(2 * info.eps))
    return WaldPoint.of(log_k, s, origin=origin)
