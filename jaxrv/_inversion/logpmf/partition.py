"""Cutting the integers that a table leaves out into cells, on each of which the mass is smooth.

A cell is summed by a rule on eight of its integers, once whole and once in two parts. The gaps of
the table are the first cells, and in each round those whose two sums differ most are cut in 16.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.arguments import default_float, default_int
from jaxrv._inversion.logpmf.beam_search import SPLIT
from jaxrv._inversion.logpmf.integer_range import Range, unsigned
from jaxrv._inversion.logpmf.log_mass import Scaled
from jaxrv._jax.control import settle
from jaxrv._numerics import accurate
from jaxrv._numerics.lookup import top_k

# The Gauss-Lobatto nodes in the first half of (0, 1). They include the ends, so no step is missed.
_NODES = np.append(0, (1 + np.polynomial.legendre.Legendre.basis(7).deriv().roots().real[:3]) / 2)
_MOST_CUTS = 64  # in each round: enough for a histogram of 100 wide bins
_ENTRIES_A_CUT = 256  # of the table, so that a small one has about as many cells as entries
_SPARE_ROUNDS = 3  # after those that lead from the whole dtype to single integers
ROUGH = 2.0**-8  # the relative difference of its two sums at which a cell is not smooth
_STEEP = 0.4  # the least ratio of mean to highest mass, which is the acceptance of a draw
_MARGIN = 1 / 8  # of the range of a cell's log mass: more than a smooth one rises between nodes


class IntegerPartition(NamedTuple):
    """Ascending cells, with both ends included. Spare places hold the end of the range."""

    first: Array
    last: Array
    weight: Array
    error: Array  # of the weight
    log_bound: Array  # on the weight of each of its integers, from above
    log_floor: Array  # and from below
    resolved: Array  # whether it has mass, and is smooth and level enough to sum and to draw from

    @property
    def width(self) -> Array:
        """How many integers each has, as a float."""
        return unsigned(self.last - self.first).astype(self.weight.dtype) + 1

    @property
    def unresolved(self) -> Array:
        """A bound on the weight of each cell that is not resolved."""
        return jnp.where(self.resolved, 0, self.width * accurate.exp(self.log_bound))


def cell_count(size: int) -> int:
    """How many cells, spare ones included, go with a table of `size` integers."""
    return _rounds() * _cuts(size) * SPLIT


def _rounds() -> int:
    return 1 + np.iinfo(default_int()).bits // (SPLIT.bit_length() - 1) + _SPARE_ROUNDS


def _cuts(size: int) -> int:
    return min(size // _ENTRIES_A_CUT, _MOST_CUTS)


def summing_rule(first: Array, last: Array) -> tuple[Array, Array]:
    """Eight integers and weights, along a new first axis, that sum a smooth function over a cell.

    The rule is exact for polynomials of degree 7, and for any function on up to eight integers.
    """
    dtype, span = default_float(), unsigned(last - first)
    n, pairs = span.astype(dtype) + 1, _NODES.size
    nodes, ranks = (v.reshape(-1, *[1] * n.ndim) for v in (_NODES, np.arange(pairs)))
    few = span < 2 * pairs
    inset = jnp.maximum(jnp.round(nodes.astype(dtype) * (n - 1)), ranks.astype(dtype))

    # Interpolate in the squared distance from the middle, whose moments have closed forms.
    squares, h = (1 - (2 * inset + 1) / n) ** 2, 1 / n**2
    moments = (1 - h) / 3, (1 - h) * (3 - 7 * h) / 15, (1 - h) * (3 - 18 * h + 31 * h * h) / 21
    a, b, c = (jnp.roll(squares, shift, 0) for shift in (1, 2, 3))
    mean = moments[2] - (a + b + c) * moments[1] + (a * b + b * c + c * a) * moments[0] - a * b * c
    weights = n / 2 * mean / jnp.where(few, 1, (squares - a) * (squares - b) * (squares - c))
    weights = jnp.where(few, jnp.clip((n - 2 * inset) / 2, 0, 1), weights)
    steps = jnp.minimum(inset.astype(span.dtype), span).astype(first.dtype)
    return jnp.concatenate([first + steps, last - steps]), jnp.concatenate([weights, weights])


def partition(scaled: Scaled, support: Range, points: Array) -> tuple[IntegerPartition, Array]:
    """The cells around the ascending `points` of a table, and whether they cover all its gaps."""
    scaled = lax.stop_gradient(scaled)
    low, high = support.low.value, support.high.value
    starts, stops = jnp.append(low, points + 1), jnp.append(points - 1, high)
    inner = unsigned(jnp.diff(points)) > 1
    gaps = jnp.concatenate([points[:1] > low, inner, points[-1:] < high])
    rounds, cuts = _rounds(), _cuts(points.size)
    batch = cuts * SPLIT
    is_gap, places = top_k(gaps, batch)
    pending = starts[places], stops[places], is_gap > 0

    def measure(first: Array, last: Array, live: Array) -> IntegerPartition:
        return _measured(scaled, jnp.where(live, first, high), jnp.where(live, last, high), live)

    def refine(
        state: tuple[IntegerPartition, tuple[Array, ...]], number: Array
    ) -> tuple[tuple, None]:
        cells = jax.tree.map(
            lambda old, new: lax.dynamic_update_slice(old, new, (number * batch,)),
            state[0],
            measure(*state[1]),
        )
        doubt = jnp.where(cells.resolved, cells.error, cells.unresolved)
        rank, worst = top_k(jnp.where(cells.last > cells.first, jnp.log(doubt), -jnp.inf), cuts)
        chosen = (rank > -jnp.inf) & (number < rounds - 1)
        parts = _parts(cells.first[worst], cells.last[worst], chosen)
        gone = jnp.zeros_like(cells.resolved).at[worst].set(chosen, unique_indices=True)
        cells = jax.tree.map(lambda x, y: jnp.where(gone, x, y), _spare(high, ()), cells)
        return (cells, parts), None

    state = _spare(high, (rounds * batch,)), pending
    state = settle(lambda state: refine(state, jnp.int32(0))[0], state)
    cells = lax.scan(refine, state, lax.iota(jnp.int32, rounds))[0][0]
    order = jnp.argsort(cells.first)
    return jax.tree.map(lambda x: x[order], cells), gaps.sum() <= batch


def _spare(high: Array, shape: tuple[int, ...]) -> IntegerPartition:
    end, zero = jnp.broadcast_to(high, shape), jnp.zeros(shape, default_float())
    return IntegerPartition(
        end, end, zero, zero, zero - jnp.inf, zero - jnp.inf, jnp.zeros(shape, bool)
    )


def _parts(first: Array, last: Array, chosen: Array) -> tuple[Array, Array, Array]:
    """Each cell in 16 parts or fewer, and which of those exist."""
    span = unsigned(last - first)[:, None]
    width, numbers = span // SPLIT + 1, lax.iota(span.dtype, SPLIT)
    start = numbers * width
    stop = jnp.minimum(start + (width - 1), span)
    ends = ((first[:, None] + offset.astype(first.dtype)).ravel() for offset in (start, stop))
    return next(ends), next(ends), (chosen[:, None] & (start <= span)).ravel()


def _measured(scaled: Scaled, first: Array, last: Array, live: Array) -> IntegerPartition:
    # The parts are unequal, or a step in the middle would fool all three symmetric rules.
    span = unsigned(last - first)
    middle = first + (span // 8 * 3).astype(first.dtype)
    after = jnp.where(span > 0, middle + 1, last)
    k, weights = summing_rule(jnp.stack([first, first, after]), jnp.stack([last, middle, last]))
    logs = jnp.where(live, scaled.fixed(k), -jnp.inf)
    logs = jnp.where(jnp.isnan(logs), jnp.inf, logs)
    whole, left, right = (weights * accurate.exp(logs)).sum(0)
    weight = left + jnp.where(span > 0, right, 0)
    error, top, bottom = abs(whole - weight), logs.max((0, 1)), logs.min((0, 1))
    level = weight >= _STEEP * (span.astype(weight.dtype) + 1) * accurate.exp(top)
    resolved = level & (error <= ROUGH * weight) & (weight > 0) & (bottom > -jnp.inf)
    resolved &= (weight < jnp.inf) & (span < np.iinfo(first.dtype).max)
    margin = jnp.where(resolved, _MARGIN * jnp.minimum(top - bottom, 1), 0)
    floor = jnp.where(resolved, bottom - margin, -jnp.inf)
    weight, error = (jnp.where(resolved, x, 0) for x in (weight, error))
    return IntegerPartition(first, last, weight, error, top + margin, floor, resolved)
