"""A density that is constant in each bin."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from jax import Array

from jaxrv._base import arguments
from jaxrv._base.arguments import Numbers
from jaxrv._families.tables.grid import Grid
from jaxrv._families.tables.interpolation import COUNTED, FLAT
from jaxrv._families.tables.piecewise import Piecewise
from jaxrv._families.tables.reading import Columns


class Histogram(Piecewise):
    """The law of a histogram, in one dimension or in several.

        f(x) = counts[i] / (sum(counts) (edges[i + 1] - edges[i])),  edges[i] <= x < edges[i + 1]

    Draws are by inversion, and none falls in an empty bin. With a list of edges, as
    `np.histogramdd` returns, draws are vectors, and the law has no CDF or quantiles.

    Args:
        counts: the mass of each bin along the last axis, in any unit: finite, at least 0 and not
            all 0. Other axes are a batch.
        edges: one more than there are bins, increasing or decreasing. For d dimensions, a list or
            tuple of d such arrays, which belong to the last d axes of `counts`.
        density: whether `counts` holds the heights of the bins, and not their masses.

    Raises:
        ValueError: if a concrete entry is invalid, or the dtype cannot tell two edges apart. The
            message names the entry. A traced one gives NaN.

    References:
        Chen and Asau (1974), "On generating random variates from an empirical distribution".

    Examples:
        >>> import jax, numpy as np, jaxrv
        >>> float(jaxrv.Histogram([1, 1], [0, 1, 1001]).quantile(0.5))
        1.0
        >>> points = np.random.default_rng(0).normal(size=(1000, 2))
        >>> jaxrv.Histogram(*np.histogramdd(points)).sample(jax.random.key(0), 5).shape
        (5, 2)
    """

    counts: Array
    edges: Array
    density: bool
    _static = ("density",)

    def __new__(
        cls, counts: Numbers, edges: Numbers | Sequence[Numbers], *, density: bool = False
    ) -> Any:
        """A law of vectors for a list of edges. Python then does not call `__init__`."""
        density = bool(arguments.one_of("Histogram", "density", _plain(density), (False, True)))
        if isinstance(edges, list | tuple) and edges and _has_axes(edges[0]):
            counts = arguments.as_floats("Histogram", "counts", counts)
            return Grid._read_from(counts, edges, density)
        return object.__new__(cls)

    def __init__(
        self, counts: Numbers, edges: Numbers | Sequence[Numbers], *, density: bool = False
    ) -> None:
        counts = arguments.as_floats("Histogram", "counts", counts)
        edges = arguments.as_floats("Histogram", "edges", edges)
        bins, shape = np.shape(counts), np.shape(edges)
        if not bins or not bins[-1] or shape[-1:] != (bins[-1] + 1,):
            raise ValueError(
                "Histogram: counts must be a non-empty vector, or a batch of such, and edges one "
                f"longer, got counts of shape {bins} and edges of shape {shape}"
                + ". For heights at points, use jaxrv.Tabulated."
                * (shape[-1:] == bins[-1:] != ())
            )
        self._set(counts=counts, edges=edges, density=bool(density))
        self._check()

    @property
    def _columns(self) -> Columns:
        return Columns("Histogram", "edges", "counts", FLAT if self.density else COUNTED)


def _plain(flag: Any) -> Any:
    return bool(flag) if isinstance(flag, np.bool_) else flag


def _has_axes(x: Any) -> bool:
    return isinstance(x, list | tuple | range) or getattr(x, "ndim", 0) > 0
