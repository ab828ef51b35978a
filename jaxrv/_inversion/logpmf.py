"""A law on the integers given by its unnormalised log mass, tabulated where the mass is."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._core import arguments
from jaxrv._core.alias import AliasTable
from jaxrv._core.arguments import default_float, default_int, is_traced
from jaxrv._core.reporting import report
from jaxrv._core.rules import Rule, check_concrete
from jaxrv._core.status import Status
from jaxrv._core.stream import Stream
from jaxrv._core.table import NO_MASS, Tabulated
from jaxrv._core.univariate import Bounds
from jaxrv._inversion.heaviest import SPLIT, every_integer, heaviest
from jaxrv._inversion.log_mass import LogMass
from jaxrv._special.control import standard_promotion
from jaxrv._special.count import Count, opaque
from jaxrv._special.derivatives import with_value
from jaxrv._special.elementary import LOG_2
from jaxrv._special.lookup import entries
from jaxrv._special.probability import Probability

_NAME = "from_logpmf"
_SMALLEST_SEARCH = 2**10
_SUPPORT = "support must be (low, high), whole numbers or infinite, with low <= high"
_TOL = Rule(("tol",), "between 0 and 1", lambda tol: (tol >= 0) & (tol < 1), (0,))


class MassInfo(NamedTuple):
    """How `from_logpmf` went."""

    ok: Array
    status: Status
    omitted_mass: Array  # a bound on the probability outside the table
    log_normalizer: Array  # log of the sum of exp(logpmf)


class _Integer(NamedTuple):
    """A whole number or an infinity, held at the ends of the integer dtype."""

    value: Array
    beyond: Array  # whether it was held
    whole: Array

    @staticmethod
    def of(x: Any) -> _Integer:
        dtype = default_int()
        least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
        if not is_traced(x):
            x = np.asarray(x).item()
            value = 0 if x != x else int(min(max(x, least), most))
            beyond = x < least or x > most
            return _Integer(*map(jnp.asarray, (dtype.type(value), beyond, beyond or x == value)))
        x = lax.stop_gradient(x)
        exact, rounded = Count.of(x), x.astype(default_float())
        below, above = exact.minus(Count.of(least)) < 0, exact.minus(Count.of(most)) > 0
        held = jnp.where(below, least, jnp.where(above, most, x.astype(dtype)))
        return _Integer(held, below | above, jnp.floor(rounded) == rounded)


class FromLogpmf(Tabulated):
    """The result of `from_logpmf`."""

    info: MassInfo
    _log_mass: LogMass
    _low: _Integer
    _high: _Integer
    _points: Array
    _log_weights: Array  # less `_peak`
    _peak: Array
    _log_total: Array  # of the weights
    _mode: Array
    _complete: Array  # no mass was seen outside the table
    _tol: Array
    _listed: bool  # the table has room for the whole support
    _static = ("_listed",)

    @property
    def _name(self) -> str:
        return _NAME

    @property
    def dtype(self) -> np.dtype:
        """The dtype of the draws."""
        return default_int()

    @property
    def batch_shape(self) -> arguments.Shape:
        """Empty, unless this was built under `vmap`."""
        return self._points.shape[:-1]

    def _cast(self, dtype: np.dtype) -> Self:
        return self

    def _sanitized(self) -> tuple[Self, Array]:
        points, log_weights = opaque(self._points), opaque(self._log_weights)
        return self._replace(_points=points, _log_weights=log_weights), self.info.ok

    def _ascending(self) -> tuple[Array, Array]:
        return self._points, jnp.exp(self._log_weights)

    def _possible(self) -> Array:
        return self._log_weights > -jnp.inf

    def _log_tails(self, below: Array, above: Array) -> tuple[Array, Array]:
        nothing = jnp.finfo(below.dtype).min / 2  # -inf would spoil the gradients
        edge = jnp.full_like(below[..., :1], nothing)
        logs = jnp.concatenate([edge, jnp.maximum(self._log_weights, nothing), edge], -1)
        axis, total = logs.ndim - 1, self._log_total[..., None]
        sums = lax.cumlogsumexp(logs[..., :-1], axis), lax.cumlogsumexp(logs[..., 1:], axis, True)
        low, high = (jnp.where(x > nothing, x - total, -jnp.inf) for x in sums)
        return low, high

    def _extremes(self) -> tuple[Array, Array]:
        first, last = super()._bounds()
        return (
            jnp.where(self._complete, first, self._low.value),
            jnp.where(self._complete, last, self._high.value),
        )

    def _bounds(self) -> Bounds:
        low, high = self._extremes()
        return (
            jnp.where(self._low.beyond & ~self._complete, -jnp.inf, low),
            jnp.where(self._high.beyond & ~self._complete, jnp.inf, high),
        )

    def _inverse(self, level: Probability, given: str | None) -> Array:
        low, high = self._extremes()
        x = super()._inverse(level, given)
        return jnp.where(level.log_p == -jnp.inf, low, jnp.where(level.log_q == -jnp.inf, high, x))

    def _between(self, lower: Any, upper: Any) -> Self:
        result, has_mass = _narrowed(self, lower, upper)
        if not is_traced(has_mass) and not has_mass:
            raise ValueError(NO_MASS.format(lower, upper))
        result.info.status.throw()
        return result

    def _draw(self, stream: Stream) -> Array:
        return entries(self._points, self._table.draw(stream))

    def _log_prob(self, x: Array) -> Array:
        k = _Integer.of(jnp.asarray(x))
        inside = k.whole & ~k.beyond & (k.value >= self._low.value) & (k.value <= self._high.value)
        value = _guarded(self._log_mass, k.value, inside, self._mode)
        return (value - self._peak) - self._log_total


def _guarded(log_mass: LogMass, k: Array, inside: Array, mode: Array) -> Array:
    """The log mass, or -inf outside. Points of no mass stay out of its gradient."""
    value = lax.stop_gradient(jnp.where(inside, log_mass(jnp.where(inside, k, mode)), -jnp.inf))
    finite = jnp.isfinite(value)
    return with_value(jnp.where(finite, log_mass(jnp.where(finite, k, mode), mode), 0), value)


@functools.partial(jax.jit, static_argnames=("size", "listed"))
@standard_promotion
def _build(
    log_mass: LogMass,
    low: _Integer,
    high: _Integer,
    center: Array,
    tol: Array,
    size: int,
    listed: bool,
) -> FromLogpmf:
    low, high = opaque((low, high))
    fixed = jax.tree.map(lax.stop_gradient, log_mass)
    start, stop = low.value, jnp.maximum(low.value, high.value)
    found = (
        every_integer(start, stop, size) if listed else heaviest(fixed, start, stop, center, size)
    )

    rough = jnp.where(found.listed, fixed(found.points), -jnp.inf)
    bad = ~(rough < jnp.inf)
    broken = found.broken | bad.any()
    where_broken = jnp.where(bad.any(), found.points[jnp.argmax(bad)], found.where_broken)
    peak, mode = rough.max(), found.points[jnp.argmax(rough)]
    usable = jnp.isfinite(peak) & ~broken
    failed_normalizer = jnp.where(broken, jnp.nan, -jnp.inf)
    peak = jnp.where(usable, peak, 0)
    log_weights = jnp.where(usable, _guarded(log_mass, found.points, found.listed, mode) - peak, 0)
    weights = jnp.exp(log_weights)
    log_total = jnp.log(weights.sum())

    def share(log_mass: Array) -> Array:
        return lax.stop_gradient(jax.nn.sigmoid((log_mass - peak) - log_total))

    # Past the dtype, count on no more than another range as long, as heavy as its edge.
    edges = jnp.where(
        jnp.stack([low.beyond, high.beyond]), fixed(jnp.stack([start, stop])), -jnp.inf
    )
    log_beyond = edges.max() + np.iinfo(start.dtype).bits * LOG_2
    log_omitted = jnp.logaddexp(found.log_dropped, log_beyond)
    omitted = share(log_omitted)
    rounded = jnp.sum(weights, where=fixed.skips(found.points)) > tol * weights.sum()
    failures = [
        (~(low.whole & high.whole) | (low.value > high.value), _SUPPORT, 0),
        (~_TOL.holds(tol), f"tol must be {_TOL.allowed}, got {{}}", tol),
        (
            broken,
            "logpmf is NaN or +inf at about k = {}. It must be a number or -inf on all of support: "
            "narrow support, or write it in log space so that nothing in it overflows.",
            where_broken,
        ),
        (
            ~usable,
            "found no mass: logpmf is -inf at every integer tried. Pass a center at which it is "
            "finite, or narrow support.",
            0,
        ),
        (
            edges.max() >= peak,
            f"the mass reaches past the range of {start.dtype}, or has no finite sum. Check "
            "logpmf and support; int64 needs x64.",
            0,
        ),
        (
            ~(omitted <= tol),
            f"a table of {size} integers may leave out a share {{}} of the mass, which is more "
            "than tol. The tail is too heavy, the law too wide, or the sum not finite: raise "
            "max_size or tol, or narrow support.",
            omitted,
        ),
        (
            rounded,
            f"the mass lies where {peak.dtype} skips integers, but logpmf refuses or overflows an "
            "integer k there. Inside it, subtract an offset from k and then convert to a float.",
            0,
        ),
    ]
    status = Status.first_of(_NAME, failures)
    ok = status.reported()
    return FromLogpmf._of(
        _table=AliasTable.of(weights),
        info=MassInfo(ok, status, omitted, jnp.where(usable, peak + log_total, failed_normalizer)),
        _log_mass=log_mass,
        _low=low,
        _high=high,
        _points=found.points,
        _log_weights=log_weights,
        _peak=peak,
        _log_total=log_total,
        _mode=mode,
        _complete=log_omitted == -jnp.inf,
        _tol=tol,
        _listed=listed,
    )


@jax.jit
@standard_promotion
def _narrowed(dist: FromLogpmf, lower: Array, upper: Array) -> tuple[FromLogpmf, Array]:
    """Search afresh, since the interval may lie beyond the table."""
    before, last = (
        _Integer.of(x if jnp.issubdtype(x.dtype, jnp.integer) else jnp.floor(x))
        for x in (lower, upper)
    )
    unlimited, empty = before.beyond & (lower < 0), before.value >= dist._high.value
    first = _Integer(before.value + ~(unlimited | empty), unlimited, before.whole & ~empty)

    def inner(old: _Integer, new: _Integer, tighter: Array) -> _Integer:
        beyond = old.beyond & new.beyond
        return _Integer(jnp.where(tighter, new.value, old.value), beyond, old.whole & new.whole)

    low = inner(dist._low, first, first.value > dist._low.value)
    high = inner(dist._high, last, last.value < dist._high.value)
    overlaps = report(low.whole & high.whole & (low.value <= high.value), NO_MASS, lower, upper)
    low, size = low._replace(whole=overlaps), dist._points.size
    result = _build(dist._log_mass, low, high, dist._mode, dist._tol, size, dist._listed)
    return result, overlaps & (result.info.log_normalizer != -jnp.inf)


def _scalar(name: str, value: Any) -> Any:
    value = arguments.as_numbers(_NAME, name, value)
    if np.ndim(value):
        raise ValueError(
            f"{_NAME}: {name} must be one number, got shape {np.shape(value)}. Use jax.vmap for a "
            "batch of separate problems."
        )
    return value


def _read_support(support: Any) -> tuple[Any, Any, float]:
    """The two ends, and the number of integers from one to the other if that is known."""
    try:
        low, high = support
    except (TypeError, ValueError):
        raise TypeError(f"{_NAME}: {_SUPPORT}, got {support!r}") from None
    low, high = (
        end if is_traced(end) else np.asarray(end).item()
        for end in (_scalar("an end of support", low), _scalar("an end of support", high))
    )
    known = [end for end in (low, high) if not is_traced(end)]
    if not all(abs(end) == math.inf or end % 1 == 0 for end in known) or known != sorted(known):
        raise ValueError(f"{_NAME}: {_SUPPORT}, got {support!r}")
    if len(known) < 2:
        return low, high, math.inf
    limits = np.iinfo(default_int())
    if low > limits.max or high < limits.min:
        raise ValueError(f"{_NAME}: support must have a point in {limits.dtype}, got {support!r}")
    return low, high, high - low + 1 if limits.min <= low and high <= limits.max else math.inf


@standard_promotion
def from_logpmf(
    logpmf: Callable[[Array], Array],
    support: tuple[Any, Any] = (-math.inf, math.inf),
    *,
    center: Any = 0,
    max_size: int = 2**18,
    tol: float = 1e-10,
    throw: bool = True,
) -> FromLogpmf:
    """The law on the integers of `support`, both ends included, with mass exp(`logpmf`) / sum.

    A support of at most `max_size` integers is tabulated in full. A longer one is searched for
    its heaviest `max_size` integers, and `info.omitted_mass` bounds the probability of the rest.
    Above `tol` that is a `SamplingError`, or with `throw=False` and under jit a false `info.ok`.
    The search follows slopes, so give a `center` for mass that nothing leads to.

    >>> dist = jaxrv.from_logpmf(lambda k: -abs(k - 10**9) / 4, max_size=2**12)
    >>> int(dist.quantile(0.5)), bool(dist.info.omitted_mass < 1e-10)
    (1000000000, True)
    """
    log_mass = LogMass.of(_NAME, "logpmf", logpmf)
    low, high, length = _read_support(support)
    max_size = arguments.as_count(_NAME, "max_size", max_size, arguments.MAX_ENTRIES)
    tol = _scalar("tol", tol)
    check_concrete(_NAME, [_TOL], {"tol": tol}, np.dtype(float))
    listed = length <= max_size
    if not listed and max_size < _SMALLEST_SEARCH:
        raise ValueError(
            f"{_NAME}: max_size must be at least {_SMALLEST_SEARCH} to search a longer support, "
            f"got {max_size}"
        )
    center = _Integer.of(_scalar("center", center)).value
    size = int(length) if listed else max_size - max_size % SPLIT
    dist = _build(
        log_mass, _Integer.of(low), _Integer.of(high), center, tol, size=size, listed=listed
    )
    if throw:
        dist.info.status.throw()
    return dist
