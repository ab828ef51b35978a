"""What autodiff cannot see in a density: the mass that a jump, a pole or a corner sweeps over.

A first derivative misses that of a jump or a pole. A second one also misses that of a corner, where
the first derivative jumps. Each is found as a step between neighbouring cell edges that leaves its
place when the parameters are nudged either way. It does no harm if its place was given.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._base.closure import Closure
from jaxrv._base.reporting import report
from jaxrv._inversion.either_mode import either_mode
from jaxrv._inversion.logpdf.cells import Cells
from jaxrv._inversion.logpdf.density import Density
from jaxrv._inversion.logpdf.refine import Layout, neighbours
from jaxrv._jax.tangents import (
    nudged,
    slope_along_heading,
)
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import by_precision, log
from jaxrv._numerics.lookup import entries
from jaxrv._numerics.roots import count_below

_TIE_WIDTH = 2.0**-10  # of the spread: two cells that corner a step are narrower than this
_FEW = 16  # places, which are compared with each cell rather than sorted and searched


def along_heading(
    function: Closure, perturbed: Sequence[bool], x: Array, speed: float = 1.0
) -> tuple[Array, Array]:
    """`function` at each `x`, and its tangent as the perturbed values follow their headings."""
    return slope_along_heading(
        lambda moved: either_mode(moved).map(x).astype(x.dtype),
        function,
        perturbed,
        jnp.full((), speed, x.dtype),
    )


def locate(x: Array, places: Array) -> tuple[Array, Array]:
    """Whether each `x` is among the `places`, which may be NaN, and the first index that has it."""
    if not places.size:
        return jnp.zeros(x.shape, bool), jnp.zeros(x.shape, jnp.int32)
    if places.size <= _FEW:
        matches = x[:, None] == places
        return matches.any(axis=1), jnp.argmax(matches, axis=1)
    keys = jnp.where(jnp.isnan(places), jnp.inf, places)
    order = jnp.argsort(keys)
    index = entries(order, count_below(keys[order], x))
    return entries(places, index) == x, index


class Score(NamedTuple):
    """d log f / d theta in one arbitrary direction of the `perturbed` values, standardised."""

    perturbed: Sequence[bool]
    mean: Array | float
    scale: Array | float

    @staticmethod
    def of(logpdf: Closure, perturbed: Sequence[bool], layout: Layout) -> Score:
        """Standardised under the mass of `layout`."""
        mass = jnp.where(layout.cells.is_end, 0, layout.mass)
        _, score = Score(perturbed, 0, 1)(logpdf, layout.cells.left / 2 + layout.cells.right / 2)
        mean = jnp.sum(mass * score)
        scale = jnp.sum(mass * abs(score - mean)) + abs(mean) / 100  # a constant score is all noise
        return Score(perturbed, mean, jnp.where(scale > 0, scale, 1))

    def __call__(self, logpdf: Closure, x: Array) -> tuple[Array, Array]:
        """The log density at `x`, and the score."""
        value, score = along_heading(logpdf, self.perturbed, x)
        return value, (jnp.where(jnp.isfinite(score), score, 0) - self.mean) / self.scale


def least_error(x: Array) -> float:
    """The least error of the CDF's derivative that is too large to pass over."""
    return by_precision(x, 1e-4, 1e-7)


def moving_anchors(density: Density, perturbed: Density) -> Array:
    """The ends and breakpoints that have tangents."""
    moving = [end for end, moves in zip(density[1:], perturbed[1:], strict=True) if moves]
    return jnp.concatenate([jnp.zeros(0, density.low.dtype), *map(jnp.ravel, moving)])


def jump_moves(density: Density, perturbed: Sequence[bool], layout: Layout, movers: Array) -> Array:
    """Whether a jump or a pole of the density moves, and is not among the `movers`."""
    cells = layout.cells
    jump, (height, *others) = _steps_that_move(
        lambda logpdf, x: _height(logpdf.map(x).astype(x.dtype), layout),
        density,
        perturbed,
        cells,
        layout.spread,
    )
    pole = cells.at_anchor & layout.pole_like & (layout.mass > 0)
    for other in others:
        pole &= other[1:] < height[1:] / 8
    return _any_not_given(jump | pole, density, cells, movers)


def no_corner_moves(
    caller: str,
    first: tuple[bool, ...],
    second: tuple[bool, ...],
    density: Density,
    layout: Layout,
    cells: Cells,
    ok: Array,
) -> Array:
    """Whether a derivative in the `first` leaves, which was `ok`, has one in the `second`.

    It has none if a jump of its score, which `cells` resolve, moves.
    """
    inner, outer = (jax.tree.unflatten(jax.tree.structure(density), x) for x in (first, second))
    if not (any(inner.logpdf.captured) and any(outer.logpdf.captured)):
        return ok
    score = Score.of(density.logpdf, inner.logpdf.captured, layout)

    def derivative(logpdf: Closure, x: Array) -> Array:
        value, standard = score(logpdf, x)
        return _height(value, layout) * standard

    corner, _ = _steps_that_move(derivative, density, outer.logpdf.captured, cells, layout.spread)
    return ok & report(
        ~_any_not_given(corner, density, cells, moving_anchors(density, outer)),
        f"{caller}: a corner of the density moves with a parameter, so a second derivative needs "
        "its place: give it, as a function of that parameter, in `support` or `breakpoints`.",
    )


def jumps(density: Density, layout: Layout, cells: Cells) -> Array:
    """The cells across which the density jumps from one positive value to another."""
    edges = _edges(cells)
    height = _height(density.logpdf.map(edges).astype(edges.dtype), layout)
    positive = (height[:-1] > 0) & (height[1:] > 0)
    return positive & cells.used & _steps(height, edges, cells, density.eps, layout.spread)


def _height(log_density: Array, layout: Layout) -> Array:
    """The normalised density, in units of the spread."""
    value = log_density - layout.log_total + log(layout.spread)
    return jnp.where(jnp.isnan(value), 0, accurate.exp(value))


def _steps_that_move(
    function: Callable[[Closure, Array], Array],
    density: Density,
    perturbed: Sequence[bool],
    cells: Cells,
    spread: Array,
) -> tuple[Array, Array]:
    """The cells with such a step of `function(logpdf, x)`, and its three rows at their edges."""
    edges = _edges(cells)
    signs = np.array([0, 1, -1], edges.dtype)
    rows = jax.vmap(lambda sign: function(nudged(density.logpdf, perturbed, sign), edges))(signs)
    step, *others = abs(jnp.diff(rows))
    jump = _steps(rows[0], edges, cells, density.eps, spread)
    for other in others:
        jump &= other < step / 8
    return jump, rows


def _edges(cells: Cells) -> Array:
    """A jump at an anchor is seen across the end cell to its left, which stands for both."""
    on_anchor = jnp.append(cells.at_anchor & cells.rightward, False)
    last = cells.right[-1]
    return jnp.where(on_anchor, jnp.append(cells.right, last), jnp.append(cells.left, last))


def _steps(values: Array, edges: Array, cells: Cells, eps: float, spread: Array) -> Array:
    """The cells across which a function, with these `values` at the `edges`, has a step."""
    step, width = abs(jnp.diff(values)), jnp.diff(edges)
    slope = jnp.where(edges[1:] > edges[:-1], step / width, 0)
    higher = jnp.maximum(abs(values[:-1]), abs(values[1:]))
    before, after = neighbours(slope)
    sudden = (slope > 64 * jnp.maximum(before, after)) | (step == higher)
    # `sign`, and the derivative of `maximum`, take half of a step on each side of one edge.
    halves = jnp.minimum(slope, after) > 64 * jnp.maximum(before, neighbours(after)[1])
    sudden |= halves & (width + neighbours(width)[1] < spread * _TIE_WIDTH)
    jump = sudden & (step > least_error(edges)) & (step > 64 * eps * higher)
    jump &= width < spread / 256
    return jump & (cells.at_anchor | ~jnp.logical_or(*neighbours(cells.at_anchor)))  # by a pole


def _any_not_given(found: Array, density: Density, cells: Cells, movers: Array) -> Array:
    given = cells.at_anchor & locate(cells.anchor, movers)[0]
    at_end = (cells.left == density.low) | (cells.right == density.high)
    return jnp.any(found & cells.used & ~given & ~at_end)
