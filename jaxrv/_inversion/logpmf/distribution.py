"""A law on the integers given by its unnormalised log mass, tabulated where the mass is."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._core import arguments
from jaxrv._core.alias import AliasTable
from jaxrv._core.arguments import default_int, is_traced
from jaxrv._core.reporting import report
from jaxrv._core.rules import check_concrete, finite
from jaxrv._core.status import Status
from jaxrv._core.stream import Stream
from jaxrv._core.table import NO_MASS, Tabulated
from jaxrv._core.univariate import Bounds
from jaxrv._inversion.logpmf.log_mass import LogMass
from jaxrv._inversion.logpmf.search import SPLIT
from jaxrv._inversion.logpmf.support import Integer, Range, read_number, read_range
from jaxrv._inversion.logpmf.table import TOL, Weights, weigh
from jaxrv._special.control import compiled, standard_promotion
from jaxrv._special.count import opaque
from jaxrv._special.lookup import entries
from jaxrv._special.probability import Probability

_NAME = "from_logpmf"
_SMALLEST_SEARCH = 2**10


class MassInfo(NamedTuple):
    """How `from_logpmf` went."""

    ok: Array
    status: Status
    omitted_mass: Array  # a bound on the probability outside the table
    log_normalizer: Array  # log of the sum of exp(logpmf)


class FromLogpmf(Tabulated):
    """The result of `from_logpmf`."""

    info: MassInfo
    _log_mass: LogMass
    _support: Range
    _weights: Weights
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
        return self._weights.points.shape[:-1]

    def _cast(self, dtype: np.dtype) -> Self:
        return self

    def _sanitized(self) -> tuple[Self, Array]:
        points, log_weights = opaque((self._weights.points, self._weights.log_weights))
        weights = self._weights._replace(points=points, log_weights=log_weights)
        return self._replace(_weights=weights), self.info.ok

    def _ascending(self) -> tuple[Array, Array]:
        return self._weights.points, jnp.exp(self._weights.log_weights)

    def _possible(self) -> Array:
        return self._weights.log_weights > -jnp.inf

    def _log_tails(self, below: Array, above: Array) -> tuple[Array, Array]:
        nothing = jnp.finfo(below.dtype).min / 2  # -inf would spoil the gradients
        edge = jnp.full_like(below[..., :1], nothing)
        logs = jnp.concatenate([edge, jnp.maximum(self._weights.log_weights, nothing), edge], -1)
        axis, total = logs.ndim - 1, self._weights.log_total[..., None]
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

    def _inverse(self, level: Probability, given: str | None) -> Array:
        low, high = self._extremes()
        x = super()._inverse(level, given)
        return jnp.where(level.log_p == -jnp.inf, low, jnp.where(level.log_q == -jnp.inf, high, x))

    def _between(self, lower: Any, upper: Any) -> FromLogpmf:
        result, has_mass = _narrowed(self, lower, upper)
        if not is_traced(has_mass) and not has_mass:
            raise ValueError(NO_MASS.format(lower, upper))
        result.info.status.throw()
        return result

    def _draw(self, stream: Stream) -> Array:
        return entries(self._weights.points, self._table.draw(stream))

    def _log_prob(self, x: Array) -> Array:
        k, weights = Integer.of(jnp.asarray(x)), self._weights
        value = self._log_mass.guarded(k.value, self._support.holds(k), weights.mode)
        return (value - weights.peak) - weights.log_total


@compiled(4, 5)
def _build(
    log_mass: LogMass, support: Range, center: Array, tol: Array, size: int, listed: bool
) -> FromLogpmf:
    support = opaque(support)
    weights, failures = weigh(log_mass, support, center, tol, size, listed)
    status = Status.first_of(_NAME, failures)
    return FromLogpmf._of(
        _table=AliasTable.of(jnp.exp(weights.log_weights)),
        info=MassInfo(status.reported(), status, weights.omitted, weights.log_normalizer),
        _log_mass=log_mass,
        _support=support,
        _weights=weights,
        _tol=tol,
        _listed=listed,
    )


@compiled()
def _narrowed(dist: FromLogpmf, lower: Array, upper: Array) -> tuple[FromLogpmf, Array]:
    """Search afresh, since the interval may lie beyond the table."""
    part, old = dist._support.within(lower, upper), dist._weights
    overlaps = report(part.valid, NO_MASS, lower, upper)
    part = part._replace(low=part.low._replace(whole=overlaps))  # so that the report is used
    result = _build(dist._log_mass, part, old.mode, dist._tol, old.points.size, dist._listed)
    return result, overlaps & (result.info.log_normalizer != -jnp.inf)


@standard_promotion
def from_logpmf(
    logpmf: Callable[[Array], Array],
    support: tuple[Any, Any] = (-math.inf, math.inf),
    *,
    center: Any = None,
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
    ends, length = read_range(_NAME, support)
    max_size = arguments.as_count(_NAME, "max_size", max_size, arguments.MAX_ENTRIES)
    tol = arguments.as_scalar(_NAME, "tol", tol)
    check_concrete(_NAME, [TOL], {"tol": tol}, np.dtype(float))
    listed = length <= max_size
    if not listed and max_size < _SMALLEST_SEARCH:
        raise ValueError(
            f"{_NAME}: max_size must be at least {_SMALLEST_SEARCH} to search a longer support, "
            f"got {max_size}"
        )
    center = read_number(_NAME, "center", 0 if center is None else center)
    if isinstance(center, float):  # traced, a bad one is only a hint that does not help
        check_concrete(_NAME, [finite("center")], {"center": center}, np.dtype(float))
    size = int(length) if listed else max_size - max_size % SPLIT
    dist = _build(log_mass, ends, Integer.of(center).value, tol, size, listed)
    if throw:
        dist.info.status.throw()
    return dist
