"""Checking a transform's two functions against each other, on a fixed set of draws."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxrv._base.rules import is_finite
from jaxrv._numerics.elementary import in_range
from jaxrv._random.stream import fixed_key

_PROBES = 64  # draws on which the two functions are checked against each other


def over_points(function: Callable[[Array], Any], x: Array, rank: int) -> Any:
    """Call a function of the last `rank` axes on every point in `x`."""
    for _ in range(x.ndim - rank):
        function = jax.vmap(function)
    return function(x)


def probe(dist: Any) -> Array:
    """Check the inverse, and find the direction of a scalar map, on a fixed set of draws."""
    x = dist.base.sample(fixed_key(), _PROBES)
    y = over_points(dist._forward, x, dist._rank)
    x, y = x.astype(float), y.astype(float)
    rank, eps = len(dist.event_shape), float(jnp.finfo(dist._float_dtype).eps)
    back, up, down = (
        over_points(dist._back, y * (1 + k * eps), rank).astype(float) for k in (0, 16, -16)
    )
    # Where forward saturates, rounding y moves the inverse a long way, or out of its domain.
    # Integers have no such excuse: they are exact until they are rounded for the inverse.
    rounding = abs(up - down) if jnp.issubdtype(dist.dtype, jnp.floating) else 0
    allowed = 1e-2 * abs(x) + 1e-2 * jnp.median(abs(x - x[::-1]), axis=0) + rounding
    axes = (0, *range(x.ndim - dist._rank, x.ndim))
    wrong = jnp.any(abs(back - x) > allowed, axis=axes) | jnp.all(jnp.isnan(back), axis=axes)
    lost = ~(is_finite(back) | is_finite(up) | is_finite(down))
    ordinary = jnp.all(in_range(y), axis=tuple(range(-rank, 0)))
    wrong |= jnp.any(jnp.any(lost, axis=axes[1:]) & ordinary, axis=0)
    scalar = dist._domain.scalar
    direction = _direction(dist, x, y, 16 * eps) if scalar else jnp.zeros(dist.batch_shape)
    return jnp.where(wrong, jnp.nan, direction).astype(dist._float_dtype)


def _direction(dist: Any, x: Array, y: Array, noise: float) -> Array:
    """1 if the map that took the draws `x` to `y` increases, -1 if it decreases, and else 0."""
    slack = jnp.where(jnp.isfinite(y), noise * abs(y), 0)  # a map may step back as it saturates
    gap = y[:, None] - y
    trend = jnp.sign(x[:, None] - x) * jnp.where(abs(gap) > slack, jnp.sign(gap), 0)
    rises, falls = jnp.any(trend > 0, axis=(0, 1)), jnp.any(trend < 0, axis=(0, 1))
    # If the draws all but tie, the inverse's slope decides, or their small steps if it has none.
    _, slope = jax.jvp(lambda y: dist._back.map(y).astype(y.dtype), (y[0],), (jnp.ones_like(y[0]),))
    slope = jnp.where(slope == 0, jnp.sign(gap * (x[:, None] - x)).sum(axis=(0, 1)), slope)
    direction = jnp.where(rises | falls, rises.astype(float) - falls, jnp.where(slope < 0, -1, 1))

    # A map can be monotone on the draws and turn round, or end, further out.
    low, high = dist._replace(base=dist.base._prepared()[0], _direction=direction)._bounds()
    escapes = ~((y + slack >= low) & (y - slack <= high)) & jnp.isfinite(y)
    if dist._domain.discrete:  # the CDF also calls the inverse between the atoms
        between = dist._back.map(y / 2 + y[::-1] / 2).astype(x.dtype)
        escapes |= abs(between - (x / 2 + x[::-1] / 2)) > abs(x - x[::-1]) * 0.51 + 0.01 * abs(x)
    return jnp.where(escapes.any(axis=0), 0, direction)
