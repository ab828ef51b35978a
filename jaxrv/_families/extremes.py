"""What the two laws of extreme value theory share."""

import jax.numpy as jnp
from jax import Array

from jaxrv._base.arguments import Numbers
from jaxrv._base.parametric import Family
from jaxrv._base.rules import finite, positive
from jaxrv._base.univariate import Continuous
from jaxrv._numerics.derivatives import clip_value, divide
from jaxrv._numerics.elementary import log
from jaxrv._special.box_cox import box_cox, inverse_box_cox


class Extreme(Family, Continuous):
    """The law of loc + scale (exp(xi Y) - 1) / xi. A subclass writes the formulas of Y."""

    xi: Array
    loc: Array
    scale: Array
    _rules = (finite("xi"), finite("loc"), positive("scale"))

    def __init__(self, xi: Numbers, loc: Numbers = 0.0, scale: Numbers = 1.0) -> None:
        self._set(xi=xi, loc=loc, scale=scale)

    def _end(self, side: int) -> Array:
        """The image of Y = side * inf."""
        bounded = side * self.xi < 0
        end = self.loc - divide(self.scale, jnp.where(bounded, self.xi, 1))
        return jnp.where(bounded, end, side * jnp.inf)

    def _reduced(self, x: Array) -> Array:
        """The Y of a point in the support."""
        return inverse_box_cox(x - self.loc, self.xi, self.scale)

    def _from_reduced(self, y: Array) -> Array:
        return clip_value(self.loc + box_cox(y, self.xi, self.scale), *self._bounds())

    def _log_upper_tail(self, x: Array, y: Array) -> Array:
        """log(exp(-y) dy / dx), with its limit at a finite upper end."""
        power = 1 + self.xi
        at_end = (x == self._end(1)) & (power != 0)
        return jnp.where(at_end, jnp.where(power > 0, -jnp.inf, jnp.inf), -power * y) - log(
            self.scale
        )
