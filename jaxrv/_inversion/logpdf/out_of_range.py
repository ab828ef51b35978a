"""Mass that is lost because the formula overflows or underflows.

log(1 + x^100) is infinite from some x on, and there the density stops dead, just as one does that
was written to end. What tells them apart is a step of the formula that leaves the floats.
"""

import jax.numpy as jnp
from jax import Array

from jaxrv._inversion.logpdf.formula import Formula
from jaxrv._inversion.logpdf.measure import Mark
from jaxrv._inversion.logpdf.refine import Partition
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import log
from jaxrv._numerics.lookup import entries

_AT_ANCHOR = 2.0**-18  # of an anchor's size: a stop this near to it was announced


def lost_to_range(formula: Formula, partition: Partition) -> tuple[Array, Array]:
    """The mass hidden beyond the two outermost stops, if of that kind, and their places."""
    stops, size = partition.measures.has(Mark.PARTIAL), partition.mass.size
    number = jnp.arange(size, dtype=jnp.float32)
    first, last = jnp.where(stops, jnp.stack([size - 1 - number, number]), 0).max(axis=1)
    index = jnp.stack([size - 1 - first, last]).astype(jnp.int32)
    cells, level, stops = entries((partition.cells, partition.measures.level, stops), index)
    # Axis 0 has the edge that faces the mass, and the edge that faces away from it.
    edges = jnp.stack([cells.right[0], cells.left[1], cells.left[0], cells.right[1]])
    value, count = (x.reshape(2, 2) for x in formula.steps_out_of_range(edges))

    # This call is in the law's own dtype. If the set-up used a wider one, it has stopped sooner.
    wider = formula.eps < jnp.finfo(edges.dtype).eps
    found = jnp.where(wider, (count[0] > 0) & ~jnp.isfinite(value[0]), count[1] > count[0])
    distance = abs(edges[:2] - cells.anchor)
    found &= stops & (distance > _AT_ANCHOR * abs(cells.anchor))
    # What is hidden is like the mass in one unit of t.
    hidden = accurate.exp(partition.log_share(level, log(distance)))
    return jnp.where(found, hidden, 0), edges[:2]
