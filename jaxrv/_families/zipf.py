"""Zipf's law, on all ranks or on the first n.

Rank 1 is drawn as it is. Above it the hat is x^-a from k - 1/2 to k + 1/2, which has at least the
mass of rank k since it is convex, and is inverted (Hörmann and Derflinger, 1996). A float cannot
tell large ranks apart, so the hat picks only their leading bits, and a second rejection the others.
"""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike, as_dtype
from jaxrv._base.draw import Kernel, draw
from jaxrv._base.rules import Rule
from jaxrv._base.stepped import Counting
from jaxrv._base.univariate import Bounds
from jaxrv._base.whole_numbers import narrower, read_whole, whole
from jaxrv._jax.control import when
from jaxrv._numerics import accurate
from jaxrv._numerics.count import Count, power_of_two_below
from jaxrv._numerics.elementary import by_precision, log, log1p
from jaxrv._numerics.probability import Probability
from jaxrv._random.retry import retry
from jaxrv._random.stream import Stream, uniform_from_bits
from jaxrv._special.power_sums import log_power_sum

_SUMMABLE = Rule(
    ("a",),
    "above 1 and finite, unless a last rank n is given",
    lambda a: (a > 1) & (a < np.inf),
    (2,),
)
_EXPONENT = Rule(("a",), "non-negative and finite", lambda a: (a >= 0) & (a < np.inf), (2,))


@functools.cache
def _rules(bounded: bool, dtype: np.dtype | None = None) -> tuple[Rule, ...]:
    return (_EXPONENT, whole("n", dtype, least=1)) if bounded else (_SUMMABLE,)


def _last_rank(caller: str, n: Numbers | None, dtype: np.dtype | None = None) -> Numbers | None:
    return None if n is None else read_whole(caller, n, _rules(True, dtype)[1])


class Zipf(Counting):
    """Zipf's law.

        P(X = k) = k^-a / sum(j^-a),  k = 1, 2, ..., n

    See `zipf` for how it is drawn.

    Args:
        a: the exponent, above 1. With `n` it may be anything from 0.
        n: the last rank, a whole number that fits the dtype of the draws. By default there is none.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN, and draws of -1.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.Zipf(2).cdf(1)), 4), int(jaxrv.Zipf(1, n=50_000).quantile(0.5))
        (0.6079, 168)
    """

    a: Array
    n: Array | None
    _integers = ("n",)

    def __init__(self, a: Numbers, n: Numbers | None = None) -> None:
        self._set(a=a, n=_last_rank("Zipf", n))

    @property
    def _rules(self) -> tuple[Rule, ...]:  # type: ignore[override]
        return _rules(self.n is not None)

    @property
    def _parameters(self) -> dict[str, Array]:
        return {"a": self.a} if self.n is None else {"a": self.a, "n": self.n}

    @property
    def _last(self) -> Count | None:
        return None if self.n is None else Count.of(self.n.astype(int))

    def _bounds(self) -> Bounds:
        return 1.0, jnp.inf if self.n is None else self.n.astype(int)

    def _log_sum_above(self, a: Array, k: Count) -> Array:
        """The log of the sum of j^-a over the ranks above `k`, or of the next term if none is."""
        count = None if self._last is None else jnp.maximum(self._last.minus(k), 1)
        return jnp.maximum(log_power_sum(a, k.rounded + 1, count), jnp.finfo(a.dtype).min)

    def _log_rest(self, a: Array) -> Array:
        """The log of the sum of j^-a over all ranks but the first."""
        value = self._log_sum_above(a, Count.of(1))
        return value if self.n is None else jnp.where(self.n > 1, value, -jnp.inf)

    def _log_mass(self, k: Count) -> Array:
        return -self.a * log(k.rounded) - accurate.logaddexp(0, self._log_rest(self.a))

    def _cdf_inside(self, k: Count) -> Probability:
        below = log_power_sum(self.a, jnp.ones_like(self.a), k.rounded)
        gap = self._log_sum_above(self.a, k) - below
        return Probability.from_logs(-accurate.logaddexp(0, gap), -accurate.logaddexp(0, -gap))

    def _guess(self, level: Probability) -> Array:
        return _hat_quantile(level, self.a, None if self._last is None else self._last.rounded)

    def _counts(self, stream: Stream) -> Array:
        last = self._last
        start = retry(stream, _block, self.a, *([] if last is None else [last.rounded]))
        room = jnp.asarray(jnp.inf, start.dtype)
        if last is not None:
            # Rounding may have carried the draw, or n itself, into a block past the last.
            top = jnp.where(last.rest < 0, jnp.nextafter(last.rounded, 0), last.rounded)
            start = jnp.minimum(start, _block_of(top)[0])
            room = last.minus(Count.of(start))
        next_slot = stream.at(0)

        def places() -> Array:
            copy = next_slot.at(0)
            drawn = retry(copy, _place, self.a, start, room)
            stream.resume(copy)
            return drawn

        place = when(_block_of(start)[1] > 1, places, jnp.zeros_like(start))
        return Count(start, place).saturated(stream.result_dtype)

    def _moments(self) -> tuple[Array, Array]:
        """From the moments of X - 1, which do not cancel when nearly all the mass is at 1."""
        exponents = self.a - jnp.arange(3).reshape(3, *[1] * len(self.batch_shape))
        finite = (exponents > 1) | (self.n is not None)
        sums = self._log_rest(jnp.where(finite, exponents, 2))
        zeroth, first, second = accurate.exp(sums - accurate.logaddexp(0, sums[0]))
        mean = first - zeroth
        variance = second - 2 * first + zeroth - mean * mean
        return jnp.where(finite[1], 1 + mean, jnp.inf), jnp.where(finite[2], variance, jnp.inf)


def _rise(a: Array) -> Array:
    """1 - a, the exponent of the hat's integral. At a = 1 it is too small to matter, but not 0."""
    return jnp.where(a == 1, jnp.finfo(a.dtype).eps ** 2, 1 - a)


def _hat_quantile(level: Probability, a: Array, n: Array | None) -> Array:
    """The hat's quantile plus 1/2, so that the floor is a rank."""
    rise = _rise(a)
    growth = jnp.asarray(-jnp.inf, a.dtype) if n is None else rise * log((n + 0.5) / 1.5)
    area = accurate.exp(rise * math.log(1.5)) * accurate.expm1(growth) / rise
    # The shares of that area above and below the quantile.
    above = level.q * (1 + 1 / area)
    below = jnp.where(area > 1, level.p - level.q * (1 / area), 1 - above)
    change = below * accurate.expm1(growth)
    power = jnp.where(change > -0.5, log1p(change), log(above + below * accurate.exp(growth)))
    return jnp.where(above < 1, jnp.maximum(1.5 * accurate.exp(power * (1 / rise)) + 0.5, 2), 1)


def _block_of(x: Array) -> tuple[Array, Array]:
    """The first rank and the width of the block that holds x, which may have overflowed.

    The ranks of a block share their leading bits: so few that the hat resolves them, and so many
    that a float holds the others, up to the last unsigned integer.
    """
    finite = x < jnp.inf
    width = jnp.maximum(power_of_two_below(x) * by_precision(x, 2.0**-7, 2.0**-20), 1)
    width = jnp.where(finite, width, 1)
    return jnp.floor(x * (1 / width)) * width, width


def _block(stream: Stream, a: Array, n: Array | None = None) -> tuple[Array, Array]:
    """A block's first rank. Its mass over the hat's is, to rounding, that of its middle rank."""
    u, trial = stream.uniform_pair()
    start, width = _block_of(_hat_quantile(u, a, n))
    # Beyond 1 / eps the hat is exact, and the products below might underflow.
    half = 0.5 * (1 / jnp.minimum(start + (width - 1) / 2, 1 / jnp.finfo(a.dtype).eps))
    rise, down, up = _rise(a), log1p(-half), log1p(half)
    hat = accurate.exp(rise * down) * accurate.expm1(rise * (up - down)) * (1 / (2 * half * rise))
    return start, (start == 1) | (trial.p * hat <= 1)


def _place(stream: Stream, a: Array, start: Array, room: Array) -> tuple[Array, Array]:
    """A uniform place in a block, kept in proportion to its mass if it is at most `room`."""
    first, second, *others = stream.block()
    fraction = (first >> 8).astype(jnp.int32).astype(a.dtype) * 2.0**-24
    if others:
        fraction += (second >> 4).astype(jnp.int32).astype(a.dtype) * 2.0**-52
    trial = uniform_from_bits(a.dtype, *(others or [second]))
    width = jnp.minimum(_block_of(start)[1], 2 * power_of_two_below(jnp.maximum(room, 0.5)))
    place = jnp.floor(fraction * width)
    return place, (place <= room) & (trial.log_p <= -a * log1p(place * (1 / start)))


@functools.cache
def _kernel(bounded: bool, dtype: np.dtype | None) -> Kernel:
    def function(stream: Stream, a: Array, n: Array | None = None) -> Array:
        return Zipf._of(a=a, n=n)._draw(stream)

    return Kernel(function, _rules(bounded, dtype), integers=("n",))


def zipf(
    key: Array,
    a: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    n: Numbers | None = None,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from Zipf's law.

        P(X = k) = k^-a / sum(j^-a),  k = 1, 2, ..., n

    Draws are by rejection from a power law, and every digit of a large one is random. One beyond
    the range of `dtype` saturates at its largest value: in int32, 11% of them do at a = 1.1. NumPy
    draws those again, which changes the law.

    Args:
        key: a PRNG key.
        a: the exponent, above 1. With `n` it may be anything from 0.
        shape: the shape of the result, by default that of the parameters.
        dtype: an integer or float dtype, by default JAX's integer.
        n: the last rank, a whole number that fits both `dtype` and JAX's integer dtype. By default
            there is none.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of ranks, from 1.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives -1.

    References:
        Hörmann and Derflinger (1996), "Rejection-inversion to generate variates from monotone
        discrete distributions".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> int(jaxrv.zipf(key, 0.8, 1000, n=5).max())
        5
    """
    limit = narrower(as_dtype("zipf", dtype, counts=True))
    n = _last_rank("zipf", n, limit)
    kernel, parameters = _kernel(n is not None, limit), {"a": a} if n is None else {"a": a, "n": n}
    return draw("zipf", kernel, key, shape, dtype, out_sharding, parameters, counts=True)
