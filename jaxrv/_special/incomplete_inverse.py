"""The inverses of the incomplete gamma and beta functions, at any level that has a logarithm.

The unknown is r, the distance of s from its mode. It keeps its relative precision however narrow
the law is, so x is rounded once, at the end, and does not jitter. The logarithm of either tail is
concave in r, which brings Newton's method home from any start; the first guesses only save steps.
No derivative passes through the search: `log_concave.at_level` supplies them.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._jax.blocks import in_blocks
from jaxrv._jax.control import compiled, pin, repeat_while
from jaxrv._jax.sizes import known_at_least
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import LOG_2PI, by_precision, log1p, scaled_exp
from jaxrv._numerics.probability import Probability
from jaxrv._special.incomplete_beta import BetaPoint
from jaxrv._special.incomplete_gamma import GammaPoint
from jaxrv._special.log_concave import P

_MAX_STEPS = 64  # only makes the loop finite: two are usual
# A step in float64 costs five in float32. So many levels, of shapes in this range, are first solved
# in float32, after which one step is enough.
_MANY_LEVELS, _ORDINARY_SHAPES, _ROUGH_STEPS = 2**14, (1e-3, 1e12), 3


def _solve(
    point_at: Callable[..., P], shapes: tuple[Array, ...], guess: Array, level: Probability
) -> Array:
    """The r at which `point_at(*shapes, r)` is at `level`, or NaN if the search does not settle."""
    if guess.dtype == jnp.float64 and known_at_least(guess.size, _MANY_LEVELS):
        narrow, start, goal = jax.tree.map(lambda x: x.astype(jnp.float32), (shapes, guess, level))
        rough = _search(functools.partial(point_at, *narrow), start, goal, _ROUGH_STEPS)
        usable = jnp.isfinite(rough)
        for shape in shapes:
            usable &= (shape > _ORDINARY_SHAPES[0]) & (shape < _ORDINARY_SHAPES[1])
        guess = jnp.where(usable, rough, guess)
    return _search(functools.partial(point_at, *shapes), guess, level, _MAX_STEPS)


def _search(point_at: Callable[[Array], P], guess: Array, level: Probability, steps: int) -> Array:
    info = jnp.finfo(guess.dtype)
    # The error after a step is under the step times the cube of the first fraction, or far out in
    # a tail times the square of the second.
    tolerance, far_tolerance = by_precision(guess, (2e-2, 2e-3), (2e-4, 4e-6))

    def step(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        r, unsettled = state
        point = point_at(r)
        tail = jax.tree.map(pin, point.tail())
        target = jnp.where(tail.upper, level.log_q, level.log_p)
        mills = tail.sign * accurate.exp(tail.log_mills)
        newton = (target - tail.log_mass) * mills

        # Model the log tail as an exponential in r that has its first two derivatives. Their
        # ratio cancels far out in a tail, where it has a simple limit.
        excess, width = point.excess, jnp.sqrt(point.curvature)
        far = abs(excess) > 100 * width
        rate = jnp.where(far, point.curvature / (excess + jnp.sign(excess)), -excess - 1 / mills)
        # Stored, or two kernels could round it differently, and only one of them see a 0.
        w = pin(jnp.clip(rate * newton, -0.9, info.max))
        change = newton * jnp.where(abs(w) < info.eps, 1, log1p(w) / w)

        bending = abs(rate) + jnp.where(far, jnp.minimum(width, 1), width) + 1 / (1 + abs(r))
        # The model misses the slope of that ratio, which a short step can allow for.
        drift = (point.curvature * change + rate * (change / mills)) * change
        change += jnp.where(~far & (abs(change) * bending < 1), drift * change / 6, 0)
        # Between two poles the CDF is flat, and rounds as coarsely as its large Mills ratio does.
        noise = info.eps * (8 * abs(target) + 2 * jnp.maximum(tail.log_mills, 0))
        settled = (
            (abs(change) * bending < jnp.where(far, far_tolerance, tolerance))
            | (abs(change) <= 4 * info.eps * abs(r))
            | (abs(target - tail.log_mass) <= noise)
        )
        moved = jnp.clip(r + change, info.min, info.max)
        return jnp.where(unsettled, moved, r), unsettled & ~settled & (abs(moved) < info.max)

    start = pin(jnp.clip(guess, info.min, info.max))
    r, unsettled = repeat_while(lambda x: x[1], step, (start, abs(start) < info.max), steps)
    return jnp.where(unsettled, jnp.nan, r)


def _rough_deviate(level: Probability) -> Array:
    """The normal quantile to within 0.003 (Abramowitz and Stegun 26.2.22)."""
    t = math.sqrt(2) * jnp.sqrt(-level.log_tail)
    distance = t - (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t))
    return jnp.where(level.upper, distance, -distance)


def _gamma_point(a: Array, r: Array) -> GammaPoint:
    near, excess = abs(r) < 0.5, a * accurate.expm1(r)
    x = jnp.minimum(jnp.where(near, a + excess, scaled_exp(a, r)), jnp.finfo(r.dtype).max)
    return GammaPoint(a, x, r + accurate.log(a), jnp.where(near, excess, x - a))


def _gamma_guess(a: Array, level: Probability, z: Array) -> Array:
    """`z` is the normal quantile of the level."""
    # log Gamma(1 + a) / a: below 1 with the right value and slope at both ends, then Stirling's.
    log_a = accurate.log(a)
    log_factorial = jnp.where(
        a < 1,
        np.euler_gamma * (a - 1) / (1 + a * (np.euler_gamma / (1 - np.euler_gamma) - 1)),
        log_a - 1 + (0.5 * (log_a + LOG_2PI) + 1 / (12 * a)) / a,
    )

    # Near 0, P = x^a / Gamma(1 + a), reverted to the third order while that is of use.
    s = level.log_p / a + log_factorial
    first = jnp.minimum(accurate.exp(s) / (a + 1), 0.4)
    low = s - log_a + first * (1 + first * (a + 1.5) / (a + 2))

    # Far up for a small shape, Q = x^(a - 1) e^-x / Gamma(a), with x near 0.7 y + 0.85.
    y = log_a - a * log_factorial - level.log_q
    high = accurate.log(y + (a - 1) * accurate.log(0.7 * y + 0.85)) - log_a

    # Below the median, Wilson and Hilferty's cube root. Above, a deviance of z^2 / 2.
    w = z * jnp.sqrt(1 / a)
    below = 3 * accurate.log1p(jnp.maximum(w / 3 - 1 / (9 * a), -0.99))
    above = accurate.log1p(w * (w / 2) + accurate.log1p(w * (1 + w / 3)) - 1 / (3 * a))
    central = jnp.where(z > 0, above, jnp.where(first < 0.2, low, below))
    return jnp.where(a < 1, jnp.where(y > 1.5, high, low), central)


def _solve_gamma(a: Array, log_p: Array, log_q: Array) -> Array:
    level = Probability.from_logs(log_p, log_q)
    guess = _gamma_guess(a, level, _rough_deviate(level))
    return _solve(_gamma_point, (a,), guess, level)


@compiled()
def gamma_inverse(a: Array, level: Probability) -> GammaPoint:
    """The point where P(a, x) is `level`, strictly between 0 and 1."""
    a, level = lax.stop_gradient((a, level))
    # Near the largest float 1 / a underflows. The law is then far narrower than the spacing of
    # floats, so solve a smaller shape and scale the result.
    solved = jnp.minimum(a, jnp.finfo(a.dtype).max / 2**16)
    r = in_blocks(_solve_gamma, solved, level.log_p, level.log_q)
    point, factor = _gamma_point(solved, r), a / solved
    return GammaPoint(
        a, point.x * factor, point.s + accurate.log(factor), point.excess * jnp.sqrt(factor)
    )


def _beta_point(a: Array, b: Array, r: Array) -> BetaPoint:
    # Each of these forms is monotone in r after rounding too.
    root_odds = jnp.sqrt(a) / jnp.sqrt(b) * accurate.exp(r / 2)
    x, y = 1 / (1 + (1 / root_odds) ** 2), 1 / (1 + root_odds**2)
    excess = jnp.where(r < 0, a * y, -b * x) * accurate.expm1(-abs(r))
    near = abs(r) < 0.125
    x, y = jnp.where(near, (a + excess) / (a + b), x), jnp.where(near, (b - excess) / (a + b), y)
    return BetaPoint(a, b, x, y, r + (accurate.log(a) - accurate.log(b)), excess)


def _beta_guess(a: Array, b: Array, level: Probability) -> Array:
    """For a <= b."""
    z, mode = _rough_deviate(level), accurate.log(a) - accurate.log(b)

    # Two large shapes: the first two terms of the Cornish-Fisher expansion.
    spread = z * jnp.sqrt(1 / a + 1 / b)
    central = spread - (1 / a - 1 / b) * (z * z + 2) / 6

    # One shape above 1: -(b + (a - 1) / 2) log y is nearly a gamma variate of shape a.
    log_hazard = _gamma_guess(a, level, z) + accurate.log(a) - accurate.log(b + (a - 1) / 2)
    hazard = accurate.exp(log_hazard)
    skewed = (
        jnp.where(hazard < 1e-3, log_hazard, hazard + accurate.log(-accurate.expm1(-hazard))) - mode
    )

    # Two poles: I = x^a / (a B(a, b)) near 0, and likewise near 1. The logarithm of
    # Gamma(1 + a + b) / (Gamma(1 + a) Gamma(1 + b)) is matched near (0, 0) and at (1, 1).
    zeta = math.pi**2 / 6
    binomial = accurate.log1p(zeta * a * b / (1 + (zeta - 1) / 2 * (a + b)))
    log_x = (level.log_p + accurate.log1p(a / b) - binomial) / a
    log_y = (level.log_q + accurate.log(a + b) - accurate.log(a) - binomial) / b
    nearer = jnp.minimum(jnp.minimum(log_x, log_y), -0.5)
    poles = (
        jnp.where(log_x < log_y, 1, -1) * (nearer - accurate.log1p(-accurate.exp(nearer))) - mode
    )

    return jnp.where(b < 1, poles, jnp.where((a > 3) & (abs(spread) < 2), central, skewed))


def _solve_beta(a: Array, b: Array, log_p: Array, log_q: Array) -> Array:
    level = Probability.from_logs(log_p, log_q)
    guess = _beta_guess(jnp.minimum(a, b), jnp.maximum(a, b), level.flip(a > b))
    return _solve(_beta_point, (a, b), jnp.where(a > b, -guess, guess), level)


@compiled()
def beta_inverse(a: Array, b: Array, level: Probability) -> BetaPoint:
    """The point where I_x(a, b) is `level`, strictly between 0 and 1."""
    a, b, level = lax.stop_gradient((a, b, level))
    return _beta_point(a, b, in_blocks(_solve_beta, a, b, level.log_p, level.log_q))
