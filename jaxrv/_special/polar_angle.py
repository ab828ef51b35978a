"""Integrals over the angle t between a von Mises-Fisher vector in d dimensions and its mode.

Its density is in proportion to g(t) = exp(kappa (cos t - 1)) sin(t)^(d - 2) on (0, pi). These
integrals are Bessel functions and their ratios, and a Gauss rule over the peak of g gives them all,
at the same cost for any kappa and any d. An angle is held as tan(t / 2), which resolves both ends.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._jax.control import compiled, standard_promotion
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import divide
from jaxrv._numerics.elementary import by_precision, cos_pi, log, log1p, sin_pi
from jaxrv._numerics.quadrature import gauss_legendre
from jaxrv._special.log_concave import fold


def cos_sin(tangent: Array) -> tuple[Array, Array]:
    """cos t and sin t, from tan(t / 2)."""
    weight = 1 / (1 + tangent * tangent)
    return (1 - tangent) * (1 + tangent) * weight, 2 * tangent * weight


def _one_side(
    terms: Callable[[Array, Array], Array], tangent: Array, kappa: Array, d: int, outward: Array
) -> Array:
    """The integral of terms(cos u - cos t, sin u) g(u) / g(t) over u, from t towards pi or 0.

    g must not rise much on the way. It then falls at least as fast as a normal density in the
    chord, and the integral is cut at a depth where the rest is below rounding.
    """
    depth, size = by_precision(tangent, (20, 24), (40, 48))
    cos, sin = cos_sin(tangent)
    chord = jnp.sqrt(depth / 2 / jnp.maximum(jnp.hypot(kappa, d / 2 - 1), depth / 2))
    reach = lax.stop_gradient(jnp.where(chord < 1, jnp.arcsin(chord), math.pi))
    to_end = jnp.arctan2(jnp.where(outward, 1, tangent), jnp.where(outward, tangent, 1))
    half_turn = jnp.minimum(reach, to_end) / math.pi
    sign = jnp.where(outward, 1, -1).astype(tangent.dtype)

    def term(node: Array) -> Array:
        s, c = sign * sin_pi(half_turn * node), cos_pi(half_turn * node)  # of (u - t) / 2
        fall, rise = 2 * (sin * c + cos * s), 2 * s * (cos * c - sin * s)
        exponent = -(kappa * s) * fall
        if d > 2:
            exponent += (d - 2) * log1p(jnp.maximum(rise / sin, jnp.finfo(s.dtype).eps - 1))
        return terms(-s * fall, sin + rise) * accurate.exp(exponent)

    zeros = jnp.zeros_like(term(jnp.zeros((), tangent.dtype)))
    total = fold(
        lambda total, node, weight: total + weight * term(node), zeros, *gauss_legendre(size)
    )
    return 2 * math.pi * half_turn * total


class PolarMoments(NamedTuple):
    """What the law of the angle t gives to the law of the vector."""

    log_integral: Array  # of g
    shortfall: Array  # E(1 - cos t)
    along: Array  # the variance of cos t
    across: Array  # the variance in any direction at right angles to the mode
    length: Array  # E cos t


@compiled(1)
def polar_moments(kappa: Array, d: int) -> PolarMoments:
    """The normalising constant and the moments of g."""
    h, fixed = d / 2 - 1, lax.stop_gradient(kappa)
    # The mode has kappa sin^2 t = (d - 2) cos t.
    halved = h / 2 + jnp.hypot(h / 2, fixed / 2)
    sin = math.sqrt(h) / jnp.sqrt(halved) if d > 2 else jnp.zeros_like(kappa)
    tangent = sin / (1 + fixed / 2 / halved) if d > 2 else sin
    cos, sin = cos_sin(tangent)

    # In units of about 1 / kappa, which keep the squares within the floats.
    unit = 1 + jnp.minimum(fixed, jnp.finfo(kappa.dtype).max / 256)

    def terms(change: Array, sin: Array) -> Array:
        return jnp.stack(
            [jnp.ones_like(sin), unit * change, (unit * change) ** 2, unit * sin * sin]
        )

    sides = np.array([True, False] if d > 2 else [True]).reshape(-1, *[1] * kappa.ndim)
    mass, *sums = _one_side(terms, tangent, kappa, d, jnp.asarray(sides)).sum(axis=1)
    change, square, sin_square = (divide(x, mass) for x in sums)
    across = sin_square / (d - 1) / unit
    height = -(kappa * sin) * tangent + ((d - 2) * log(sin) if d > 2 else 0)
    return PolarMoments(
        height + log(mass),
        sin * tangent - change / unit,
        (square - change * change) / unit * (1 / unit),
        across,
        jnp.where(kappa < d, kappa * across, cos + change / unit),  # the first, by parts
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def implicit_angle(tangent: Array, kappa: Array, d: int) -> Array:
    """A drawn tan(t / 2), with the derivative in `kappa` of the quantile at its level.

    This is the implicit reparameterisation of Figurnov, Mohamed and Mnih (2018).
    """
    return tangent


@implicit_angle.defjvp
@standard_promotion
def _implicit_angle_jvp(d: int, primals: Any, tangents: Any) -> tuple[Array, Array]:
    tangent, kappa = implicit_angle(*primals, d), primals[1]
    # The score, cos u - E cos u, is integrated over the side on which it keeps its sign.
    score = polar_moments(kappa, d).shortfall - cos_sin(tangent)[1] * tangent
    outward = score < 0
    flux = _one_side(lambda change, _: score + change, tangent, kappa, d, outward)
    return tangent, jnp.where(outward, flux, -flux) * (1 + tangent * tangent) / 2 * tangents[1]
