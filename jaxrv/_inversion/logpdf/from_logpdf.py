"""A distribution from an unnormalised log density, by numerical inversion."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxrv._base import arguments, rules
from jaxrv._base.arguments import Numbers
from jaxrv._base.closure import Closure
from jaxrv._base.domain import Domain
from jaxrv._base.finite_table import NO_MASS
from jaxrv._base.leaves import thawed
from jaxrv._base.univariate import Bounds, Continuous
from jaxrv._inversion.built import Built
from jaxrv._inversion.levels import as_probability
from jaxrv._inversion.logpdf.cells import BLOCK, default_capacity, least_capacity
from jaxrv._inversion.logpdf.density import Density
from jaxrv._inversion.logpdf.derivative import implicit
from jaxrv._inversion.logpdf.refine import deepest_tail, default_tolerance
from jaxrv._inversion.logpdf.scan import grid_size
from jaxrv._inversion.logpdf.set_up import MOST_INTERVALS, RULES, Derived, Given, Window, tabulate
from jaxrv._inversion.support_ends import as_written, in_default_float, read_support
from jaxrv._jax.control import compiled
from jaxrv._numerics.derivatives import with_value
from jaxrv._numerics.probability import Probability
from jaxrv._numerics.roots import ordinal
from jaxrv._random.stream import Stream

_NAME = "from_logpdf"
_MOST_RESOLUTION = 2**23  # float32 numbers no more points


class FromLogpdf(Built, Continuous):
    """The result of `from_logpdf`. `info` and `_derived` are what `tabulate` makes of `_given`."""

    _given: Given
    _derived: Derived
    _computed = ("info", "_derived")

    @staticmethod
    def of(given: Given) -> FromLogpdf:
        """Build the law. Where the outcome can be read, a table that is too small grows."""
        info, derived = tabulate(given)
        while given.grows and not arguments.is_traced(derived.enough) and int(derived.enough):
            given = dataclasses.replace(given, capacity=int(derived.enough))
            info, derived = tabulate(given)
        return FromLogpdf._of(info=info, _given=given, _derived=derived)

    def _as_arrays(self) -> FromLogpdf:
        given = thawed(self._given)
        names = ("low", "high", "tol", "center", "breakpoints")
        numbers = {name: jnp.asarray(getattr(given, name), self.dtype) for name in names}
        window = given.window and given.window._replace(
            lower=jnp.asarray(given.window.lower, self.dtype),
            upper=jnp.asarray(given.window.upper, self.dtype),
        )
        return self._replace(_given=dataclasses.replace(given, **numbers, window=window))

    def _derive(self) -> dict[str, Any]:
        return dict(zip(self._computed, tabulate(self._given), strict=True))

    def _rebuilt(self) -> FromLogpdf:
        if np.ndim(self._given.tol):  # a stack, whose tables cannot grow
            return super()._rebuilt()
        return FromLogpdf.of(self._as_arrays()._given)

    def _with_gradients(self) -> FromLogpdf:
        log_normalizer = implicit.log_normalizer(self._density, self._derived.layout)
        return self._replace(info=dataclasses.replace(self.info, log_normalizer=log_normalizer))

    @property
    def _name(self) -> str:
        return _NAME

    @property
    def _domain(self) -> Domain:
        return Domain("line")  # the quantile jumps across a gap

    @property
    def _density(self) -> Density:
        return self._given.density

    def _bounds(self) -> Bounds:
        return self._given.ends

    def _log_tail_errors(self) -> tuple[float, float]:
        log_error = math.log(deepest_tail(self._given.tol))
        return log_error, log_error

    def _keep(self, inside: Array, x: Array) -> Array:
        return jnp.where(inside, x, lax.stop_gradient(self._derived.layout.inner_point))

    def _log_pdf(self, x: Array) -> Array:
        logpdf, (low, high) = self._given.logpdf, self._given.ends
        plain = logpdf.map(x).astype(x.dtype) - self.info.log_normalizer
        derived, point = lax.stop_gradient((self._derived, x))
        value = derived.cutoff.apply(point, logpdf.precisely(point)).minus(derived.log_total)
        # An end of the support is rounded, and may lie just past the formula's own.
        value = jnp.where(((x == low) | (x == high)) & ~(value > -jnp.inf), plain, value)
        return jnp.where(jnp.isnan(value), -jnp.inf, with_value(plain, lax.stop_gradient(value)))

    def _cdf_inside(self, x: Array) -> Probability:
        table = lax.stop_gradient(self._derived.table)
        x = x.astype(table.dtype)
        tail, upper = table.tail(lax.stop_gradient(x))
        sign = jnp.where(upper, -1, 1)
        tail = sign * implicit.as_cdf(self._density, self._derived.layout, sign * tail, x)
        return as_probability(tail, upper)

    def _quantile_inside(self, level: Probability) -> Array:
        table, layout = lax.stop_gradient(self._derived.table), self._derived.layout
        tail, upper = level.tail.astype(table.dtype), level.upper
        x = table.monotone_quantile(lax.stop_gradient(tail), upper)
        return implicit.as_quantile(self._density, layout, x, jnp.where(upper, -tail, tail))

    def _draw(self, stream: Stream) -> Array:
        x = lax.stop_gradient(self._derived.table).draw(stream, lax.stop_gradient(self._given.tol))
        x = jnp.maximum(x, lax.stop_gradient(self._derived.least))
        return implicit.as_draws(self._density, self._derived.layout, x)

    def _between(self, lower: Any, upper: Any) -> FromLogpdf:
        """For `truncate`: build again on the interval, which works however little mass it has."""
        whole, written = self._current(), self._given
        window = _narrowed(whole._given.window, lower, upper, whole._derived.layout.cells.left)
        capacity = default_capacity(whole._given.tol, whole._given.hints)
        dist = FromLogpdf.of(dataclasses.replace(whole._given, window=window, capacity=capacity))
        if not arguments.is_traced(dist.info.status.code) and whole.info.ok:
            if not dist._derived.layout.mass.any():
                raise ValueError(NO_MASS.format(lower, upper))
            dist.info.status.throw()
        old: Any = written.window or (-math.inf, math.inf)
        lower, upper = (
            pick(float(new), before) if {type(new), type(before)} <= {int, float} else array
            for pick, new, before, array in zip(
                (max, min), (lower, upper), old, window, strict=False
            )
        )
        window = Window(lower, upper, window.edges)
        return dist._sealed(
            _given=dataclasses.replace(written, window=window, capacity=dist._given.capacity)
        )


@compiled()
def _narrowed(old: Window | None, lower: Array, upper: Array, edges: Array) -> Window:
    lower, upper = jnp.asarray(lower, edges.dtype), jnp.asarray(upper, edges.dtype)
    if old is not None:
        lower = jnp.where(lower < old.lower, old.lower, lower)
        upper = jnp.where(upper > old.upper, old.upper, upper)
    return Window(lower, upper, ordinal(lax.stop_gradient(edges)))


@compiled()
def _on_device(given: dict[str, Any]) -> dict[str, Array]:
    return given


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
    resolution: int = 8000,
    throw: bool = True,
) -> FromLogpdf:
    """Make a distribution from an unnormalised log density, by numerical inversion.

        f(x) = exp(logpdf(x)) / constant,  low < x < high

    It finds the mass, integrates it, and interpolates the quantile by polynomials as PINV does, so
    a draw never calls `logpdf`. Gradients reach the values that `logpdf` closes over, the ends of
    `support`, and `breakpoints`.

    Args:
        logpdf: the log density at one scalar, up to a constant. The set-up and `log_prob` evaluate
            it in float64 where the backend has that.
        support: `(low, high)`, either of which may be infinite.
        center: a point, or several, around which to look for a narrow spike.
        breakpoints: any pole inside the support, and any jump that moves with a parameter being
            differentiated.
        tol: the largest u-error, max |F(quantile(u)) - u|, beyond what rounding costs. The default
            is 1e-6 in float32 and 1e-10 in float64.
        max_intervals: a limit on the size of the table. Without it the table starts at 1024 in
            float32 and 2048 in float64, with more for each point given, and outside `jit` it grows
            until a rough density fits. When traced it cannot, and the failure says which size to
            pass.
        resolution: how finely to search. On a finite support every feature wider than 1 /
            `resolution` of it is found, and on any other those wider than 32 / `resolution` of
            their distance from 0 or the finite end, at distances from 0.1 to 200,000.
        throw: whether a failure outside `jit` raises. If not, `info.ok` is false and results are
            NaN.

    Returns:
        A univariate distribution, whose `info` is an `InversionInfo`.

    Raises:
        SamplingError: if the density has no mass or no finite integral, or `tol` is missed.
        ValueError: if a concrete argument is invalid.

    References:
        Derflinger, Hörmann and Leydold (2010), "Random variate generation by numerical inversion
        when only the density is known".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> dist = jaxrv.from_logpdf(lambda x: 2 * x**2 - x**4)
        >>> round(float(dist.info.log_normalizer), 4)
        1.6799
        >>> dist.sample(key, (3,)).shape
        (3,)
    """
    closure = Closure.scalar(_NAME, "logpdf", logpdf, precise=True)
    given = read_support(_NAME, support)
    tol = default_tolerance(given["low"]) if tol is None else tol
    given["tol"] = in_default_float(arguments.as_scalar(_NAME, "tol", tol))
    given["center"] = _read_points("center", center)
    given["breakpoints"] = _read_points("breakpoints", breakpoints)
    rules.check_concrete(_NAME, RULES, given, arguments.default_float())

    hints = given["center"].size + given["breakpoints"].size
    capacity = default_capacity(given["low"], hints)
    if max_intervals is not None:
        capacity = arguments.as_count(_NAME, "max_intervals", max_intervals, MOST_INTERVALS)
        capacity = max(-(-capacity // BLOCK) * BLOCK, least_capacity(hints))
    points = grid_size(arguments.as_count(_NAME, "resolution", resolution, _MOST_RESOLUTION))
    grows = max_intervals is None
    dist = FromLogpdf.of(
        Given(
            closure, **_on_device(given), window=None, capacity=capacity, points=points, grows=grows
        )
    )
    if throw:
        dist.info.status.throw()
    written = {"low": support[0], "high": support[1], "center": center, "breakpoints": breakpoints}
    leaves = {name: as_written(x, given[name]) for name, x in (written | {"tol": tol}).items()}
    return dist._sealed(_given=dataclasses.replace(dist._given, **leaves))
