"""A distribution from an unnormalised log density, by numerical inversion."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxrv._core import arguments, rules
from jaxrv._core.arguments import Numbers
from jaxrv._core.closure import Closure
from jaxrv._core.status import Status
from jaxrv._core.stream import Stream
from jaxrv._core.table import NO_MASS
from jaxrv._core.univariate import Bounds, Continuous, open_interval
from jaxrv._inversion import implicit, shortcut
from jaxrv._inversion.built import Built, InversionInfo
from jaxrv._inversion.cells import BLOCK, default_capacity, least_capacity
from jaxrv._inversion.density import Density
from jaxrv._inversion.levels import as_probability
from jaxrv._inversion.reading import ORDERED_ENDS, in_default_float, read_support
from jaxrv._inversion.refine import Layout, deepest_tail, default_tolerance
from jaxrv._inversion.table import Table
from jaxrv._inversion.verdict import failures, rounding_error, u_error
from jaxrv._special.control import compiled
from jaxrv._special.probability import Probability

_NAME = "from_logpdf"
_MOST_INTERVALS = 2**16
_RULES = (
    ORDERED_ENDS,
    rules.Rule(("tol",), "above 0 and below 1", lambda tol: (tol > 0) & (tol < 1), (0.5,)),
    rules.finite("center"),
    rules.finite("breakpoints"),
)


class FromLogpdf(Built, Continuous):
    """The result of `from_logpdf`."""

    _density: Density
    _layout: Layout
    _table: Table
    _tol: Array
    _center: Array
    _least: Array  # the smallest draw: the lower end, unless `truncate` made that end open

    @property
    def _name(self) -> str:
        return _NAME

    def _bounds(self) -> Bounds:
        return self._density.low, self._density.high

    def _log_tail_errors(self) -> tuple[float, float]:
        log_error = math.log(deepest_tail(self._tol))
        return log_error, log_error

    def _keep(self, inside: Array, x: Array) -> Array:
        return jnp.where(inside, x, lax.stop_gradient(self._layout.heart))

    def _log_pdf(self, x: Array) -> Array:
        value = self._density.logpdf.map(x).astype(x.dtype)
        return jnp.where(jnp.isnan(value), -jnp.inf, value - self.info.log_normalizer)

    def _cdf_inside(self, x: Array) -> Probability:
        x = x.astype(self._table.dtype)
        tail, upper = lax.stop_gradient(self._table).tail(lax.stop_gradient(x))
        sign = jnp.where(upper, -1, 1)
        tail = sign * implicit.as_cdf(self._density, self._layout, sign * tail, x)
        return as_probability(tail, upper)

    def _quantile_inside(self, level: Probability) -> Array:
        tail, upper = level.tail.astype(self._table.dtype), level.upper
        x = lax.stop_gradient(self._table).monotone_quantile(lax.stop_gradient(tail), upper)
        return implicit.as_quantile(self._density, self._layout, x, jnp.where(upper, -tail, tail))

    def _draw(self, stream: Stream) -> Array:
        x = shortcut.draw(*lax.stop_gradient((self._table, self._tol)), stream)
        x = jnp.maximum(x, lax.stop_gradient(self._least))
        return implicit.as_draws(self._density, self._layout, x)

    def _between(self, lower: Any, upper: Any) -> FromLogpdf:
        """For `truncate`: build again on the interval, which works however little mass it has."""
        dist = _rebuild(self, lower, upper)
        if not arguments.is_traced(dist.info.status.code) and self.info.ok:
            if not dist._layout.mass.any():
                raise ValueError(NO_MASS.format(lower, upper))
            dist.info.status.throw()
        return dist


@compiled()
def _rebuild(dist: FromLogpdf, lower: Array, upper: Array) -> FromLogpdf:
    logpdf, low, high, breakpoints = dist._density
    lower, upper = jnp.asarray(lower, dist.dtype), jnp.asarray(upper, dist.dtype)
    given = {
        "low": jnp.where(lower < low, low, lower),
        "high": jnp.where(upper > high, high, upper),
        "breakpoints": breakpoints,
        "center": dist._center,
        "tol": dist._tol,
    }
    capacity = default_capacity(low, breakpoints.size + dist._center.size)
    new = _build(logpdf, given, capacity, lax.stop_gradient(dist._layout.cells.left))
    first, _ = open_interval(lower, upper, dist.dtype)
    least = jnp.maximum(dist._least, jnp.where(jnp.isfinite(lower), first, lower))
    mass = jnp.where(given["low"] < given["high"], new._layout.mass, 0)
    return new._replace(_least=least, _layout=new._layout._replace(mass=mass))


@compiled(2)
def _build(
    logpdf: Closure, given: dict[str, Array], capacity: int, edges: Array | None = None
) -> FromLogpdf:
    safe, valid = rules.check_traced(_NAME, _RULES, given, {"center": 1, "breakpoints": 1})
    density = Density(logpdf, safe["low"], safe["high"], safe["breakpoints"])
    fixed, center, tol = lax.stop_gradient((density, safe["center"], safe["tol"]))
    survey = fixed.survey(center, tol, capacity, invert=True, edges=edges)
    misuse = (
        "needs `support` with low < high, 0 < `tol` < 1, and finite `center` and `breakpoints`."
    )
    status = Status.first_of(_NAME, [(~valid, misuse, 0), *failures(survey, tol)])
    layout = survey.layout.void_unless(status.ok)
    info = InversionInfo(
        status,
        jnp.minimum(u_error(survey), 1),
        rounding_error(survey),
        implicit.log_normalizer(density, layout),
    )
    return FromLogpdf._of(
        info=info,
        _density=density,
        _layout=layout,
        _table=Table.of(survey),
        _tol=tol,
        _center=center,
        _least=fixed.low,
    )


def _read_points(name: str, points: Any) -> Any:
    points = arguments.as_floats(_NAME, name, () if points is None else points)
    if np.ndim(points) > 1:
        raise ValueError(
            f"{_NAME}: {name} must be a number or a list of them, got shape {points.shape}"
        )
    return in_default_float(points).reshape(-1)


def from_logpdf(
    logpdf: Callable[[Array], ArrayLike],
    support: tuple[ArrayLike, ArrayLike] = (-math.inf, math.inf),
    *,
    center: Numbers | None = None,
    breakpoints: Numbers | None = None,
    tol: ArrayLike | None = None,
    max_intervals: int | None = None,
    throw: bool = True,
) -> FromLogpdf:
    """The distribution on `support` whose density is proportional to exp(`logpdf`).

    It finds the mass, integrates it and tabulates the quantile, so a draw never calls `logpdf`.
    The u-error, max |F(quantile(u)) - u|, is within `tol` beyond what rounding costs: by default
    1e-6 in float32 and 1e-10 in float64. Gradients reach the values that `logpdf` closes over,
    the ends of `support`, and `breakpoints`.

    No search finds every narrow spike: `center` is a point, or several, to look around. List in
    `breakpoints` any pole inside the support, and any jump that moves with a parameter being
    differentiated. `max_intervals` is the size of the table, by default 1024 in float32 and 2048
    in float64, and more for each point given.

    `.info` has `ok`, `status`, `u_error`, `rounding_error` and `log_normalizer`. A failure raises
    `SamplingError`; when traced, or with `throw=False`, `info.ok` is false and results are NaN.

    >>> dist = jaxrv.from_logpdf(lambda x: 2 * x**2 - x**4)
    >>> round(float(dist.info.log_normalizer), 4)
    1.6799
    >>> dist.sample(key, (3,)).shape
    (3,)
    """
    closure = Closure.scalar(_NAME, "logpdf", logpdf)
    given = read_support(_NAME, support)
    tol = default_tolerance(given["low"]) if tol is None else tol
    given["tol"] = in_default_float(arguments.as_scalar(_NAME, "tol", tol))
    given["center"] = _read_points("center", center)
    given["breakpoints"] = _read_points("breakpoints", breakpoints)
    rules.check_concrete(_NAME, _RULES, given, arguments.default_float())

    hints = given["center"].size + given["breakpoints"].size
    capacity = default_capacity(given["low"], hints)
    if max_intervals is not None:
        capacity = arguments.as_count(_NAME, "max_intervals", max_intervals, _MOST_INTERVALS)
        capacity = max(-(-capacity // BLOCK) * BLOCK, least_capacity(hints))
    dist = _build(closure, given, capacity)
    if throw:
        dist.info.status.throw()
    return dist
