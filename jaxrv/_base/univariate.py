"""Distributions on the line: tails, quantiles and the support."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments, rules
from jaxrv._base.arguments import Numbers
from jaxrv._base.distribution import Distribution
from jaxrv._base.domain import Domain
from jaxrv._base.moments.averages import Moments
from jaxrv._base.moments.integrand import Integrand, expect, traced
from jaxrv._base.moments.quadrature import by_quadrature
from jaxrv._base.moments.summation import by_summation
from jaxrv._jax.blocks import in_blocks
from jaxrv._jax.control import compiled
from jaxrv._jax.sharding import partitioned
from jaxrv._numerics.derivatives import clip_value, with_value
from jaxrv._numerics.markers import mark_invalid
from jaxrv._numerics.monotone import monotone
from jaxrv._numerics.probability import ALWAYS, EVEN, NEVER, Probability
from jaxrv._random.stream import Stream

Bounds = tuple[Array | float, Array | float]

_PARTS = 2  # of a block: a beta quantile stores a hundred numbers a level


class Univariate(Distribution):
    """The base class of distributions of scalars, which have a CDF and quantiles.

    Examples:
        >>> import jaxrv
        >>> dist = jaxrv.Uniform(0, 4)
        >>> isinstance(dist, jaxrv.Univariate), float(dist.cdf(1)), float(dist.quantile(0.5))
        (True, 0.25, 2.0)
    """

    # The hooks take any point and any level, the ends included.
    # Two methods that a law may offer to `truncate`, both for lower < X <= upper.
    # `_between(lower, upper)` is a new law, for one interval and no batch.
    _between: ClassVar[Callable[[Any, Any, Any], Univariate] | None] = None
    # `_draw_between(stream, lower, upper)` draws without the CDF, so at any depth in a tail.
    _draw_between: ClassVar[Callable[[Any, Stream, Array, Array], Array] | None] = None

    @property
    def support(self) -> tuple[Array, Array]:
        """`(low, high)`: the ends of the smallest closed interval that holds all the mass."""
        return _support(self._current())

    def cdf(self, x: Numbers) -> Array:
        """P(X <= x).

        Args:
            x: points that broadcast with the batch.
        """
        return self._evaluate("cdf", "_cdf", x, "p")

    def sf(self, x: Numbers) -> Array:
        """P(X > x), with full precision in the upper tail.

        Args:
            x: points that broadcast with the batch.
        """
        return self._evaluate("sf", "_cdf", x, "q")

    def log_cdf(self, x: Numbers) -> Array:
        """log P(X <= x), which goes on where the probability underflows.

        Args:
            x: points that broadcast with the batch.
        """
        return self._evaluate("log_cdf", "_cdf", x, "log_p")

    def log_sf(self, x: Numbers) -> Array:
        """log P(X > x), which goes on where the probability underflows.

        Args:
            x: points that broadcast with the batch.
        """
        return self._evaluate("log_sf", "_cdf", x, "log_q")

    def quantile(self, u: Numbers) -> Array:
        """The smallest x with `cdf(x) >= u`, and the ends of the support at 0 and 1.

        Args:
            u: probabilities that broadcast with the batch.

        Raises:
            ValueError: if a concrete probability is outside [0, 1]. A traced one gives NaN or -1.
        """
        return self._at_levels("quantile", "u", u)

    def isf(self, q: Numbers) -> Array:
        """`quantile(1 - q)`, with full precision for small `q`.

        Args:
            q: probabilities of the upper tail that broadcast with the batch.

        Raises:
            ValueError: if a concrete probability is outside [0, 1]. A traced one gives NaN or -1.
        """
        return self._at_levels("isf", "q", q)

    def expect(self, f: Callable[[Array], Any]) -> Any:
        """E f(X), by adaptive quadrature or by summation.

        The error is about 1e-5 of E |f(X)| in float32. `f` may have jumps and corners, but a
        feature that holds under 0.5% of the probability can be missed. Gradients reach the law
        and what `f` closes over, and are exact for discrete laws and across gaps too.

        Args:
            f: a function of one number, which returns an array or a pytree. It gets a float, or an
                integer if the draws are integers and it takes no float.

        Returns:
            What `f` returns, with the axes of the batch in front. An integral that diverges is inf
            or NaN, and one that does not settle is NaN, with a `checkify` message.

        Examples:
            >>> import jaxrv
            >>> round(float(jaxrv.Poisson(3.0).expect(lambda k: k**2)), 3)
            12.0
        """
        self = self._current()
        floats = arguments.working_dtype(self._float_dtype)
        return expect(self, traced(f"{self._name}.expect", f, self.dtype, floats))

    def _at_levels(self, method: str, name: str, level: Numbers) -> Array:
        """`quantile` or `isf`, as `_evaluate` is for the methods that take points."""
        self, caller = self._current(), f"{self._name}.{method}"
        level = arguments.as_floats(caller, name, self._read(method, name, level))
        rules.check_concrete(caller, [rules.probability(name)], {name: level}, jnp.dtype(float))
        if isinstance(level, Array) or np.result_type(level) != np.float64:
            return _invert(self, method, name, level)
        # float32 would round a level near 1 to 1, so there its complement is passed in its place.
        dtype = arguments.working_dtype(arguments.float_dtype([*jax.tree.leaves(self), level]))
        flipped = (level > 0.5) & (np.asarray(level, dtype).astype(float) != level)
        exact = np.where(flipped, 1 - level, level)
        return _invert(self, method, name, exact.item() if type(level) is float else exact, flipped)

    @property
    def _domain(self) -> Domain:
        return Domain("line", "possible")

    def _bounds(self) -> Bounds:
        """The ends of the support."""
        return -jnp.inf, jnp.inf

    def _stated_support(self) -> Bounds:
        return self.support

    def _atoms_within(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The ends of the support within (lower, upper]. A law with gaps narrows them."""
        low, high = self._bounds()
        if self._domain.integers:
            lower, upper, low, high = map(floor_to_int, (lower, upper, low, high))
            lower = jnp.where(abs(lower) < jnp.iinfo(lower.dtype).max, lower + 1, lower)
        return jnp.where(lower >= low, lower, low), jnp.where(upper <= high, upper, high)

    def _unless_parted(self, x: Array, lower: Array, upper: Array) -> Array | None:
        """For a law that knows its gaps: draws `x`, with NaN derivatives if the bounds hold one."""
        return None

    def _log_tail_errors(self) -> tuple[Array | float, Array | float] | None:
        """The logs of the absolute errors of `cdf` in the lower tail and of `sf` in the upper.

        None for a law that keeps its relative precision at any depth.
        """
        return None

    def _cdf(self, x: Array) -> Probability:
        """P(X <= x)."""
        raise NotImplementedError

    def _quantile(self, level: Probability, given: Array | None = None) -> Array:
        """The generalised inverse of `_cdf`. It uses the logs where `level` underflows.

        If the level is a user's, `given` is true where they gave p, and false where q. A step CDF
        compares on that side, so that `quantile(cdf(k))` and `isf(sf(k))` are k.
        """
        raise NotImplementedError

    def _draw(self, stream: Stream) -> Array:
        return self._quantile(stream.uniform())

    def _expect(self, f: Integrand, order: int) -> Moments:
        """The mean of f(X), and for `order` 2 its variance: see `jaxrv._base.moments`."""
        counted = self._domain.integers and self._has_log_prob
        return (by_summation if counted else by_quadrature)(self, f, order)

    def _moments(self) -> tuple[Array, Array]:
        mean, variance = self._expect(Integrand.of(self), 2)
        return mean[..., 0], variance[..., 0]


class Continuous(Univariate):
    """A law with a density. Its formulas see only the inside of the support.

    Points outside are swapped for one inside before a formula runs, so no NaN arises, in a value
    or in a gradient.
    """

    @property
    def _domain(self) -> Domain:
        return Domain("line", smooth=True, by_formula=True)

    def _log_pdf(self, x: Array) -> Array:
        """The log density at a finite `x` in the support, its ends included."""
        raise NotImplementedError

    def _cdf_inside(self, x: Array) -> Probability:
        """P(X <= x), strictly between the ends of the support."""
        raise NotImplementedError

    def _quantile_inside(self, level: Probability) -> Array:
        """The quantile, strictly between 0 and 1."""
        raise NotImplementedError

    def _log_prob(self, x: Array) -> Array:
        low, high = self._bounds()
        inside = (x >= low) & (x <= high) & rules.is_finite(x)
        return jnp.where(inside, self._log_pdf(self._keep(inside, x)), -jnp.inf)

    def _cdf(self, x: Array) -> Probability:
        low, high = self._bounds()
        level = self._cdf_inside(self._keep((x > low) & (x < high), x))
        return level.replace(x <= low, NEVER).replace(x >= high, ALWAYS)

    def _quantile(self, level: Probability, given: Array | None = None) -> Array:
        low, high = self._bounds()
        return with_ends(
            lambda u: clip_value(self._quantile_inside(u), low, high), level, low, high
        )

    def _draw(self, stream: Stream) -> Array:
        return self._quantile_inside(stream.uniform())

    def _keep(self, inside: Array, x: Array) -> Array:
        """`x` where it is `inside`, and some interior point elsewhere."""
        low, high = (jnp.asarray(end, x.dtype) for end in self._bounds())
        return jnp.where(inside, x, lax.stop_gradient(interior_point(low, high)))


def with_ends(
    inside: Callable[[Probability], Array], level: Probability, low: Any, high: Any
) -> Array:
    """A quantile that is `low` at 0 and `high` at 1. The formula `inside` sees neither level."""
    bottom, top = level.ends
    x = inside(level.replace(bottom | top, EVEN))
    low, high = (jnp.asarray(end).astype(x.dtype) for end in (low, high))
    return jnp.where(bottom, low, jnp.where(top, high, x))


def interior_point(low: Array, high: Array) -> Array:
    """A finite point between two ends, either of which may be infinite."""
    above, below = low + jnp.maximum(1, abs(low)), high - jnp.maximum(1, abs(high))
    unbounded = jnp.where(jnp.isfinite(low), above, jnp.where(jnp.isfinite(high), below, 0))
    return jnp.where(jnp.isfinite(low) & jnp.isfinite(high), low / 2 + high / 2, unbounded)


def floor_to_int(x: Array | float) -> Array:
    """The floor in the default integer dtype, saturating at plus and minus its largest value."""
    x, most = jnp.asarray(x), jnp.iinfo(jnp.result_type(int)).max
    if not jnp.issubdtype(x.dtype, jnp.floating):
        return jnp.maximum(x.astype(int), -most)
    beyond = abs(x) >= float(most)
    whole = jnp.floor(jnp.where(beyond, 0, x)).astype(int)
    return jnp.where(beyond, jnp.where(x > 0, most, -most), whole)


def open_interval(low: Array, high: Array, dtype: np.dtype) -> tuple[Array, Array]:
    """The first and last numbers of `dtype` between two ends, in the dtype of the ends."""
    info = jnp.finfo(dtype)
    # XLA flushes the subnormals of the dtype that it computes in, but not those of a shorter range.
    short = info.minexp > jnp.finfo(jnp.float32).minexp
    smallest = jnp.asarray(info.smallest_subnormal if short else info.tiny, dtype)
    start, end = (lax.stop_gradient(x).astype(dtype) for x in (low, high))
    first = jnp.where((start == 0) & (end > 0), smallest, jnp.nextafter(start, end))
    last = jnp.where((end == 0) & (start < 0), -smallest, jnp.nextafter(end, start))
    return first.astype(low.dtype), jnp.maximum(first, last).astype(low.dtype)


@compiled()
def _support(dist: Univariate) -> tuple[Array, Array]:
    safe, valid, dtype = dist._prepared()
    ends = (jnp.broadcast_to(jnp.asarray(end, dtype), dist.batch_shape) for end in safe._bounds())
    low, high = (mark_invalid(valid, end) for end in ends)
    return low, high


@compiled(1, 2)
def _invert(
    dist: Univariate, method: str, name: str, given: Array, flipped: Array | bool = False
) -> Array:
    shape = jnp.broadcast_shapes(given.shape, dist.batch_shape)

    def compute(_: Any, dist: Univariate, *levels: Array) -> Array:
        def at_level(dist: Univariate, *levels: Array) -> Array:
            return _at_level(dist, method, name, *levels)

        # A smooth quantile stores two nodes a level. The others may set up a table at each call.
        if dist._domain.smooth and not dist.batch_shape:
            return in_blocks(functools.partial(at_level, dist), *levels, parts=_PARTS)
        if dist._domain.smooth and dist._elementwise:
            return in_blocks(
                at_level, arguments.without_wrappers(dist._aligned()), *levels, parts=_PARTS
            )
        return at_level(dist, *levels)

    return partitioned(compute, (dist, given, jnp.asarray(flipped)), shape)


def _at_level(dist: Univariate, method: str, name: str, given: Array, flipped: Array) -> Array:
    safe, valid, dtype = dist._prepared(given)
    checked, in_range = rules.check_traced(
        f"{dist._name}.{method}",
        [rules.probability(name)],
        {name: given.astype(arguments.working_dtype(dtype))},
    )
    u = jnp.broadcast_to(checked[name], jnp.broadcast_shapes(given.shape, dist.batch_shape))
    above_half, is_p = u > 0.5, flipped != (method == "quantile")
    upper = above_half == is_p
    tail = jnp.where(above_half, 1 - u, u)

    def at(dist: Univariate, tail: Array) -> Array:
        level = Probability.from_tail(tail, upper)
        return dist._quantile(level, is_p)

    x = at(safe, tail)
    if dist._domain.smooth:
        fixed, tail = lax.stop_gradient((safe, tail))
        x = with_value(x, monotone(functools.partial(at, fixed), tail))
    return mark_invalid(valid & in_range, x.astype(dist.dtype if dist._domain.discrete else dtype))
