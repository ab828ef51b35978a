"""Moments that are finite sums."""

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.moments.integrand import Integrand

Moments = tuple[Array, ...]


def finite_part(x: Array) -> Array:
    """`x`, with 0 for what is not finite."""
    return jnp.where(jnp.isfinite(x), x, 0)


def pooled(weights: Array, rank: int, means: Array, *variances: Array) -> Moments:
    """The mean of several parts and, if they have variances, the law of total variance.

    `weights` sum to 1 along their last axis, after which the moments have `rank` more.
    """
    axis, weights = -1 - rank, weights.reshape(weights.shape + (1,) * rank)

    def average(x: Array) -> Array:
        # What is not finite stays out of the products, whose derivatives it would spoil.
        wild = jnp.where(jnp.isfinite(x) | (weights == 0), 0, lax.stop_gradient(x))
        return jnp.sum(weights * finite_part(x) + wild, axis)

    mean = average(means)
    gaps = finite_part(means) - jnp.expand_dims(finite_part(mean), axis)
    spreads = (average(x + gaps * gaps) for x in variances)
    return mean, *(jnp.where(jnp.isfinite(mean), x, abs(lax.stop_gradient(mean))) for x in spreads)


def over_table(values: Array, masses: Array, f: Integrand, order: int) -> Moments:
    """For values along the last axis, and masses that sum to 1."""
    values, masses = jnp.broadcast_arrays(values, masses)
    # An impossible value may be outside the domain of f.
    defined = jnp.isfinite(lax.stop_gradient(f)(lax.stop_gradient(values))).all(axis=-1)
    heaviest = jnp.take_along_axis(values, masses.argmax(axis=-1, keepdims=True), -1)
    heights = f(jnp.where(defined | (masses > 0), values, heaviest))
    return pooled(masses, 1, heights, *[jnp.zeros_like(heights)] * (order - 1))


def weighted_powers(heights: Array, weight: Array, center: Array, order: int) -> Array:
    """`weight` times f, or for a variance times f - `center` and its square, side by side."""
    if order == 1:
        return weight[..., None] * heights
    # The square itself would overflow first. A weight has no derivative.
    gap = heights - center
    return jnp.concatenate([weight[..., None] * gap, (jnp.sqrt(weight)[..., None] * gap) ** 2], -1)


def from_powers(sums: Array, center: Array, order: int) -> Moments:
    """The moments, from the sums of `weighted_powers`."""
    if order == 1:
        return (sums,)
    first, second = jnp.split(sums, 2, axis=-1)
    variance = jnp.maximum(second - finite_part(first) ** 2, 0)
    return center + first, jnp.where(jnp.isfinite(first), variance, abs(lax.stop_gradient(first)))
