"""The CDF of the standard skew normal law and its inverse, into the farthest tails.

The usual Phi(z) - 2 T(z, a), with Owen's T, cancels in the thin tail. Here that tail is the density
times a Mills ratio, which a Gauss rule gives. For a >= 0 and z > 0 the rest follows from
F(z) = erf(z / sqrt 2) + F(-z) and 1 - F(z) = 2 Phi(-z) - F(-z), in which nothing cancels.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._jax.control import compiled, standard_promotion
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import divide
from jaxrv._numerics.elementary import LOG_2, log, log1p
from jaxrv._numerics.probability import Probability
from jaxrv._numerics.roots import newton
from jaxrv._special.log_concave import Tail, log_mills_ratio
from jaxrv._special.normal_tails import (
    half_normal_deviate,
    normal_cdf,
    normal_log_pdf,
    normal_mills,
    normal_quantile,
)

_QUARTILE = 0.6745  # of the normal law: below it F is at most 3/4, and above it at least 1/2


def direction(a: Array) -> tuple[Array, Array]:
    """The unit vector along (a, 1)."""
    steep = abs(a) > 1
    slope = jnp.where(steep, divide(jnp.ones_like(a), jnp.where(steep, a, 1)), a)
    longer, sign = 1 / jnp.sqrt(1 + slope * slope), jnp.sign(a)
    shorter = slope * longer
    return jnp.where(steep, sign * longer, shorter), jnp.where(steep, sign * shorter, longer)


def _bounded(z: Array) -> Array:
    """`z`, held where half its square has overflowed."""
    most = 2 * math.sqrt(jnp.finfo(z.dtype).max)
    return jnp.clip(z, -most, most)


def skew_normal_log_pdf(a: Array, z: Array) -> Array:
    """log(2 phi(z) Phi(a z))."""
    return LOG_2 + normal_log_pdf(z) + normal_cdf(_bounded(a * _bounded(z))).log_p


@compiled()
def _tail(a: Array, z: Array) -> Tail:
    """The mass on whichever side is computed best."""
    mirrored = a < 0
    a, z = abs(a), _bounded(jnp.where(mirrored, -z, z))
    h, k = abs(z), _bounded(a * abs(z))
    r, delta, log_mills = jnp.hypot(h, k), direction(a)[0], log(normal_mills(k))

    # F(-h) / f(-h), as an integral over steps of u / sqrt(1 + a^2) away from -h.
    def convex(u: Array) -> Array:
        return u * u / 2 - (log(normal_mills(k + delta * u)) - log_mills)

    thin_mills = log_mills_ratio(r, jnp.ones_like(r), convex) - log(jnp.hypot(1, a))
    log_thin = thin_mills + log_mills - math.log(math.pi) - r * (r / 2)

    skew = normal_cdf(k)
    log_pdf = LOG_2 + normal_log_pdf(h) + skew.log_p
    central = accurate.logaddexp(log(lax.erf(h * math.sqrt(0.5))), log_thin)
    thick_mills = log((normal_mills(h) - skew.q * accurate.exp(thin_mills)) / skew.p)
    thin, upper = z <= 0, z > _QUARTILE
    return Tail(
        jnp.where(thin, log_thin, jnp.where(upper, log_pdf + thick_mills, central)),
        jnp.where(thin, thin_mills, jnp.where(upper, thick_mills, central - log_pdf)),
        upper != mirrored,
    )


def _drift(a: Array, z: Array) -> Array:
    """dz / da at a fixed level: phi(a z) / (Phi(a z) (1 + a^2))."""
    k = _bounded(a * z)
    below, above = jnp.where(k < 0, -k, 0), jnp.where(k < 0, 0, k)
    falling = accurate.exp(normal_log_pdf(above)) / normal_cdf(above).p
    return jnp.where(k < 0, 1 / normal_mills(below), falling) * direction(a)[1] ** 2


@jax.custom_jvp
def _logs(a: Array, z: Array) -> tuple[Array, Array, Array]:
    """The logarithms of a tail and of its Mills ratio, and its sign."""
    tail = _tail(a, z)
    return tail.log_mass, tail.log_mills, tail.sign


@_logs.defjvp
@standard_promotion
def _logs_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Any, Any]:
    (a, z), (da, dz) = primals, tangents
    _, log_mills, sign = logs = _logs(a, z)
    change = sign * accurate.exp(-log_mills) * (dz - _drift(a, z) * da)
    _, in_density = jax.jvp(skew_normal_log_pdf, primals, tangents)
    return logs, (change, change - in_density, jnp.zeros_like(sign))


def skew_normal_cdf(a: Array, z: Array) -> Probability:
    """P(Z <= z)."""
    log_mass, _, sign = _logs(a, _bounded(z))
    return Probability.from_log_tail(log_mass, sign < 0)


def _guess(a: Array, level: Probability) -> Array:
    """For a >= 0, the quantile of two half normals that have the right mass on each side of 0."""
    negative = jnp.maximum(jnp.arctan2(1, a) / math.pi, jnp.finfo(a.dtype).tiny)
    thin = level.p < negative
    log_tail = jnp.where(thin, level.log_p - log(negative), level.log_q - log1p(-negative)) - LOG_2
    distance = normal_quantile(Probability.from_log_tail(log_tail, jnp.asarray(True)))
    central = half_normal_deviate(
        Probability.from_tail((level.p - negative) / (1 - negative), jnp.asarray(False))
    )
    return jnp.where(thin, -distance * direction(a)[1], jnp.where(level.upper, distance, central))


@compiled()
def _solve(a: Array, level: Probability) -> Array:
    """The logarithm of either tail is concave, which brings Newton's method home."""
    sign = jnp.where(a < 0, -1, 1).astype(a.dtype)
    a, level = abs(a), level.flip(a < 0)

    def shortfall(z: Array) -> tuple[Array, Array]:
        tail = _tail(a, z)
        target = jnp.where(tail.upper, level.log_q, level.log_p)
        return tail.sign * (tail.log_mass - target), accurate.exp(-tail.log_mills)

    guess, info = _guess(a, level), jnp.finfo(a.dtype)
    most = jnp.full_like(guess, info.max)
    return sign * newton(shortfall, -most, most, guess, 4 * info.eps * (1 - level.log_tail))


@jax.custom_jvp
def skew_normal_quantile(a: Array, level: Probability) -> Array:
    """The quantile at any level strictly between 0 and 1."""
    return _solve(a, level)


@skew_normal_quantile.defjvp
@standard_promotion
def _quantile_jvp(primals: tuple[Array, Any], tangents: tuple[Array, Any]) -> tuple[Array, Array]:
    (a, _), (da, level), z = primals, tangents, skew_normal_quantile(*primals)
    _, log_mills, sign = _logs(a, z)
    in_level = sign * accurate.exp(log_mills) * jnp.where(sign < 0, level.log_q, level.log_p)
    return z, in_level + _drift(a, z) * da
