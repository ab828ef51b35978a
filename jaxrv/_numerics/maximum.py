"""A global search for the supremum of a function over a box, in static shapes.

1. Evaluate the given points, and rays that run from one of them to each end of the box.
2. Keep the best point of each stratum of the given points, and the best on the rays.
3. Climb from all of those at once. A round tries a geometric ladder of steps along an axis, and in
   more dimensions along the quasi-Newton direction and towards another climber. A ladder needs
   neither smoothness nor a scale, and lands exactly on the box's faces.

Values are compared less their rounding error, so that noise in a far tail never wins.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._jax.control import repeat_while
from jaxrv._numerics import accurate

Objective = Callable[[Array], tuple[Array, Array]]  # rows -> values (never NaN), rounding errors

_STRATA = 15
_RAY = 2.0 ** np.arange(-2, 62)  # distances, in spreads
_LADDER = 3.0 ** np.arange(2, -30, -1)  # steps, in lengths of a direction
_SETTLED = 1e-6  # a gain that no longer counts
_RISING = 0.01  # a gain over three doublings of the distance that counts as growth
_LARGEST_WHOLE = 2.0**30


class Region(NamedTuple):
    """The ends of each coordinate, and which coordinates are integers."""

    low: Array
    high: Array
    whole: np.ndarray

    def project(self, x: Array) -> Array:
        """The nearest allowed point."""
        rounded = jnp.clip(jnp.round(x), -_LARGEST_WHOLE, _LARGEST_WHOLE)
        return jnp.clip(jnp.where(self.whole, rounded, x), self.low, self.high)


class Peak(NamedTuple):
    """The best point. `value` includes its rounding error, and is -inf if nothing was found."""

    point: Array
    value: Array
    grows: Array  # without limit, along a ray
    pole: Array


def maximize(objective: Objective, points: Array, box: Region) -> Peak:
    """Search from `points`, whose rows should be spread over the region in random order."""
    count, size = points.shape
    spread = spread_of(points, box)
    probes = rays(points, spread, box)
    values, noise = objective(jnp.concatenate([points, probes.reshape(-1, size)]))
    values = values - noise
    on_rays, ray_noise = (x[count:].reshape(probes.shape[:2]) for x in (values, noise))
    grows = _grows(probes, on_rays, ray_noise, values[:count].max(), spread, box)

    strata = jnp.argsort(points[:, 0])[: count - count % _STRATA].reshape(_STRATA, -1)
    best = jnp.take_along_axis(strata, jnp.argmax(values[strata], axis=1)[:, None], axis=1)[:, 0]
    starts = jnp.vstack([points[best], probes.reshape(-1, size)[jnp.argmax(on_rays)]])
    heights = jnp.append(values[best], on_rays.max())
    ends, heights = climb(objective, starts, heights, spread, box)

    point = ends[jnp.argmax(heights)]
    error, pole = _inspect(objective, point, spread, box)
    value = heights.max() + 2 * error
    return Peak(point, value, grows, pole | (value == jnp.inf))


def spread_of(points: Array, box: Region) -> Array:
    """The geometric mean distance between points, a scale that heavy tails do not upset."""
    gaps = abs(points[1:] - points[:-1])
    usable = (gaps > 0) & (gaps < jnp.inf)
    mean = jnp.sum(accurate.log(jnp.where(usable, gaps, 1)), axis=0) / jnp.maximum(
        usable.sum(axis=0), 1
    )
    return jnp.maximum(accurate.exp(mean), box.whole)


def rays(points: Array, spread: Array, box: Region, distances: np.ndarray = _RAY) -> Array:
    """Points by ray and by distance. Towards a finite end, what is left of the way shrinks."""
    origin, directions = points[0], jnp.diag(spread)
    if len(spread) > 1:  # differences also stay within a subspace, such as a simplex's
        directions = jnp.vstack([directions, points[1:9] - origin])
    offset = jnp.vstack([directions, -directions])[:, None, :] * distances[:, None].astype(
        spread.dtype
    )
    end = jnp.where(offset > 0, box.high, box.low)
    room = end - origin
    closing = end - room / (1 + offset / jnp.where(room == 0, 1, room))
    return box.project(
        jnp.where(
            jnp.isfinite(end) & (offset != 0), jnp.where(room == 0, end, closing), origin + offset
        )
    )


def _grows(
    probes: Array, values: Array, noise: Array, typical: Array, spread: Array, box: Region
) -> Array:
    """Whether a ray still rises where the floats give out, and not just where the function ends."""
    drowned = noise > jnp.maximum(_RISING / 4, abs(values - typical) / 32)
    remote = (abs(probes - probes[:, :1]) > _LARGEST_WHOLE * spread) | box.whole & (
        abs(probes) >= _LARGEST_WHOLE
    )
    at_end = ~box.whole & ((probes == box.low) | (probes == box.high))
    gives_out = drowned | jnp.any(remote | at_end, axis=-1)
    usable = jnp.isfinite(values) & ~drowned & ~jnp.any(box.whole & remote, axis=-1)

    last = len(_RAY) - 1 - jnp.argmax(usable[:, ::-1], axis=1)
    ray = jnp.arange(len(values))
    earlier = values[ray, jnp.maximum(last - 3, 0)]
    rises = (values[ray, last] > earlier + _RISING + 2 * noise[ray, last]) & (earlier > -jnp.inf)
    stopped = (last == len(_RAY) - 1) | gives_out[ray, jnp.minimum(last + 1, len(_RAY) - 1)]
    return jnp.any(rises & stopped & usable.any(axis=1))


class _Climbers(NamedTuple):
    points: Array
    heights: Array
    idle: Array  # rounds since any of them gained
    previous: Array  # the point, and
    slope: Array  # the gradient, a round ago
    inverse_curvature: Array


def climb(
    objective: Objective, points: Array, heights: Array, spread: Array, box: Region
) -> tuple[Array, Array]:
    """The local maxima above rows of these `heights`, and their values. `spread` may be by row."""
    count, size = points.shape
    steps = np.concatenate([_LADDER, -_LADDER]).astype(points.dtype)
    gradient = _gradient(objective, points) if size > 1 else None

    def unfinished(state: _Climbers) -> Array:
        return (state.idle < size) & (state.heights.max() < jnp.inf)

    def step(number: Array, state: _Climbers) -> _Climbers:
        x, slope, inverse = state.points, state.slope, state.inverse_curvature
        directions = [(jnp.arange(size) == number % size) * jnp.broadcast_to(spread, x.shape)]
        if size > 1:
            directions.append(jnp.roll(x, 1 + number % (count - 1), axis=0) - x)
        if gradient:
            blocked = lambda g: (x <= box.low) & (g < 0) | (x >= box.high) & (g > 0) | box.whole  # noqa: E731
            slope = gradient(x) * spread
            slope = jnp.where(jnp.isfinite(slope) & ~blocked(slope), slope, 0)
            inverse = jax.vmap(_bfgs)(inverse, (x - state.previous) / spread, state.slope - slope)
            directions.append(jnp.einsum("nij,nj->ni", inverse, slope) * spread)
        moves = jnp.stack(directions, axis=1)[:, :, None, :] * steps[:, None]
        trials = box.project(x[:, None, :] + moves.reshape(count, -1, size))
        values, noise = objective(trials.reshape(-1, size))
        values = (values - noise).reshape(count, -1)

        choice, best = jnp.argmax(values, axis=1), values.max(axis=1)
        better = (best > state.heights) & unfinished(state)
        moved = jnp.where(better[:, None], trials[jnp.arange(count), choice], x)
        idle = jnp.where(jnp.any(better & (best > state.heights + _SETTLED)), 0, state.idle + 1)
        return _Climbers(moved, jnp.where(better, best, state.heights), idle, x, slope, inverse)

    identity = jnp.broadcast_to(jnp.eye(size, dtype=points.dtype), (count, size, size))
    start = _Climbers(points, heights, jnp.int32(0), points, jnp.zeros_like(points), identity)
    return repeat_while(unfinished, step, start, 80 + 20 * size)[:2]


def _gradient(objective: Objective, points: Array) -> Callable[[Array], Array] | None:
    """The gradient at each row, or None for a function that JAX cannot differentiate."""
    gradient = jax.jit(jax.grad(lambda rows: objective(rows)[0].sum()))
    try:
        gradient.eval_shape(points)
    except (TypeError, ValueError, NotImplementedError):
        return None
    return gradient


def _bfgs(inverse: Array, move: Array, change: Array) -> Array:
    """The BFGS update of an inverse Hessian, skipped where the curvature has the wrong sign."""
    curvature = move @ change
    shear = jnp.eye(len(move), dtype=move.dtype) - jnp.outer(move, change) / curvature
    updated = shear @ inverse @ shear.T + jnp.outer(move, move) / curvature
    return jnp.where((curvature > 0) & jnp.isfinite(updated).all(), updated, inverse)


def _inspect(objective: Objective, point: Array, spread: Array, box: Region) -> tuple[Array, Array]:
    """The rounding error at `point`, and whether it is the float next to a pole.

    A power law loses the same in log for each factor of distance. A smooth peak or a corner loses
    at least sixteen times more over the second factor of sixteen than over the first.
    """
    size = len(point)
    nearest = jnp.maximum(4 * jnp.finfo(point.dtype).eps * abs(point), 8 * _LADDER[-1] * spread)
    axes = jnp.diag(jnp.where(box.whole, 0, nearest))
    offsets = jnp.concatenate([factor * jnp.vstack([axes, -axes]) for factor in (1, 16, 256)])
    values, noise = objective(jnp.vstack([point, box.project(point + offsets)]))
    near, middle, far = values[1:].reshape(3, 2 * size)
    first, second = near - middle, middle - far
    pole = (first > _RISING + 4 * noise[0]) & (abs(second - first) < first / 2)
    return noise[0], pole.any()
