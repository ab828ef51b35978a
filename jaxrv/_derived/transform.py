"""`transform`: reading the user's two functions, and checking them against each other."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._core import arguments
from jaxrv._core.arguments import Shape
from jaxrv._core.closure import Adapter, Closure
from jaxrv._core.distribution import Distribution
from jaxrv._core.rules import is_finite
from jaxrv._core.stream import fixed_key
from jaxrv._core.univariate import Univariate
from jaxrv._derived import foreign
from jaxrv._derived.transformed import NOT_INVERSE, Transformed, TransformedScalar, over_points
from jaxrv._jax.tracers import eagerly
from jaxrv._special.control import compiled
from jaxrv._special.elementary import in_range

_PROBES = 64  # draws on which the two functions are checked against each other


@compiled()
def _probe(dist: Transformed) -> Array:
    """Check the inverse, and find the direction of a scalar map, on a fixed set of draws."""
    dist = lax.stop_gradient(dist)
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
    scalar = isinstance(dist, TransformedScalar)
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
    if dist._discrete:  # the CDF also calls the inverse between the atoms
        between = dist._back.map(y / 2 + y[::-1] / 2).astype(x.dtype)
        escapes |= abs(between - (x / 2 + x[::-1] / 2)) > abs(x - x[::-1]) * 0.51 + 0.01 * abs(x)
    return jnp.where(escapes.any(axis=0), 0, direction)


def _trace(name: str, function: Any, point: jax.ShapeDtypeStruct) -> Closure:
    """One of the two functions, traced, with a tuple of components returned as one array."""
    arguments.as_function("transform", name, function)

    def stacked(x: Array) -> Array:
        result = function(x)
        try:
            return jnp.asarray(arguments.as_numbers("transform", name, result))
        except TypeError:
            raise TypeError(
                f"transform: {name} must return a real number, an array of them, or a tuple of "
                f"components of one shape, but it returned {result!r}"
            ) from None

    return Closure.of("transform", name, Adapter(stacked, [function]), point)


def _trace_forward(dist: Distribution, forward: Callable[[Array], Any]) -> tuple[Closure, int]:
    """`forward`, traced on one point, and the rank of that point."""

    def traced(shape: Shape) -> Closure:
        return _trace("forward", forward, jax.ShapeDtypeStruct(shape, dist.dtype))

    if dist.event_shape or not dist.batch_shape:
        return traced(dist.event_shape), len(dist.event_shape)
    scalar = None
    with contextlib.suppress(TypeError, ValueError, IndexError):
        scalar = traced(())
    try:
        joint = traced(dist.batch_shape)
    except (TypeError, ValueError):
        if scalar is None:
            raise
        return scalar, 0
    if scalar is not None and scalar.result.shape == () and not joint.program.mixes_elements:
        return scalar, 0
    return joint, len(dist.batch_shape)


def transform(
    dist: Distribution,
    forward: Callable[[Array], Array],
    inverse: Callable[[Array], Array] | None = None,
) -> Any:
    """The distribution of `forward(X)`, where X follows `dist`.

    Sampling needs `forward` alone. With `inverse` there is a `log_prob`, and for an increasing or
    decreasing scalar map also the CDF and quantiles. If `dist` has array parameters, a function
    of one number acts on each element, and any other function takes the array as one point.

    >>> reciprocal = jaxrv.transform(jaxrv.Exponential(), lambda x: 1 / x, lambda y: 1 / y)
    >>> round(float(reciprocal.log_cdf(0.5)), 5)
    -2.0
    """
    foreign.refuse_foreign("transform", dist, "If you need draws alone, apply forward to its own.")
    if not isinstance(dist, Distribution):
        raise TypeError(f"transform: dist must be a jaxrv distribution, got {dist!r}")
    there, rank = _trace_forward(dist, forward)
    scalar = isinstance(dist, Univariate) and rank == 0 and there.result.shape == ()
    kind = TransformedScalar if scalar else Transformed
    result = kind._of(base=dist, _forward=there, _inverse_map=None, _direction=None, _rank=rank)
    if inverse is None:
        return result

    image = jax.ShapeDtypeStruct(there.result.shape, arguments.float_dtype([there.result]))
    back = _trace("inverse", inverse, image)
    shape = dist.batch_shape + dist.event_shape
    if back.result.shape != shape[len(shape) - rank :]:
        raise ValueError(
            f"transform: inverse must return a point of shape {shape[len(shape) - rank :]}, "
            f"got {back.result.shape}"
        )
    result = result._replace(_inverse_map=back)
    if not arguments.can_compute(*jax.tree.leaves(result)):
        return result._replace(_direction=_probe(result))
    with eagerly():
        direction = np.asarray(_probe(result))
    if np.isnan(direction.astype(float)).any():
        raise ValueError(NOT_INVERSE)
    return result._replace(_direction=direction)
