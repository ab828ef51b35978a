"""A probability that keeps its precision near 0, near 1, and below the smallest float."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import LOG_2, log, log1mexp, log_near_one, underflowed


class Probability(NamedTuple):
    """`p`, its complement `q = 1 - p`, and their logarithms, each to full relative precision.

    A CDF returns one and a quantile function takes one, so a single formula serves both tails
    and log space. A formula reads the fields that it needs; `jit` never computes the others.
    """

    p: Array
    q: Array
    log_p: Array
    log_q: Array

    @staticmethod
    def from_pair(p: Array, q: Array, log: Callable[[Array], Array] = log) -> Probability:
        """From a probability and its complement."""
        return Probability(p, q, log_near_one(p, q, log), log_near_one(q, p, log))

    @staticmethod
    def from_logs(log_p: Array, log_q: Array) -> Probability:
        """From the logarithms of a probability and of its complement."""
        return Probability(accurate.exp(log_p), accurate.exp(log_q), log_p, log_q)

    @staticmethod
    def from_tail(tail: Array, upper: Array, log_tail: Array | None = None) -> Probability:
        """From the smaller side: `tail` is `q` where `upper`, and `p` elsewhere.

        Pass `log_tail` if `tail` can underflow.
        """
        rest = 1 - tail
        if log_tail is None:
            return Probability.from_pair(jnp.where(upper, rest, tail), jnp.where(upper, tail, rest))
        return Probability(tail, rest, log_tail, accurate.log1p(-tail)).flip(upper)

    @staticmethod
    def from_log_tail(log_tail: Array, upper: Array) -> Probability:
        """As `from_tail`, from the logarithm alone."""
        return Probability.from_tail(accurate.exp(log_tail), upper, log_tail)

    @staticmethod
    def from_hazard(hazard: Array, log_hazard: Array) -> Probability:
        """From the cumulative hazard, -log q, and its logarithm."""
        small = hazard < jnp.finfo(hazard.dtype).eps  # then p = hazard, which may underflow
        log_p = jnp.where(small, log_hazard, log1mexp(-jnp.where(small, 1, hazard)))
        return Probability(-accurate.expm1(-hazard), accurate.exp(-hazard), log_p, -hazard)

    @staticmethod
    def from_log_hazard(log_hazard: Array) -> Probability:
        """From the logarithm of the cumulative hazard alone, which may overflow."""
        overflows = log_hazard > math.log(jnp.finfo(log_hazard.dtype).max) - 1e-3
        hazard = accurate.exp(jnp.where(overflows, 0, log_hazard))
        return Probability.from_hazard(hazard, log_hazard).replace(overflows, ALWAYS)

    @property
    def upper(self) -> Array:
        """Whether p > 1/2."""
        return self.p > self.q

    @property
    def tail(self) -> Array:
        """The smaller of `p` and `q`."""
        return jnp.where(self.upper, self.q, self.p)

    @property
    def log_tail(self) -> Array:
        """The logarithm of `tail`."""
        return jnp.where(self.upper, self.log_q, self.log_p)

    @property
    def log_hazard(self) -> Array:
        """log(-log q), the logarithm of the cumulative hazard, also where p underflows."""
        small = self.p < jnp.finfo(self.p.dtype).eps
        return jnp.where(small, self.log_p, log(jnp.where(small, 1, -self.log_q)))

    @property
    def root_hazard(self) -> Array:
        """sqrt(-log q)."""
        underflows = underflowed(self.p)
        root = jnp.sqrt(jnp.where(underflows, 1, -self.log_q))
        return jnp.where(underflows, accurate.exp(self.log_p / 2), root)

    @property
    def complement(self) -> Probability:
        """1 - p."""
        return Probability(self.q, self.p, self.log_q, self.log_p)

    @property
    def folded(self) -> Probability:
        """|p - q|, the level of |X| for a symmetric law. At the median it is a harmless 1/2."""
        median = self.p == self.q
        p, q = jnp.where(median, 0.5, abs(self.p - self.q)), jnp.where(median, 0.5, 2 * self.tail)
        near = Probability.from_pair(p, jnp.maximum(q, 0.25))
        far = Probability(p, q, accurate.log1p(-jnp.minimum(q, 0.5)), self.log_tail + LOG_2)
        return near.replace(q < 0.5, far)

    def flip(self, condition: Array) -> Probability:
        """The complement where `condition` holds."""
        return self.replace(condition, self.complement)

    @property
    def ends(self) -> tuple[Array, Array]:
        """Where it is exactly 0, and where exactly 1. One that has only underflowed is neither."""
        return self.log_p == -jnp.inf, self.log_q == -jnp.inf

    def replace(self, condition: Array, other: tuple[Array | float, ...]) -> Probability:
        """`other` where `condition` holds."""
        return Probability(*(jnp.where(condition, a, b) for a, b in zip(other, self, strict=True)))


# Constants for `Probability.replace`.
NEVER = (0.0, 1.0, -jnp.inf, 0.0)
ALWAYS = (1.0, 0.0, 0.0, -jnp.inf)
EVEN = (0.5, 0.5, -LOG_2, -LOG_2)
