"""A distribution given by its quantile function, sampled as quantile(U)."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.arguments import can_compute, default_float
from jaxrv._base.closure import Closure
from jaxrv._base.domain import Domain
from jaxrv._base.precomputed import Precomputed
from jaxrv._base.reporting import UnavailableError, report
from jaxrv._base.univariate import Bounds, Univariate
from jaxrv._inversion.built import check_unstacked
from jaxrv._inversion.either_mode import either_mode
from jaxrv._inversion.levels import as_probability, log_finest_tails
from jaxrv._inversion.steps import Subject, unless_steps_move
from jaxrv._jax.control import compiled
from jaxrv._jax.jumps import may_jump
from jaxrv._jax.tracers import eagerly
from jaxrv._numerics.count import Count
from jaxrv._numerics.derivatives import spoiled_unless, with_value
from jaxrv._numerics.probability import NEVER, Probability
from jaxrv._numerics.roots import bisect, floats_on
from jaxrv._random.stream import Stream

_TAILS = (0.001, 0.07, 0.29, 0.47)  # checked on both sides; few, since a batch pays for each
_NOT_A_QUANTILE = (
    "from_quantile: quantile(u) must be a number that never decreases as u goes from 0 to 1, or "
    "never increases, and isf(q) must be quantile(1 - q), but at u = {} the result is {}. Check "
    "the formula and its parameters; for any other function g of a uniform, use "
    "jaxrv.transform(jaxrv.Uniform(), g)."
)
_STEP_REMEDY = "Sample the parts on either side of it by themselves, and weight the means."
_ROUNDINGS = 1024  # by which a user's formula may miss a point that is in no gap
_SCOUTS = (np.arange(256) + 0.5) / 256  # levels between which a jump that moves is looked for


class FromQuantile(Precomputed, Univariate):
    """The result of `from_quantile`."""

    _lower: Closure
    _upper: Closure | None
    _fault: Array  # a level at which the functions are wrong, or 0, and their value there
    _falls: Array  # whether they decrease, so that the quantile at u is their value at 1 - u
    _computed = ("_fault", "_falls")
    _stores_derived = False

    def _derive(self) -> dict[str, Any]:
        return dict(zip(self._computed, _examine(self._lower, self._upper), strict=True))

    @property
    def _name(self) -> str:
        return "from_quantile"

    @property
    def dtype(self) -> np.dtype:
        """The dtype of the draws: what the quantile function returns."""
        return np.dtype(self._lower.result.dtype)

    @property
    def _float_dtype(self) -> np.dtype:
        return default_float()

    @property
    def _domain(self) -> Domain:
        domain = Domain("line", "possible").in_dtype(self.dtype)
        return domain._replace(atoms="only") if domain.integers else domain

    def _sanitized(self) -> tuple[Self, Array]:
        level, value = self._fault[..., 0], self._fault[..., 1]
        check_unstacked(self._name, level)
        valid = report(level == 0, _NOT_A_QUANTILE, level, value)
        return jax.tree.map(lambda x: spoiled_unless(valid, jnp.asarray(x)), self), valid

    def _point(self, x: Array, dtype: np.dtype) -> Array:
        exact = self._domain.discrete and jnp.issubdtype(x.dtype, jnp.integer)
        return x if exact else x.astype(dtype)

    def _bounds(self) -> Bounds:
        """The values at 0 and 1 or, where a formula breaks down, at the levels next to them."""
        tails = np.array([[0], [jnp.finfo(default_float()).tiny]], default_float())
        upper = jnp.array([False, True])
        at, beside = self._call(Probability.from_tail(jnp.asarray(tails), upper))
        broken = jnp.isnan(at) | jnp.where(upper, at < beside, at > beside)
        low, high = jnp.where(broken, beside, at).astype(int if self._domain.discrete else float)
        return low, high

    def _log_tail_errors(self) -> tuple[Array, Array]:
        near_0, near_1 = log_finest_tails(default_float(), self._upper is not None)
        return jnp.where(self._falls, near_1, near_0), jnp.where(self._falls, near_0, near_1)

    def _quantile(self, level: Probability, given: Array | None = None) -> Array:
        """A level that has underflowed is still inside (0, 1), so it must not give an end."""
        tiny = jnp.finfo(default_float()).tiny
        p, q = (
            jnp.where((side < tiny) & (log_side > -jnp.inf), tiny, side)
            for side, log_side in ((level.p, level.log_p), (level.q, level.log_q))
        )
        x = self._call(level._replace(p=p, q=q))
        if given is None:
            return x
        end = jnp.where(level.upper, *lax.stop_gradient(self)._bounds()[::-1]).astype(x.dtype)
        return jnp.where((level.tail == 0) & (x != end), end, x)

    def _draw(self, stream: Stream) -> Array:
        x = self._as_given(stream.uniform())
        if self._domain.discrete:
            return x
        subject = Subject(_at_levels, None, self._name, "quantile", _STEP_REMEDY)
        levels = jnp.asarray(_SCOUTS[:, None], default_float())
        return x + unless_steps_move(subject, self._lower, levels, (0, 1)).astype(x.dtype)

    def _call(self, level: Probability) -> Array:
        """The quantile, with no care for the ends."""
        return self._as_given(level.flip(self._falls))

    def _as_given(self, level: Probability) -> Array:
        """The user's function for the side that `level` is on."""
        if self._upper is None:
            # Floats near 1 are coarse, and 1 itself is for the end of the support alone.
            last = 1 - jnp.finfo(default_float()).epsneg
            u = jnp.where(
                level.log_q > -jnp.inf, with_value(level.p, jnp.minimum(level.p, last)), 1
            )
            return either_mode(self._lower).map(u)
        upper = level.upper
        above = either_mode(self._upper).map(jnp.where(upper, level.q, 0.5)).astype(self.dtype)
        return jnp.where(upper, above, either_mode(self._lower).map(jnp.where(upper, 0.5, level.p)))

    def _at_most(self, tail: Array, upper: Array, x: Count) -> Array:
        """Whether a quantile is at most `x`, exactly, even for integers that floats skip."""
        quantile = self._call(Probability.from_tail(tail, upper))
        return Count.of(quantile).minus(x) <= 0 if self._domain.discrete else quantile <= x.rounded

    def _cdf(self, x: Array) -> Probability:
        point = Count.of(x)
        upper = self._at_most(jnp.full_like(point.rounded, 0.5), jnp.asarray(False), point)
        level = as_probability(_find_tail(self, point, upper), upper)
        return level.replace(x == -jnp.inf, NEVER)  # quantiles that overflow are not down there

    def _log_prob(self, x: Array) -> Array:
        raise UnavailableError(
            "from_quantile: a quantile function alone does not say whether the law has a density "
            "or a mass function, so there is no log_prob. Build the distribution with from_cdf or "
            "from_logpdf, or pair its sampler with a density in jaxrv.Proposal."
        )


def _at_levels(quantile: Closure, rows: Array) -> Array:
    return either_mode(quantile).map(rows[:, 0]).astype(rows.dtype)


@jax.custom_jvp
def _find_tail(dist: FromQuantile, x: Count, upper: Array) -> Array:
    """The mass beyond `x` on its nearer side: the last float of [0, 1/2] whose quantile is."""
    zero = jnp.zeros_like(x.rounded)
    past_half = floats_on(zero + 0.5, 1)
    first_outside = bisect(lambda tail: dist._at_most(tail, upper, x) == upper, zero, past_half)
    tail = floats_on(first_outside, -1)
    return jnp.where(tail > jnp.finfo(tail.dtype).tiny, tail, 0)


@_find_tail.defjvp
def _find_tail_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Differentiate quantile(tail) = x. Where the quantile is flat it tells nothing: NaN."""
    dist, _, upper = primals
    tail = _find_tail(*primals)
    inner = jnp.where(tail > 0, tail, 0.25)

    def quantile(dist: FromQuantile, tail: Array) -> Array:
        return dist._call(Probability.from_tail(tail, upper)).astype(tail.dtype)

    last, slope = jax.jvp(lambda t: quantile(dist, t), (inner,), (jnp.ones_like(inner),))
    _, shift = jax.jvp(lambda d: quantile(d, inner), (dist,), (tangents[0],))
    factor = jnp.where(tail > 0, 1 / jnp.where(slope == 0, jnp.nan, slope), 0)
    # In a gap the CDF is the level of the quantile's jump, which stays unless a parameter moves it.
    x, eps = primals[1].rounded, jnp.finfo(tail.dtype).eps
    step = jnp.where(upper & (dist._upper is None), 1, tail) * abs(slope) + abs(x)
    in_gap = (abs(last - x) > _ROUNDINGS * eps * step) & (tail > 0)
    functions = dist._lower, dist._upper
    moves = may_jump(lambda pair, u: [f.map(u) for f in pair if f], functions, inner)
    factor = jnp.where(in_gap, jnp.nan if moves else 0, factor)
    return tail, (tangents[1].rounded - shift) * factor


@compiled()
def _examine(lower: Closure, upper: Closure | None) -> tuple[Array, Array]:
    """The `_fault` and `_falls` of a user's functions, from their values at a few levels."""
    tails = (float(jnp.finfo(default_float()).epsneg), *_TAILS)
    tail = jnp.array(tails + tails[::-1], default_float())
    level = Probability.from_tail(tail, jnp.arange(tail.size) >= len(tails))
    dist = lax.stop_gradient(
        FromQuantile._of(_lower=lower, _upper=upper, _fault=None, _falls=None, _seal=None)
    )
    values = dist._as_given(level)
    # A formula may break down at the outermost levels, so they only settle a tie.
    x, u = values[1:-1], level.p[1:-1]
    rises, drops = _exceeds(x[1:], x[:-1]), _exceeds(x[:-1], x[1:])
    falls = jnp.where((rises | drops).any(), x[-1] < x[0], _exceeds(values[0], values[-1]))
    wrong = jnp.isnan(x) | jnp.pad(jnp.where(falls, rises, drops), (1, 0)) | jnp.isinf(x).all()
    first = jnp.argmax(wrong)
    return jnp.stack([jnp.where(wrong.any(), u[first], 0), x[first].astype(tail.dtype)]), falls


def _exceeds(x: Array, y: Array) -> Array:
    """x > y, beyond the few roundings by which a flat part may wobble."""
    if not jnp.issubdtype(x.dtype, jnp.floating):
        return x > y
    return x * (1 + jnp.where(x > 0, -4, 4) * jnp.finfo(x.dtype).eps) > y


def from_quantile(
    quantile: Callable[[Array], Array], *, isf: Callable[[Array], Array] | None = None
) -> FromQuantile:
    """Make a distribution from its quantile function.

        X = quantile(U),  U uniform on (0, 1)

    The law may have jumps and flat parts. A decreasing function g, such as -log(u), gives the law
    of g(U), whose quantile at u is g(1 - u).

    Args:
        quantile: a monotone function of one u in (0, 1). It may return integers.
        isf: the function q -> quantile(1 - q). A float32 cannot come closer to 1 than 2^-24, so
            pass it to resolve the upper tail as finely as the lower one.

    Returns:
        A univariate distribution. Its CDF is found by bisection, and it has no `log_prob`.

    Raises:
        ValueError: if the function is NaN or turns round at eight trial probabilities. When it is
            traced, results are NaN.

    Examples:
        >>> import jax, jax.numpy as jnp, jaxrv
        >>> key = jax.random.key(0)
        >>> dist = jaxrv.from_quantile(lambda u: -jnp.log1p(-u), isf=lambda q: -jnp.log(q))
        >>> dist.sample(key, (3,)).shape
        (3,)
    """
    lower = Closure.scalar("from_quantile", "quantile", quantile)
    upper = None if isf is None else Closure.scalar("from_quantile", "isf", isf)
    fault: Any
    falls: Any
    if can_compute(*jax.tree.leaves((lower, upper))):
        with eagerly():
            fault, falls = map(np.asarray, _examine(lower, upper))
        if fault[0]:
            raise ValueError(_NOT_A_QUANTILE.format(*(f"{value:.7g}" for value in fault)))
    else:
        fault, falls = _examine(lower, upper)
    return FromQuantile._of(_lower=lower, _upper=upper, _fault=fault, _falls=falls)._sealed()
