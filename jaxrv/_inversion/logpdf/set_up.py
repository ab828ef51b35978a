"""The set-up of `from_logpdf`: from what the user gave to all that is derived from it."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import rules
from jaxrv._base.closure import Closure
from jaxrv._base.status import Status
from jaxrv._base.univariate import open_interval
from jaxrv._inversion.built import InversionInfo
from jaxrv._inversion.logpdf.cells import Cells, first_cells, overlay
from jaxrv._inversion.logpdf.cutoff import Cutoff, ladder
from jaxrv._inversion.logpdf.density import Density
from jaxrv._inversion.logpdf.derivative import implicit
from jaxrv._inversion.logpdf.failures import (
    TOO_SMALL,
    Doubts,
    Loss,
    failures,
    rounding_error,
    u_error,
)
from jaxrv._inversion.logpdf.formula import Formula
from jaxrv._inversion.logpdf.out_of_range import lost_to_range
from jaxrv._inversion.logpdf.pole_shift import Poles, beside
from jaxrv._inversion.logpdf.quantile_table import Table
from jaxrv._inversion.logpdf.refine import Layout, Partition, refine_with
from jaxrv._inversion.logpdf.scan import Scan, ScanGrid
from jaxrv._inversion.logpdf.staircase import rounding_in_bulk
from jaxrv._inversion.support_ends import ORDERED_ENDS
from jaxrv._jax.control import compiled
from jaxrv._jax.stages import Ask, asking, in_stages
from jaxrv._numerics import accurate
from jaxrv._numerics.count import Count
from jaxrv._numerics.elementary import by_precision
from jaxrv._numerics.roots import from_ordinal, ordinal

_NAME = "from_logpdf"
MOST_INTERVALS = 2**22
_MOST_GROWTH = 2**20  # cells, which take some 200 MB to build
_GROWTH = 8  # each size is compiled, so a table grows at least this many times
_CELLS_A_JUMP = (32, 96)  # with room to spare, in float32 and float64; a corner takes fewer
_CROWDING = 64  # the most entries of a table that are taken to hide in one feature of the scan
# Beyond these sizes the loops take so many trips that Python would be slower than compiling.
_MOST_STAGED_CELLS, _MOST_STAGED_POINTS = 2**13, 2**18
RULES = (
    ORDERED_ENDS,
    rules.Rule(("tol",), "above 0 and below 1", lambda tol: (tol > 0) & (tol < 1), (0.5,)),
    rules.finite("center"),
    rules.finite("breakpoints"),
)
_MISUSE = "needs `support` with low < high, 0 < `tol` < 1, and finite `center` and `breakpoints`."


class Window(NamedTuple):
    """The bounds of `truncate`, and the edges of the whole law's cells, to start from."""

    lower: Array
    upper: Array
    edges: Array  # as ordinals, which are integers and so are not trained


def _static() -> Any:
    return dataclasses.field(metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Given:
    """The arguments of `from_logpdf`, and of `truncate` if there was one."""

    logpdf: Closure
    low: Array
    high: Array
    breakpoints: Array
    center: Array
    tol: Array
    window: Window | None
    capacity: int = _static()
    points: int = _static()  # of the scan
    grows: bool = _static()  # whether `capacity` may be raised

    @property
    def hints(self) -> int:
        """The number of points given."""
        return self.breakpoints.size + self.center.size

    @property
    def ends(self) -> tuple[Array, Array]:
        """Those of the law."""
        if self.window is None:
            return self.low, self.high
        lower, upper, _ = self.window
        return (
            jnp.where(lower < self.low, self.low, lower),
            jnp.where(upper > self.high, self.high, upper),
        )

    @property
    def density(self) -> Density:
        """All that gradients reach."""
        return Density(self.logpdf, *self.ends, self.breakpoints)


class Derived(NamedTuple):
    """What the methods of the law read. No gradient passes through it."""

    layout: Layout
    table: Table
    cutoff: Cutoff
    log_total: Count
    least: Array  # the smallest draw: the lower end, unless `truncate` made that end open
    enough: Array  # a capacity that would do, or 0 if a larger one would not help


def tabulate(given: Given) -> tuple[InversionInfo, Derived]:
    """Find the mass, integrate it, and tabulate the quantile.

    Outside a transformation it runs in stages, so that a new density compiles little.
    """
    small = given.capacity <= _MOST_STAGED_CELLS and given.points <= _MOST_STAGED_POINTS
    rest = dataclasses.replace(given, logpdf=None)  # type: ignore[arg-type]
    return (small and in_stages(_set_up, given.logpdf, rest)) or _whole(given)


@compiled()
def _whole(given: Given) -> tuple[InversionInfo, Derived]:
    fixed = lax.stop_gradient(given)
    info, derived = _set_up(asking(fixed.logpdf), fixed)
    log_normalizer = implicit.log_normalizer(given.density, derived.layout)
    return dataclasses.replace(info, log_normalizer=log_normalizer), derived


def _set_up(ask: Ask, given: Given) -> tuple[InversionInfo, Derived]:
    low, high = given.ends
    stated = dict(low=low, high=high, tol=given.tol, center=given.center)
    stated["breakpoints"] = given.breakpoints
    safe, valid = rules.check_traced(_NAME, RULES, stated, {"center": 1, "breakpoints": 1})
    density = Density(given.logpdf, safe["low"], safe["high"], safe["breakpoints"])
    tol = safe["tol"]
    partition, cutoff, doubts = _explore(Formula.of(ask, tol), given, density, safe["center"], tol)

    causes = [("bad_argument", ~valid, _MISUSE, 0), *failures(partition, tol, doubts)]
    status = Status.first_of(_NAME, causes)
    too_small = status.code == 1 + [name for name, *_ in causes].index(TOO_SMALL)
    layout = partition.layout.void_unless(status.ok)
    info = InversionInfo(
        status,
        jnp.minimum(u_error(partition) + doubts.omitted, 1),
        jnp.maximum(rounding_error(partition), doubts.rounding),
        layout.log_total,
    )
    least = density.low
    if given.window is not None:
        lower, upper, _ = given.window
        first, _ = open_interval(lower, upper, lower.dtype)
        least = jnp.maximum(least, jnp.where(jnp.isfinite(lower), first, lower))
        layout = layout._replace(mass=jnp.where(low < high, layout.mass, 0))
    log_total = Count(layout.log_total, partition.log_rest)
    enough = jnp.where(too_small, doubts.capacity, 0)
    return info, Derived(layout, Table.of(partition), cutoff, log_total, least, enough)


def _explore(
    formula: Formula, given: Given, density: Density, center: Array, tol: Array
) -> tuple[Partition, Cutoff, Doubts]:
    _, low, high, breakpoints = density
    eps, hints = formula.eps, jnp.append(breakpoints, center)
    anchors = density.anchors
    anchors = from_ordinal(jnp.sort(ordinal(anchors))) if breakpoints.size else anchors
    on_ladder, by_anchors = _at_once(formula, ladder(low), beside(anchors))
    # A truncated law must not forget what its formula does outside the window.
    cutoff = Cutoff.of(on_ladder, given.low, given.high, hints)
    poles = Poles.of(anchors, by_anchors, eps)

    def evaluate(x: Array) -> Count:
        return cutoff.apply(x, formula.values(x))

    def at_nodes(cells: Cells, x: Array) -> Count:
        return poles.mend(cells, x, evaluate(x)) if low.dtype == jnp.float32 else evaluate(x)

    scan = Scan.of(evaluate, ScanGrid.on(low, high), given.points, tol)
    cells = first_cells(low, high, hints, given.capacity)
    cells = cells if given.window is None else overlay(cells, from_ordinal(given.window.edges))
    partition = refine_with(at_nodes, cells, tol, eps, True, scan)

    cut = (cutoff.distance < jnp.stack([-low, high])) & (cutoff.log_omitted > -jnp.inf)
    omitted = jnp.where(cut, accurate.exp(cutoff.log_omitted - partition.log_total), 0)
    doubts = Doubts(
        eps,
        rounding_in_bulk(formula, evaluate, partition),
        Loss.of(omitted, cutoff.distance * np.array([-1, 1], low.dtype)),
        Loss.of(*lost_to_range(formula, partition)),
        _enough(formula, scan, partition.mass.size),
    )
    return partition, cutoff, doubts


def _at_once(formula: Formula, *parts: Array | np.ndarray) -> list[Count]:
    """The log density on each array of points, from one copy of it in the program."""
    values = formula.values(jnp.concatenate([part.ravel() for part in parts]))
    ends = np.cumsum([part.size for part in parts])
    return [
        Count(*(v[end - part.size : end].reshape(part.shape) for v in values))
        for part, end in zip(parts, ends, strict=True)
    ]


def _enough(formula: Formula, scan: Scan, capacity: int) -> Array:
    """A power of two with room for every jump and corner, or 0 if the table is at its largest.

    The scan cannot count features that are a few points apart. Those come from a table, so there
    are no more of them than the function's largest array has entries.
    """
    seen = scan.rough_blocks
    features = jnp.maximum(seen, jnp.minimum(formula.entries, _CROWDING * seen))
    needed = by_precision(seen, *_CELLS_A_JUMP) * features
    wanted = jnp.maximum(capacity + needed, _GROWTH * capacity)
    sizes = 2 ** np.arange(int(math.log2(_MOST_GROWTH)) + 1, dtype=np.int32)
    enough = jnp.where(sizes >= wanted, sizes, _MOST_GROWTH).min()
    return jnp.where(capacity < _MOST_GROWTH, enough, 0)
