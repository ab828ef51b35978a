"""The mean and the variance of runs that come a batch at a time.

Batches are merged by the update of Chan, Golub and LeVeque (1979). The running mean and variance
each carry a second float with what rounding lost, because after 2^24 batches, or far sooner when
the mean is large beside the spread, a plain float32 would stop moving.

A run may come with a score: w - 1, where w is the probability of its discrete draws over the same
held constant. The score is 0, but its derivatives are not. The mean of w times the value has
unbiased derivatives of every order (Foerster and others, "DiCE", 2018). Taking from each value
the mean of the other runs keeps that so, and turns the term of the scores into a covariance.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._numerics.compensated import Sum
from jaxrv._numerics.count import power_of_two_below
from jaxrv._numerics.derivatives import with_value
from jaxrv._numerics.elementary import by_precision


class Moments(NamedTuple):
    """They are held in a `unit` that keeps sums and squares among the floats."""

    mean: Sum
    variance: Sum
    largest: Array  # of the finite runs so far, in size
    score: Array  # the mean score
    covariance: Array  # of the score and the value

    @staticmethod
    def empty(shape: tuple[int, ...], dtype: np.dtype) -> Moments:
        """Before the first run."""
        zero = jnp.zeros(shape, dtype)
        return Moments(Sum.of(zero), Sum.of(zero), zero, zero, zero)

    @property
    def unit(self) -> Array:
        """A power of two, so that it costs no digit. Its limits leave room for derivatives."""
        limit = by_precision(self.largest, 2.0**80, 2.0**700)
        size = jnp.where(self.largest > 0, self.largest, 1)
        return power_of_two_below(jnp.clip(size, 1 / limit, limit))

    @property
    def estimate(self) -> Array:
        """The mean, with the derivatives of the values alone."""
        return self.mean.value * self.unit

    def scored_estimate(self, n: int) -> Array:
        """The mean of `n` runs, with the derivatives of their scores too."""
        if n == 1:  # there is no other run to take a baseline from
            term = lax.stop_gradient(self.mean.value) * self.score
        else:
            term = self.covariance * (n / (n - 1))
        return with_value((self.mean.value + term) * self.unit, self.estimate)

    def error(self, n: int) -> Array:
        """The standard error of the mean of `n` runs."""
        if n == 1:
            return jnp.full_like(self.unit, jnp.inf)
        return jnp.sqrt(jnp.maximum(self.variance.value, 0)) / (n - 1) ** 0.5 * self.unit

    def merged(self, x: Array, score: Array | None, counts: Array, earlier: Array) -> Moments:
        """With a batch `x`, of which only some lanes count, after so many `earlier` runs."""
        dtype = self.largest.dtype
        share = jnp.where(earlier == 0, 1, counts.sum() / (earlier + counts.sum())).astype(dtype)
        counts = counts.reshape(-1, *[1] * (x.ndim - 1))
        size = jnp.maximum(counts.sum(), 1).astype(dtype)
        x = jnp.where(counts, x.astype(dtype), 0)
        self = self._covering(x)
        mean, variance, x = self.mean, self.variance, x / self.unit
        if score is not None:
            score = score.astype(dtype).reshape(counts.shape)
            x = with_value(x + score * (x - lax.stop_gradient(x)), x)

        def average(values: Array) -> Array:
            return jnp.where(counts, values, 0).sum(axis=0) / size

        before, center = lax.stop_gradient((mean.value, average(x)))
        rest = average(x - center)
        spread = average((x - center - rest) ** 2)
        step = (center - mean.value) + (rest + mean.lost)
        change = share * (spread - variance.value) + (share * step) * ((1 - share) * step)
        if score is not None:
            deviations, shift = lax.stop_gradient((x - center - rest, step))
            move = average(score) - self.score
            joint = average(deviations * score) + (1 - share) * shift * move
            self = self._replace(
                score=self.score + share * move,
                covariance=self.covariance + share * (joint - self.covariance),
            )
        # The first step is the whole mean, so its two parts are added one by one to keep both.
        first, later = Sum.of(center).plus(rest), mean.plus(share * step)
        mean = jax.tree.map(lambda a, b: jnp.where(earlier == 0, a, b), first, later)
        # An infinite run makes the mean infinite, where the differences above would make it NaN.
        plain = before + center
        mean = mean._replace(
            value=jnp.where(jnp.isfinite(plain) | jnp.isfinite(mean.value), mean.value, plain)
        )
        return self._replace(mean=mean, variance=variance.plus(change))

    def _covering(self, x: Array) -> Moments:
        """The same moments, in a unit that also suits the batch `x`."""
        size = abs(lax.stop_gradient(x))
        largest = jnp.maximum(self.largest, jnp.where(size < jnp.inf, size, 0).max(axis=0))
        ratio = self.unit / self._replace(largest=largest).unit
        mean = Sum(*(part * ratio for part in self.mean))
        variance = Sum(*(part * ratio * ratio for part in self.variance))
        return Moments(mean, variance, largest, self.score, self.covariance * ratio)
