"""The integers that are tabulated, their weights, and a bound on the weight of all others."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._inversion.logpmf.beam_search import Dropped, every_integer, heaviest
from jaxrv._inversion.logpmf.integer_range import Range
from jaxrv._inversion.logpmf.log_mass import ERROR_BLOCK, LogMass, Scaled
from jaxrv._inversion.logpmf.mass_cutoff import MassCutoff, cutoff
from jaxrv._jax.control import compiled
from jaxrv._numerics import accurate
from jaxrv._numerics.count import Count, opaque
from jaxrv._numerics.elementary import LOG_2

_GOLDEN = np.uint32(2654435769)  # 2^32 over the golden ratio: its multiples spread evenly


class Heaviest(NamedTuple):
    """Ascending integers, with their masses as parts of the largest."""

    points: Array
    log_weights: Array
    weight: Array  # their sum
    mode: Array
    peak: Count  # the log mass at the mode
    cutoff: MassCutoff
    dropped: Dropped | None  # if the support was searched
    log_outside: Array  # a bound on the weight of the other trusted integers
    wants_cells: Array  # that is too much to leave out
    rounding_error: Array
    # What may be wrong.
    broken: Array  # the function is NaN or +inf somewhere
    where_broken: Array
    usable: Array  # it is not, and has mass
    rises: Array  # it is as high as the peak at an end of the dtype
    skips: Array  # it was given floats that skip integers


@compiled(4, 5)
def tabulate(
    log_mass: LogMass, support: Range, center: Array, tol: Array, size: int, listed: bool
) -> Heaviest:
    """Weigh the whole support if it is `listed`, and otherwise its heaviest `size` integers."""
    low, high = opaque(support)
    cut = cutoff(
        log_mass, Range(low, high._replace(value=jnp.maximum(low.value, high.value))), center
    )
    start, stop = (end.value for end in cut.trusted)
    if listed:
        found = every_integer(start, stop, size)
    else:
        found = heaviest(lambda k: log_mass(k).log_mass, start, stop, center, size)

    values = log_mass(found.points)
    rough = jnp.where(found.listed, values.log_mass.rounded, -jnp.inf)
    bad = ~(rough < jnp.inf)
    broken = found.broken | bad.any()
    where_broken = jnp.where(bad.any(), found.points[jnp.argmax(bad)], found.where_broken)
    best = jnp.argmax(jnp.where(rough == rough.max(), values.log_mass.rest, -jnp.inf))
    usable = jnp.isfinite(rough.max()) & ~broken
    peak = Count(*(jnp.where(usable, part[best], 0) for part in values.log_mass))
    scaled = Scaled(log_mass, found.points[best], peak)
    log_weights = jnp.where(usable, scaled.differentiable(found.points, values, found.listed), 0)
    weights = accurate.exp(log_weights)
    weight = weights.sum()

    log_outside, rises = jnp.full_like(weight, -jnp.inf), jnp.asarray(False)
    if found.dropped:
        # Past the dtype, count on no more than another range as long, as heavy as its edge.
        edge = jnp.where(cut.trusted.ends.beyond, cut.edges.minus(peak), -jnp.inf).max()
        rows = found.dropped.log_bound + ((found.dropped.level - peak.rounded) - peak.rest)
        log_outside = accurate.logsumexp(
            jnp.append(rows, edge + np.iinfo(start.dtype).bits * LOG_2)
        )
        rises = edge >= 0
    return Heaviest(
        points=found.points,
        log_weights=log_weights,
        weight=weight,
        mode=scaled.mode,
        peak=peak,
        cutoff=cut,
        dropped=found.dropped,
        log_outside=log_outside,
        wants_cells=usable & ~rises & (share(log_outside, accurate.log(weight)) > tol),
        rounding_error=_mean_error(log_mass, found.points, lax.stop_gradient(weights)),
        broken=broken,
        where_broken=where_broken,
        usable=usable,
        rises=rises,
        skips=jnp.sum(weights, where=log_mass.skips(found.points, values)) > tol * weight,
    )


def share(log_part: Array, log_rest: Array) -> Array:
    """part / (part + rest), with no derivative."""
    return lax.stop_gradient(jax.nn.sigmoid(log_part - log_rest))


def _mean_error(log_mass: LogMass, points: Array, weights: Array) -> Array:
    """The relative error of a mass, averaged over the table by stratified sampling.

    Each residue class of places is a stratum, and an exponential race picks one of its integers.
    """
    strata = min(ERROR_BLOCK, points.size)
    grid = jnp.pad(weights, (0, -points.size % strata)).reshape(-1, strata)
    words = lax.iota(jnp.uint32, grid.size).reshape(grid.shape) * _GOLDEN
    times = -jnp.log(((words >> 9).astype(grid.dtype) + 0.5) * 2.0**-23)
    places = lax.argmax(grid / times, 0, jnp.int32) * strata + lax.iota(jnp.int32, strata)
    errors, sums = jnp.minimum(log_mass.error(points[places]), 1), grid.sum(0)
    return (errors * sums).sum() / sums.sum() + jnp.finfo(grid.dtype).eps
