"""Any univariate law, conditioned on lower < X <= upper.

The quantile at u is the law's own at (1 - u) F(lower) + u F(upper). Unlike the usual
F(lower) + u (F(upper) - F(lower)) this subtracts nothing, and it is formed in logs for both tails.
"""

from __future__ import annotations

import functools
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._core import arguments, rules
from jaxrv._core.arguments import Numbers, Shape
from jaxrv._core.reporting import report
from jaxrv._core.stream import Stream
from jaxrv._core.univariate import Bounds, Univariate, clip_value, open_interval, with_value
from jaxrv._derived import interval
from jaxrv._derived.interval import Cut, Mass, mass_between
from jaxrv._special.control import repeat_while, standard_promotion, when
from jaxrv._special.elementary import by_precision
from jaxrv._special.probability import ALWAYS, EVEN, NEVER, Probability

NOT_EMPTY = rules.Rule(
    ("lower", "upper"),
    "in increasing order, or the interval lower < X <= upper is empty",
    lambda lower, upper: lower < upper,
    (0, 1),
)
_NO_MASS = (
    "truncate: the distribution has no mass on lower < X <= upper, or too little to tell from "
    "rounding, for lower={}, upper={}. Choose an interval that overlaps its support."
)


class Truncated(Univariate):
    """The result of `truncate`."""

    base: Univariate
    lower: Array
    upper: Array

    @property
    def batch_shape(self) -> Shape:
        """The shape that the parameters and the bounds broadcast to."""
        shapes = {
            "dist": self.base.batch_shape,
            "lower": np.shape(self.lower),
            "upper": np.shape(self.upper),
        }
        return arguments.broadcast_shape("truncate", shapes)

    @property
    def dtype(self) -> np.dtype:
        """The dtype of the draws."""
        return self.base.dtype if self._discrete else self._float_dtype

    @property
    def _name(self) -> str:
        return "truncate"

    @property
    def _discrete(self) -> bool:
        return self.base._discrete

    @property
    def _smooth(self) -> bool:
        return self.base._smooth

    def _point(self, x: Array, dtype: np.dtype) -> Array:
        return self.base._point(x, dtype)

    def _cast(self, dtype: np.dtype) -> Self:
        lower, upper = (self._point(jnp.asarray(end), dtype) for end in (self.lower, self.upper))
        return self._of(base=self.base._cast(dtype), lower=lower, upper=upper)

    def _sanitized(self) -> tuple[Self, Array]:
        base, valid = self.base._sanitized()
        ends = self.lower, self.upper
        valid &= report(self.lower < self.upper, NOT_EMPTY.message("truncate"), *ends)
        mass = lax.stop_gradient(self._replace(base=base))._mass
        valid &= report(~valid | mass.resolved & (mass.log > -jnp.inf), _NO_MASS, *ends)
        lower, upper = (
            jnp.where(valid, end, _extreme(end, sign))
            for end, sign in zip(ends, (-1, 1), strict=True)
        )
        return self._of(base=base, lower=lower, upper=upper), valid

    def _cut(self, x: Array) -> Cut:
        return Cut(x, self.base._cdf(x))

    @property
    def _cuts(self) -> tuple[Cut, Cut]:
        return self._cut(self.lower), self._cut(self.upper)

    @property
    def _mass(self) -> Mass:
        return mass_between(self.base, *self._cuts)

    def _bounds(self) -> Bounds:
        return self.base._atoms_within(self.lower, self.upper)

    def _atoms_within(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        (low, high), (first, last) = self._bounds(), self.base._atoms_within(lower, upper)
        return jnp.maximum(low, first), jnp.minimum(high, last)

    def _log_prob(self, x: Array) -> Array:
        inside = (x > self.lower) & (x <= self.upper)
        return jnp.where(inside, self.base._log_prob(x) - self._mass.log, -jnp.inf)

    def _cdf(self, x: Array) -> Probability:
        (start, end), here, total = self._cuts, self._cut(x), self._mass.log
        below = mass_between(self.base, start, here).log - total
        above = mass_between(self.base, here, end).log - total
        log_tail = jnp.where((x > self.lower) & (x < self.upper), jnp.minimum(below, above), -1)
        level = Probability.from_log_tail(log_tail, above < below)
        return level.replace(x <= self.lower, NEVER).replace(x >= self.upper, ALWAYS)

    def _quantile(self, level: Probability) -> Array:
        bottom, top = level.log_p == -jnp.inf, level.log_q == -jnp.inf
        x = self._quantile_inside(level.replace(bottom | top, EVEN), jnp.asarray(True))
        low, high = (jnp.asarray(end).astype(x.dtype) for end in self._bounds())
        return jnp.where(bottom, low, jnp.where(top, high, x))

    def _draw(self, stream: Stream) -> Array:
        special = getattr(self.base, "_draw_between", None)
        if special:
            return special(stream, self.lower, self.upper)
        if self._discrete:
            return self._quantile_inside(stream.uniform(), jnp.asarray(True))
        x = self._quantile_inside(stream.uniform(), self._floats_outresolve_levels())
        first, _ = open_interval(self.lower, self.upper, stream.result_dtype)
        return clip_value(x, first, self.upper)

    def _quantile_inside(self, level: Probability, polish: Array) -> Array:
        start, end = self._cuts
        log_p = jnp.logaddexp(level.log_q + start.level.log_p, level.log_p + end.level.log_p)
        log_q = jnp.logaddexp(level.log_q + start.level.log_q, level.log_p + end.level.log_q)
        upper = log_q < log_p
        x = self.base._quantile(Probability.from_log_tail(jnp.where(upper, log_q, log_p), upper))
        low, high = (jnp.asarray(end).astype(x.dtype) for end in self._bounds())
        if not jnp.issubdtype(x.dtype, jnp.floating):
            x = jnp.clip(x, low, high)
            if not interval.has_density(self.base, x):
                return x
            few = interval.is_few(low, high)
            return when(few, lambda: jnp.where(few, self._count_up(level, low, high), x), x)
        x = clip_value(x, low, high)
        if self._discrete or not interval.has_density(self.base, x):
            return x
        fixed, level, rough = lax.stop_gradient((self, level, x))
        return with_value(x, when(polish, lambda: fixed._from_the_end(level, rough), rough))

    def _count_up(self, level: Probability, first: Array, last: Array) -> Array:
        """The quantile among a few integers, by adding up their masses from the nearer end."""
        fixed, level = lax.stop_gradient((self, level))
        total, upper = fixed._mass.log, level.upper

        def step(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            k, before, _ = state
            after = jnp.logaddexp(before, fixed.base._log_prob(k) - total)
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
        if not interval.has_density(self.base, self.lower):
            return jnp.asarray(False)
        fixed = lax.stop_gradient(self)

        def at(end: Cut) -> Array:
            step = abs(end.x) * jnp.exp(fixed.base._log_prob(end.x) - end.level.log_tail)
            return step < (1 - end.level.log_tail) / 4

        return functools.reduce(jnp.logical_or, map(at, fixed._cuts))

    def _from_the_end(self, level: Probability, rough: Array) -> Array:
        """Near an end, measure the mass from that end, by Newton's method on a quadrature."""
        (start, end), upper = self._cuts, level.upper
        origin, sign = jnp.where(upper, end.x, start.x), jnp.where(upper, -1, 1)
        log_tail = jnp.where(upper, end.level.log_tail, start.level.log_tail)
        wanted = level.log_tail + self._mass.log
        near = wanted < log_tail + interval.LOG_NARROW
        reach = jnp.exp(wanted - self.base._log_prob(origin))

        def newton(_: Array, distance: Array) -> Array:
            x = origin + sign * distance
            # The rule covers the rounded interval. Only its mean density is used.
            mean = interval.log_integral(self.base, origin, x, near) - jnp.log(abs(x - origin))
            height = self.base._log_prob(x)
            step = jnp.exp(wanted - height) - distance * jnp.exp(mean - height)
            return jnp.where(x == origin, distance, distance + step)

        x = origin + sign * repeat_while(lambda _: near, newton, reach, by_precision(rough, 3, 4))
        allowed = interval.noise(log_tail) * jnp.exp(log_tail - self.base._log_prob(rough))
        agrees = abs(x - rough) <= allowed + 8 * jnp.finfo(x.dtype).eps * abs(x)
        return jnp.where(near & agrees & jnp.isfinite(x), jnp.clip(x, start.x, end.x), rough)


def _extreme(like: Array, sign: int) -> Array:
    """Infinity, or the last integer of the dtype."""
    if jnp.issubdtype(like.dtype, jnp.floating):
        return jnp.asarray(sign * jnp.inf, like.dtype)
    limits = jnp.iinfo(like.dtype)
    return jnp.asarray(limits.max if sign > 0 else limits.min, like.dtype)


def _tighter(name: str, old: Any, new: Any) -> Any:
    """The "maximum" or "minimum" of two bounds, concrete if they are, and exact for integers."""
    for one, other in ((old, new), (new, old)):
        if isinstance(one, float) and one == (-np.inf if name == "maximum" else np.inf):
            return other
    if arguments.is_traced(old, new):
        return standard_promotion(getattr(jnp, name))(old, new)
    result = getattr(np, name)(old, new)
    return (
        result.item() if isinstance(old, int | float) and isinstance(new, int | float) else result
    )


@jax.jit
@standard_promotion
def _has_mass(dist: Truncated) -> Array:
    return dist._prepared()[1] | ~dist.base._prepared()[1]


def truncate(dist: Univariate, lower: Numbers = -np.inf, upper: Numbers = np.inf) -> Truncated:
    """`dist` given lower < X <= upper: a full distribution, with bounds that may be arrays.

    It stays right far out in a tail and on narrow intervals, and has gradients in the bounds and
    in the parameters.

    >>> tail = jaxrv.truncate(jaxrv.Normal(), 100, 101)
    >>> round(float(tail.quantile(0.5)), 3)
    100.007
    """
    if not isinstance(dist, Univariate):
        raise TypeError(
            f"truncate: dist must be a univariate jaxrv distribution, got {dist!r}. For a region "
            "in several dimensions, use jaxrv.rejection with a target that is -inf outside it."
        )
    read = arguments.as_points if dist._on_integers else arguments.as_floats
    lower, upper = read("truncate", "lower", lower), read("truncate", "upper", upper)
    shapes = {"dist": dist.batch_shape, "lower": np.shape(lower), "upper": np.shape(upper)}
    shape = arguments.broadcast_shape("truncate", shapes)
    if isinstance(dist, Truncated):
        lower, upper = (
            _tighter("maximum", dist.lower, lower),
            _tighter("minimum", dist.upper, upper),
        )
        dist = dist.base
    result = Truncated._of(base=dist, lower=lower, upper=upper)
    dtype = arguments.working_dtype(result._float_dtype)
    rules.check_concrete("truncate", [NOT_EMPTY], {"lower": lower, "upper": upper}, dtype)
    if not arguments.is_traced(*jax.tree.leaves(result)):
        with jax.core.eval_context():
            valid = np.broadcast_to(_has_mass(result), shape)
        if not valid.all():
            ends = (np.broadcast_to(end, shape)[~valid][0] for end in (lower, upper))
            raise ValueError(_NO_MASS.format(*ends))
    return result
