"""A law given by a table of values and weights: alias draws, and a CDF from running sums."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.moments.averages import Moments, over_table
from jaxrv._base.moments.integrand import Integrand
from jaxrv._base.stepped import Stepped, reaches, underflows
from jaxrv._base.univariate import Bounds
from jaxrv._numerics.count import Count, power_of_two_below
from jaxrv._numerics.derivatives import with_value
from jaxrv._numerics.elementary import log
from jaxrv._numerics.lookup import entries, first_index
from jaxrv._numerics.probability import Probability
from jaxrv._random.alias import AliasTable, normalized, summable

NO_MASS = (
    "truncate: the distribution has no mass on lower < X <= upper, or too little to tell from "
    "rounding, for lower={}, upper={}. Choose an interval that overlaps its support."
)


class FiniteTable(Stepped):
    """A subclass builds `_table` and gives its entries in `_ascending` order of value."""

    _table: AliasTable

    def _ascending(self) -> tuple[Array, Array]:
        """The values, which may repeat, and their weights, along the last axis."""
        raise NotImplementedError

    def _log_tails(self, below: Array, above: Array) -> tuple[Array, Array]:
        """The logarithms of two running sums of the weights, each over its total."""
        return (
            guarded_log(below) - log(below[..., -1:]),
            guarded_log(above) - log(above[..., :1]),
        )

    def _possible(self) -> Array:
        """Which of the ascending entries have any mass."""
        return self._ascending()[1] > 0

    def _ends(self) -> tuple[Array, Array]:
        """The first and the last entry that has any mass."""
        possible = self._possible()
        axis = possible.ndim - 1
        from_top = lax.argmax(possible[..., ::-1], axis, jnp.int32)
        return lax.argmax(possible, axis, jnp.int32), possible.shape[-1] - 1 - from_top

    def _bounds(self) -> Bounds:
        low, high = (entries(self._ascending()[0], end) for end in self._ends())
        return low, high

    def _atoms_within(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        values, possible, (first, last) = self._ascending()[0], self._possible(), self._ends()
        axis, size = possible.ndim - 1, possible.shape[-1]
        places = lax.iota(jnp.int32, size)
        following = lax.cummin(jnp.where(possible, places, last[..., None]), axis, reverse=True)
        preceding = lax.cummax(jnp.where(possible, places, first[..., None]), axis)
        low = entries(values, entries(following, jnp.minimum(self._rank(lower), size - 1)))
        high = entries(values, entries(preceding, jnp.maximum(self._rank(upper) - 1, 0)))
        narrow = self._domain.integers and values.dtype.itemsize < 4  # callers count on from them
        return (low.astype(int), high.astype(int)) if narrow else (low, high)

    def _levels(self) -> Probability:
        """The probability of the first 0, 1, ..., n entries."""
        weights = summable(self._ascending()[1])
        below, above = cumulative_mass(weights), cumulative_mass(weights[..., ::-1])[..., ::-1]
        p, q = shares(below, below[..., -1:]), shares(above, above[..., :1])
        far_p, far_q = self._log_tails(below, above)

        def logarithm(p: Array, q: Array, far: Array) -> Array:
            direct = Probability.from_pair(jnp.where(underflows(p), 1, p), q).log_p
            return jnp.where(underflows(p), far, direct)

        return Probability(p, q, logarithm(p, q, far_p), logarithm(q, p, far_q))

    def _rank(self, x: Array) -> Array:
        """How many entries have a value of at most `x`."""
        values = lax.stop_gradient(self._ascending()[0])
        shape = jnp.broadcast_shapes(x.shape, self.batch_shape)
        point = Count.of(lax.stop_gradient(x))
        return first_index(
            lambda i: Count.of(entries(values, i)).minus(point) > 0, values.shape[-1], shape
        )

    def _expect(self, f: Integrand, order: int) -> Moments:
        values, weights = self._ascending()
        return over_table(values, normalized(weights.astype(f.dtype)), f, order)

    def _cdf(self, x: Array) -> Probability:
        return entries(self._levels(), self._rank(x))

    def _quantile(self, level: Probability, given: Array | None = None) -> Array:
        values = self._ascending()[0]
        levels, level = lax.stop_gradient((self._levels(), level))
        shape = jnp.broadcast_shapes(level.p.shape, self.batch_shape)
        index = first_index(
            lambda i: reaches(entries(levels, i + 1), level, given), values.shape[-1], shape
        )
        first, last = self._ends()
        index = jnp.where(level.log_p == -jnp.inf, first, jnp.clip(index, first, last))
        return entries(values, jnp.where(level.log_q == -jnp.inf, last, index))


def guarded_log(x: Array) -> Array:
    """The logarithm, whose gradient at 0 is 0 and so spoils no other."""
    return jnp.where(x > 0, log(jnp.where(x > 0, x, 1)), -np.inf)


def cumulative_mass(weights: Array) -> Array:
    """0 and the cumulative sums, to a float's precision, rising at positive weights only."""
    axis = weights.ndim - 1
    weights = jnp.concatenate([jnp.zeros_like(weights[..., :1]), weights], axis)
    rough = lax.cumsum(weights, axis)
    lost = (jnp.roll(rough, 1, axis).at[..., 0].set(0) - rough) + weights
    refined = lax.stop_gradient(jnp.where(weights > 0, rough + lax.cumsum(lost, axis), 0))
    return with_value(rough, lax.cummax(refined, axis))


def shares(sums: Array, total: Array) -> Array:
    """sums / total, which is exact wherever a float holds it, as at 1/4 and at 1.

    A GPU's quotient can be two floats off, and so can a CPU's, where XLA multiplies by the
    reciprocal of a lone divisor. The exact remainder of the division mends it.
    """
    rough = sums / total
    share, sums, total = lax.stop_gradient((rough, sums, total))
    unit = 1 / power_of_two_below(total)  # so that no part of the remainder underflows
    remainder = Count.of(sums * unit, sums.dtype).minus_product(
        Count.of(total * unit, sums.dtype), share
    )
    mended = jnp.where(underflows(share), share, share + remainder / (total * unit))
    return with_value(rough, mended)
