"""The quantile of a mixture, by bisection over all the numbers of the dtype.

Every level meets the same probes until its answers part from another's, so the result never
decreases, however the CDF rounds. Derivatives come from F(x) = u.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.finite_table import FiniteTable
from jaxrv._base.stepped import reaches, underflows
from jaxrv._derived.atoms import atom_at, first_integer
from jaxrv._derived.mixture.components import each, laws_of
from jaxrv._derived.mixture.sums import by_blocks, log_sum
from jaxrv._jax.tangents import push_forward, rule_of
from jaxrv._numerics import accurate
from jaxrv._numerics.probability import Probability
from jaxrv._numerics.roots import bisect, floats_on

_LEAP = 8.0  # an atom has this many times the mass that the density gives one float


def quantile(mixture: Any, level: Probability, given: Array | None) -> Array:
    """The first point at which the CDF of a sanitized mixture reaches a level inside (0, 1)."""
    fixed, goal = lax.stop_gradient((mixture, level))

    def reached(x: Array) -> Array:
        if mixture._domain.may_jump:
            return reaches(fixed._cdf(x), goal, given)
        return by_blocks(lambda *at: _balance(fixed, *at), fixed._table_shape, 0, x, goal)

    if mixture._domain.integers:
        return first_integer(reached, level.p.shape)
    end = jnp.full(level.p.shape, jnp.inf, mixture.weights.dtype)
    x = bisect(reached, -end, end)
    if any(map(_steps_early, laws_of(mixture.components))):
        x = _atom(fixed, x)
    return _implicit(mixture, level, x)


def _steps_early(law: Any) -> bool:
    """Whether the CDF may allow for rounding, and so step a few floats before an atom."""
    floats = law._domain.atoms in ("some", "only") and not law._domain.integers
    return floats and not isinstance(law, FiniteTable)


def _balance(mixture: Any, x: Array, level: Probability) -> Array:
    """F(x) >= level, also between far-apart components, where F itself rounds to a constant.

    F is the weight of the components that x has passed, less their upper tails, plus the lower
    tails of the others. The level is taken from that weight before any tail is added.
    """
    weights, own = mixture.weights, mixture._levels(x)
    passed, ahead = jnp.where(own.upper, weights, 0), jnp.where(own.upper, 0, weights)
    lead = jnp.where(level.upper, level.q - ahead.sum(axis=-1), passed.sum(axis=-1) - level.p)
    gain, loss = (jnp.sum(part * own.tail, axis=-1) for part in (ahead, passed))

    # Where all three underflow, the lead is 0 or the level's own tail.
    far = jnp.where(underflows(level.tail), level.log_tail, -jnp.inf)
    log_gain = accurate.logaddexp(
        log_sum(ahead, own.log_tail), jnp.where(level.upper, far, -jnp.inf)
    )
    log_loss = accurate.logaddexp(
        log_sum(passed, own.log_tail), jnp.where(level.upper, -jnp.inf, far)
    )
    faint = underflows(gain + loss) & ((lead == 0) | underflows(abs(lead)) & (far > -jnp.inf))
    return jnp.where(faint, log_gain >= log_loss, lead + (gain - loss) >= 0)


def log_tail_and_slope(mixture: Any, x: Array, upper: Array) -> tuple[Array, Array]:
    """The log of the mass above `x` where `upper` and else below it, and its derivative in x."""
    return jax.jvp(lambda x: log_tail(mixture, x, upper), (x,), (jnp.ones_like(x),))


def log_tail(mixture: Any, x: Array, upper: Array) -> Array:
    """The first of those."""
    level = mixture._cdf(x)
    return jnp.where(upper, level.log_q, level.log_p)


def reciprocal(slope: Array, wanted: Array | bool = True) -> Array:
    """1 / slope, or 0 for a point that has rounded to where there is no density."""
    usable = wanted & (abs(slope) >= jnp.finfo(slope.dtype).tiny) & jnp.isfinite(slope)
    return jnp.where(usable, 1 / jnp.where(usable, slope, 1), 0)


@jax.custom_jvp
def _implicit(mixture: Any, level: Probability, x: Array) -> Array:
    return x


@rule_of(_implicit)
def _implicit_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (mixture, level, _), x = primals, _implicit(*primals)
    upper, point = level.upper, lax.stop_gradient(x)
    here, slope = log_tail_and_slope(mixture, x, upper)
    on_atom = jnp.asarray(mixture._domain.discrete)
    if mixture._domain.may_jump:
        before = floats_on(point, -1)
        leap = abs(here - log_tail(lax.stop_gradient(mixture), before, upper))
        rounding = jnp.finfo(x.dtype).eps * (1 + abs(level.log_tail))
        on_atom |= ~(leap <= _LEAP * (abs(slope) * (point - before) + 4 * rounding))
    per_level = reciprocal(slope, ~on_atom)

    def place(mixture: Any, level: Probability) -> Array:
        lag = jnp.where(per_level == 0, 0, level.log_tail - log_tail(mixture, x, upper))
        moved = lag * per_level
        if mixture._domain.may_jump:
            moved = jnp.where(on_atom, _atom(mixture, point), moved)
        return moved.astype(x.dtype)

    return x, push_forward(lambda pair: place(*pair), primals[:2], tangents[:2])


def _atom(mixture: Any, x: Array) -> Array:
    """The atom at `x`, as a quantile of the component that gives it the most mass."""

    def own(law: Any, x: Array) -> tuple[Array, Array]:
        if not law._domain.may_jump or law._domain.integers:
            return x, jnp.zeros_like(x)
        return atom_at(law, x)

    places, masses = each(own, mixture.components, x)
    places, masses = jnp.broadcast_arrays(places, masses * lax.stop_gradient(mixture.weights))
    best = masses.argmax(axis=-1, keepdims=True)
    return jnp.where(masses.max(axis=-1) > 0, jnp.take_along_axis(places, best, -1)[..., 0], x)
