"""What autodiff cannot see in a density: the mass that a jump, a pole or a corner sweeps over.

A first derivative misses that of a jump or a pole. A second one also misses that of a corner, where
the first derivative jumps. Each is found as a step between neighbouring cell edges that leaves its
place when the parameters are nudged either way. It does no harm if its place was given.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._core.closure import Closure
from jaxrv._core.reporting import report
from jaxrv._inversion.cells import Cells
from jaxrv._inversion.density import Density
from jaxrv._inversion.perturb import (
    along_heading,
    is_perturbed,
    nan_unless,
    nudged,
    rule_of,
)
from jaxrv._inversion.refine import Layout, neighbours
from jaxrv._special.elementary import by_precision, log

_TIE_WIDTH = 2.0**-10  # of the spread: two cells that corner a step are narrower than this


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


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def unless_corner_moves(
    caller: str, flags: tuple[bool, ...], density: Density, layout: Layout, cells: Cells, ok: Array
) -> Array:
    """0, for a first derivative in the leaves with `flags`, whose score `cells` resolve.

    Its own derivative is NaN if a jump of that score moves, or if the first one was not `ok`. So
    only second derivatives pay for the search.
    """
    return jnp.zeros_like(layout.log_total)


@rule_of(unless_corner_moves)
def _(caller: str, flags: tuple[bool, ...], primals: Any, tangents: Any) -> tuple[Array, Array]:
    zero = unless_corner_moves(caller, flags, *primals)
    density, layout, cells, ok = lax.stop_gradient(primals)
    first = jax.tree.unflatten(jax.tree.structure(density), flags).logpdf.captured
    second = is_perturbed(tangents[0])
    if not (any(first) and any(second.logpdf.captured)):
        return zero, nan_unless(ok, jnp.zeros_like(zero), tangents[0])
    score = Score.of(density.logpdf, first, layout)

    def derivative(logpdf: Closure, x: Array) -> Array:
        value, standard = score(logpdf, x)
        return _height(value, layout) * standard

    corner, _ = _steps_that_move(derivative, density, second.logpdf.captured, cells, layout.spread)
    ok &= report(
        ~_any_not_given(corner, density, cells, moving_anchors(density, second)),
        f"{caller}: a corner of the density moves with a parameter, so a second derivative needs "
        "its place: give it, as a function of that parameter, in `support` or `breakpoints`.",
    )
    return zero, nan_unless(ok, jnp.zeros_like(zero), tangents[0])


def _height(log_density: Array, layout: Layout) -> Array:
    """The normalised density, in units of the spread."""
    value = log_density - layout.log_total + log(layout.spread)
    return jnp.where(jnp.isnan(value), 0, jnp.exp(value))


def _steps_that_move(
    function: Callable[[Closure, Array], Array],
    density: Density,
    perturbed: Sequence[bool],
    cells: Cells,
    spread: Array,
) -> tuple[Array, Array]:
    """The cells with such a step of `function(logpdf, x)`, and its three rows at their edges."""
    # A jump at an anchor is seen across the end cell to its left, which stands for both.
    edges = jnp.append(cells.left, cells.right[-1])
    on_anchor = jnp.append(cells.at_anchor & cells.rightward, False)
    edges = jnp.where(on_anchor, jnp.append(cells.right, cells.right[-1]), edges)

    signs = np.array([0, 1, -1], edges.dtype)
    rows = jax.vmap(lambda sign: function(nudged(density.logpdf, perturbed, sign), edges))(signs)
    step, *others = abs(jnp.diff(rows))
    width = jnp.diff(edges)
    slope = jnp.where(edges[1:] > edges[:-1], step / width, 0)
    higher = jnp.maximum(abs(rows[0, :-1]), abs(rows[0, 1:]))
    before, after = neighbours(slope)
    sudden = (slope > 64 * jnp.maximum(before, after)) | (step == higher)
    # `sign`, and the derivative of `maximum`, take half of a step on each side of one edge.
    halves = jnp.minimum(slope, after) > 64 * jnp.maximum(before, neighbours(after)[1])
    sudden |= halves & (width + neighbours(width)[1] < spread * _TIE_WIDTH)
    jump = sudden & (step > least_error(edges)) & (step > 64 * density.eps * higher)
    jump &= width < spread / 256
    jump &= cells.at_anchor | ~jnp.logical_or(*neighbours(cells.at_anchor))  # steep by a pole
    for other in others:
        jump &= other < step / 8
    return jump, rows


def _any_not_given(found: Array, density: Density, cells: Cells, movers: Array) -> Array:
    given = cells.at_anchor & (cells.anchor[:, None] == movers).any(axis=1)
    at_end = (cells.left == density.low) | (cells.right == density.high)
    return jnp.any(found & cells.used & ~given & ~at_end)
