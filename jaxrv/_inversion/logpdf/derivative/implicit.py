"""Exact derivatives for values that were found numerically from a density.

F(x, theta) = u gives dx = (du - dF/dtheta dtheta) / f(x). Each function here is the identity on
a value, and its derivative rule does the quadrature, so without a gradient it costs nothing.
"""

from __future__ import annotations

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.arguments import default_float
from jaxrv._base.closure import Closure
from jaxrv._base.reporting import report
from jaxrv._base.status import Status
from jaxrv._inversion.logpdf.cells import Cells, default_capacity
from jaxrv._inversion.logpdf.density import Density
from jaxrv._inversion.logpdf.derivative.fixed_cells import Chart, make_chart
from jaxrv._inversion.logpdf.derivative.integral import Integral, signed_tail
from jaxrv._inversion.logpdf.derivative.moving_features import jumps
from jaxrv._inversion.logpdf.failures import failures
from jaxrv._inversion.logpdf.measure import Mark
from jaxrv._inversion.logpdf.refine import Layout, default_tolerance
from jaxrv._inversion.valleys import SPEED_JUMPS, Push, unless_mass_leaps
from jaxrv._jax.control import repeat_while
from jaxrv._jax.tangents import flags_of, guard, push_forward, rule_of, slope_along_heading
from jaxrv._numerics.elementary import log
from jaxrv._numerics.lookup import entries
from jaxrv._numerics.quadrature import sums_before
from jaxrv._numerics.roots import count_below

_NAME = "from_logpdf"
# When the mass behind some draws must be found again:
_SCOUTS = 1024  # this many of them check the search,
_UNSEEN = 0.1  # one whose log density is this far above its cell's shows a missed peak,
_CENTERS = 2  # and this many of those can be followed up


def _movement(
    chart: Chart, integral: Integral, x: Array, primals: tuple[Density, Any], tangents: Any
) -> Array:
    """The tangent of the `x` at which F is a level, from those of the density and the level."""
    _, slope = jax.jvp(lambda x: integral.signed_tail(x, chart.margin), (x,), (jnp.ones_like(x),))
    lag = push_forward(lambda pair: pair[1] - signed_tail(pair[0], chart, x), primals, tangents)
    positive = slope > jnp.finfo(x.dtype).tiny
    per_mass = jnp.where(positive, 1 / jnp.where(positive, slope, 1), 0)
    return chart.vouched(x, lag * per_mass, tangents[0])


def _movement_of_draws(
    caller: str, density: Density, tangents: Density, layout: Layout, x: Array
) -> Array:
    """The same for draws, whose mean must also account for all the mass that moves."""
    chart = make_chart(caller, density, tangents, layout)
    check = functools.partial(_no_jump_is_crossed, caller, flags_of(tangents))
    chart = chart._replace(zero=chart.zero + guard(check, density, layout, chart))
    integral, drawn = Integral.of(density, chart), jnp.isfinite(x)
    x, level = jnp.where(drawn, x, chart.inner_point), jnp.zeros_like(x)
    still = jax.custom_derivatives.SymbolicZero(jax.typeof(level))
    movement = _movement(chart, integral, x, (density, level), (tangents, still))

    fixed, steady = lax.stop_gradient((integral, chart))
    tail = jnp.minimum(sums_before(fixed.mass), sums_before(fixed.mass, reverse=True))

    def flux(push: Push) -> Array:
        change = push(lambda density: Integral.of(density, steady).mass)
        return fixed.flux(change, density.eps * abs(steady.log_total))

    cells = _widths(fixed.cells), fixed.mass, tail
    return (movement + unless_mass_leaps(caller, x, (density, tangents), cells, flux)) * drawn


def _no_jump_is_crossed(
    caller: str, first: tuple[bool, ...], _: Any, density: Density, layout: Layout, chart: Chart
) -> Array:
    """Whether the `first` leaves move no mass through a jump, where a draw's speed would jump."""

    def masses(density: Density) -> Array:
        return Integral.of(density, chart).mass

    change = slope_along_heading(masses, density, first, jnp.ones_like(chart.inner_point))[1]
    flux = Integral.of(density, chart).flux(change, density.eps * abs(chart.log_total))
    crossed = jumps(density, layout, chart.cells) & (flux > default_tolerance(flux))
    return report(~crossed.any(), SPEED_JUMPS.format(caller))


def _widths(cells: Cells) -> Array:
    return jnp.where(cells.used, cells.right - cells.left, 0)


@jax.custom_jvp
def as_quantile(density: Density, layout: Layout, x: Array, level: Array) -> Array:
    """`x`, as the point where the CDF is `level` plus a constant."""
    return x


@rule_of(as_quantile)
def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    density, layout, _, level = primals
    x, chart = as_quantile(*primals), make_chart(_NAME, density, tangents[0], layout)
    integral = Integral.of(density, chart)
    return x, _movement(chart, integral, x, (density, level), (tangents[0], tangents[3]))


@jax.custom_jvp
def as_draws(density: Density, layout: Layout, x: Array) -> Array:
    """`x`, as draws: quantiles that stand for the whole law."""
    return x


@rule_of(as_draws)
def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    density, layout, _ = primals
    x = as_draws(*primals)
    return x, _movement_of_draws(_NAME, density, tangents[0], layout, x)


@jax.custom_jvp
def as_cdf(density: Density, layout: Layout, level: Array, x: Array) -> Array:
    """`level`, as the CDF at `x` plus a constant."""
    return level


@rule_of(as_cdf)
def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    density, layout, _, x = primals
    chart = make_chart(_NAME, density, tangents[0], layout)
    tangent = push_forward(
        lambda pair: signed_tail(pair[0], chart, pair[1]), (density, x), (tangents[0], tangents[3])
    )
    level = as_cdf(*primals)
    return level, chart.vouched(level, tangent, tangents[0])


@jax.custom_jvp
def log_normalizer(density: Density, layout: Layout) -> Array:
    """The logarithm of the density's integral."""
    return layout.log_total


@rule_of(log_normalizer)
def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    density, layout = primals
    value, chart = log_normalizer(*primals), make_chart(_NAME, density, tangents[0], layout)
    tangent = push_forward(lambda d: log(Integral.of(d, chart).mass.sum()), density, tangents[0])
    return value, chart.vouched(value, tangent, tangents[0])


def _lay_out(caller: str, density: Density, draws: Array) -> Layout:
    """Find the mass. A draw that stands above all its cell's nodes becomes a centre."""
    tol, capacity = default_tolerance(draws), default_capacity(draws, _CENTERS)
    drawn = jnp.isfinite(draws)
    heights = density.logpdf.map(jnp.where(drawn, draws, 0)).astype(draws.dtype)

    def search(number: Array, centers: Array) -> tuple[Array, Array, Status, Layout]:
        partition = density.integrate(centers, tol, capacity, invert=False)
        index = count_below(partition.cells.right, draws)
        cells, level, mass = entries(
            (partition.cells, partition.measures.level, partition.mass), index
        )
        excess = jnp.where(mass > 0, heights - level, jnp.inf)
        edge = (
            cells.is_end
            | (draws == cells.right)
            | entries(partition.measures.has(Mark.PARTIAL), index)
        )
        missed = drawn & jnp.isfinite(heights) & ~edge & (excess > _UNSEEN)
        unseen = draws[jnp.argmax(missed)]
        reasons = [
            ("missed_peak", missed.any(), "missed a peak near x = {}.", unseen),
            *failures(partition, tol),
        ]
        status = Status.first_of(f"{caller}: the quadrature behind the gradient", reasons)
        return centers.at[number].set(unseen, mode="drop"), missed.any(), status, partition.layout

    shapes = jax.eval_shape(search, jnp.int32(0), jnp.zeros(_CENTERS, draws.dtype))
    centers, _, status, layout = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)

    def step(number: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        new, missed, *found = search(number, state[0])
        return jnp.where(missed, new, state[0]), missed, *found

    start = centers, jnp.asarray(True), status, layout
    _, _, status, layout = repeat_while(lambda state: state[1], step, start, _CENTERS + 1)
    return layout.void_unless(status.reported())


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _as_found_draws(caller: str, density: Density, x: Array) -> Array:
    return x


@rule_of(_as_found_draws)
def _(caller: str, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    x = _as_found_draws(caller, *primals)
    layout = _lay_out(caller, *lax.stop_gradient((primals[0], x.ravel()[:_SCOUTS])))
    return x, _movement_of_draws(caller, primals[0], tangents[0], layout, x)


def attach_implicit_gradient(
    logpdf: Closure, low: Any, high: Any, x: Array, caller: str = "rejection"
) -> Array:
    """`x`, draws made in any way from the density, with the derivatives of quantiles.

    They are NaN if the quadrature fails, and 0 for a draw that is itself NaN.
    """
    if x.size == 0:
        return x
    dtype = default_float()
    ends = jnp.asarray(low, dtype), jnp.asarray(high, dtype)
    density = Density(logpdf, *ends, jnp.zeros(0, dtype))
    return _as_found_draws(caller, density, lax.stop_gradient(x).astype(dtype)).astype(x.dtype)
