"""A histogram in several dimensions: a draw is a cell, and then a uniform point in it.

No map from uniforms to such draws is continuous in the counts, so autodiff of one would be biased.
The draws instead move with a velocity that solves the transport equation, as in Jankowiak and
Obermeyer (2018), "Pathwise derivatives beyond the reparameterization trick".
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.arguments import Shape
from jaxrv._base.domain import Domain
from jaxrv._families.tables import reading, transport
from jaxrv._families.tables.interpolation import COUNTED, FLAT, Part
from jaxrv._families.tables.scaling import balanced, exponent, log_shifted, power_of_two, shifted
from jaxrv._families.tables.table import FromData, locate, moments
from jaxrv._numerics.derivatives import clip_value, divide, spoiled_unless, with_value
from jaxrv._numerics.elementary import log
from jaxrv._numerics.lookup import entries
from jaxrv._numerics.roots import floats_on
from jaxrv._random import thresholds
from jaxrv._random.stream import Stream


class _Cells(NamedTuple):
    """Each array has the whole batch in front."""

    edges: tuple[Array, ...]  # increasing
    heights: Array  # with an axis for each dimension
    mass: Array  # likewise, and normalised
    thresholds: Array  # of the cells in row-major order
    top: Array  # the integral of the heights is exp(log_area) 2^top
    log_area: Array
    valid: Array


class Grid(FromData):
    """What `Histogram` returns for a list of edges."""

    counts: Array
    edges: tuple[Array, ...]
    density: bool
    _table: _Cells
    _static = ("density",)

    @classmethod
    def _read_from(cls, counts: Any, edges: Sequence[Any], density: bool) -> Self:
        rank = len(edges)
        edges = [arguments.as_floats("Histogram", f"edges[{k}]", x) for k, x in enumerate(edges)]
        shapes, cells = [np.shape(x) for x in edges], np.shape(counts)[-rank:]
        if 0 in cells or [shape[-1:] for shape in shapes] != [(size + 1,) for size in cells]:
            raise ValueError(
                f"Histogram: a list of edges has one array for each of the last axes of counts, "
                f"which is one longer than that axis, got edges of shapes {shapes} for counts of "
                f"shape {np.shape(counts)}. For a batch of histograms of one number, pass edges "
                "as one array."
            )
        batches = {f"edges[{k}]": shape[:-1] for k, shape in enumerate(shapes)}
        batch = arguments.broadcast_shape("Histogram", batches)
        arguments.check_entries("Histogram", "counts", math.prod(cells))
        self = cls._of()
        self._set(counts=counts, edges=tuple(_with_batch(x, batch) for x in edges), density=density)
        dtype = self._working_dtype
        counts = vars(self)["counts"] = reading.in_range(counts, dtype, rank)
        reading.check_heights(self._columns(0), counts, dtype, rank)
        for k, x in enumerate(edges):
            slabs = counts if arguments.is_traced(counts) else np.asarray(jax.device_get(counts))
            reading.check_positions(self._columns(k), x, self._slabs(slabs, k), dtype)
        self._finish()
        return self

    def _columns(self, k: int) -> reading.Columns:
        return reading.Columns(
            "Histogram", f"edges[{k}]", "counts", FLAT if self.density else COUNTED
        )

    @property
    def _name(self) -> str:
        return "Histogram"

    @property
    def event_shape(self) -> Shape:
        """The shape of one draw."""
        return (len(self.edges),)

    @property
    def _column_shapes(self) -> dict[str, Shape]:
        return {"counts": self.counts.shape[: -len(self.edges)], "edges": self.edges[0].shape[:-1]}

    @property
    def _axes(self) -> tuple[int, ...]:
        return tuple(range(-len(self.edges), 0))

    def _slabs(self, heights: Any, k: int) -> Any:
        """The largest height at each bin of dimension k."""
        return heights.max(axis=self._axes[:k] + self._axes[k + 1 :])

    def _marginal(self, mass: Array, k: int) -> Array:
        return mass.sum(axis=self._axes[:k] + self._axes[k + 1 :])

    def _along(self, values: Array, k: int) -> Array:
        """Values for the bins of dimension k, in a shape that broadcasts with the cells."""
        return jnp.expand_dims(values, self._axes[:k] + self._axes[k + 1 :])

    def _flat(self, cells: Array) -> Array:
        rank = len(self.edges)
        return cells.reshape(*cells.shape[:-rank], math.prod(cells.shape[-rank:]))

    def _tabulate(self) -> _Cells:
        heights, valid = reading.safe_heights(self._columns(0), self._flat(self.counts))
        heights, edges = heights.reshape(self.counts.shape), []
        for k, x in enumerate(self.edges):
            x, ordered = reading.safe_positions(self._columns(k), x, self._slabs(heights, k))
            falls, valid = x[..., -1:] < x[..., :1], valid & ordered
            heights = jnp.where(self._along(falls, k), jnp.flip(heights, self._axes[k]), heights)
            edges.append(jnp.where(falls, x[..., ::-1], x))
        edges = [spoiled_unless(valid[..., None], _with_batch(x, valid.shape)) for x in edges]
        each = jnp.expand_dims(valid, self._axes)
        heights = spoiled_unless(each, jnp.where(each, heights, 1))

        volume, power = jnp.ones_like(heights), jnp.zeros(heights.shape, jnp.int32)
        for k, x in enumerate(edges if self.density else ()):
            width = self._along(jnp.diff(x), k)
            volume, power = volume * shifted(width, -exponent(width)), power + exponent(width)
        n, volume, unit = balanced(*map(self._flat, (heights, volume, power)))
        mass = shifted(self._flat(heights), n) * volume * power_of_two(-unit.lift, heights.dtype)
        area = mass.sum(axis=-1, keepdims=True)
        mass = divide(mass, area)
        return _Cells(
            tuple(edges),
            heights,
            mass.reshape(heights.shape),
            thresholds.thresholds(mass),
            unit.top[..., 0],
            log(area[..., 0]),
            valid,
        )

    @property
    def _domain(self) -> Domain:
        return Domain("box")

    def _stated_support(self) -> tuple[Array, Array]:
        """The lowest and the highest corner."""
        ends = [jnp.asarray(x)[..., np.array([0, -1])] for x in self._aligned().edges]
        corners = jnp.stack(ends, axis=-1)
        return corners.min(axis=-2), corners.max(axis=-2)

    def _log_prob(self, x: Array) -> Array:
        table = self._table
        cell, log_volume, inside = jnp.int32(0), jnp.zeros((), x.dtype), jnp.asarray(True)
        for k, edges in enumerate(table.edges):
            index = locate(edges, x[..., k])
            start, end = entries(edges, index), entries(edges, index + 1)
            inside &= (x[..., k] >= start) & (x[..., k] <= end)
            cell = cell * (edges.shape[-1] - 1) + index
            if not self.density:
                log_volume += log(jnp.where(start < end, end - start, 1))
        height = entries(self._flat(table.heights), cell)
        inside &= height > 0
        value = log_shifted(jnp.where(inside, height, 1), -table.top) - table.log_area - log_volume
        return jnp.where(inside, value, -jnp.inf)

    def _moments(self) -> tuple[Array, Array]:
        def of_dimension(k: int, x: Array) -> tuple[Array, Array]:
            mass, width = self._marginal(self._table.mass, k), jnp.diff(x)
            return moments([Part(mass, x[..., :-1], width / 2, width / math.sqrt(12))])

        means, variances = zip(
            *map(of_dimension, range(len(self.edges)), self._table.edges), strict=True
        )
        return jnp.stack(means, -1), jnp.stack(variances, -1)

    def _draw(self, stream: Stream) -> Array:
        table, vectors = self._table, stream.without_last_axis()
        word = thresholds.words(vectors, table.thresholds.dtype)
        cell = thresholds.locate(table.thresholds, word, vectors)
        sizes = [x.shape[-1] - 1 for x in table.edges]
        bins = [cell // math.prod(sizes[k + 1 :]) % size for k, size in enumerate(sizes)]
        start, end = (
            jnp.stack([entries(x, i + side) for x, i in zip(table.edges, bins, strict=True)], -1)
            for side in (0, 1)
        )
        level = stream.uniform()
        zero = self._blind_spots(math.prod(vectors.shape))[..., None] * (1 + level.p)
        moved = self._displacement(cell, bins, level.p) + zero
        step = with_value(moved, jnp.where(level.upper, -level.q, level.p))
        x = jnp.where(level.upper, end, start) + step * (end - start)
        return clip_value(x, start, floats_on(lax.stop_gradient(end), -1))

    def _stages(self, mass: Array) -> Iterator[tuple[Array, Array, list[Array]]]:
        """For each dimension k: the joint law of the first k + 1, and what it would be if k were
        independent of those before it, and the marginals of the later ones, which are constants.

        Times those marginals, the differences of the two sum to the whole law less a constant. Each
        sums to 0 along its own dimension, so it is made up by a flow along that one alone.
        """
        axes = self._axes
        fixed = [self._marginal(lax.stop_gradient(mass), k) for k in range(len(axes))]
        for k in range(len(axes)):
            joint = mass.sum(axis=axes[k + 1 :], keepdims=True)
            apart = joint.sum(axis=axes[k], keepdims=True) * self._along(fixed[k], k)
            yield joint, apart, fixed[k + 1 :]

    def _displacement(self, cell: Array, bins: list[Array], place: Array) -> Array:
        """An array whose tangent is the velocity of a `place` in a cell, in units of its widths."""
        mass, parts = self._table.mass, []
        own = entries(self._flat(lax.stop_gradient(mass)), cell)
        for k, (joint, apart, later) in enumerate(self._stages(mass)):
            excess = joint - apart
            index = cell // math.prod(marginal.shape[-1] for marginal in later)
            flows = self._flat(jnp.cumsum(excess, self._axes[k])), self._flat(excess)
            through, here = entries(flows, index)
            weights = (entries(m, i) for m, i in zip(later, bins[k + 1 :], strict=True))
            weight = functools.reduce(operator.mul, weights, 1 / own)
            parts.append(((1 - place[..., k]) * here - through) * weight)
        return jnp.stack(parts, -1)

    def _blind_spots(self, draws: int) -> Array:
        """A term for the draws of each table; see `transport`."""
        table, axes = lax.stop_gradient(self._table), self._axes
        mass, parted = self._flat(table.mass), jnp.asarray(False)
        widths = [jnp.diff(x) for x in table.edges]
        marginals = [self._marginal(table.mass, k) for k in range(len(axes))]

        def spread(values: Array) -> Array:
            return self._flat(jnp.broadcast_to(values, table.mass.shape))

        def product(factors: Sequence[Array]) -> Array:
            """Of values for the bins of each of the last dimensions."""
            along = map(self._along, factors, range(len(axes) - len(factors), len(axes)))
            return spread(functools.reduce(operator.mul, along, jnp.ones((), mass.dtype)))

        solid = product([(width > 0).astype(mass.dtype) for width in widths]) > 0
        sparse = mass * transport.DIP < product(marginals)
        for k, (joint, apart, later) in enumerate(self._stages(table.mass)):
            flux = spread(_tails(joint + apart, axes[k])) * product(later)
            width, valley, tail = (
                spread(self._along(v, k))
                for v in (
                    widths[k],
                    transport.valleys(widths[k], marginals[k]),
                    _tails(marginals[k], -1),
                )
            )
            parted |= solid & (mass == 0) & (flux > transport.FAINT)
            parted |= transport.out_of_reach(flux * width, mass, valley | sparse, tail, draws)

        moving, heights = self._flat(self._table.mass), self._flat(self._table.heights)
        underflows = jnp.any((mass > 0) & (mass < transport.FAINT), axis=-1, keepdims=True)
        parted = jnp.broadcast_to(parted.any(axis=-1, keepdims=True), mass.shape)
        terms = transport.held(transport.LEAPS.format(self._name), moving, parted)
        terms += transport.held(
            transport.FILLS.format(self._name), heights, solid & (heights == 0) & ~underflows
        )
        terms += transport.held_twice(transport.SPEED_JUMPS.format(self._name), moving, mass >= 0)
        return terms.sum(axis=-1)


def _tails(mass: Array, axis: int) -> Array:
    """The smaller of the masses on the two sides of the middle of each bin."""
    axis %= mass.ndim
    return jnp.minimum(lax.cumsum(mass, axis), lax.cumsum(mass, axis, reverse=True)) - mass / 2


def _with_batch(x: Any, batch: Shape) -> Any:
    if x.shape[:-1] == batch:
        return x
    return (jnp if arguments.is_traced(x) else np).broadcast_to(x, batch + x.shape[-1:])
