"""The integers that `from_logpmf` tabulates, their weights, and what can be wrong with them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._core.rules import Rule
from jaxrv._core.status import Failure
from jaxrv._inversion.logpmf.log_mass import LogMass
from jaxrv._inversion.logpmf.search import every_integer, heaviest
from jaxrv._inversion.logpmf.support import SUPPORT, Range
from jaxrv._special.elementary import LOG_2

TOL = Rule(("tol",), "between 0 and 1", lambda tol: (tol >= 0) & (tol < 1), (0,))


class Weights(NamedTuple):
    """Ascending integers, with their masses as parts of the largest."""

    points: Array
    log_weights: Array
    log_total: Array  # of the weights
    mode: Array
    peak: Array  # the log mass at the mode
    log_normalizer: Array  # NaN if the function is broken, and -inf if it has no mass
    log_omitted: Array  # a bound on the weight of all other integers

    @property
    def complete(self) -> Array:
        """Whether no mass was seen outside the table."""
        return self.log_omitted == -jnp.inf

    @property
    def omitted(self) -> Array:
        """A bound on the probability outside the table."""
        return lax.stop_gradient(jax.nn.sigmoid(self.log_omitted - self.log_total))


def weigh(
    log_mass: LogMass, support: Range, center: Array, tol: Array, size: int, listed: bool
) -> tuple[Weights, list[Failure]]:
    """Weigh the whole support if it is `listed`, and otherwise its heaviest `size` integers."""
    low, high = support
    fixed = jax.tree.map(lax.stop_gradient, log_mass)
    start, stop = low.value, jnp.maximum(low.value, high.value)
    found = (
        every_integer(start, stop, size) if listed else heaviest(fixed, start, stop, center, size)
    )

    rough = jnp.where(found.listed, fixed(found.points), -jnp.inf)
    bad = ~(rough < jnp.inf)
    broken = found.broken | bad.any()
    where_broken = jnp.where(bad.any(), found.points[jnp.argmax(bad)], found.where_broken)
    peak, mode = rough.max(), found.points[jnp.argmax(rough)]
    usable = jnp.isfinite(peak) & ~broken
    failed_normalizer = jnp.where(broken, jnp.nan, -jnp.inf)
    peak = jnp.where(usable, peak, 0)
    log_weights = jnp.where(usable, log_mass.guarded(found.points, found.listed, mode) - peak, 0)
    weights = jnp.exp(log_weights)
    log_total = jnp.log(weights.sum())

    # Past the dtype, count on no more than another range as long, as heavy as its edge.
    edges = jnp.where(
        jnp.stack([low.beyond, high.beyond]), fixed(jnp.stack([start, stop])), -jnp.inf
    )
    log_beyond = edges.max() + np.iinfo(start.dtype).bits * LOG_2
    log_omitted = jnp.logaddexp(found.log_dropped, log_beyond) - peak
    log_normalizer = jnp.where(usable, peak + log_total, failed_normalizer)
    table = Weights(found.points, log_weights, log_total, mode, peak, log_normalizer, log_omitted)
    rounded = jnp.sum(weights, where=fixed.skips(found.points)) > tol * weights.sum()
    failures: list[Failure] = [
        (~support.valid, SUPPORT, 0),
        (~TOL.holds(tol), f"tol must be {TOL.allowed}, got {{}}", tol),
        (
            broken,
            "logpmf is NaN or +inf at about k = {}. It must be a number or -inf on all of support: "
            "narrow support, or write it in log space so that nothing in it overflows.",
            where_broken,
        ),
        (
            ~usable,
            "found no mass: logpmf is -inf at every integer tried. Pass a center at which it is "
            "finite, or narrow support.",
            0,
        ),
        (
            edges.max() >= peak,
            f"the mass reaches past the range of {start.dtype}, or has no finite sum. Check "
            "logpmf and support; int64 needs x64.",
            0,
        ),
        (
            ~(table.omitted <= tol),
            f"a table of {size} integers may leave out a share {{}} of the mass, which is more "
            "than tol. The tail is too heavy, the law too wide, or the sum not finite: raise "
            "max_size or tol, or narrow support.",
            table.omitted,
        ),
        (
            rounded,
            f"the mass lies where {peak.dtype} skips integers, but logpmf refuses or overflows an "
            "integer k there. Inside it, subtract an offset from k and then convert to a float.",
            0,
        ),
    ]
    return table, failures
