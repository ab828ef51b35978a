"""Poles that lie between two floats.

In log(0.3 - x) evaluated in float64 the pole is at 0.3, while the end of the support is the nearest
float32. A pole holds much mass within that distance. So beside each anchor the density is fitted
as (d + shift)^power, with d the distance from the anchor, and the pole is moved onto the anchor.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._inversion.logpdf.cells import Cells
from jaxrv._jax.control import pin, when
from jaxrv._numerics.count import Count
from jaxrv._numerics.elementary import log, polynomial
from jaxrv._numerics.lookup import entries
from jaxrv._numerics.roots import count_below, floats_on

# Distances are in floats. Four points fit the law and a smooth factor, and the fifth tests them.
_DISTANCES = 4.0 * 2.0 ** np.arange(5)
_MOST_SHIFT = 2.5  # what a few roundings of an end can add up to
_LEAST_SHIFT = 2.0**-18  # less is the rounding of the fit itself
_MISFIT = 2.0**-10  # allowed at the fifth point, as a part of the power
_WEAKEST = 2.0**-8  # a power nearer to 0 is no pole


def _bends(values: Array | np.ndarray) -> Array | np.ndarray:
    """Differences over doubling distances, in which a constant and a linear term cancel."""
    return 3 * values[1:-1] - 2 * values[:-2] - values[2:]


def _shift_series() -> tuple[list[float], float, float]:
    """The shift as a polynomial in the ratio of the first two bends, and that ratio's range."""
    shifts = _MOST_SHIFT * np.cos(np.linspace(0, np.pi, 64))
    first, second, _ = _bends(np.log(_DISTANCES[:, None] + shifts))
    ratios = first / second
    excess = 1 - 1 / ratios
    series = np.polynomial.Polynomial.fit(excess, shifts / excess, 12).convert().coef
    return list(map(float, series)), float(excess.min()), float(excess.max())


_SERIES, _LEAST_EXCESS, _MOST_EXCESS = _shift_series()


def _spacing(anchors: Array) -> Array:
    """The step from each anchor to its floats, with axis 0 for the left and the right side."""
    size = jnp.where(jnp.isfinite(anchors), abs(anchors), 0)
    return pin(np.array([[-1], [1]], anchors.dtype) * (floats_on(size, 1) - size))


def beside(anchors: Array) -> Array:
    """The points at which `Poles.of` needs the log density."""
    distances = _DISTANCES.astype(anchors.dtype)[:, None, None]
    return jnp.where(jnp.isfinite(anchors), anchors, 0) + distances * _spacing(anchors)


class Poles(NamedTuple):
    """`fits` has a column for the left side of each anchor, then one for each right side."""

    anchors: Array  # in order
    # Rows: the spacing, or 0 if there is nothing to move; the shift; the power; and the two parts
    # of the log density at the first of the distances.
    fits: Array

    @staticmethod
    def of(anchors: Array, values: Count, eps: Array) -> Poles:
        """From the log density `beside` the anchors, whose rounding unit is `eps`."""
        value = Count(values.rounded[0], values.rest[0])
        first, second, third = _bends(pin(values.minus(value)))
        excess = (first - second) / first
        shift = pin(excess * polynomial(excess, _SERIES))
        distances = _DISTANCES.astype(anchors.dtype)[:, None, None]
        model = _bends(pin(log((distances + shift) / _DISTANCES[0])))
        power, spacing = first / model[0], _spacing(anchors)
        noise = 64 * eps * (1 + abs(value.rounded))
        found = (excess > _LEAST_EXCESS) & (excess < _MOST_EXCESS) & (abs(power) > _WEAKEST)
        found &= abs(shift) > noise / abs(power) + _LEAST_SHIFT
        found &= abs(third - power * model[2]) < _MISFIT * abs(power)
        found &= anchors != 0
        fits = jnp.where(pin(found), jnp.stack([spacing, shift, power, *value]), 0)
        return Poles(anchors, fits.reshape(len(fits), -1))

    def mend(self, cells: Cells, x: Array, values: Count) -> Count:
        """The `values` at the nodes `x` of the cells, with each pole on its anchor."""
        return when(self.fits[0] != 0, lambda: self._moved(cells, x, values), values)

    def _moved(self, cells: Cells, x: Array, values: Count) -> Count:
        only_ends = self.anchors.size == 2  # spare the program a search
        number = (
            (cells.anchor > self.anchors[0]).astype(jnp.int32)
            if only_ends
            else count_below(self.anchors, cells.anchor)
        )
        fits = self.fits[:, number + jnp.where(cells.rightward, self.anchors.size, 0)]
        spacing, shift, power, value = *fits[:3], Count(*fits[3:])
        moves = (spacing != 0) & (entries(self.anchors, number) == cells.anchor)
        d, first = (x - cells.anchor) / spacing, float(_DISTANCES[0])
        # Nearer than the first distance the formula may be past its pole: continue the law.
        near = d < first
        ratio = jnp.where(near, d / (first + shift), 1 / (1 + shift / d))
        base = values.replace(near, value)
        return values.replace(moves, Count(base.rounded, base.rest + power * log(ratio)))
