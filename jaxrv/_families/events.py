"""Draws of a number of events, on which the Poisson and binomial laws stand.

A mean below 10 is drawn by inversion. From there on it is transformed rejection with the hat of
BTRS (Hörmann, "The generation of binomial random variates", 1993): with U uniform on (-1/2, 1/2),
the candidate is floor(mean + 1/2 + (2a / (1/2 - |U|) + b) U). The Poisson law is the case p = 0,
so it does not use the constants of PTRS, Hörmann's method of the same form for that law. Many
draws from one law that is not too wide come from an alias table of its masses instead.

Everything is computed as an offset from a whole number near the mean, and masses come from their
deviance, so nothing depends on a float holding the count itself.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._jax.control import anywhere, pin, settle, when
from jaxrv._jax.sizes import known_at_least
from jaxrv._numerics import accurate
from jaxrv._numerics.count import Count, power_of_two_below
from jaxrv._numerics.elementary import by_precision, log_positive, polynomial
from jaxrv._numerics.probability import Probability
from jaxrv._random.alias import AliasTable
from jaxrv._random.retry import retry
from jaxrv._random.stream import Stream, uniform_from_bits
from jaxrv._special.stirling import STIRLING

INVERSION_BELOW = 10
_MANY = 2**17  # draws, from which on those of one law repay a table
# By Bernstein's inequality, a law of this variance has under 2^-84 of its mass outside the table.
_TABLE_SIZE, _TABLE_VARIANCE = 1024, 2048


class Events(Protocol):
    """A Poisson law, or a binomial with p <= 1/2, as a pytree of its parameters."""

    @property
    def mean(self) -> Array:
        """The mean, rounded."""

    @property
    def chance(self) -> Array | float:
        """p, and 0 for a Poisson law."""

    @property
    def log_none(self) -> Array:
        """log P(X = 0)."""

    def growth(self, k: int) -> Array:
        """(k + 1) P(X = k + 1) / P(X = k)."""

    def excess(self, k: Count) -> Array:
        """mean - k, without the rounding error of the mean."""

    def log_height(self, k: Count) -> Array:
        """log(P(X = k) sqrt(2 pi variance)) for k >= 0."""


def poisson_log_height(k: Array, mean: Array, excess: Array) -> Array:
    """The `log_height` of a Poisson law, for a mean of at least 5 and `excess` = mean - k.

    This is Stirling's formula at z = k + 1, so that k = 0 is no special case. Unlike `log_prob`
    it needs one logarithm, and with reciprocals for quotients XLA keeps it in one kernel.
    """
    z, distance = k + 1, 1 - excess
    s = distance * (1 / (z + mean))
    near = abs(s) < 1 / 4  # there log(z / mean) = 2 atanh(s), whose first term cancels on paper
    terms = range(by_precision(z, 5, 12))
    curve = 2 * s * (s * s) * polynomial(s * s, [1 / (2 * j + 3) for j in terms])
    log_ratio = jnp.where(near, 2 * s + curve, log_positive(z * (1 / mean)))
    deviance = jnp.where(near, distance * s + z * curve, z * log_ratio - distance)
    return log_ratio / 2 - deviance - whole_stirling_error(z)


def whole_stirling_error(z: Array) -> Array:
    """log(z! / (sqrt(2 pi z) (z / e)^z)) for z = 1, 2, ...: the first few listed, then a series."""
    start, terms = by_precision(z, (4, 3), (16, 5))
    inverse = 1 / z
    error = inverse * polynomial(inverse * inverse, STIRLING[:terms])
    for j in range(1, start):
        exact = math.log(math.factorial(j) / j**j / math.sqrt(2 * math.pi * j)) + j
        error = jnp.where(z == j, exact, error)
    return error


class Hat(NamedTuple):
    """The candidate's law, and the `height` that lifts its density above `exp(log_height)`."""

    a: Array
    b: Array
    height: Array
    block: Array  # how many neighbouring counts share one value of U

    @staticmethod
    def of(mean: Array, p: Array | float) -> "Hat":
        """`a` and `b` are Hörmann's. The height is a simpler bound than his, checked by a test."""
        spread = jnp.sqrt(mean * (1 - p))
        b = 1.15 + 2.53 * spread
        # Rounding would give the counts of a wide law unequal numbers of values of U. So U picks
        # a block, at most 1/128 of the spread, and other bits the place in it. The hat falls by
        # under 2% along a block where it is near the masses, and is raised by as much.
        block = power_of_two_below(jnp.clip(spread / 128, 1, 256))
        factor = jnp.where(block > 1, 1.15, 1.126) + 1.85 * (1 / b)
        height = factor * math.sqrt(2 * math.pi) * spread
        return Hat(-0.0873 + 0.0248 * b + 0.01 * p, b, height, block)

    def transform(self, u: Array) -> tuple[Array, Array]:
        """The distance from the mean for a `u` in (-1/2, 1/2), and the hat's height there."""
        inverse = 1 / (0.5 - abs(u))
        slope = self.a * inverse * inverse + self.b
        return (2 * self.a * inverse + self.b) * u, self.height * (1 / slope)


def _candidate(stream: Stream, law: Events) -> tuple[Array, Array]:
    first, second, *others = stream.block()
    u = (first.astype(jnp.int32) >> 8).astype(stream.dtype)
    if stream.dtype == jnp.float32:
        u, trial = (u + 0.5) * 2.0**-24, uniform_from_bits(stream.dtype, second)
    else:
        u = (u + ((second >> 4).astype(jnp.int32).astype(u.dtype) + 0.5) * 2.0**-28) * 2.0**-24
        trial = uniform_from_bits(stream.dtype, *others)

    hat, center = Hat.of(law.mean, law.chance), jnp.floor(law.mean)
    distance, height = hat.transform(u)
    x = distance + (law.excess(Count.of(center)) + 0.5)
    place = first.astype(jnp.int32) & (hat.block.astype(jnp.int32) - 1)
    offset = jnp.floor(x * (1 / hat.block)) * hat.block + place.astype(x.dtype)
    k = Count.sum(center, offset)
    accepted = (k.rounded >= 0) & (log_positive(trial.p * height) < law.log_height(k))
    inverted = law.mean < INVERSION_BELOW
    return jnp.where(inverted, 0, offset), accepted | inverted


def _invert(u: Probability, law: Events) -> Array:
    """Counts the tail sums that the uniform passes. Each tail is summed from its own end."""
    masses = [accurate.exp(law.log_none)]
    for k in range(by_precision(u.p, 40, 52)):  # the mass beyond is under 2^-42, or 2^-68
        masses.append(masses[-1] * (law.growth(k) * (1 / (k + 1))))

    def passed(masses: list[Array], tail: Array) -> Array:
        total, count = jnp.zeros_like(masses[0]), jnp.zeros_like(tail)
        for mass in masses:
            total += mass
            count += (total < tail).astype(count.dtype)
        return count

    from_top = (len(masses) - 1) - passed(masses[:0:-1], u.q)
    return jnp.where(u.upper, from_top, passed(masses[: INVERSION_BELOW + 1], u.p))


def _from_table(stream: Stream, law: Events) -> Array:
    """Offsets from the floor of the mean, for one law. A bad mass is that of a law not drawn so."""
    law = jax.tree.map(lambda x: x.reshape(()), law)
    first = -(_TABLE_SIZE // 2)
    k = jnp.floor(law.mean) + jnp.arange(first, -first, dtype=stream.dtype)
    masses = accurate.exp(law.log_height(Count.of(jnp.maximum(k, 0))))
    table = AliasTable.of(jnp.where((k >= 0) & (masses < jnp.inf), masses, 0))
    return (table.draw(stream) + first).astype(stream.dtype)


def _by_rejection(stream: Stream, law: Events) -> Array:
    leaves, structure = jax.tree.flatten(law)
    return retry(stream, lambda s, *x: _candidate(s, jax.tree.unflatten(structure, x)), *leaves)


def _by_inversion(stream: Stream, law: Events) -> Array:
    return _invert(stream.uniform(staged=False), law)


def draw_events(stream: Stream, law: Events) -> Count:
    """Draws for parameters that are shared or one an element."""
    size = math.prod(stream.shape)
    if size == 1:  # or XLA repeats the shared work in several kernels
        law = jax.tree.map(lambda x: x.reshape(stream.shape), law)
    small, many = law.mean < INVERSION_BELOW, known_at_least(size, _MANY)
    first_slot = stream.at(0)  # an element uses one method, so all may have the same bits

    def by(method: Callable[[Stream, Events], Array], chosen: Array, offset: Array) -> Array:
        copy = first_slot.at(0)
        drawn = pin(jnp.where(chosen, method(copy, law), offset))
        stream.resume(copy)
        return drawn

    methods = [(_by_rejection, ~small), (_by_inversion, small)]
    if many and all(x.size == 1 for x in jax.tree.leaves(law)):
        narrow = ~small & (law.mean * (1 - law.chance) <= _TABLE_VARIANCE)
        methods[:1] = [(_by_rejection, ~small & ~narrow), (_from_table, narrow)]
    # Each method runs if an element needs it.
    steps = [functools.partial(by, *pair) for pair in methods]
    offset = jnp.zeros(stream.shape, stream.dtype)
    if many:
        for step, (_, chosen) in zip(steps, methods, strict=True):
            offset = when(chosen, functools.partial(step, offset), offset)
    else:
        # As branches in one loop, XLA prices them at the dearer and not at their sum, and so runs
        # a single draw without a change of thread.
        first, last = 1 - anywhere(~small).astype(jnp.int32), 1 + anywhere(small).astype(jnp.int32)
        offset = settle(lambda x: steps[1](steps[0](x)), offset)
        offset = lax.fori_loop(first, last, lambda i, x: lax.switch(i, steps, x), offset)
    return Count(jnp.where(small, 0, jnp.floor(law.mean)), offset)
