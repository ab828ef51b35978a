"""The cells on which a density's derivatives are integrated. Only derivative rules build them.

Cells that resolve a density need not resolve its score, d log f / d theta: the score of a Laplace
location jumps, and theta sin(50 x) is flat at theta = 0. So they are refined once more, for the
density tilted by its score.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._core.closure import Closure
from jaxrv._core.reporting import report
from jaxrv._inversion.cells import Cells
from jaxrv._inversion.density import Density
from jaxrv._inversion.measure import LogDensity, Mark
from jaxrv._inversion.perturb import heading, is_perturbed, nudged
from jaxrv._inversion.refine import Layout, deepest_tail, default_tolerance, neighbours, refine
from jaxrv._special.elementary import by_precision, log
from jaxrv._special.lookup import entries
from jaxrv._special.roots import count_below

# The cells within a collar of an end or a breakpoint move with it. As parts of the spread:
_POLE_COLLAR = 2.0**-5  # wide, since outside it the score of a moving pole is like 1 / distance
_PLAIN_COLLAR = 2.0**-12  # narrow, so that no jump that stays in place is dragged along


class Chart(NamedTuple):
    """One entry a cell, but for the last four."""

    cells: Cells
    near_moves: Array  # whether the edge nearer to the anchor moves with it
    far_moves: Array
    power: Array  # integrate a power law, not a polynomial
    log_total: Array
    heart: Array
    margin: Array  # points closer to 0 than this, where masses underflow, are moved out to it
    ok: Array  # whether derivatives can be trusted


def make_chart(caller: str, density: Density, tangents: Density, layout: Layout) -> Chart:
    """The chart for derivatives in those leaves of `density` that have `tangents`."""
    flags = tuple(jax.tree.leaves(is_perturbed(tangents)))
    return _make_chart(caller, flags, *lax.stop_gradient((density, layout)))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _make_chart(caller: str, flags: tuple[bool, ...], density: Density, layout: Layout) -> Chart:
    perturbed = jax.tree.unflatten(jax.tree.structure(density), flags)
    moving = [end for end, moves in zip(density[1:], perturbed[1:], strict=True) if moves]
    movers = jnp.concatenate([jnp.zeros(0, density.low.dtype), *map(jnp.ravel, moving)])
    logpdf: LogDensity = density.logpdf.map
    cells, sound = layout.cells, jnp.isfinite(layout.log_total)
    if movers.size:
        cells = _widen_poles(layout, movers)
    if any(perturbed.logpdf.captured):
        logpdf = _tilted(density.logpdf, perturbed.logpdf.captured, layout)
        sound &= report(
            ~_moves_unseen(density, perturbed.logpdf.captured, layout, movers),
            f"{caller}: a jump or a pole of the density moves with a parameter, so the gradient "
            "needs its place: give it, as a function of that parameter, in `support` or "
            "`breakpoints`.",
        )
    survey = refine(logpdf, cells, default_tolerance(movers), density.eps, invert=False)
    cells = survey.cells
    unresolved = jnp.where(survey.pending, survey.quadrature_error, 0).sum()
    sound &= report(
        unresolved < _accuracy(movers),
        f"{caller}: the density's derivative is too rough to integrate. Raise `max_intervals`.",
    )

    at_pole = _at_pole(layout, cells)
    collar = layout.spread * jnp.where(at_pole, _POLE_COLLAR, _PLAIN_COLLAR)
    collar = jnp.maximum(collar, _end_width(cells))

    def moves(edge: Array) -> Array:
        return cells.at_anchor | ((abs(edge - cells.anchor) <= collar) & (edge != cells.limit))

    span = cells.span()
    near_moves, far_moves = moves(span.near), moves(span.far)
    stretches = (near_moves != far_moves) & (cells.anchor[:, None] == density.anchors).any(axis=1)
    power = cells.is_end | (survey.measures.has(Mark.POWER) & ~stretches)
    pole_at_zero = jnp.any(cells.used & (cells.anchor == 0) & at_pole)
    margin = jnp.where(pole_at_zero, 0, layout.spread * deepest_tail(movers))
    return Chart(cells, near_moves, far_moves, power, layout.log_total, layout.heart, margin, sound)


def _accuracy(x: Array) -> float:
    """An error of the CDF's derivative that is too large to pass over."""
    return by_precision(x, 1e-4, 1e-7)


def _own_end(cells: Cells, of: Cells) -> Array:
    """For each cell in `of`, the index in `cells` of the end cell at its anchor, on its side."""
    index = count_below(cells.right, of.anchor)
    step = of.rightward & (entries(cells.right, index) == of.anchor)
    return jnp.minimum(index + step, index.size - 1)


def _end_width(cells: Cells) -> Array:
    return entries(cells.right - cells.left, _own_end(cells, cells))


def _at_pole(layout: Layout, cells: Cells) -> Array:
    """Whether the density has a pole at each cell's anchor."""
    return entries(layout.rate, _own_end(layout.cells, cells)) < 0.99


def _widen_poles(layout: Layout, movers: Array) -> Cells:
    """Stop short of each moving pole, and leave the rest to its power law.

    Moving the pole and moving the nodes have equal and opposite effects like 1 / distance. In
    reverse mode each is summed before they cancel, so the distance must not be too small.
    """
    cells = layout.cells
    core = jnp.minimum(layout.spread, abs(cells.limit - cells.anchor))
    core *= by_precision(core, 2.0**-16, 2.0**-28)
    distance = abs(cells.left - cells.anchor)
    inside = cells.used & (distance > 0) & (distance < core) & _at_pole(layout, cells)
    inside &= (cells.anchor[:, None] == movers).any(axis=1)
    left = jnp.where(inside, cells.anchor + jnp.where(cells.rightward, core, -core), cells.left)
    return cells._replace(left=left, right=jnp.append(left[1:], cells.right[-1]))


def _tilted(logpdf: Closure, perturbed: Sequence[bool], layout: Layout) -> LogDensity:
    """The log density plus its score in one arbitrary direction, scaled and compressed."""

    def value_and_score(x: Array) -> tuple[Array, Array]:
        def at(step: Array) -> Array:
            captured = (
                leaf + step.astype(leaf.dtype) * heading(leaf, number) if moves else leaf
                for number, (leaf, moves) in enumerate(zip(logpdf.captured, perturbed, strict=True))
            )
            return dataclasses.replace(logpdf, captured=tuple(captured)).map(x).astype(x.dtype)

        value, score = jax.jvp(at, (jnp.zeros((), x.dtype),), (jnp.ones((), x.dtype),))
        return value, jnp.where(jnp.isfinite(score), score, 0)

    mass = jnp.where(layout.cells.is_end, 0, layout.mass)
    _, score = value_and_score(layout.cells.left / 2 + layout.cells.right / 2)
    mean = jnp.sum(mass * score)
    scale = jnp.sum(mass * abs(score - mean)) + abs(mean) / 100  # a constant score is all noise
    scale = jnp.where(scale > 0, scale, 1)

    def compress(z: Array) -> Array:
        """asinh, cut where the square would overflow."""
        size = jnp.minimum(abs(z), 2.0**60)
        return jnp.sign(z) * log(size + jnp.sqrt(size * size + 1))

    def tilted(x: Array) -> Array:
        value, score = value_and_score(x)
        return value + compress(compress((score - mean) / (4 * scale)))

    return tilted


def _moves_unseen(
    density: Density, perturbed: Sequence[bool], layout: Layout, movers: Array
) -> Array:
    """Whether a jump or a pole leaves its place when the parameters are nudged either way.

    Autodiff sees nothing of the mass that it sweeps over, unless its place is given.
    """
    cells = layout.cells
    # A jump at an anchor is seen across the end cell to its left, which stands for both.
    edges = jnp.append(cells.left, cells.right[-1])
    on_anchor = jnp.append(cells.at_anchor & cells.rightward, False)
    edges = jnp.where(on_anchor, jnp.append(cells.right, cells.right[-1]), edges)

    def heights(logpdf: Closure) -> Array:
        value = logpdf.map(edges).astype(edges.dtype) - layout.log_total + log(layout.spread)
        return jnp.where(jnp.isnan(value), 0, jnp.exp(value))

    height, *others = jax.vmap(lambda sign: heights(nudged(density.logpdf, perturbed, sign)))(
        np.array([0, 1, -1], edges.dtype)
    )
    step = abs(jnp.diff(height))
    slope = jnp.where(edges[1:] > edges[:-1], step / jnp.diff(edges), 0)
    higher = jnp.maximum(height[:-1], height[1:])
    sudden = (slope > 64 * jnp.maximum(*neighbours(slope))) | (step == higher)
    jump = sudden & (step > _accuracy(edges)) & (step > 64 * density.eps * higher)
    jump &= jnp.diff(edges) < layout.spread / 256
    jump &= cells.at_anchor | ~jnp.logical_or(*neighbours(cells.at_anchor))  # steep by a pole
    pole = cells.at_anchor & (layout.rate < 0.99) & (layout.mass > 0)
    for other in others:
        jump &= abs(jnp.diff(other)) < step / 8
        pole &= other[1:] < height[1:] / 8
    given = cells.at_anchor & (cells.anchor[:, None] == movers).any(axis=1)
    at_end = (cells.left == density.low) | (cells.right == density.high)
    return jnp.any((jump | pole) & cells.used & ~given & ~at_end)
