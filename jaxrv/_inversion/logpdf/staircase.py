"""How much rounding has changed the log density where the mass is.

A formula such as 1e8 (cos x - 1) rounds to a staircase, which its values alone cannot tell from a
histogram. Its derivative can: that of a histogram is 0 on each step, and that of the rounded
formula is still the slope of the true one.
"""

from __future__ import annotations

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._inversion.logpdf.formula import Formula
from jaxrv._inversion.logpdf.measure import FOURTH_DIFFERENCE, Mark
from jaxrv._inversion.logpdf.refine import Partition
from jaxrv._numerics.count import Count
from jaxrv._numerics.elementary import log
from jaxrv._numerics.lookup import entries
from jaxrv._numerics.quadrature import apply, largest, sums_before
from jaxrv._numerics.roots import count_below, floats_on

_SAMPLES = 32  # cells, at steps of the CDF that shrink towards the tails
_EDGES = np.sin(np.linspace(0, np.pi / 2, _SAMPLES + 1)) ** 2
_POINTS = 5  # across each, and as many neighbouring floats
_WITHIN_STEP = 2.0**-8  # of a cell: two points this close seldom have a true jump between them
_MISMATCH = 1 / 4  # of the change that the slope predicts between those
_RESOLVED = 2.0**-10  # a cell with a larger error may hold a true jump
_JAGGED = 2.0**-14  # an error that no short cell of a smooth density is left with
_BULK_DEPTH = 8.0  # of the log density, below that of the heaviest cell
_FEW_FLOATS = 256  # a shape that is this narrow is rough from one float to the next


def rounding_in_bulk(
    formula: Formula, evaluate: Callable[[Array], Count], partition: Partition
) -> Array:
    """The typical error of `evaluate`, which is the `formula` up to its cutoff."""
    measures, mass, eps = partition.measures, partition.mass, formula.eps
    levels = ((_EDGES[1:] + _EDGES[:-1]) / 2).astype(mass.dtype)
    weights = np.diff(_EDGES).astype(mass.dtype)
    smooth = ~partition.pending & (measures.error < _RESOLVED)
    cells, smooth = entries(
        (partition.cells, smooth), count_below(sums_before(mass) + mass, levels)
    )
    fractions = np.array([0, 0.3, 0.3 + _WITHIN_STEP, 0.65, 1], mass.dtype)[:, None]
    across = jnp.minimum(cells.left + fractions * (cells.right - cells.left), cells.right)
    across = jnp.where(cells.is_end, cells.span().near, across)
    close = floats_on(across[1], np.arange(_POINTS)[:, None])
    values = evaluate(jnp.stack([across, close]))
    steps = jnp.diff(values.rounded, axis=1) + jnp.diff(values.rest, axis=1)

    # Between two points the slope of a smooth curve, or of a corner, is between those at the two.
    slopes, width = formula.slopes(across), jnp.diff(across, axis=0)
    ends = slopes[:-1] * width, slopes[1:] * width
    excess = abs(steps[0] - jnp.clip(steps[0], jnp.minimum(*ends), jnp.maximum(*ends)))
    excess = jnp.where(jnp.isfinite(excess), excess, 0)
    flat = largest(jnp.where(steps[0] == 0, excess, 0))

    # A derivative that is computed in less precision than the values, or that is wrong, must not
    # count against them. So where they do change, it counts only if the density has steps at all.
    high = measures.level > partition.log_total - log(partition.scale) - _BULK_DEPTH
    has_steps = jnp.any(measures.has(Mark.SHORT) & (measures.error > _JAGGED) & (mass > 0) & high)
    # A true jump defeats the slope across a cell too, but not at a much shorter distance.
    predicted = abs(ends[0][1])
    resolved = _MISMATCH * predicted > 4 * eps * (1 + abs(values.rounded[0, 1]))
    stepped = resolved & (excess[1] > _MISMATCH * predicted)
    narrow = eps >= jnp.finfo(mass.dtype).eps
    sloping = jnp.where(has_steps & (stepped | (smooth & narrow)), largest(excess), 0)

    heights = jnp.cumsum(jnp.pad(steps[1], ((1, 0), (0, 0))), axis=0)
    scatter = abs(apply(FOURTH_DIFFERENCE, heights))[0]
    room = jnp.minimum(partition.scale, abs(close[0] - cells.anchor))
    wide = room > _FEW_FLOATS * (close[1] - close[0])
    scatter = jnp.where(wide & jnp.isfinite(scatter) & ~cells.is_end, scatter, 0)
    # Averaging square roots, without the largest, keeps a true jump from passing for noise.
    roots = weights * jnp.sqrt(jnp.minimum(jnp.maximum(sloping, scatter), 1))
    return jnp.maximum(jnp.sum(weights * jnp.minimum(flat, 1)), (roots.sum() - roots.max()) ** 2)
