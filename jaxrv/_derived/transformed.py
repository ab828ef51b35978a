"""The law of forward(X), with the density f(inverse(y)) |det d inverse / dy|."""

from __future__ import annotations

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments, stacking
from jaxrv._base.arguments import Shape
from jaxrv._base.closure import Closure
from jaxrv._base.distribution import Distribution
from jaxrv._base.domain import Domain
from jaxrv._base.moments.averages import Moments
from jaxrv._base.moments.integrand import Integrand
from jaxrv._base.precomputed import Precomputed
from jaxrv._base.reporting import UnavailableError, report
from jaxrv._base.univariate import Bounds, Univariate, interior_point, open_interval, with_ends
from jaxrv._derived.atoms import atom_behind
from jaxrv._derived.probe import over_points, probe
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import with_value
from jaxrv._numerics.markers import mark_invalid
from jaxrv._numerics.probability import ALWAYS, NEVER, Probability
from jaxrv._numerics.roots import floats_on
from jaxrv._random.stream import Stream, fixed_key

_ROUNDINGS = 2  # the floats by which each of a user's two functions may miss
NOT_INVERSE = (
    "transform: inverse(forward(x)) must give back x, and on draws of the distribution it does "
    "not. If forward is not one-to-one on the support, leave inverse out, or truncate first. "
    "Integers reach inverse as floats, and float32 skips some of those past 2^24."
)
_NOT_MONOTONE = (
    "transform: forward is neither increasing nor decreasing on the support, or inverse is out of "
    "order between the atoms of a discrete law, so there is a log_prob but no CDF or quantile. "
    "Truncate the distribution to a part where it is monotone, or list its values in "
    "jaxrv.Discrete."
)


def _limit(forward: Closure, end: Array, inside: Array, on_integers: bool) -> Array:
    """What `forward` tends to at an end of the support, where its formula may break down."""
    end, inside = jnp.broadcast_arrays(end, inside)
    if on_integers:  # no integer is infinite, so see whether the steps are dying out
        a, b, c, far = (
            forward.map(jnp.sign(end) * 2.0**k).astype(end.dtype) for k in (13, 14, 15, 30)
        )
        settles = abs(c - b) <= 0.9 * abs(b - a)
        settled = jnp.where((far - c) * (c - b) > 0, far, c)
        rises = forward.map(jnp.sign(end) * 2) > forward.map(jnp.sign(end))
        endless = jnp.where(settles, settled, jnp.where(rises, jnp.inf, -jnp.inf))
        return jnp.where(jnp.isinf(end), endless, forward.map(end))
    # The end itself, or the nearest of a ladder of points at which the value is no NaN.
    rungs = (2.0 ** np.arange(40, -1, -1)).astype(end.dtype).reshape(-1, *[1] * end.ndim)
    ladder = jnp.where(jnp.isinf(end), jnp.sign(end) * rungs, end + (inside - end) / rungs)
    values = forward.map(jnp.concatenate([end[None], ladder]))
    return jnp.take_along_axis(values, jnp.argmin(jnp.isnan(values), axis=0)[None], axis=0)[0]


def _saturates(x: Array, dtype: np.dtype) -> Array:
    """Whether `dtype` is one of integers, and `x` is at or past an end of its range."""
    if not jnp.issubdtype(dtype, jnp.integer):
        return jnp.asarray(False)
    return abs(x.astype(float)) >= float(jnp.iinfo(dtype).max)


class Transformed(Precomputed):
    """The result of `transform`."""

    base: Distribution
    _forward: Closure
    _inverse_map: Closure | None
    # What the probes showed: 1 increasing, -1 decreasing, 0 neither, NaN a wrong inverse.
    _direction: Array | None
    _rank: int  # of the point that `forward` takes
    _static = ("_rank",)
    _computed = ("_direction",)
    _stores_derived = False

    def _derive(self) -> dict[str, Any]:
        return {"_direction": probe(self)}

    @property
    def batch_shape(self) -> Shape:
        """The axes of the base's parameters that are not part of one point."""
        shape = self.base.batch_shape + self.base.event_shape
        return shape[: len(shape) - self._rank]

    @property
    def event_shape(self) -> Shape:
        """The shape of what `forward` returns."""
        return self._forward.result.shape

    @property
    def dtype(self) -> np.dtype:
        """The dtype of what `forward` returns."""
        return np.dtype(self._forward.result.dtype)

    @property
    def _name(self) -> str:
        return "transform"

    @property
    def _domain(self) -> Domain:
        return Domain("vectors", self.base._domain.atoms)

    @property
    def _float_dtype(self) -> np.dtype:
        return self.base._float_dtype

    def _members(self, index: Array) -> Self | None:
        if not self.batch_shape or self.batch_shape != self.base.batch_shape:
            return super()._members(index)
        if (base := self.base._members(index)) is None:
            return None
        return self._replace(base=base, _direction=stacking.members(self._direction, index))

    def _sanitized(self) -> tuple[Self, Array]:
        base, valid = self.base._sanitized()
        valid = jnp.broadcast_to(valid, base.batch_shape)
        valid = jnp.all(valid, axis=tuple(range(len(self.batch_shape), valid.ndim)))
        if self._direction is not None:
            valid &= report(~valid | ~jnp.isnan(self._direction), NOT_INVERSE)
        return self._replace(base=base), valid

    def _draw(self, stream: Stream) -> Array:
        leading = stream.shape[: len(stream.shape) - len(self.batch_shape + self.event_shape)]
        return over_points(self._forward, self.base.sample(stream.key(), leading), self._rank)

    def _moments(self) -> tuple[Array, Array]:
        if self._rank or not self.base._domain.scalar:
            return Distribution._moments(self)
        assert isinstance(self.base, Univariate)
        both = self.base._expect(Integrand.of(self, self._forward), 2)
        mean, variance = (x.reshape(x.shape[:-1] + self.event_shape) for x in both)
        return mean, variance

    @property
    def _back(self) -> Closure:
        if self._inverse_map is None:
            raise UnavailableError(
                "transform: without an inverse this distribution can only be sampled. For "
                "log_prob, the CDF and quantiles, call transform(dist, forward, inverse)."
            )
        return self._inverse_map

    def _log_prob(self, y: Array) -> Array:
        back, rank = self._back, len(self.event_shape)
        size = int(np.prod(self.event_shape))
        if size != np.prod(back.result.shape):
            raise UnavailableError(
                f"transform: forward maps shape {back.result.shape} to {self.event_shape}, so the "
                "result has no density. Add components until the dimensions agree."
            )
        y = self._point(y, arguments.working_dtype(arguments.float_dtype([y])))
        y = jnp.broadcast_to(y, jnp.broadcast_shapes(y.shape, self.batch_shape + self.event_shape))
        reached = self._reaches(lax.stop_gradient(y))
        y = jnp.where(reached.reshape(reached.shape + (1,) * rank), y, self._typical(y.dtype))
        x = over_points(back, y, rank).astype(y.dtype)
        if self._domain.discrete:
            x = self._nearest_atom(x)
        on_atom = jnp.asarray(False)
        if self._domain.atoms == "some":
            on_atom, atom = atom_behind(self, y)
            x = jnp.where(on_atom, atom, x)
        log_prob = self.base._log_prob(x)
        log_prob = jnp.sum(log_prob, axis=tuple(range(y.ndim - rank, log_prob.ndim)))
        if not self._domain.discrete:
            jacobian = over_points(jax.jacfwd(back), y, rank).reshape(*log_prob.shape, size, size)
            stretch = (
                accurate.log(abs(jacobian[..., 0, 0]))
                if size == 1
                else jnp.linalg.slogdet(jacobian)[1]
            )
            log_prob = jnp.where((log_prob > -jnp.inf) & ~on_atom, log_prob + stretch, log_prob)
        return jnp.where(reached, log_prob, -jnp.inf)

    def _is_atom(self, y: Array) -> Array:
        return atom_behind(self, y)[0] if self._domain.atoms == "some" else super()._is_atom(y)

    def _reaches(self, y: Array) -> Array:
        """Whether `y` is in the range of `forward`. An inverse may return a number outside it."""
        rank = len(self.event_shape)
        x = over_points(self._back, y, rank)
        x = self._nearest_atom(x.astype(y.dtype)) if self._domain.discrete else x
        miss = abs(over_points(self._forward, x, self._rank) - y)
        axes = tuple(range(-rank, 0))
        size = jnp.max(abs(y), axis=axes)
        return jnp.max(miss, axis=axes) <= (
            1e-6 * size if self._domain.discrete else 1e-2 * size + 1e-3
        )

    def _typical(self, dtype: np.dtype) -> Array:
        """A point in the range, which stands in for those outside so that no gradient is NaN."""
        x = lax.stop_gradient(self.base).sample(fixed_key())
        return over_points(lax.stop_gradient(self._forward), x, self._rank).astype(dtype)

    def _nearest_atom(self, x: Array) -> Array:
        """Undo the rounding of an inverse, where the base has its mass on single points."""
        assert isinstance(self.base, Univariate)
        margin = 16 * jnp.finfo(x.dtype).eps * (1 + abs(x))
        margin = jnp.minimum(margin, 0.5) if self.base._domain.integers else margin
        atom, _ = self.base._atoms_within(x - margin, x + margin)
        return jnp.where(abs(atom - x) <= margin, atom.astype(x.dtype), x)

    def __getattr__(self, name: str) -> Any:
        if name in ("support", "cdf", "sf", "log_cdf", "log_sf", "quantile", "isf", "expect"):
            raise AttributeError(
                f"transform: only a map from one number to one number has {name}. Transform a "
                "univariate distribution with a scalar function, and use jax.vmap for a batch."
            )
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")


class TransformedScalar(Transformed, Univariate):
    """The result of `transform` for a map from one number to one number."""

    @property
    def _domain(self) -> Domain:
        base = self.base._domain.in_dtype(self.dtype)
        return base._replace(smooth=base.smooth and self._inverse_map is not None)

    @property
    def _line(self) -> Univariate:
        assert isinstance(self.base, Univariate)
        return self.base

    @property
    def _falls(self) -> Array:
        assert self._back and self._direction is not None
        return self._direction < 0

    def _expect(self, f: Integrand, order: int) -> Moments:
        return self._line._expect(f.after(self._forward), order)

    def _if_monotone(self, x: Array) -> Array:
        return mark_invalid(report(jnp.asarray(self._direction != 0), _NOT_MONOTONE), x)

    def _read(self, method: str, name: str, x: Any) -> Any:
        direction = self._direction
        known = direction is not None and not arguments.is_traced(direction)
        if method != "log_prob" and known and np.any(np.asarray(direction) == 0):
            raise UnavailableError(_NOT_MONOTONE)
        return super()._read(method, name, x)

    def _bounds(self) -> Bounds:
        """The images of the base's ends. For a map that is not monotone, the whole line."""
        falls, dtype = self._falls, arguments.working_dtype(self._float_dtype)
        low, high = (jnp.asarray(end).astype(dtype) for end in self._line._bounds())
        inside = lax.stop_gradient(interior_point(low, high))

        def image(end: Array) -> Array:
            fixed = lax.stop_gradient(end)
            limit = _limit(
                lax.stop_gradient(self._forward), fixed, inside, self._line._domain.integers
            )
            value = lax.stop_gradient(self._forward).map(fixed)
            moves = jnp.isfinite(fixed) & jnp.isfinite(value)
            return jnp.where(moves, self._forward.map(jnp.where(moves, end, inside)), limit)

        # An upper end at 0 is approached from below.
        first, last = image(low), image(jnp.where(high == 0, -abs(high), high))
        low, high = jnp.where(falls, last, first), jnp.where(falls, first, last)
        unknown = self._direction == 0
        return jnp.where(unknown, -jnp.inf, low), jnp.where(unknown, jnp.inf, high)

    def _log_tail_errors(self) -> tuple[Array, Array] | None:
        errors = self._line._log_tail_errors()
        if errors is None:
            return None
        below, above = errors
        return jnp.where(self._falls, above, below), jnp.where(self._falls, below, above)

    def _reaches(self, y: Array) -> Array:
        if self._domain.discrete:
            return super()._reaches(y)
        low, high = lax.stop_gradient(self)._bounds()
        within = (y >= low) & (y <= high) & jnp.isfinite(self._back.map(y))
        return jnp.where(self._direction == 0, super()._reaches(y), within)

    def _cdf(self, y: Array) -> Probability:
        y = self._point(y, arguments.working_dtype(arguments.float_dtype([y])))
        low, high = lax.stop_gradient(self)._bounds()
        below, above = y < low if self._domain.may_jump else y <= low, y >= high
        x = self._cut(jnp.where(below | above, self._typical(y.dtype), y))
        level = self._line._cdf(x).flip(self._falls).replace(jnp.isnan(x), (jnp.nan,) * 4)
        level = level.replace(below, NEVER).replace(above, ALWAYS)
        return Probability(*map(self._if_monotone, level))

    def _cut(self, y: Array) -> Array:
        """The x for which Y <= y is the event X <= x, or for a falling map X > x.

        It is the inverse of `y`, but on the right side of an atom there, whatever has rounded.
        """

        def back(dist: TransformedScalar, y: Array) -> Array:
            return dist._back.map(y).astype(y.dtype)

        if not self._domain.may_jump:
            return back(self, y)
        fixed, point = lax.stop_gradient((self, y))
        if not self._domain.discrete:  # where the atoms are is not known, so allow for one anywhere
            past = jnp.minimum(floats_on(point, _ROUNDINGS), fixed._bounds()[1])
            x = back(fixed, past.astype(y.dtype))
            further = floats_on(x, jnp.where(self._falls, -_ROUNDINGS, _ROUNDINGS))
            return with_value(back(self, y), jnp.where(jnp.isfinite(x), further, x))

        x, slope = jax.jvp(lambda y: back(fixed, y), (point,), (jnp.ones_like(point),))
        x = fixed._nearest_atom(x)
        # An inverse that rounds to the atoms has no slope, and may give one whose image is above y.
        slack = jnp.maximum(abs(point), abs(self._typical(y.dtype))) * jnp.finfo(y.dtype).eps
        exact = not jnp.issubdtype(self.dtype, jnp.floating)
        overshoots = (slope == 0) & (fixed._forward.map(x) - point > (0 if exact else 2 * slack))
        before = open_interval(x - 1 - abs(x), x, x.dtype)[1]
        return jnp.where(self._falls != overshoots, before, x)

    def _quantile(self, level: Probability, given: Array | None = None) -> Array:
        return self._if_monotone(with_ends(self._quantile_inside, level, *self._bounds()))

    def _quantile_inside(self, level: Probability) -> Array:
        falls = self._falls
        if self._domain.may_jump:  # at a tie, the smaller image belongs to the next atom
            shrink = jnp.where(level.upper, 4, -4) * jnp.finfo(level.p.dtype).eps
            nudged = Probability.from_tail(
                level.tail * (1 + shrink), level.upper, level.log_tail + shrink
            )
            level = level.replace(falls, nudged)
        return self._forward.map(self._line._quantile(level.flip(falls)))

    def _atoms_within(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        if not self._domain.discrete:
            return super()._atoms_within(lower, upper)
        dtype, (low, high) = arguments.working_dtype(self._float_dtype), self._bounds()
        a, b = (self._cut(jnp.clip(end, low, high).astype(dtype)) for end in (lower, upper))
        from_bottom = lower < low
        rising = self._line._atoms_within(jnp.where(from_bottom, -jnp.inf, a), b)
        falling = self._line._atoms_within(b, jnp.where(from_bottom, jnp.inf, a))

        def image(atom: Array, bound: Array, end: Array | float, passed: Array) -> Array:
            """Past the range of the integers `forward` would wrap round, so the bound stands."""
            y = self._forward.map(atom)
            wraps = _saturates(atom, atom.dtype) | _saturates(bound, y.dtype)
            limit = jnp.where(passed, end, bound).astype(y.dtype)
            return jnp.where(passed | wraps, limit, y)

        return (
            image(jnp.where(self._falls, falling[1], rising[0]), lower, low, from_bottom),
            image(jnp.where(self._falls, falling[0], rising[1]), upper, high, upper >= high),
        )
