"""The CDF of the von Mises law on [-pi, pi] and its inverse, into the farthest tails.

For a mode mu >= 0 the density falls from -pi to mu - pi, rises to mu, and falls again to pi. Each
tail is a sum of arcs on which it is monotone, and a Gauss rule gives the mass of an arc to full
relative precision. Angles t are distances from the mode, and g(t) = exp(kappa (cos t - 1)).
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._jax.control import compiled
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import clip_value, divide, with_value
from jaxrv._numerics.elementary import LOG_2, by_precision, cos_pi, log, log1mexp, log1p, sin_pi
from jaxrv._numerics.probability import Probability
from jaxrv._numerics.quadrature import gauss_legendre
from jaxrv._numerics.roots import implicit_root, newton
from jaxrv._special.log_concave import fold
from jaxrv._special.normal_tails import normal_quantile

_QUARTILE = 0.67  # of the normal law. Over sqrt(kappa + 0.2) it is near that of t, for any kappa


def short_of_pi(x: Array) -> Array:
    """pi - x, with the digits of pi that its float lacks, and 0 for the float above pi."""
    rounded = float(np.asarray(math.pi, x.dtype))
    lacking = math.pi - rounded + math.sin(math.pi)
    gap = jnp.where(x < rounded, rounded - x, -lacking) + lacking
    return with_value(-x, gap)


def log_height(kappa: Array, t: Array) -> Array:
    """log g(t) for |t| <= pi."""
    sin = sin_pi(t / (2 * math.pi))
    return -2 * ((kappa * sin) * sin)


def _arc(
    kappa: Array, t: Array, length: Array, weight: Callable[[Array], Array] = jnp.ones_like
) -> Array:
    """The integral of weight(u) g(u) / g(t) from t to t + length, which is at most pi."""
    depth, size = by_precision(kappa, (18, 16), (38, 32))
    # g falls by `depth` where sin^2(u / 2) has risen by `rise`, and the rest is below rounding.
    turn = t / math.pi
    sin, cos = sin_pi(turn / 2), cos_pi(turn / 2)
    rise = depth / 2 / jnp.maximum(kappa, depth / 4)
    chord = rise / (jnp.sqrt(sin * sin + rise) * cos + sin * jnp.sqrt(abs(cos * cos - rise)))
    reach = lax.stop_gradient(chord * (2 + (math.pi - 2) * chord * chord))  # over 2 asin(chord)
    length = jnp.where((rise < cos * cos) & (reach < length), reach, length)

    def add(total: Array, node: Array, share: Array) -> Array:
        step = length * (node / (2 * math.pi))
        middle = turn + step
        middle = clip_value(jnp.where(middle > 0.5, 1 - middle, middle), 0, 1)
        fall = 2 * (kappa * sin_pi(step)) * sin_pi(middle)
        return total + share * weight(t + length * node) * accurate.exp(-fall)

    return length * fold(add, jnp.zeros_like(weight(length)), *gauss_legendre(size))


def _half_mass(kappa: Array) -> Array:
    return _arc(kappa, jnp.zeros_like(kappa), jnp.full_like(kappa, math.pi))


def log_normalizer(kappa: Array) -> Array:
    """log(2 pi I0(kappa)) - kappa, whose derivative does not cancel as that of `i0e` does."""
    return log(2 * _half_mass(kappa))


def offset(x: Array, mu: Array) -> Array:
    """x - mu within [-pi, pi], for two angles within it."""
    sign = jnp.where(mu < 0, -1, 1).astype(mu.dtype)
    around = sign * (short_of_pi(sign * mu) + short_of_pi(-sign * x))
    return jnp.where(abs(x - mu) > math.pi, around, x - mu)


@compiled()
def _log_tail(x: Array, mu: Array, kappa: Array) -> tuple[Array, Array]:
    """The log mass on the smaller side of x, or nearly so, and whether that is the upper one."""
    mirrored = mu < 0
    x, mu = jnp.where(mirrored, -x, x), jnp.where(mirrored, -mu, mu)
    gap, away = short_of_pi(mu), offset(x, mu)
    first, last = mu - x > math.pi, x >= mu
    t = jnp.where(first | last, away, -away)
    central = ~first & ~last & (t * jnp.sqrt(kappa + 0.2) < _QUARTILE)

    # A tail is one arc that ends at x, and for x between the antimode and the mode a whole piece.
    start = jnp.where(first, gap, jnp.where(central, 0, t))
    rising = jnp.where(central, t, short_of_pi(t))
    length = jnp.where(first, short_of_pi(-x), jnp.where(last, short_of_pi(x), rising))
    whole = jnp.stack([gap, jnp.zeros_like(gap)]), jnp.stack([mu, gap])
    wrapped, falling = jax.vmap(_arc, (None, 0, 0))(kappa, *whole)
    piece = jnp.where(first | last, 0, jnp.where(central, falling, wrapped))

    height = log_height(kappa, start)
    piece_height = jnp.where(first | last | central, height, log_height(kappa, gap))
    top = lax.stop_gradient(jnp.maximum(height, piece_height))
    mass = _arc(kappa, start, length) * accurate.exp(height - top) + piece * accurate.exp(
        piece_height - top
    )
    return top + log(divide(mass, 2 * _half_mass(kappa))), (last | central) != mirrored


def vonmises_cdf(x: Array, mu: Array, kappa: Array) -> Probability:
    """P(-pi < X <= x), for a mode within [-pi, pi]."""
    return Probability.from_log_tail(*_log_tail(x, mu, kappa))


def _angle(s: Array) -> Array:
    """The t with sin(t / 2) = tanh s. The log mass beyond it is nearly straight in s near pi."""
    return 4 * jnp.arctan(-accurate.expm1(-s) / (1 + accurate.exp(-s)))


def _angle_beyond(kappa: Array, log_mass: Array) -> Array:
    """The t for which g has `log_mass` from t to pi."""
    info, log_total = jnp.finfo(kappa.dtype), log_normalizer(kappa)
    log_tail = jnp.clip(log_mass - log_total, info.min, -LOG_2)

    def shortfall(s: Array) -> tuple[Array, Array]:
        t, fall = _angle(s), accurate.exp(-s)
        mills = _arc(kappa, t, 4 * jnp.arctan(fall))
        return log_mass - (log_height(kappa, t) + log(mills)), 4 * fall / (1 + fall * fall) / mills

    # 2 sqrt(kappa) tanh s is nearly normal. Near pi, and for a small kappa, g is nearly constant.
    normal = normal_quantile(Probability.from_log_tail(log_tail, jnp.asarray(True)))
    sin = jnp.minimum(normal / (2 * jnp.sqrt(kappa + 0.4)), 0.9)
    last = -math.log(info.eps) + 2  # at which t rounds to pi
    flat = math.log(4) - 2 * kappa - log_mass
    guess = jnp.minimum(jnp.where(flat > 1.5, flat, log1p(2 * sin / (1 - sin)) / 2), last)
    noise = 2 * info.eps * (1 + abs(log_mass))
    s = newton(shortfall, jnp.zeros_like(guess), jnp.full_like(guess, last), guess, noise)
    return jnp.where(log_tail < -LOG_2, _angle(s), 0)


def _near_an_end(x: Array, gap: Array, kappa: Array, log_mass: Array) -> Array:
    """`x` again, from the `log_mass` of g between it and the nearer of -pi and pi.

    Close to an end the rounding of t is a large part of that distance, and would put quantiles out
    of order. One Newton step in the distance itself restores its digits.
    """
    side, length = jnp.where(x > 0, 1, -1).astype(x.dtype), short_of_pi(abs(x))

    def height(u: Array) -> Array:
        """g at a distance u from the end, over g at the end."""
        return accurate.exp(2 * side * kappa * jnp.sin(gap - side * u / 2) * jnp.sin(u / 2))

    def add(total: Array, node: Array, share: Array) -> Array:
        return total + share * height(length * node)

    mass = length * fold(add, jnp.zeros_like(x), *gauss_legendre(by_precision(x, 4, 8)))
    better = length + (accurate.exp(log_mass - log_height(kappa, gap)) - mass) / height(length)
    reach = 0.5 / (1 + jnp.sqrt(kappa) + kappa * abs(jnp.sin(gap)))  # g changes little within it
    return jnp.where((length < reach) & (abs(better) < reach), side * short_of_pi(better), x)


@compiled()
def _solve(level: Probability, mu: Array, kappa: Array) -> Array:
    sign, level, mu = jnp.where(mu < 0, -1, 1).astype(mu.dtype), level.flip(mu < 0), abs(mu)
    gap, log_total = short_of_pi(mu), log_normalizer(kappa)
    wrapped = log_height(kappa, gap) + log(_arc(kappa, gap, mu))
    below, above = level.log_p + log_total, level.log_q + log_total
    first, last = below < wrapped, level.q < 0.5 - accurate.exp(wrapped - log_total)
    # The mass between the point and the antimode.
    difference = jnp.maximum(below, wrapped) + log1mexp(-abs(below - wrapped))
    t = _angle_beyond(kappa, jnp.where(last, accurate.logaddexp(above, wrapped), difference))
    x = jnp.where(first, (t - gap) - math.pi, jnp.where(last, mu + t, mu - t))
    x = _near_an_end(x, gap, kappa, jnp.where(x > 0, above, below))
    inside = float(np.nextafter(np.asarray(math.pi, x.dtype), 0))
    return sign * jnp.clip(x, -inside, inside)


def _miss(x: Array, parameters: tuple[Probability, Array, Array]) -> Array:
    """A tail less its level, in units of the tail. Near pi the nearest float can be far off."""
    level, mu, kappa = parameters
    log_tail, upper = _log_tail(x, mu, kappa)
    unit, target = lax.stop_gradient(log_tail), jnp.where(upper, level.log_q, level.log_p)
    most = math.log(jnp.finfo(x.dtype).max) / 2
    return accurate.exp(log_tail - unit) - accurate.exp(clip_value(target - unit, -jnp.inf, most))


def vonmises_quantile(level: Probability, mu: Array, kappa: Array) -> Array:
    """The inverse of `vonmises_cdf`, at any level strictly between 0 and 1."""
    parameters = level, mu, kappa
    return implicit_root(_miss, _solve(*lax.stop_gradient(parameters)), parameters)


def vonmises_moments(mu: Array, kappa: Array) -> tuple[Array, Array]:
    """The mean and the variance on [-pi, pi]: those of mu + t, less 2 pi where that passes pi."""
    sign = jnp.where(mu < 0, -1, 1).astype(mu.dtype)
    gap, half_mass, unit = short_of_pi(sign * mu), _half_mass(kappa), lax.stop_gradient(1 + kappa)
    whole = jnp.zeros_like(kappa), jnp.full_like(kappa, math.pi)
    square = _arc(kappa, *whole, lambda t: unit * t * t) / half_mass * (1 / unit)
    powers = _arc(kappa, gap, sign * mu, lambda t: jnp.stack([jnp.ones_like(t), t]))
    share, first = powers * (accurate.exp(log_height(kappa, gap)) / (2 * half_mass))
    variance = square + 4 * math.pi * (math.pi * share * (1 - share) - first)
    return mu - sign * 2 * math.pi * share, variance
