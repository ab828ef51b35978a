"""A density that is interpolated between the points of a table."""

from __future__ import annotations

from typing import Literal

import numpy as np
from jax import Array

from jaxrv._base import arguments
from jaxrv._base.arguments import Numbers
from jaxrv._families.tables.interpolation import Linear
from jaxrv._families.tables.logarithmic import LogLinear, PowerLaw
from jaxrv._families.tables.piecewise import Piecewise
from jaxrv._families.tables.reading import Columns

INTERPOLATIONS = {"linear": Linear(), "log": LogLinear(), "loglog": PowerLaw()}


class Tabulated(Piecewise):
    """The law whose density is proportional to an interpolant, and is 0 outside the table.

    Between two points (x0, a) and (x1, b), with t = (x - x0) / (x1 - x0), the interpolant is

        "linear":  (1 - t) a + t b
        "log":     a^(1 - t) b^t
        "loglog":  a^(1 - t) b^t,  with t = log(x / x0) / log(x1 / x0)

    So in the last two a 0 leaves no mass between its neighbours. The CDF is inverted in closed
    form, with no tolerance.

    Args:
        x: two or more points along the last axis, increasing or decreasing. A repeated point is a
            jump. Other axes are a batch.
        pdf: the density at each point, in any unit: finite and at least 0.
        interpolation: "linear", "log" or "loglog". The last needs x > 0.

    Raises:
        ValueError: if a concrete entry is invalid, or the dtype cannot tell two points apart. The
            message names the entry. A traced one gives NaN.

    References:
        Chen and Asau (1974), "On generating random variates from an empirical distribution".

    Examples:
        >>> import jaxrv
        >>> float(jaxrv.Tabulated([0, 1, 2], [0, 5, 0]).cdf(0.5))
        0.125
        >>> power_law = jaxrv.Tabulated([1, 100], [1, 0.01], interpolation="loglog")
        >>> round(float(power_law.quantile(0.5)), 3)
        10.0
    """

    x: Array
    pdf: Array
    interpolation: str
    _static = ("interpolation",)

    def __init__(
        self,
        x: Numbers,
        pdf: Numbers,
        *,
        interpolation: Literal["linear", "log", "loglog"] = "linear",
    ) -> None:
        arguments.one_of("Tabulated", "interpolation", interpolation, INTERPOLATIONS)
        x = arguments.as_floats("Tabulated", "x", x)
        pdf = arguments.as_floats("Tabulated", "pdf", pdf)
        points, values = np.shape(x), np.shape(pdf)
        if not points or points[-1] < 2 or points[-1:] != values[-1:]:
            binned = bool(points and values) and points[-1] == values[-1] + 1
            raise ValueError(
                "Tabulated: x and pdf must be vectors of one length, at least 2, or batches of "
                f"such, got shapes {points} and {values}"
                + ". For bins between edges, use jaxrv.Histogram."
                * binned
            )
        self._set(x=x, pdf=pdf, interpolation=interpolation)
        self._check()

    @property
    def _columns(self) -> Columns:
        return Columns("Tabulated", "x", "pdf", INTERPOLATIONS[self.interpolation])
