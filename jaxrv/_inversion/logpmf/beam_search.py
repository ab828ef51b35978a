"""Finding the heaviest integers of a range that is too long to list: a beam search.

The range is cut into cells, each of which is probed at one point. The best sixteenth are kept and
cut into 16 again, until the cells are single integers. Where the mass function is monotone between
probes, a cell that is dropped holds at most its width times the largest probe around it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._jax.control import settle
from jaxrv._numerics import accurate
from jaxrv._numerics.count import Count
from jaxrv._numerics.elementary import LOG_2
from jaxrv._numerics.lookup import top_k

_STEP = 4  # bits of position that each round settles
SPLIT = 2**_STEP
_WINDOW = SPLIT + 1  # probes that speak for a cell; they cover every small residue class
_CELLS_A_PEAK = 256  # so that local peaks take at most 1/15 of the beam
_FAINTEST = -(2.0**80)  # the rank of any mass at all; cells with none come below it


class Dropped(NamedTuple):
    """The probes of the cells that were dropped, with one row for each round."""

    points: Array
    log_masses: Array  # less the row's `level`; NaN for a cell that was kept, or does not exist
    level: Array
    log_width: Array  # of the row's cells
    log_bound: Array  # on the mass of the row, less its `level`


class Beam(NamedTuple):
    """What the search found."""

    points: Array  # ascending; spare places repeat the end of the range
    listed: Array  # false at the spare places
    dropped: Dropped | None
    broken: Array  # whether a probe was NaN or +inf
    where_broken: Array


def every_integer(low: Array, high: Array, size: int) -> Beam:
    """A range of at most `size` integers needs no search."""
    offsets = lax.iota(low.dtype, size)
    points = low + jnp.minimum(offsets, high - low)
    return Beam(points, offsets <= high - low, None, jnp.asarray(False), low)


def heaviest(
    log_mass: Callable[[Array], Count], low: Array, high: Array, center: Array, size: int
) -> Beam:
    """`size` integers of [low, high], in runs of 16, that hold most of the mass."""
    bits = np.iinfo(low.dtype).bits
    word = np.dtype(f"uint{bits}")
    span, anchor = (high - low).astype(word), (jnp.clip(center, low, high) - low).astype(word)
    beam, none = size // SPLIT, np.array(np.iinfo(word).max, word)

    def split(parents: Array, shift: Array | int) -> tuple[Array, Array]:
        """The cells of width 2^shift, numbered from `low`, and which are within the range."""
        cells = parents[:, None] * SPLIT + lax.iota(word, SPLIT)
        inside = (parents != none)[:, None] & (cells <= span >> shift)
        return cells.ravel(), inside.ravel()

    def integers(offsets: Array, inside: Array) -> Array:
        return low + jnp.where(inside, jnp.minimum(offsets, span), span).astype(low.dtype)

    def refine(state: tuple[Array, ...], shift: Array) -> tuple[tuple[Array, ...], Dropped]:
        parents, broken, where_broken = state
        cells, inside = split(parents, shift)
        points = integers((cells << shift) + cells % SPLIT, inside)
        rounded, rest = log_mass(points)
        bad, seen = ~(rounded < jnp.inf), jnp.isfinite(rounded)
        level = jnp.where(seen, rounded, jnp.finfo(rounded.dtype).min).max()
        probes = jnp.where(seen, (rounded - level) + rest, -jnp.inf)
        bound = nearby(probes)

        distance = jnp.maximum(cells, anchor >> shift) - jnp.minimum(cells, anchor >> shift)
        rank = _rank(probes, bound, distance, inside)
        places = lax.sort(top_k(rank, beam)[1])
        lost = inside.at[places].set(False, unique_indices=True)
        log_width = shift.astype(bound.dtype) * LOG_2
        log_bound = accurate.logsumexp(jnp.where(lost, bound, -jnp.inf)) + log_width
        return (
            jnp.where(inside, cells, none)[places],
            broken | bad.any(),
            jnp.where(bad.any(), points[jnp.argmin(jnp.where(bad, distance, none))], where_broken),
        ), Dropped(points, jnp.where(lost, probes, jnp.nan), level, log_width, log_bound)

    rounds = -(-(bits - (size.bit_length() - 1)) // _STEP)
    shifts = np.arange(rounds, 0, -1).astype(word) * _STEP
    state: tuple[Array, ...] = (lax.iota(word, beam), jnp.asarray(False), low)
    state = settle(lambda state: refine(state, jnp.asarray(shifts[0]))[0], state)
    (parents, broken, where_broken), dropped = lax.scan(refine, state, shifts)
    cells, inside = split(parents, 0)
    return Beam(integers(cells, inside), inside, dropped, broken, where_broken)


def nearby(x: Array) -> Array:
    """The largest of the values around each."""
    return lax.reduce_window(x, np.array(-np.inf, x.dtype), lax.max, (_WINDOW,), (1,), "SAME")


def _rank(probes: Array, bound: Array, distance: Array, inside: Array) -> Array:
    """First the cell of the centre, then those around local peaks, then the rest by their mass.

    A narrow peak may show only its foot at this width. Cells with no mass in sight come last,
    those near the centre first.
    """
    seen = bound > -jnp.inf
    height = jnp.maximum(jnp.where(seen, bound - jnp.where(seen, bound.max(), 0), 0), _FAINTEST)
    height = height.astype(jnp.float32)
    peaks = jnp.where(inside & seen & (probes == bound), height, -jnp.inf)
    tops, places = top_k(peaks, max(1, peaks.size // SPLIT // _CELLS_A_PEAK))
    near_peak = nearby(jnp.full_like(peaks, -jnp.inf).at[places].set(tops)) > -jnp.inf
    unseen = _FAINTEST * (2 + jnp.log1p(distance.astype(jnp.float32)))
    rank = jnp.where(distance == 0, 2, jnp.where(near_peak, 1, jnp.where(seen, height, unseen)))
    return jnp.where(inside, rank, -jnp.inf)
