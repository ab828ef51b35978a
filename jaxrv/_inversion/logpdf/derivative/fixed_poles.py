"""An end or a breakpoint that has a tangent, and lies on a pole that stays where it is.

The cells at such a place must stay too. That gives the right derivative if the breakpoint is only
a hint. If it is an end, or carries a jump over the pole, the derivative is infinite.
"""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._inversion.logpdf.density import Density
from jaxrv._inversion.logpdf.derivative.moving_features import along_heading
from jaxrv._inversion.logpdf.refine import Layout
from jaxrv._jax.tangents import nudged
from jaxrv._numerics.elementary import by_precision
from jaxrv._numerics.lookup import entries
from jaxrv._numerics.roots import count_below, floats_on

_SIDES = np.array([[-1], [1]], np.int32)
_RUNGS = np.array([1, 4, 16])[:, None, None]  # distances from the pole, in cores
_LEAST_FALL = 0.01  # of the log density from one rung to the next, at a pole
_LEAST_JUMP = 1e-3  # in the part of the density beside a pole that is on its right


def core_of(x: Array) -> float:
    """The part of the spread that is left to a moving pole's power law."""
    return by_precision(x, 2.0**-16, 2.0**-28)


def fixed_poles(
    density: Density, perturbed: Sequence[bool], layout: Layout, movers: Array
) -> tuple[Array, Array]:
    """Which of the `movers` are on a pole that stays, and which of those cut it as they move."""
    place = jnp.where(jnp.isfinite(movers), movers, layout.inner_point)
    index = count_below(layout.cells.right, place)
    after = jnp.minimum(index + (place > density.low), layout.mass.size - 1)
    cells, steep = entries((layout.cells, layout.pole_like), jnp.stack([index, after]))
    steep &= cells.at_anchor & (cells.anchor == movers) & (cells.rightward == (_SIDES > 0))
    core = jnp.minimum(layout.spread, abs(cells.limit - place)) * core_of(place)
    core = jnp.maximum(jnp.where(steep, core, 0), abs(floats_on(place, 4 * _SIDES) - place))
    x = jnp.where(steep, place + (_SIDES * _RUNGS).astype(place.dtype) * core, layout.inner_point)

    def probe(sign: Array) -> tuple[Array, Array]:
        return along_heading(nudged(density.logpdf, perturbed, sign), perturbed, x)

    values, scores = jax.vmap(probe)(jnp.array([0, 1, -1], x.dtype))
    # From rung to rung a power law loses the same, and a smooth density four times as much.
    first, second = -jnp.diff(values[0], axis=0)
    pole = steep & (first > _LEAST_FALL) & (abs(second - first) < first / 2)
    # The score of a pole that moves is like 1 / distance. That of one that stays is its log.
    first, second = abs(jnp.diff(scores[0], axis=0))
    stays = (first <= 2.5 * second) | (first <= abs(scores[0, 0]) / 4)
    fixed = pole.any(axis=0) & (stays | ~pole).all(axis=0)

    # A nudge takes a jump off the pole, and the two sides then have the same density.
    left, right = (jnp.where(jnp.isnan(v), -jnp.inf, v) for v in values[:, 0].swapaxes(0, 1))
    share = jnp.where(left == right, 0.5, jax.nn.sigmoid(right - left))
    jump = abs(share[1] + share[2] - 2 * share[0]) > _LEAST_JUMP
    at_end = (movers == density.low) | (movers == density.high)
    return fixed, fixed & (at_end | jump)
