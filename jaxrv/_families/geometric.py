"""The geometric law: the failures before a success are floor(log U / log(1 - p)).

For a small p that quotient has more digits than a float. But the digits of a geometric variate, in
any base, are independent, and each is geometric and cut off at the base. So three are drawn.
"""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike, one_of
from jaxrv._base.draw import draw
from jaxrv._base.rules import Rule, is_positive
from jaxrv._base.stepped import Counting
from jaxrv._base.univariate import Bounds
from jaxrv._families.bernoulli import trial
from jaxrv._jax.control import when
from jaxrv._numerics import accurate
from jaxrv._numerics.count import Count, power_of_two_below
from jaxrv._numerics.derivatives import divide
from jaxrv._numerics.elementary import by_precision, log, log_near_one
from jaxrv._numerics.probability import ALWAYS, Probability
from jaxrv._random.retry import retry
from jaxrv._random.stream import Stream


class Geometric(Counting):
    """The geometric law: the trials up to the first success.

        P(X = k) = p (1 - p)^(k - start),  k = start, start + 1, ...

    See `geometric` for how it is drawn.

    Args:
        p: the probability of a success, above 0 and at most 1.
        start: 1 to count the trials, or 0 to count the failures before the success.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN, and draws of -1.

    Examples:
        >>> import jaxrv
        >>> float(jaxrv.Geometric(0.5).sf(3))
        0.125
    """

    p: Array
    start: int
    _static = ("start",)
    _rules = (Rule(("p",), "above 0 and at most 1", lambda p: is_positive(p) & (p <= 1), (0.5,)),)

    def __init__(self, p: Numbers, start: int = 1) -> None:
        self._set(p=p, start=int(one_of("Geometric", "start", start, (0, 1))))

    def _widest_bounds(self) -> Bounds:
        return float(self.start), jnp.inf

    def _bounds(self) -> Bounds:
        return float(self.start), jnp.where(self.p == 1, self.start, jnp.inf)

    def _failures(self, k: Count) -> Array:
        return k.minus(Count.of(self.start))

    def _log_mass(self, k: Count) -> Array:
        failures, one = self._failures(k), trial(self.p)
        log_failures = failures * jnp.where(self.p == 1, 0, one.log_q)
        return jnp.where((self.p == 1) & (failures > 0), -jnp.inf, one.log_p + log_failures)

    def _cdf_inside(self, k: Count) -> Probability:
        trials, sure = self._failures(k) + 1, self.p == 1
        rate = -accurate.log1p(-jnp.where(sure, 0.5, self.p))
        level = Probability.from_hazard(rate * trials, log(rate) + log(trials))
        return level.replace(sure, ALWAYS).replace(trials == 1, trial(self.p))

    def _quantile(self, level: Probability, given: Array | None = None) -> Array:
        if given is not None:  # only a search of the CDF is sure to step where the CDF does
            return super()._quantile(level, given)
        rate = -accurate.log1p(-self.p)
        trials = jnp.where(self.p == 1, 1, jnp.maximum(jnp.ceil(-level.log_q / rate), 1))
        return Count(trials, jnp.full_like(trials, self.start - 1)).astype(self.dtype)

    def _counts(self, stream: Stream) -> Array:
        return geometric_counts(stream, -accurate.log1p(-self.p), self.start)

    def _draw_between(self, stream: Stream, lower: Array, upper: Array) -> Array:
        """For `truncate`. The law has no memory, so start afresh at the first count allowed."""
        self, lower, upper = lax.stop_gradient((self, lower, upper))
        first, last = self._atoms_within(lower, upper)
        room, end = jnp.maximum(last - first, 0), Count.of(upper)
        overflows = end.minus(Count.of(np.iinfo(self.dtype).max)) > 0
        span = jnp.where(overflows, end.minus(Count.of(first)), -1)
        wide = dataclasses.replace(stream, dtype=span.dtype)
        failures = retry(wide, _candidate, -accurate.log1p(-self.p), room, span)
        stream.resume(wide)
        return first + jnp.minimum(failures, room)

    def _moments(self) -> tuple[Array, Array]:
        failures = divide(1 - self.p, self.p)
        return self.start + failures, divide(failures, self.p)


def geometric_counts(stream: Stream, rate: Array, start: int) -> Array:
    """Draws from `start` on, for `rate` = -log(1 - p), in the stream's `result_dtype`."""
    base = _base(rate)
    long = rate * base < 1
    top = jnp.floor(-stream.uniform().log_q / jnp.where(long, rate * base**2, rate))
    next_slot = stream.at(0)

    def low_digits() -> Array:
        copy = next_slot.at(0)
        units, middle = copy.uniform_pair()
        stream.resume(copy)
        value = _digit(units, rate, base) + base * _digit(middle, rate * base, base)
        return jnp.where(long, value, 0)

    rest = when(long, low_digits, jnp.zeros_like(top)) + start
    count = Count(jnp.where(long, top * base**2, top), rest)
    return count.saturated(stream.result_dtype)


def _candidate(stream: Stream, rate: Array, room: Array, span: Array) -> tuple[Array, Array]:
    """Failures below a power of two, kept if at most `room`, or past the integers `span`."""
    base = _base(rate)
    limit = 2 * power_of_two_below(jnp.maximum(jnp.maximum(room.astype(span.dtype), span), 0.5))
    units = _digit(stream.uniform(), rate, jnp.minimum(limit, base))
    middle = _digit(stream.uniform(), rate * base, jnp.clip(limit / base, 1, base))
    top = _digit(stream.uniform(), rate * base**2, jnp.maximum(limit / base**2, 1))
    failures = Count(top * base**2, units + base * middle).astype(room.dtype)
    return failures, (failures <= room) | (top * base**2 <= span)


def _base(like: Array) -> float:
    """A third of the bits of the integers."""
    return by_precision(like, 2.0**10, 2.0**21)


def _digit(u: Probability, rate: Array, base: Array | float) -> Array:
    """floor(X) for an exponential X given X < base, by inversion."""
    below, beyond = -accurate.expm1(-rate * base), accurate.exp(-rate * base)
    x = -log_near_one(u.q + u.p * beyond, u.p * below) / rate
    flat = rate * base < jnp.finfo(rate.dtype).eps  # and u.p * below might underflow
    return jnp.minimum(jnp.floor(jnp.where(flat, u.p * base, x)), base - 1)


def geometric(
    key: Array,
    p: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    start: int = 1,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the geometric law: the trials up to the first success.

        P(X = k) = p (1 - p)^(k - start),  k = start, start + 1, ...

    Draws are by inversion. One beyond the range of `dtype` saturates at its largest value. In int32
    that begins to happen for `p` below 1e-8; a float dtype reaches further.

    Args:
        key: a PRNG key.
        p: the probability of a success, above 0 and at most 1.
        shape: the shape of the result, by default that of the parameters.
        dtype: an integer or float dtype, by default JAX's integer.
        start: 1 to count the trials, or 0 to count the failures before the success.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of counts.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives -1.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.geometric(key, 1.0, 3, start=0).tolist()
        [0, 0, 0]
    """
    start = int(one_of("geometric", "start", start, (0, 1)))
    kernel = Geometric._kernel
    return draw(
        "geometric", kernel, key, shape, dtype, out_sharding, {"p": p}, counts=True, start=start
    )
