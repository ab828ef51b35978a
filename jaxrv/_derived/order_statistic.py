"""The r-th smallest of n draws. Its level F(X) is a Beta(r, n - r + 1) variate.

That level is carried as a `Probability`, so the largest of 10^9 draws keeps the precision of the
law's upper tail.
"""

from __future__ import annotations

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.arguments import Numbers, Shape
from jaxrv._base.display import describe
from jaxrv._base.distribution import Distribution
from jaxrv._base.domain import Domain
from jaxrv._base.finite_table import FiniteTable
from jaxrv._base.flags import first_order, flag
from jaxrv._base.moments.averages import Moments, over_table
from jaxrv._base.moments.integrand import Integrand
from jaxrv._base.reporting import report
from jaxrv._base.rules import Rule, check_concrete, check_traced, is_finite
from jaxrv._base.stepped import reaches
from jaxrv._base.univariate import Bounds, Univariate
from jaxrv._derived import foreign, gaps
from jaxrv._derived.atoms import atom_at, first_integer
from jaxrv._families.standard_gamma import standard_gamma
from jaxrv._jax.control import compiled, standard_promotion
from jaxrv._jax.tracers import eagerly
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import log
from jaxrv._numerics.probability import ALWAYS, EVEN, NEVER, Probability
from jaxrv._numerics.roots import bisect
from jaxrv._random.stream import Stream
from jaxrv._special import beta_levels

_NAME = "order_statistic"
_MOST_UNRESOLVED = 2.0**-10  # the share of draws that may fall where the law's tail is not known
_TOO_DEEP = (
    f"{_NAME}: n is so large that the draws lie further out than dist resolves its tail. Give "
    "from_quantile an isf, from_cdf an sf, or from_logpdf and from_logpmf a lower tol; use "
    "float64; or take a smaller n."
)
_LEAPS = (
    f"{_NAME}: the law has a gap, or a valley that the draws do not enter, and the gradients of "
    "draws cannot show the mass that moves across it. Use dist.expect(f)."
)
_CORNERS = f"{_NAME}: draws have second derivatives only if the density is smooth. Use expect."


def _are_ranks(*ranks: Any) -> Any:
    a, b = ((rank >= 1) & (rank % 1 == 0) & is_finite(rank * 512) for rank in ranks)
    return a & b


_RANKS = Rule(
    ("r", "n - r + 1"), "whole numbers from 1 up, so that 1 <= r <= n", _are_ranks, (1, 1)
)


class OrderStatistic(Univariate):
    """The result of `order_statistic`."""

    base: Univariate
    # The ranks from either end. A float holds both, where it could not tell n - 1 from n.
    _from_bottom: Array
    _from_top: Array

    def __repr__(self) -> str:
        r, rest = self._from_bottom, self._from_top
        numbers = all(isinstance(x, float | np.ndarray | Array) for x in (r, rest))
        return describe(_NAME, dist=self.base, r=r, n=r + rest - 1 if numbers else rest)

    @property
    def dtype(self) -> np.dtype:
        """The dtype of the draws."""
        return self.base.dtype

    @property
    def _name(self) -> str:
        return _NAME

    @property
    def _float_dtype(self) -> np.dtype:
        return self.base._float_dtype

    @property
    def _domain(self) -> Domain:
        return self.base._domain

    @property
    def _part_shapes(self) -> dict[str, Shape]:
        ranks = {name: np.shape(vars(self)[name]) for name in ("_from_bottom", "_from_top")}
        return {"base": self.base.batch_shape, **ranks}

    @property
    def _shapes(self) -> tuple[Array, Array]:
        return self._from_bottom, self._from_top

    def _point(self, x: Array, dtype: np.dtype) -> Array:
        return self.base._point(x, dtype)

    def _prepared(self, *others: Any) -> tuple[Self, Array, np.dtype]:
        """The ranks are counts, and have no say in the dtype."""
        dist: Self = arguments.without_wrappers(self._current())
        dtype = dist.base._prepared(*others)[2]
        return *dist._cast(arguments.working_dtype(dtype))._sanitized(), dtype

    def _members(self, index: Array) -> Self | None:
        return self._members_of_parts(index)

    def _cast(self, dtype: np.dtype) -> Self:
        a, b = (lax.stop_gradient(jnp.asarray(x, dtype)) for x in self._shapes)
        return self._replace(base=self.base._cast(dtype), _from_bottom=a, _from_top=b)

    def _sanitized(self) -> tuple[Self, Array]:
        self = self._aligned()
        base, valid = self.base._sanitized()
        safe, whole = check_traced(
            _NAME, [_RANKS], dict(zip(_RANKS.names, self._shapes, strict=True))
        )
        a, b = safe.values()
        self, valid = self._replace(base=base, _from_bottom=a, _from_top=b), valid & whole
        if errors := self._log_tail_errors():
            resolved = jnp.maximum(*errors) <= math.log(_MOST_UNRESOLVED)
            valid &= report(~valid | resolved, _TOO_DEEP)
        return self, valid

    def _log_tail_errors(self) -> tuple[Array, Array] | None:
        """By Markov's inequality, r of n draws fall in a mass e with a chance under n e / r."""
        if (errors := self.base._log_tail_errors()) is None:
            return None
        a, b = self._shapes
        return errors[0] + log((a + b - 1) / a), errors[1] + log((a + b - 1) / b)

    def _bounds(self) -> Bounds:
        return self.base._bounds()

    def _atoms_within(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return self.base._atoms_within(lower, upper)

    def _is_atom(self, x: Array) -> Array:
        return self.base._is_atom(x)

    def _base_level(self, x: Array) -> Probability:
        return Probability(*(y.astype(self._from_top.dtype) for y in self.base._cdf(x)))

    def _cdf(self, x: Array) -> Probability:
        return beta_levels.cdf(*self._shapes, self._base_level(x))

    def _log_prob(self, x: Array) -> Array:
        level, own = self._base_level(x), self.base._log_prob(x).astype(self._from_top.dtype)
        if self._domain.discrete:
            return beta_levels.log_mass(*self._shapes, level, own)
        factor = beta_levels.log_pdf(*self._shapes, level)
        density = jnp.where(factor > -jnp.inf, own + factor, -jnp.inf)
        if self._domain.atoms != "some":
            return density
        atom = self._is_atom(x)
        mass = beta_levels.log_mass(*self._shapes, level, jnp.where(atom, own, -jnp.inf))
        return jnp.where(atom, mass, density)

    def _quantile(self, level: Probability, given: Array | None = None) -> Array:
        shape = jnp.broadcast_shapes(level.p.shape, self.batch_shape)
        level = Probability(
            *(jnp.broadcast_to(y, shape).astype(self._from_top.dtype) for y in level)
        )
        bottom, top = level.ends
        level = level.replace(bottom | top, EVEN)
        if not self._domain.discrete:
            level = beta_levels.quantile(*self._shapes, level)
            return self.base._quantile(level.replace(bottom, NEVER).replace(top, ALWAYS))

        # A search of the CDF itself, so that `quantile(cdf(k))` is k.
        fixed, goal = lax.stop_gradient((self, level))

        def reached(x: Array) -> Array:
            return reaches(fixed._cdf(fixed._point(x, goal.p.dtype)), goal, given)

        end = jnp.full(shape, jnp.inf, goal.p.dtype)
        if self._domain.integers:
            x = first_integer(reached, shape)
        else:
            x = atom_at(self.base, bisect(reached, -end, end))[0]
        low, high = self._atoms_within(-end, end)
        return jnp.where(bottom, low, jnp.where(top, high, x)).astype(self.dtype)

    def _draw(self, stream: Stream) -> Array:
        x, y = (standard_gamma(stream, shape).body for shape in self._shapes)
        level = Probability.from_tail(jnp.minimum(x, y) / (x + y), y < x)
        draws = self.base._quantile(level)
        if self._domain.smooth or self._domain.discrete:
            return draws
        whole = gaps.is_unbroken(lax.stop_gradient(self), atoms=False)
        return first_order(_CORNERS, jnp.asarray(False), draws) + flag(_LEAPS, whole, draws)

    def _expect(self, f: Integrand, order: int) -> Moments:
        if self._domain.integers or not isinstance(self.base, FiniteTable):
            return super()._expect(f, order)
        values = self.base._ascending()[0]
        values = jnp.broadcast_to(values, (*self.batch_shape, values.shape[-1]))
        points = lax.stop_gradient(jnp.moveaxis(values, -1, 0))
        fresh = (points != jnp.roll(points, 1, 0)).at[0].set(True)  # a value may repeat
        masses = accurate.exp(jnp.where(fresh, self._log_prob(points), -jnp.inf))
        return over_table(values, jnp.moveaxis(masses / masses.sum(axis=0), 0, -1), f, order)


@compiled()
def _is_too_deep(dist: OrderStatistic) -> Array:
    return jnp.any(dist.base._prepared()[1] & ~dist._prepared()[1])


def _exact(name: str, value: Numbers) -> Any:
    """Concrete numbers as NumPy's, in which n - r is exact where JAX's floats would round it."""
    value = value if type(value) is int else arguments.as_numbers(_NAME, name, value)
    if arguments.is_traced(value) or isinstance(value, int | float):
        return value
    value = np.asarray(value)
    return value.astype(np.int64 if value.dtype.kind in "iub" else np.float64)


def order_statistic(dist: Univariate, r: Numbers, n: Numbers) -> Univariate:
    """Make the distribution of the r-th smallest of n independent draws.

        P(X_(r) <= x) = I(dist.cdf(x); r, n - r + 1)

    I is the regularised incomplete beta function. A draw is the quantile of `dist` at a beta
    variate, so its cost does not depend on n. The law may be discrete.

    Args:
        dist: a univariate jaxrv distribution.
        r: the rank: 1 for the minimum, and n for the maximum.
        n: the number of draws. It and `r` may be arrays, which broadcast with the batch.

    Returns:
        A univariate distribution, with gradients in the parameters of `dist`.

    Raises:
        TypeError: if `dist` is not a univariate jaxrv distribution.
        ValueError: unless concrete `r` and `n` are whole numbers with 1 <= r <= n, or if `dist` is
            numerical and does not resolve the tail in which the draws lie. Traced ones give NaN or
            -1.

    References:
        Devroye (1986), "Non-uniform random variate generation", chapter V.

    Examples:
        >>> import jaxrv
        >>> largest = jaxrv.order_statistic(jaxrv.Normal(), 10**9, 10**9)
        >>> round(float(largest.quantile(0.5)), 3)
        6.057
    """
    foreign.refuse_foreign(_NAME, dist, "It must have a CDF and quantiles.")
    if not (isinstance(dist, Distribution) and dist._domain.scalar):
        raise TypeError(f"{_NAME}: dist must be a univariate jaxrv distribution, got {dist!r}")
    r, n = _exact("r", r), _exact("n", n)
    arguments.broadcast_shape(_NAME, {"dist": dist.batch_shape, "r": np.shape(r), "n": np.shape(n)})
    a, b = (arguments.as_floats(_NAME, "n", x) for x in (r, _rank_from_top(r, n)))
    # In float64 first, since rounding could make them whole.
    for dtype in (np.dtype(float), arguments.working_dtype(dist._float_dtype)):
        check_concrete(_NAME, [_RANKS], dict(zip(_RANKS.names, (a, b), strict=True)), dtype)
    result = OrderStatistic._of(base=dist, _from_bottom=a, _from_top=b)
    result._note_ranks()
    current = result._current()
    exact = type(current.base)._log_tail_errors is Univariate._log_tail_errors
    if not exact and arguments.can_compute(*jax.tree.leaves(current)):
        with eagerly():
            if _is_too_deep(current):
                raise ValueError(_TOO_DEEP)
    return result


@standard_promotion
def _rank_from_top(r: Any, n: Any) -> Any:
    if arguments.is_traced(r, n):  # a Python integer may be too large for JAX's
        r, n = (float(x) if type(x) is int and abs(x) >= 2**31 else x for x in (r, n))
    return (n - r) + 1
