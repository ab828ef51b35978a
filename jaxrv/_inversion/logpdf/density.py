"""An unnormalised density with everything that its gradients can depend on."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrv._base.closure import Closure
from jaxrv._inversion.logpdf.cells import first_cells
from jaxrv._inversion.logpdf.refine import Partition, refine


def precision_of(function: Closure, x: Array) -> float:
    """The rounding unit of a user's function, which may compute in less than the dtype of `x`."""
    single = function.result.dtype == jnp.float32 and not function.result.weak_type
    return float(jnp.finfo(jnp.float32 if single else x.dtype).eps)


class Density(NamedTuple):
    """The ends and the breakpoints are where the density may jump or have a pole as they move."""

    logpdf: Closure
    low: Array
    high: Array
    breakpoints: Array

    @property
    def eps(self) -> float:
        """The rounding unit of the log density."""
        return precision_of(self.logpdf, self.low)

    @property
    def anchors(self) -> Array:
        """The ends and the breakpoints."""
        return jnp.concatenate([self.low[None], self.high[None], self.breakpoints])

    def integrate(
        self, centers: Array, tol: Array | float, capacity: int, *, invert: bool
    ) -> Partition:
        """Find the mass and integrate it."""
        cells = first_cells(self.low, self.high, jnp.append(self.breakpoints, centers), capacity)
        return refine(self.logpdf.map, cells, tol, self.eps, invert=invert)
