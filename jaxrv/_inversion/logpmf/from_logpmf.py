"""`from_logpmf`, and the distribution that it returns: draws, the CDF and its inverse."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.arguments import default_int, is_traced
from jaxrv._base.finite_table import NO_MASS, FiniteTable
from jaxrv._base.leaves import frozen, thawed
from jaxrv._base.moments.averages import Moments
from jaxrv._base.moments.integrand import Integrand
from jaxrv._base.precomputed import Precomputed, public_field
from jaxrv._base.reporting import report
from jaxrv._base.rules import check_concrete, finite
from jaxrv._base.stepped import reaches, underflows
from jaxrv._base.univariate import Bounds, Univariate
from jaxrv._inversion.logpmf.build import Weights, build, places_for
from jaxrv._inversion.logpmf.integer_range import Integer, Range, read_number, read_range, unsigned
from jaxrv._inversion.logpmf.log_mass import LogMass, Scaled
from jaxrv._inversion.logpmf.mass_info import NAME, TOL, MassInfo
from jaxrv._jax.control import compiled, repeat_while, standard_promotion, when
from jaxrv._numerics import accurate
from jaxrv._numerics.count import opaque
from jaxrv._numerics.lookup import entries
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream

_SMALLEST_SEARCH = 2**10  # leaves the beam 64 cells, which is room for a few peaks
_DEFAULT_SIZE = 2**18  # builds in about 0.1 s


class FromLogpmf(Precomputed, FiniteTable):
    """The result of `from_logpmf`."""

    # What the user gave. `build` derives the rest from these.
    _log_mass: LogMass
    _support: Range
    _center: Array
    _tol: Array
    _max_size: int
    _listed: bool  # the table has room for the whole support
    _may_grow: bool
    _static = ("_max_size", "_listed", "_may_grow")

    info: MassInfo = public_field()
    _weights: Weights
    _computed = ("info", "_weights", "_table")

    def _as_arrays(self) -> Self:
        return self._replace(_support=thawed(self._support))

    def _derive(self) -> dict[str, Any]:
        size = self._max_size if self._listed else places_for(self._max_size)
        fields = build(self._log_mass, self._support, self._center, self._tol, size, self._listed)
        return dict(zip(self._computed, fields, strict=True))

    def _rebuilt(self) -> FromLogpmf:
        if self.batch_shape:  # a stack, whose tables cannot grow
            return super()._rebuilt()
        return self._on(thawed(self._support), self._center)

    def _with_gradients(self) -> Self:
        return self._replace(**_differentiable_fields(self))

    def _on(self, support: Range, center: Array) -> FromLogpmf:
        """The current form of the same function on a part of its support."""
        length = self._max_size if self._listed else math.inf
        settings = self._tol, length, self._max_size, self._may_grow
        return _built(self._log_mass, support, center, *settings)

    @property
    def _name(self) -> str:
        return NAME

    @property
    def dtype(self) -> np.dtype:
        """The dtype of the draws."""
        return default_int()

    @property
    def batch_shape(self) -> arguments.Shape:
        """Empty, unless this was built under `vmap`."""
        return self._weights.points.shape[:-1]

    @property
    def _scaled(self) -> Scaled:
        return Scaled(self._log_mass, self._weights.mode, self._weights.peak)

    def _cast(self, dtype: np.dtype) -> Self:
        return self

    def _sanitized(self) -> tuple[Self, Array]:
        points, log_weights = opaque((self._weights.points, self._weights.log_weights))
        weights = self._weights._replace(points=points, log_weights=log_weights)
        return self._replace(_weights=weights), self.info.ok

    def _ascending(self) -> tuple[Array, Array]:
        return self._weights.points, accurate.exp(self._weights.log_weights)

    def _possible(self) -> Array:
        return self._weights.log_weights > -jnp.inf

    def _log_tails(self, below: Array, above: Array) -> tuple[Array, Array]:
        nothing = jnp.finfo(below.dtype).min / 2  # -inf would spoil the gradients
        edge = jnp.full_like(below[..., :1], nothing)
        logs = jnp.concatenate([edge, jnp.maximum(self._weights.log_weights, nothing), edge], -1)
        axis, total = logs.ndim - 1, self._weights.log_listed[..., None]
        sums = lax.cumlogsumexp(logs[..., :-1], axis), lax.cumlogsumexp(logs[..., 1:], axis, True)
        low, high = (jnp.where(x > nothing, x - total, -jnp.inf) for x in sums)
        return low, high

    def _extremes(self) -> tuple[Array, Array]:
        """`_bounds` as integers: the table's ends if it is complete, and else the support's."""
        (first, last), (low, high) = super()._bounds(), self._support
        complete = self._weights.complete
        return jnp.where(complete, first, low.value), jnp.where(complete, last, high.value)

    def _bounds(self) -> Bounds:
        (first, last), (low, high) = self._extremes(), self._support
        return (
            jnp.where(low.beyond & ~self._weights.complete, -jnp.inf, first),
            jnp.where(high.beyond & ~self._weights.complete, jnp.inf, last),
        )

    def _log_tail_errors(self) -> tuple[Array, Array]:
        log_error = self._weights.log_omitted - self._weights.log_total
        return log_error, log_error

    def _atoms_within(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        listed, any_ = super()._atoms_within(lower, upper), Univariate._atoms_within
        pairs = zip(any_(self, lower, upper), listed, strict=True)
        first, last = (jnp.where(self._weights.has_cells, *pair) for pair in pairs)
        return first, last

    def _whole_cdf(self) -> Callable[[Array], Probability]:
        """The CDF of the table and the cells together, with their running sums made once."""
        rest, weights = self._weights.cells, self._weights
        assert rest
        levels, sums = self._levels(), rest.sums()
        listed = accurate.exp(weights.log_listed)
        total, log_share = listed + sums[0][..., -1], weights.log_listed - weights.log_total

        def cdf(x: Array) -> Probability:
            table = entries(levels, self._rank(x))
            k = Integer.of(x if jnp.issubdtype(x.dtype, jnp.integer) else jnp.floor(x))
            below, above = rest.split(self._scaled, sums, k)
            p, q = listed * table.p + below, listed * table.q + above
            p, q = jnp.where(q > 0, p / total, 1), jnp.where(p > 0, q / total, 1)
            p, q = jnp.where(q < p, 1 - q, p), jnp.where(q < p, q, 1 - p)

            def logarithm(p: Array, q: Array, outside: Array, far: Array) -> Array:
                faint = underflows(p) & (outside == 0) | (p == 0)
                direct = Probability.from_pair(jnp.where(faint, 1, p), q).log_p
                return jnp.where(faint, far + log_share, direct)

            logs = logarithm(p, q, below, table.log_p), logarithm(q, p, above, table.log_q)
            return Probability(p, q, *logs)

        return cdf

    def _cdf(self, x: Array) -> Probability:
        listed, needed = super()._cdf(x), self._weights.has_cells
        if self._listed:
            return listed
        return when(needed, lambda: listed.replace(needed, self._whole_cdf()(x)), listed)

    def _quantile(self, level: Probability, given: Array | None = None) -> Array:
        (low, high), needed = self._extremes(), self._weights.has_cells
        x = listed = super()._quantile(level, given)
        if not self._listed:
            fixed, level = lax.stop_gradient((self, level))
            x = when(needed, lambda: jnp.where(needed, fixed._bisect(level, given), listed), listed)
        return jnp.where(level.log_p == -jnp.inf, low, jnp.where(level.log_q == -jnp.inf, high, x))

    def _bisect(self, level: Probability, given: Array | None) -> Array:
        """The first integer at which the whole CDF reaches `level`, or else the last."""
        cdf, shape = self._whole_cdf(), jnp.broadcast_shapes(level.p.shape, self.batch_shape)

        def halve(_: Array, ends: tuple[Array, ...]) -> tuple[Array, ...]:
            low, high = ends
            middle = low + (unsigned(high - low) // 2).astype(low.dtype)
            reached = reaches(cdf(middle), level, given) | (middle == high)
            return jnp.where(reached, low, middle + 1), jnp.where(reached, middle, high)

        ends = tuple(jnp.broadcast_to(end.value, shape) for end in self._weights.trusted)
        limit = np.iinfo(self.dtype).bits
        return repeat_while(lambda ends: ends[0] < ends[1], halve, ends, limit)[1]

    def _between(self, lower: Any, upper: Any) -> FromLogpmf:
        """Search afresh, since the interval may lie beyond the table."""
        whole = self._current()
        part = _part(whole._support, whole._weights.trusted, lower, upper)
        result = whole._on(part, whole._weights.mode)
        overlaps, log_sum = part.low.whole, lax.stop_gradient(result.info.log_normalizer)
        if not is_traced(overlaps, log_sum) and (not overlaps or float(log_sum) == -math.inf):
            raise ValueError(NO_MASS.format(lower, upper))
        result.info.status.throw()
        return result._sealed(_log_mass=self._log_mass, _support=frozen(part), _tol=self._tol)

    def _draw(self, stream: Stream) -> Array:
        index, points, cells = self._table.draw(stream), self._weights.points, self._weights.cells
        size = points.shape[-1]
        listed = entries(points, jnp.minimum(index, size - 1))
        if cells is None:
            return listed
        next_slot = stream.at(0)

        def with_cells() -> Array:
            copy = next_slot.at(0)
            draws = cells.draw(copy, self._scaled, index - size)
            stream.resume(copy)
            return jnp.where(index < size, listed, draws)

        return when(self._weights.has_cells, with_cells, listed)

    def _expect(self, f: Integrand, order: int) -> Moments:
        """A sum can diverge in a tail that is too light for the table."""
        return super()._expect(f, order) if self._listed else Univariate._expect(self, f, order)

    def _log_prob(self, x: Array) -> Array:
        k, weights = Integer.of(jnp.asarray(x)), self._weights
        return self._scaled(k.value, weights.trusted.holds(k)) - weights.log_total


@jax.custom_jvp
def _differentiable_fields(dist: FromLogpmf) -> dict[str, Any]:
    """The derived fields. Nearly all depend on the parameters, so their rule builds them again."""
    return {name: vars(dist)[name] for name in dist._computed}


@_differentiable_fields.defjvp
@standard_promotion
def _(primals: tuple[FromLogpmf], tangents: tuple[FromLogpmf]) -> Any:
    return jax.jvp(FromLogpmf._derive, primals, tangents)


def _built(
    log_mass: LogMass,
    support: Range,
    center: Array,
    tol: Array,
    length: float,
    max_size: int,
    may_grow: bool,
) -> FromLogpmf:
    """The law on a support of at most `length` integers. Outside jit its table may grow."""
    while True:  # the size at least doubles, up to a limit
        listed = length <= max_size
        size = int(length) if listed else places_for(max_size)
        info, weights, table = build(log_mass, support, center, tol, size, listed)
        if not may_grow or is_traced(weights.log2_needed) or not weights.log2_needed:
            break
        max_size = 2 ** int(weights.log2_needed)
    return FromLogpmf._of(
        _log_mass=log_mass,
        _support=support,
        _center=center,
        _tol=tol,
        _max_size=size if listed else max_size,
        _listed=listed,
        _may_grow=may_grow,
        info=info,
        _weights=weights,
        _table=table,
    )


@compiled()
def _part(support: Range, trusted: Range, lower: Array, upper: Array) -> Range:
    """The support within (lower, upper], which is not `valid` unless some of it is `trusted`."""
    overlaps = report(trusted.within(lower, upper).valid, NO_MASS, lower, upper)
    part = support.within(lower, upper)
    return part._replace(low=part.low._replace(whole=overlaps))


@standard_promotion
def from_logpmf(
    logpmf: Callable[[Array], Array],
    support: tuple[Any, Any] = (-math.inf, math.inf),
    *,
    center: Any = None,
    max_size: int = _DEFAULT_SIZE,
    tol: float = 1e-10,
    throw: bool = True,
) -> FromLogpmf:
    """Make a distribution on the integers from an unnormalised log mass function.

        P(X = k) = exp(logpmf(k)) / constant,  low <= k <= high

    The heaviest integers go into Walker's alias table. A heavy tail or a wide law goes on in cells
    that are sampled by rejection, and a draw past the end of the dtype saturates there.

    Args:
        logpmf: the unnormalised log mass of one integer. It is given a float where it refuses an
            integer or would overflow one, and runs in float64 where the backend has it.
        support: `(low, high)`, whole numbers or infinite. Both ends are included.
        center: a point near the mass. The search follows slopes, so only an island needs it.
        max_size: the entries of the table. Outside `jit`, the default grows if it has to.
        tol: the most probability that may be left out.
        throw: whether a failure outside `jit` raises. If not, `info.ok` is false.

    Returns:
        A univariate distribution, whose `info` is a `MassInfo`.

    Raises:
        SamplingError: if there is no mass or no finite sum, more than `tol` would be left out, or
            rounding spoils the masses.
        ValueError: if a concrete argument is invalid.

    References:
        Walker (1977), "An efficient method for generating discrete random variables with general
        distributions".

    Examples:
        >>> import jaxrv
        >>> dist = jaxrv.from_logpmf(lambda k: -abs(k - 10**9) / 4, max_size=2**12)
        >>> int(dist.quantile(0.5)), bool(dist.info.omitted_mass < 1e-10)
        (1000000000, True)
    """
    log_mass = LogMass.of(NAME, "logpmf", logpmf)
    ends, length = read_range(NAME, support)
    max_size = arguments.as_count(NAME, "max_size", max_size, arguments.MAX_ENTRIES)
    tol = arguments.as_scalar(NAME, "tol", tol)
    check_concrete(NAME, [TOL], {"tol": tol}, np.dtype(float))
    if length > max_size and max_size < _SMALLEST_SEARCH:
        raise ValueError(
            f"{NAME}: max_size must be at least {_SMALLEST_SEARCH} to search a longer support, "
            f"got {max_size}"
        )
    center = read_number(NAME, "center", 0 if center is None else center)
    if isinstance(center, float):  # traced, a bad one is only a hint that does not help
        check_concrete(NAME, [finite("center")], {"center": center}, np.dtype(float))
    may_grow = max_size == _DEFAULT_SIZE
    dist = _built(log_mass, ends, Integer.of(center).value, tol, length, max_size, may_grow)
    if throw:
        dist.info.status.throw()
    return dist._sealed(_support=frozen(ends))
