"""The set-up of `from_logpmf` as a whole, and which of its failures is reported."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.arguments import is_traced
from jaxrv._base.status import Failure, Status
from jaxrv._inversion.logpmf import mass_info
from jaxrv._inversion.logpmf.beam_search import SPLIT
from jaxrv._inversion.logpmf.integer_cells import CellErrors, IntegerCells, cells_around, no_cells
from jaxrv._inversion.logpmf.integer_range import SUPPORT, Range, unsigned
from jaxrv._inversion.logpmf.log_mass import LogMass
from jaxrv._inversion.logpmf.partition import cell_count
from jaxrv._inversion.logpmf.weights import Heaviest, share, tabulate
from jaxrv._jax.control import compiled, when
from jaxrv._numerics import accurate
from jaxrv._numerics.count import Count
from jaxrv._random.alias import AliasTable

_LOG2_LARGEST = 24  # of a table that is grown to or advised; it takes about 2 GB to build
_ROUNDING_LIMIT = 3e-3  # a relative error of the masses that a million draws barely show
_QUADRATURE_LIMIT = 1e-4  # the cells' sums are better than this unless they are rough or noisy
_ROOMY = 2**18  # a table that can spare the places for its cells: under a tenth of them


class Weights(NamedTuple):
    """The law that was set up, with masses as parts of the largest."""

    points: Array
    log_weights: Array
    log_listed: Array  # the log of their sum
    cells: IntegerCells | None  # if the support is longer than the table
    has_cells: Array  # whether any of them has weight
    log_total: Array  # of both
    mode: Array
    peak: Count  # the log mass at the mode
    trusted: Range  # the support, less what was cut off
    log_omitted: Array  # a bound on the weight of all other integers
    log2_needed: Array  # of the size of a table that would do, if this one is too small; else 0

    @property
    def complete(self) -> Array:
        """Whether no mass was seen outside the table."""
        return (self.log_omitted == -jnp.inf) & ~self.has_cells


def places_for(max_size: int) -> int:
    """How many integers a search keeps. An alias table that passed a power of two would double."""
    size = max_size - (cell_count(max_size) + 2 if max_size >= _ROOMY else 0)
    return size - size % SPLIT


def build(
    log_mass: LogMass, support: Range, center: Array, tol: Array, size: int, listed: bool
) -> tuple[mass_info.MassInfo, Weights, AliasTable]:
    """All that is derived from the user's function. Its shapes depend on `size` and `listed` only.

    It is pure and can be jitted. Outside jit, a law that needs no cells does not compile them.
    """
    table = tabulate(log_mass, support, center, tol, size, listed)
    around = None
    if not listed and is_traced(table.wants_cells):
        around = _cells_if_wanted(log_mass, table, tol)
    elif not listed and table.wants_cells:
        around = cells_around(log_mass, table, tol)
    return _assembled(table._replace(dropped=None), around, support, tol, listed)


@compiled()
def _cells_if_wanted(
    log_mass: LogMass, table: Heaviest, tol: Array
) -> tuple[IntegerCells, CellErrors]:
    nothing = no_cells(table.points.size)
    return when(table.wants_cells, lambda: cells_around(log_mass, table, tol), nothing)


@compiled(4)
def _assembled(
    table: Heaviest,
    around: tuple[IntegerCells, CellErrors] | None,
    support: Range,
    tol: Array,
    listed: bool,
) -> tuple[mass_info.MassInfo, Weights, AliasTable]:
    cells, doubts = around or no_cells(table.points.size)
    infinite = ~(cells.weight.sum() < jnp.inf)
    cells = cells._replace(weight=jnp.where(infinite, 0, cells.weight))
    total = table.weight + cells.weight.sum()
    log_total, peak = accurate.log(total), table.peak
    log_lost = (table.cutoff.log_lost - peak.rounded) - peak.rest
    log_left = jnp.where(table.wants_cells, accurate.log(doubts.omitted), table.log_outside)
    log_omitted = accurate.logaddexp(log_left, log_lost)
    errors = _Errors(
        share(log_lost, log_total),
        share(log_omitted, log_total),
        *lax.stop_gradient((doubts.error / total, doubts.error_saturated / total)),
    )
    needed = _log2_size(doubts.needed, table)
    failures, can_grow = _failures(table, errors, infinite, needed, tol)
    arguments: list[Failure] = [
        ("bad_argument", ~support.valid, SUPPORT, 0),
        (
            "bad_argument",
            ~mass_info.TOL.holds(tol),
            f"tol must be {mass_info.TOL.allowed}, got {{}}",
            tol,
        ),
    ]
    status = Status.first_of(mass_info.NAME, arguments + failures)
    no_sum = jnp.where(table.broken, jnp.nan, -jnp.inf)
    report = mass_info.MassInfo(
        status.reported(),
        status,
        errors.omitted,
        jnp.where(table.usable, peak.rounded + (peak.rest + log_total), no_sum),
        rounding_error=table.rounding_error + errors.cells + errors.saturated,
    )
    weights = Weights(
        points=table.points,
        log_weights=table.log_weights,
        log_listed=accurate.log(table.weight),
        cells=None if listed else cells,
        has_cells=cells.weight.sum() > 0,
        log_total=log_total,
        mode=table.mode,
        peak=peak,
        trusted=table.cutoff.trusted,
        log_omitted=log_omitted,
        log2_needed=jnp.where(can_grow & support.valid, needed, 0),
    )
    choices = accurate.exp(table.log_weights)
    return report, weights, AliasTable.of(choices if listed else jnp.append(choices, cells.weight))


class _Errors(NamedTuple):
    """As shares of the whole mass."""

    lost: Array  # past the cutoff
    omitted: Array  # that, and all else that is never drawn
    cells: Array  # the error of their sums
    saturated: Array  # the error of the sums past the dtype


def _failures(
    table: Heaviest, errors: _Errors, infinite: Array, log2_needed: Array, tol: Array
) -> tuple[list[Failure], Array]:
    """The failures in the order of their codes, and whether a larger table is the remedy."""
    cut, limit = table.cutoff, jnp.maximum(tol, _ROUNDING_LIMIT)
    cut_short = table.usable & ~(errors.lost <= tol)
    invalid = table.broken | cut_short & ~cut.noisy
    where = jnp.where(table.broken & ~cut.wrapped, table.where_broken, cut.where)
    inexact = errors.cells > jnp.maximum(tol, _QUADRATURE_LIMIT + table.rounding_error)
    too_rough = ~(errors.omitted <= tol) | inexact
    fits = log2_needed <= _LOG2_LARGEST
    rounded = (table.rounding_error > limit) | cut.noisy & (cut_short | too_rough & ~fits)
    diverges = table.rises | infinite | (errors.saturated > limit)
    wrapped = invalid & cut.wrapped  # it would show as one of the others, so those give way to it
    can_grow = too_rough & fits & ~(invalid | ~table.usable | diverges | table.skips | rounded)
    doubt = jnp.maximum(table.rounding_error, errors.omitted)
    return [
        ("nan", invalid & ~wrapped, mass_info.BROKEN, where),
        ("no_mass", ~table.usable & ~wrapped, mass_info.EMPTY, 0),
        (
            "no_finite_sum",
            diverges & ~cut.noisy & ~wrapped,
            mass_info.DIVERGES.format(int=table.points.dtype),
            0,
        ),
        (
            "table_too_small",
            can_grow,
            mass_info.TOO_SMALL.format(size=table.points.size),
            log2_needed,
        ),
        (
            "skipped_integers",
            table.skips & ~wrapped,
            mass_info.SKIPS.format(float=table.weight.dtype),
            0,
        ),
        ("integer_overflow", wrapped, mass_info.WRAPPED, where),
        ("rounding", rounded | diverges, mass_info.ROUNDING, doubt),
        (
            "too_rough",
            too_rough,
            mass_info.TOO_ROUGH.format(log2_size=_LOG2_LARGEST),
            errors.omitted + errors.cells,
        ),
    ], can_grow


def _log2_size(more: Array, table: Heaviest) -> Array:
    """Of a table with half as much room again as seems needed, or with room for every integer."""
    size, (low, high) = table.points.size, table.cutoff.trusted
    length = unsigned(high.value - low.value).astype(more.dtype) + 1 + 2 * cell_count(_ROOMY)
    wanted = jnp.minimum(1.5 * (size + more), length)
    return jnp.maximum(jnp.frexp(wanted - 1)[1], (size + size // 2).bit_length())
