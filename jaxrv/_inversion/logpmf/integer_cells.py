"""The mass outside a table, when it is too much to leave out: a heavy tail, or a wide law.

It is held as cells. A draw picks one by its weight, and then an integer in it by rejection under a
flat bound. The CDF adds up whole cells and a part of one.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.arguments import default_float, default_int
from jaxrv._base.finite_table import cumulative_mass
from jaxrv._inversion.logpmf.beam_search import Dropped, nearby
from jaxrv._inversion.logpmf.integer_range import Integer, unsigned
from jaxrv._inversion.logpmf.log_mass import LogMass, Scaled
from jaxrv._inversion.logpmf.partition import (
    ROUGH,
    IntegerPartition,
    cell_count,
    partition,
    summing_rule,
)
from jaxrv._inversion.logpmf.saturation import saturated
from jaxrv._inversion.logpmf.weights import Heaviest
from jaxrv._jax.control import compiled, repeat_while
from jaxrv._numerics import accurate
from jaxrv._numerics.count import Count
from jaxrv._numerics.derivatives import with_value
from jaxrv._numerics.lookup import entries, first_index
from jaxrv._random.stream import Stream

# A bound that only makes the loop finite: a round accepts over 1/6, so this fails once in 1e40.
_MAX_ROUNDS = 512
_DEPTHS = 64  # whole units of log mass below the peak; all the integers below that weigh nothing


class IntegerCells(NamedTuple):
    """Ascending cells. The first and the last are the ends of the dtype, where draws saturate."""

    first: Array
    last: Array
    log_bound: Array  # on the weight of each of its integers
    weight: Array

    def draw(self, stream: Stream, scaled: Scaled, index: Array) -> Array:
        """An integer of each of the cells `index`, and any one where that is negative."""
        first, last, log_bound = entries(self[:3], jnp.maximum(index, 0))
        width = unsigned(last - first) + 1
        first_slot = stream.at(0)

        def attempt(number: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            k, open_ = state
            copy = first_slot.at(number)
            word, extra = (bits.astype(width.dtype) for bits in copy.bits())
            word = word << 32 | extra if width.dtype.itemsize == 8 else word
            offset = word % width
            fair = word - offset <= -width  # the last run of words is cut short
            candidate = jnp.where(open_, first + offset.astype(k.dtype), k)
            accepted = fair & (copy.uniform().log_p < scaled.fixed(candidate) - log_bound)
            stream.resume(copy)
            return candidate, open_ & ~accepted

        state = jnp.where(index < 0, scaled.mode, first), (index >= 0) & (width > 1)
        k, open_ = repeat_while(lambda state: state[1], attempt, state, _MAX_ROUNDS)
        return jnp.where(open_, -1, k)

    def sums(self) -> tuple[Array, Array]:
        """The weight before each cell, and that from each cell on; both with one more entry."""
        return cumulative_mass(self.weight), cumulative_mass(self.weight[..., ::-1])[..., ::-1]

    def split(self, scaled: Scaled, sums: tuple[Array, Array], k: Integer) -> tuple[Array, Array]:
        """The weight up to `k`, and that above it. What saturates lies just past the dtype."""
        count = self.first.shape[-1]
        shape = jnp.broadcast_shapes(k.value.shape, self.first.shape[:-1])
        index = first_index(lambda i: entries(self.first, i + 1) > k.value, count - 2, shape)
        first, last, weight = entries((self.first, self.last, self.weight), index)
        within = (k.value < last) & (weight > 0)
        cut = jnp.where(within, k.value, first)
        after = jnp.where(within, cut + 1, last)
        parts = _sum(scaled, jnp.stack([first, after]), jnp.stack([cut, last]), within)
        shares = parts / jnp.where(within, parts.sum(0), 1)
        below = entries(sums[0], index + ~within) + weight * shares[0]
        above = entries(sums[1], index + 1) + weight * shares[1]
        total, under, over = sums[0][..., -1], k.beyond & (k.value < 0), k.beyond & (k.value > 0)
        return (
            jnp.where(under, 0, jnp.where(over, total, below)),
            jnp.where(under, total, jnp.where(over, 0, above)),
        )


class CellErrors(NamedTuple):
    """What the cells may have wrong, as weights."""

    omitted: Array  # that of the mass that is too rough for them
    error: Array  # of their sums
    error_saturated: Array  # of the sums past the dtype
    needed: Array  # a table of this many more integers would hold what is omitted


def no_cells(size: int) -> tuple[IntegerCells, CellErrors]:
    """What stands in for the cells of a table of `size` integers that needs none."""
    ends, weight = (jnp.zeros(cell_count(size) + 2, x) for x in (default_int(), default_float()))
    return IntegerCells(ends, ends, weight, weight), CellErrors(*[weight[0]] * 4)


@compiled()
def cells_around(log_mass: LogMass, table: Heaviest, tol: Array) -> tuple[IntegerCells, CellErrors]:
    """The cells of a table that was searched for. Unless it `wants_cells`, they have no weight."""
    assert table.dropped
    scaled, wanted = Scaled(log_mass, table.mode, table.peak), table.wants_cells
    parts, covered = partition(scaled, table.cutoff.trusted, table.points)
    used = parts.resolved & wanted
    weight = with_value(_sum(scaled, parts.first, parts.last, used), parts.weight * used)
    ends, signs = table.cutoff.trusted.ends, jnp.array([-1, 1], weight.dtype)
    past = jax.vmap(functools.partial(saturated, scaled))(ends, signs, ends.beyond & wanted)

    def with_ends(inner: Array, outer: Array) -> Array:
        return jnp.concatenate([outer[:1], inner, outer[1:]])

    cells = IntegerCells(
        with_ends(parts.first, ends.value),
        with_ends(parts.last, ends.value),
        with_ends(parts.log_bound, jnp.zeros_like(signs)),
        with_ends(weight, past.weight),
    )
    allowed = lax.stop_gradient(tol * (table.weight + weight.sum()))
    missed, needed = _checked(parts, table.dropped, table.peak, allowed)
    unresolved = jnp.where(covered, parts.unresolved.sum(), accurate.exp(table.log_outside))
    doubts = unresolved + missed, parts.error.sum(), past.error.sum(), needed
    return cells, CellErrors(*(jnp.where(wanted, lax.stop_gradient(x), 0) for x in doubts))


def _sum(scaled: Scaled, first: Array, last: Array, wanted: Array) -> Array:
    """The weight of smooth cells, or 0 where not `wanted`."""
    k, weights = summing_rule(first, last)
    return (weights * accurate.exp(scaled(k, jnp.broadcast_to(wanted, k.shape)))).sum(0)


def _checked(
    parts: IntegerPartition, dropped: Dropped, peak: Count, allowed: Array
) -> tuple[Array, Array]:
    """The weight that the cells have missed, and how many more integers a table would need.

    The search has probed far more integers than the cells have, so it may have met spikes, holes
    and islands between their nodes. A table takes the heaviest integers first, and has to go on
    until the rough ones that are left weigh well under `allowed`.
    """
    k, count = dropped.points, parts.first.size
    logs = dropped.log_masses + ((dropped.level - peak.rounded) - peak.rest)[:, None]
    index = first_index(lambda i: parts.first[i + 1] > k, count - 1, k.shape)
    cell = jax.tree.map(lambda x: x[index], parts)
    held = (cell.first <= k) & (k <= cell.last)
    expected = jnp.where(held, jnp.clip(logs, cell.log_floor, cell.log_bound), -jnp.inf)
    odd, width = abs(logs - expected) > ROUGH, accurate.exp(dropped.log_width)[:, None]
    missed = jnp.sum(width * abs(accurate.exp(logs) - accurate.exp(expected)), where=odd)

    def histogram(logs: Array) -> Array:
        """How many integers, of runs that are kept whole, lie at each depth below the peak."""
        depth = jnp.clip(-jax.vmap(nearby)(logs), 0, _DEPTHS).astype(jnp.int32)
        return jnp.zeros(_DEPTHS + 1, width.dtype).at[depth].add(width)[:-1]

    logs = jnp.where(jnp.isnan(logs), -jnp.inf, logs)
    both = jnp.stack([logs, jnp.where(odd | ~cell.resolved, logs, -jnp.inf)])
    every, rough = jax.vmap(histogram)(both)
    deeper = lax.cumsum(rough * accurate.exp(-lax.iota(width.dtype, _DEPTHS)), reverse=True)
    return missed, jnp.sum(every, where=deeper > allowed / 2)
