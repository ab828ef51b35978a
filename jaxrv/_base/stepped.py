"""Laws whose CDF is a staircase, and among them the named families on the whole numbers."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.arguments import default_float, default_int, is_traced
from jaxrv._base.domain import Domain
from jaxrv._base.draw import cast
from jaxrv._base.parametric import Family
from jaxrv._base.univariate import Univariate
from jaxrv._jax.control import repeat_while
from jaxrv._numerics.count import Count, opaque
from jaxrv._numerics.probability import ALWAYS, EVEN, NEVER, Probability
from jaxrv._random.stream import Stream
from jaxrv._special.normal_tails import normal_quantile


def check_integers_fit(caller: str, name: str, value: Any) -> None:
    """Refuse concrete integers that would wrap round on their way into JAX."""
    if isinstance(value, Array) or is_traced(value):
        return
    if isinstance(value, int) or (np.size(value) and np.asarray(value).dtype.kind in "iu"):
        dtype = jax.dtypes.canonicalize_dtype(getattr(value, "dtype", np.int64))
        for end in (value,) if isinstance(value, int) else (int(value.min()), int(value.max())):
            if not np.iinfo(dtype).min <= end <= np.iinfo(dtype).max:
                raise ValueError(f"{caller}: {name} must fit in {dtype}, got {end}")


def reaches(cdf: Probability, level: Probability, given: Array | None) -> Array:
    """cdf >= level. It is decided on the side that the user has `given`, if any: true for p.

    Then a level that `cdf` or `sf` returned leads back to the same point, despite rounding.
    """
    by_p = cdf.p.astype(level.p.dtype) >= level.p
    by_q = cdf.q.astype(level.q.dtype) <= level.q
    if given is not None:
        return jnp.where(given, by_p, by_q)
    by_log = jnp.where(level.upper, cdf.log_q <= level.log_q, cdf.log_p >= level.log_p)
    return jnp.where(underflows(level.tail), by_log, jnp.where(level.upper, by_q, by_p))


def underflows(p: Array) -> Array:
    """Whether a probability is so small that terms of it may have been flushed to 0."""
    info = jnp.finfo(p.dtype)
    return p < info.tiny / info.eps**2


class Stepped(Univariate):
    """A discrete law. Its points may be integer arrays, which no float rounds."""

    @property
    def _domain(self) -> Domain:
        return Domain("line", "only").in_dtype(self.dtype)

    def _point(self, x: Array, dtype: np.dtype) -> Array:
        x = x if jnp.issubdtype(x.dtype, jnp.integer) else x.astype(default_float())
        return opaque(x)


class Counting(Family, Stepped):
    """A family on the whole numbers. Its formulas take a `Count` within its bounds.

    Draws have the default integer dtype, so the arithmetic is in the float of the same width.
    """

    @property
    def dtype(self) -> np.dtype:
        """The dtype of the draws."""
        return default_int()

    @property
    def _domain(self) -> Domain:
        return Domain("integers", "only", by_formula=True)

    def _widest_bounds(self) -> tuple[Any, Any]:
        """`_bounds`, were the parameters not on a boundary such as p = 0. Gradients need them."""
        return self._bounds()

    def _log_mass(self, k: Count) -> Array:
        """log P(X = k)."""
        raise NotImplementedError

    def _cdf_inside(self, k: Count) -> Probability:
        """P(X <= k), below the upper end of the range."""
        raise NotImplementedError

    def _guess(self, level: Probability) -> Array | None:
        """A number near the quantile. Without one, the search bisects the whole support."""
        return None

    def _counts(self, stream: Stream) -> Array:
        """Draws in the stream's `result_dtype`."""
        raise NotImplementedError

    def _cast(self, dtype: np.dtype) -> Self:
        return opaque(cast(self, default_float()))

    def _draw(self, stream: Stream) -> Array:
        wide = dataclasses.replace(stream, dtype=default_float())
        draws = lax.stop_gradient(self._cast(wide.dtype))._counts(wide)
        stream.resume(wide)
        return draws

    def _log_prob(self, x: Array) -> Array:
        k, (low, high) = _floor(x), map(Count.of, self._widest_bounds())
        inside = (k.minus(low) >= 0) & (k.minus(high) <= 0)
        inside &= jnp.issubdtype(x.dtype, jnp.integer) or x == k.rounded
        return jnp.where(inside, self._log_mass(k.replace(~inside, low)), -jnp.inf)

    def _cdf(self, x: Array) -> Probability:
        k, (low, high) = _floor(x), map(Count.of, self._widest_bounds())
        below, within = k.minus(low) < 0, k.minus(high) < 0
        level = self._cdf_inside(k.replace(below | ~within, low))
        return level.replace(~within, ALWAYS).replace(below, NEVER)

    def _quantile(self, level: Probability, given: Array | None = None) -> Array:
        self, level = lax.stop_gradient((self, level))
        shape = jnp.broadcast_shapes(level.p.shape, self.batch_shape)
        low, high = (
            jnp.broadcast_to(Count.of(end).astype(self.dtype), shape) for end in self._bounds()
        )
        bottom, top = level.ends
        level = level.replace(bottom | top, EVEN)
        low, high = jnp.where(top, high, low), jnp.where(bottom, low, high)
        guess = self._guess(level)

        def narrow(_: Array, search: _Search) -> _Search:
            return search.after(reaches(self._cdf(search.probe), level, given))

        search = _Search.begin(low, high, guess)
        # The stride doubles until the answer is passed, and then the bracket halves.
        limit = 2 * np.iinfo(self.dtype).bits + 2
        return repeat_while(lambda search: search.low < search.high, narrow, search, limit).high


class _Search(NamedTuple):
    """The answer lies in [low, high], and `probe` is the next point to try."""

    low: Array
    high: Array
    probe: Array
    stride: Array

    @staticmethod
    def begin(low: Array, high: Array, guess: Array | None) -> _Search:
        if guess is None:
            return _Search(low, high, low + (high - low) // 2, high - low)
        probe = Count.of(jnp.floor(jnp.where(guess > 0, guess, 0))).astype(low.dtype)
        return _Search(low, high, jnp.clip(probe, low, high), jnp.zeros_like(low))

    def after(self, reached: Array) -> _Search:
        reached |= self.probe == self.high
        low = jnp.where(reached, self.low, self.probe + 1)
        high = jnp.where(reached, self.probe, self.high)
        stride = jnp.minimum(self.stride, (high - low) // 2)
        probe = jnp.where(reached, jnp.maximum(high - 1 - stride, low), low + stride)
        return _Search(low, high, probe, 2 * stride + 1)


def _floor(x: Array) -> Count:
    return Count.of(x if jnp.issubdtype(x.dtype, jnp.integer) else jnp.floor(x))


def skewed_normal_quantile(level: Probability, mean: Array, variance: Array, skew: Array) -> Array:
    """The Cornish-Fisher guess at a quantile. `skew` is the third cumulant over the variance."""
    z = normal_quantile(level)
    return mean + jnp.sqrt(variance) * z + skew * (z * z - 1) / 6 + 0.5
