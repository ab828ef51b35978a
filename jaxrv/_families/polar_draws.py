"""The angle t between a von Mises-Fisher vector and its mode. In the plane it is von Mises's.

Wood, "Simulation of the von Mises Fisher distribution" (1994): take the polar angle of a uniform
point on the sphere, and shrink the tangent of its half by a factor. That candidate is accepted at
least 65% of the time, at any kappa and in any dimension. In the plane this is the method of Best
and Fisher (1979). No cosine near 1 is ever formed, so small angles keep their precision.
In three dimensions 1 - cos t is a truncated exponential, and inversion is faster.
"""

import functools
import math

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.rules import Rule, is_finite
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import log1p, log_near_one, log_positive, sin_pi
from jaxrv._numerics.probability import Probability
from jaxrv._random.retry import retry
from jaxrv._random.stream import Stream
from jaxrv._special.polar_angle import implicit_angle
from jaxrv._special.stirling import log1pmx

CONCENTRATION = Rule(("kappa",), "at least 0 and finite", lambda x: (x >= 0) & is_finite(x), (1,))
_NARROW = 40  # the kappa from which no draw comes near t = pi, and up to which exp(2 kappa) fits


def _candidate(d: int, stream: Stream, shrink: Array) -> tuple[Array, Array]:
    """tan(t / 2) with a random sign."""
    angle, trial = stream.uniform_pair()
    sin, cos = sin_pi((angle.p - angle.q) / 2), sin_pi(angle.tail)
    # (1 - v) / 2 and (1 + v) / 2, where v is one coordinate of a uniform point on the sphere.
    below, above = sin * sin, cos * cos
    if d > 2:
        # Two of its coordinates have a radius r with 1 - r^2 = U^(2 / (d - 2)) (Ulrich, 1984).
        log_rest = stream.uniform(staged=False).log_p * (2 / (d - 2))
        radius = jnp.sqrt(-accurate.expm1(log_rest))
        margin = accurate.exp(log_rest) / (2 + 2 * radius)
        below, above = margin + radius * below, margin + radius * above
        tangent, v = jnp.sqrt(below / above), radius * (cos - sin) * (cos + sin)
    else:
        tangent, v = sin / cos, above - below
    b = shrink * shrink
    excess = (b - 1) * v / (2 * (above + b * below))
    # In many dimensions the excess is small, and its two terms would cancel.
    log_acceptance = log1pmx(excess) if d > 2 else log_positive(1 + excess) - excess
    return shrink * tangent, trial.log_p < (d - 1) * log_acceptance


def _by_inversion(level: Probability, kappa: Array) -> Array:
    """tan(t / 2) in three dimensions, from kappa (1 - cos t) / 2 and kappa (1 + cos t) / 2."""
    kappa = jnp.maximum(kappa, jnp.finfo(kappa.dtype).eps ** 2)  # below it the law is uniform
    rest = level.q + level.p * accurate.exp(-2 * kappa)
    below = -log_near_one(rest, -level.p * accurate.expm1(-2 * kappa), log_positive) / 2
    wide = log1p(level.q * accurate.expm1(2 * jnp.minimum(kappa, _NARROW))) / 2
    return jnp.sqrt(below) / jnp.sqrt(jnp.where(kappa < _NARROW, wide, kappa - below))


def polar_tangent(stream: Stream, kappa: Array, d: int) -> Array:
    """Draws of tan(t / 2), with their derivatives in `kappa`. For d = 2 they take either sign."""
    if d == 3:
        return implicit_angle(_by_inversion(stream.uniform(), lax.stop_gradient(kappa)), kappa, d)
    h = (d - 1) / 4
    shrink = math.sqrt(h) / jnp.sqrt(kappa / 2 + jnp.hypot(kappa / 2, h))
    tangent = retry(stream, functools.partial(_candidate, d), shrink)
    return jnp.sign(tangent) * implicit_angle(abs(tangent), kappa, d)
