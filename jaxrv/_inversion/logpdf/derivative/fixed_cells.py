"""The cells on which a density's derivatives are integrated. Only derivative rules build them.

Cells that resolve a density need not resolve its score, d log f / d theta: the score of a Laplace
location jumps, and theta sin(50 x) is flat at theta = 0. So they are refined once more, for the
density tilted by its score.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.closure import Closure
from jaxrv._base.reporting import report
from jaxrv._inversion.logpdf.cells import Cells
from jaxrv._inversion.logpdf.density import Density
from jaxrv._inversion.logpdf.derivative.fixed_poles import core_of, fixed_poles
from jaxrv._inversion.logpdf.derivative.moving_features import (
    Score,
    along_heading,
    jump_moves,
    least_error,
    locate,
    moving_anchors,
    no_corner_moves,
)
from jaxrv._inversion.logpdf.measure import LogDensity, Mark, rule_for
from jaxrv._inversion.logpdf.refine import Layout, deepest_tail, default_tolerance, refine
from jaxrv._jax.control import compiled
from jaxrv._jax.tangents import flags_of, guard, is_perturbed, nan_if_moved, nan_unless
from jaxrv._numerics.elementary import log
from jaxrv._numerics.lookup import entries
from jaxrv._numerics.roots import count_below

# The cells within reach of an end or a breakpoint move with it. That reach, over the spread:
_POLE_REACH = 2.0**-5  # wide, since outside it the score of a moving pole is like 1 / distance
_PLAIN_REACH = 2.0**-12  # narrow, so that no jump that stays in place is dragged along
_HEADROOM = 2.0**10  # the largest tangent that is sure not to overflow


class Chart(NamedTuple):
    """One entry a cell, but for the last six."""

    cells: Cells
    near_moves: Array  # whether the edge nearer to the anchor moves with it
    far_moves: Array
    power: Array  # integrate a power law, not a polynomial
    frozen: Array  # a row a node: where the score is about to overflow, and counts as 0
    log_total: Array
    inner_point: Array
    margin: Array  # points closer to 0 than this, where masses underflow, are moved out to it
    ok: Array  # whether derivatives can be trusted
    cuts_pole: Array  # for each end and breakpoint with a tangent: whether that must be 0
    zero: Array | float = 0.0  # whose derivative is NaN if second derivatives cannot

    def vouched(self, result: Array, tangent: Array, tangents: Density) -> Array:
        """The `tangent` of a `result`, with NaN wherever it cannot be trusted."""
        tangent = nan_unless(self.ok, tangent, tangents, self.zero)
        if not self.cuts_pole.size:
            return tangent
        shifts = moving_anchors(tangents, is_perturbed(tangents))
        return tangent + nan_if_moved([self.cuts_pole], [shifts], result)


def make_chart(caller: str, density: Density, tangents: Density, layout: Layout) -> Chart:
    """The chart for derivatives in those leaves of `density` that have `tangents`."""
    flags = flags_of(tangents)
    layout = lax.stop_gradient(layout)
    chart = _make_chart(caller, flags, lax.stop_gradient(density), layout)
    check = functools.partial(no_corner_moves, caller, flags)
    return chart._replace(zero=guard(check, density, layout, chart.cells, chart.ok))


@compiled(0, 1)
def _make_chart(caller: str, flags: tuple[bool, ...], density: Density, layout: Layout) -> Chart:
    perturbed = jax.tree.unflatten(jax.tree.structure(density), flags)
    movers = moving_anchors(density, perturbed)
    logpdf: LogDensity = density.logpdf.map
    cells, sound = layout.cells, jnp.isfinite(layout.log_total)
    fixed = cuts_pole = jnp.zeros(movers.shape, bool)
    if movers.size:
        fixed, cuts_pole = fixed_poles(density, perturbed.logpdf.captured, layout, movers)
        cuts_pole = ~report(
            ~cuts_pole,
            f"{caller}: an end or a jump at x = {{}} moves over a pole that stays there, so the "
            "derivative in it is infinite. Start it off the pole or, if it is not meant to move, "
            "give it as a constant.",
            movers,
        )
    given, still = movers, jnp.where(fixed, movers, jnp.nan)
    movers = jnp.where(fixed, jnp.nan, movers)
    if movers.size:
        cells = _widen_poles(layout, movers)
    if any(perturbed.logpdf.captured):
        logpdf = _tilted(density.logpdf, perturbed.logpdf.captured, layout)
        sound &= report(
            ~jump_moves(density, perturbed.logpdf.captured, layout, given),
            f"{caller}: a jump or a pole of the density moves with a parameter, so the gradient "
            "needs its place: give it, as a function of that parameter, in `support` or "
            "`breakpoints`.",
        )
    partition = refine(logpdf, cells, default_tolerance(movers), density.eps, invert=False)
    cells = partition.cells
    unresolved = jnp.where(partition.pending, partition.quadrature_error, 0).sum()
    sound &= report(
        unresolved < least_error(movers),
        f"{caller}: the density's derivative is too rough to integrate. Raise `max_intervals`.",
    )

    at_pole = _at_pole(layout, cells)
    reach = layout.spread * jnp.where(at_pole, _POLE_REACH, _PLAIN_REACH)
    reach = jnp.maximum(reach, _end_width(cells))

    def moves(edge: Array) -> Array:
        return cells.at_anchor | ((abs(edge - cells.anchor) <= reach) & (edge != cells.limit))

    span = cells.span()
    free = ~locate(cells.anchor, still)[0]
    near_moves, far_moves = free & moves(span.near), free & moves(span.far)
    stretches = (near_moves != far_moves) & locate(cells.anchor, density.anchors)[0]
    power = cells.is_end | (partition.measures.has(Mark.POWER) & ~stretches)
    pole_at_zero = jnp.any(cells.used & (cells.anchor == 0) & at_pole)
    margin = jnp.where(pole_at_zero, 0, layout.spread * deepest_tail(movers))
    frozen = _overflows(density.logpdf, perturbed.logpdf.captured, cells)
    frozen &= partition.mass < default_tolerance(movers) ** 2
    whole = layout.log_total, layout.inner_point, margin, sound, cuts_pole
    return Chart(cells, near_moves, far_moves, power, frozen, *whole)


def _overflows(logpdf: Closure, perturbed: Sequence[bool], cells: Cells) -> Array:
    """The nodes at which a tangent may overflow before the value does, as in log1p((x / s)^2)."""
    x = cells.span().at(rule_for(cells.left).nodes.astype(cells.left.dtype)[:, None])
    return ~jnp.isfinite(along_heading(logpdf, perturbed, x, _HEADROOM)[1])


def _own_end(cells: Cells, of: Cells) -> Array:
    """For each cell in `of`, the index in `cells` of the end cell at its anchor, on its side."""
    index = count_below(cells.right, of.anchor)
    step = of.rightward & (entries(cells.right, index) == of.anchor)
    return jnp.minimum(index + step, index.size - 1)


def _end_width(cells: Cells) -> Array:
    return entries(cells.right - cells.left, _own_end(cells, cells))


def _at_pole(layout: Layout, cells: Cells) -> Array:
    """Whether the density has a pole at each cell's anchor."""
    return entries(layout.pole_like, _own_end(layout.cells, cells))


def _widen_poles(layout: Layout, movers: Array) -> Cells:
    """Stop short of each moving pole, and leave the rest to its power law.

    Moving the pole and moving the nodes have equal and opposite effects like 1 / distance. In
    reverse mode each is summed before they cancel, so the distance must not be too small.
    """
    cells = layout.cells
    core = jnp.minimum(layout.spread, abs(cells.limit - cells.anchor))
    core *= core_of(core)
    distance = abs(cells.left - cells.anchor)
    inside = cells.used & (distance > 0) & (distance < core) & _at_pole(layout, cells)
    inside &= locate(cells.anchor, movers)[0]
    left = jnp.where(inside, cells.anchor + jnp.where(cells.rightward, core, -core), cells.left)
    return cells._replace(left=left, right=jnp.append(left[1:], cells.right[-1]))


def _tilted(logpdf: Closure, perturbed: Sequence[bool], layout: Layout) -> LogDensity:
    """The log density plus its score in one arbitrary direction, scaled and compressed."""
    score = Score.of(logpdf, perturbed, layout)

    def compress(z: Array) -> Array:
        """asinh, cut where the square would overflow."""
        size = jnp.minimum(abs(z), 2.0**60)
        return jnp.sign(z) * log(size + jnp.sqrt(size * size + 1))

    def tilted(x: Array) -> Array:
        value, standard = score(logpdf, x)
        return value + compress(compress(standard / 4))

    return tilted
