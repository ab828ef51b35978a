"""Any univariate law, conditioned on lower < X <= upper.

The quantile at u is the law's own at (1 - u) F(lower) + u F(upper). Unlike the usual
F(lower) + u (F(upper) - F(lower)) this subtracts nothing, and it is formed in logs for both tails.
"""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments, stacking
from jaxrv._base.arguments import Shape
from jaxrv._base.domain import Domain
from jaxrv._base.finite_table import NO_MASS
from jaxrv._base.precomputed import Remembering
from jaxrv._base.reporting import report
from jaxrv._base.rules import NOT_EMPTY
from jaxrv._base.univariate import Bounds, Univariate, open_interval, with_ends
from jaxrv._derived import gaps, interval
from jaxrv._derived.interval import Cut, mass_between
from jaxrv._jax.control import compiled, pin, repeat_while, when
from jaxrv._jax.sizes import known_at_least
from jaxrv._jax.tracers import eagerly
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import clip_value, with_value
from jaxrv._numerics.markers import mark_invalid
from jaxrv._numerics.probability import ALWAYS, NEVER, Probability
from jaxrv._random import guide_table
from jaxrv._random.stream import Stream

_TOO_DEEP = (
    "truncate: the interval with lower={}, upper={} is so far out in a tail that rounding hides "
    "the shape of the distribution there. Use float64, or give its log density or log mass on the "
    "interval, less a constant, to from_logpdf or from_logpmf."
)


class _Window(NamedTuple):
    """The law's CDF at the two bounds, and the log mass between them."""

    start: Cut
    end: Cut
    log_mass: Array
    too_deep: Array


class Truncated(Remembering, Univariate):
    """The result of `truncate`."""

    base: Univariate
    lower: Array
    upper: Array
    _window: _Window | None  # on the sanitized copy

    @property
    def _part_shapes(self) -> dict[str, Shape]:
        lower, upper = np.shape(self.lower), np.shape(self.upper)
        return {"base": self.base.batch_shape, "lower": lower, "upper": upper}

    @property
    def dtype(self) -> np.dtype:
        """The dtype of the draws."""
        return self.base.dtype if self.base._domain.discrete else self._float_dtype

    @property
    def _name(self) -> str:
        return "truncate"

    @property
    def _domain(self) -> Domain:
        return self.base._domain.in_dtype(self.dtype)

    def _point(self, x: Array, dtype: np.dtype) -> Array:
        return self.base._point(x, dtype)

    def _current(self) -> Any:
        """A user's family is known only now, and may have its own way to be truncated."""
        base = self.base._current()
        if not (between := base._between) or self.batch_shape or self._window:
            return self._replace(base=base)
        return self._recalled_or(lambda: between(self.lower, self.upper)._current())

    def _members(self, index: Array) -> Self | None:
        law = self._members_of_parts(index)
        return law and law._replace(_window=stacking.members(self._window, index))

    def _cast(self, dtype: np.dtype) -> Self:
        lower, upper = (self._point(jnp.asarray(end), dtype) for end in (self.lower, self.upper))
        return self._replace(base=self.base._cast(dtype), lower=lower, upper=upper)

    def _sanitized(self) -> tuple[Self, Array]:
        self = self._aligned()
        base, valid = self.base._sanitized()
        ends = self.lower, self.upper
        valid &= report(self.lower < self.upper, NOT_EMPTY.message("truncate"), *ends)
        start, end = interval.cuts(base, *ends)
        mass = mass_between(base, start, end)
        valid &= report(~valid | mass.resolved & (mass.log > -jnp.inf), NO_MASS, *ends)
        too_deep = valid & interval.is_too_deep(base, start, end)
        if not base._draw_between:
            valid &= report(~too_deep, _TOO_DEEP, *ends)
        start, end = (
            Cut(jnp.where(valid, cut.x, _extreme(cut.x, sign)), cut.level.replace(~valid, level))
            for cut, sign, level in ((start, -1, NEVER), (end, 1, ALWAYS))
        )
        window = _Window(start, end, jnp.where(valid, mass.log, 0), too_deep)
        return self._of(base=base, lower=start.x, upper=end.x, _window=window), valid

    @property
    def _cuts(self) -> tuple[Cut, Cut]:
        assert self._window
        return self._window[:2]

    @property
    def _log_mass(self) -> Array:
        assert self._window
        return self._window.log_mass

    def _unless_too_deep(self, x: Array) -> Array:
        """Mark a result of the CDF, where a law that draws without it is otherwise still valid."""
        assert self._window
        if not self.base._draw_between:
            return x
        return mark_invalid(report(~self._window.too_deep, _TOO_DEEP, self.lower, self.upper), x)

    def _read(self, method: str, name: str, x: Any) -> Any:
        if self.base._draw_between:
            check_interval(self._aligned(), depth=True)
        return super()._read(method, name, x)

    def _log_tail_errors(self) -> tuple[Array, Array] | None:
        errors = self.base._log_tail_errors()
        if errors is None:
            return None
        below, above = (jnp.where(cut.level.upper, errors[1], errors[0]) for cut in self._cuts)
        return below - self._log_mass, above - self._log_mass

    def _bounds(self) -> Bounds:
        return self.base._atoms_within(self.lower, self.upper)

    def _atoms_within(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        (low, high), (first, last) = self._bounds(), self.base._atoms_within(lower, upper)
        return jnp.maximum(low, first), jnp.minimum(high, last)

    def _log_prob(self, x: Array) -> Array:
        inside = (x > self.lower) & (x <= self.upper)
        log_prob = self._unless_too_deep(self.base._log_prob(x) - self._log_mass)
        return jnp.where(inside, log_prob, -jnp.inf)

    def _is_atom(self, x: Array) -> Array:
        return (x > self.lower) & (x <= self.upper) & self.base._is_atom(x)

    def _cdf(self, x: Array) -> Probability:
        (start, end), here = self._cuts, Cut(x, self.base._cdf(x))
        if x.dtype == start.x.dtype == end.x.dtype:  # then one copy of the code serves both parts
            pairs = interval.stack(start, here), interval.stack(here, end)
            below, above = mass_between(self.base, *pairs).log
        else:
            below, above = (mass_between(self.base, *p).log for p in ((start, here), (here, end)))
        upper, inside = above < below, (x > self.lower) & (x < self.upper)
        log_tail = jnp.where(inside, jnp.where(upper, above, below) - self._log_mass, -1)
        level = Probability.from_log_tail(self._unless_too_deep(log_tail), upper)
        return level.replace(x <= self.lower, NEVER).replace(x >= self.upper, ALWAYS)

    def _quantile(self, level: Probability, given: Array | None = None) -> Array:
        def inside(level: Probability) -> Array:
            return self._unless_too_deep(self._quantile_inside(level, jnp.asarray(True)))

        return with_ends(inside, level, *self._bounds())

    def _draw(self, stream: Stream) -> Array:
        if self.base._draw_between:
            return self.base._draw_between(stream, self.lower, self.upper)
        invert = functools.partial(self._invert_uniforms, stream.result_dtype)
        if not self._domain.by_formula or self.batch_shape:
            return invert(stream)
        same_bits, x = stream.at(stream.attempt), stream.in_blocks(invert)
        # A guide table must be able to mark a bucket, and could not see a fine staircase.
        suits = self.dtype.kind not in "bu" if self._domain.discrete else self._domain.smooth
        if not (suits and known_at_least(math.prod(stream.shape), guide_table.FEWEST_DRAWS)):
            return x
        # Unless it is differentiated, a CPU never computes `x`. An accelerator is better off
        # with one wide inversion than with many narrow ones.
        fixed, plain = lax.stop_gradient((self, x))
        guided = lax.platform_dependent(cpu=lambda: fixed._guided(same_bits), default=lambda: plain)
        return guided if self._domain.discrete else with_value(x, guided)

    def _guided(self, stream: Stream) -> Array:
        """The same draws to within their rounding, by way of a guide table."""

        def quantile(tail: Array, upper: Array) -> Array:
            return self._drawn_at(stream.result_dtype, Probability.from_tail(tail, upper))

        def rounding(tail: Array, x: Array, slope: Array) -> Array:
            return jnp.finfo(x.dtype).eps * (2 * abs(x) + 4 * tail * slope)

        invert = functools.partial(self._invert_uniforms, stream.result_dtype)
        if self._domain.discrete:
            return guide_table.draw(stream, guide_table.constants(stream.dtype, quantile), invert)
        buckets = guide_table.polynomials(
            stream.dtype, lambda tail, upper: (quantile(tail, upper), 0 * tail), rounding
        )
        return self._inside(guide_table.draw(stream, buckets, invert), stream.result_dtype)

    def _invert_uniforms(self, dtype: np.dtype, stream: Stream) -> Array:
        return self._drawn_at(dtype, stream.uniform())

    def _drawn_at(self, dtype: np.dtype, level: Probability) -> Array:
        if self._domain.discrete:
            return self._quantile_inside(level, jnp.asarray(True))
        x = self._quantile_inside(level, self._floats_outresolve_levels())
        return self._inside(gaps.unless_parted(x, self.base, self.lower, self.upper), dtype)

    def _inside(self, x: Array, dtype: np.dtype) -> Array:
        """`x`, kept within the interval also when it is rounded to `dtype`."""
        first, _ = open_interval(self.lower, self.upper, dtype)
        return clip_value(x, jnp.where(self.lower > -jnp.inf, first, -jnp.inf), self.upper)

    def _quantile_inside(self, level: Probability, polish: Array) -> Array:
        start, end = self._cuts
        log_p = accurate.logaddexp(level.log_q + start.level.log_p, level.log_p + end.level.log_p)
        log_q = accurate.logaddexp(level.log_q + start.level.log_q, level.log_p + end.level.log_q)
        # One array carries both, so that it can be stored: the sign is the side.
        signed = pin(jnp.where(log_q < log_p, -log_q, log_p))
        upper = signed > 0
        x = pin(
            self.base._quantile(Probability.from_log_tail(jnp.where(upper, -signed, signed), upper))
        )
        if not self._domain.discrete:  # a user's function may be narrower
            x = x.astype(signed.dtype)
        low, high = (jnp.asarray(end).astype(x.dtype) for end in self._bounds())
        if not jnp.issubdtype(x.dtype, jnp.floating):
            x = jnp.clip(x, low, high)
            if not self.base._has_log_prob:
                return x
            few = interval.is_few(low, high)
            return when(few, lambda: jnp.where(few, self._count_up(level, low, high), x), x)
        x = clip_value(x, low, high)
        if self._domain.discrete or not self.base._has_log_prob:
            return x
        fixed, level, rough = lax.stop_gradient((self, level, x))
        return with_value(x, when(polish, lambda: fixed._from_the_end(level, rough), rough))

    def _count_up(self, level: Probability, first: Array, last: Array) -> Array:
        """The quantile among a few integers, by adding up their masses from the nearer end."""
        fixed, level = lax.stop_gradient((self, level))
        total, upper = fixed._log_mass, level.upper

        def step(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            k, before, _ = state
            after = accurate.logaddexp(before, fixed.base._log_prob(k) - total)
            short = jnp.where(
                upper, (after <= level.log_q) & (k > first), (after < level.log_p) & (k < last)
            )
            return (
                jnp.where(short, jnp.where(upper, k - 1, k + 1), k),
                jnp.where(short, after, before),
                short,
            )

        k = jnp.where(upper, last, first)
        state = (k, jnp.full(k.shape, -jnp.inf, total.dtype), jnp.ones(k.shape, bool))
        return repeat_while(lambda state: state[2], step, state, interval.FEW)[0]

    def _floats_outresolve_levels(self) -> Array:
        """Whether floats at an end are denser than the CDF can tell apart, as they are at 0."""
        if not self.base._has_log_prob:
            return jnp.asarray(False)
        base, ends = lax.stop_gradient((self.base, interval.stack(*self._cuts)))
        step = abs(ends.x) * accurate.exp(base._log_prob(ends.x) - ends.level.log_tail)
        return jnp.any(step < (1 - ends.level.log_tail) / 4, axis=0)

    def _from_the_end(self, level: Probability, rough: Array) -> Array:
        """Near an end, find the distance from it as the mass over the mean density.

        Over the error of the `rough` value the density changes by a rounding, so one step does.
        """
        (start, end), upper = self._cuts, level.upper
        origin, sign = jnp.where(upper, end.x, start.x), jnp.where(upper, -1, 1)
        log_tail = jnp.where(upper, end.level.log_tail, start.level.log_tail)
        log_mass = level.log_tail + self._log_mass
        near = log_mass < log_tail + interval.LOG_NARROW
        mean = interval.log_mean_density(self.base, origin, rough - origin, near)
        distance = pin(accurate.exp(log_mass - mean))
        x = origin + sign * distance
        # As in `mass_between`, keep it only where the rough value cannot prove it wrong.
        allowed = interval.noise(log_tail) * accurate.exp(log_tail - log_mass) * distance
        agrees = abs(x - rough) <= allowed + 8 * jnp.finfo(x.dtype).eps * abs(x)
        return jnp.where(near & agrees & jnp.isfinite(x), jnp.clip(x, start.x, end.x), rough)


def _extreme(like: Array, sign: int) -> Array:
    """Infinity, or the last integer of the dtype."""
    if jnp.issubdtype(like.dtype, jnp.floating):
        return jnp.asarray(sign * jnp.inf, like.dtype)
    limits = jnp.iinfo(like.dtype)
    return jnp.asarray(limits.max if sign > 0 else limits.min, like.dtype)


@compiled()
def _faults(dist: Truncated) -> tuple[Array, Array]:
    """Where the interval has no mass, and where it is too deep."""
    safe, valid, _ = dist._prepared()
    assert safe._window
    too_deep = safe._window.too_deep
    return ~valid & ~too_deep & dist.base._prepared()[1], too_deep


def check_interval(dist: Truncated, *, depth: bool) -> None:
    """Raise for an interval with no mass and, if `depth` matters, for one that is too deep."""
    if not arguments.can_compute(*jax.tree.leaves(dist)):
        return
    with eagerly():
        no_mass, too_deep = map(np.asarray, _faults(dist))
    for fault, message in ((no_mass, NO_MASS), (too_deep & depth, _TOO_DEEP)):
        if fault.any():
            where, *ends = np.broadcast_arrays(fault, dist.lower, dist.upper)
            if where.size:
                raise ValueError(message.format(*(end[where][0] for end in ends)))
