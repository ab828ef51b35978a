"""Newton's method from many points at once, with differences in place of derivatives.

Each climber carries a frame: a matrix whose columns are steps over which the function falls by
about 1/2. Slopes and curvatures are differences over those steps, and the frame is corrected by
the curvatures found. So the scales of the coordinates and their correlations do not matter, a
corner or a flat top is seen at the width of its peak, and the function need not be differentiable.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._jax.control import repeat_while
from jaxrv._numerics.quadrature import product

Function = Callable[[Array], Array]  # from rows to values, which may be -inf but not NaN

_MAX_ROUNDS = 100
_STEPS = np.array([*4.0 ** np.arange(-6, 4), 0.5, 2])  # tried, in lengths of Newton's step
_GAIN = 0.05  # the least that counts as progress
_PATIENCE, _STEADY = 15, 5  # rounds with no progress; one with a steady frame counts several times
_FLATTEST, _STEEPEST = 2.0**-12, 2.0**20  # curvatures: a frame changes at most 8 or 32 times
_WALL = 2.0**6  # the fall that stands for a step out of the support


class Climbers(NamedTuple):
    """One along the first axis. `frame @ frame.T` estimates the inverse of minus the Hessian."""

    point: Array
    value: Array
    frame: Array


class _State(NamedTuple):
    climbers: Climbers
    stencil_frame: Array  # follows the frame by half steps, or at a flat top the two would swing
    idle: Array


def climb(function: Function, start: Climbers, noise: Array | float = 0.0) -> Climbers:
    """The summits. `noise` is the function's rounding error, beyond that of its own size."""
    count, size = start.point.shape
    axes, (i, j) = np.eye(size, dtype=start.point.dtype), np.triu_indices(size, 1)
    half = np.vstack([axes, axes[i] + axes[j]])
    stencil = np.vstack([half, -half])

    def around(point: Array, moves: Array) -> tuple[Array, Array]:
        trials = point[:, None] + moves
        return trials, function(trials.reshape(-1, size)).reshape(count, -1)

    def step(_: Array, state: _State) -> _State:
        (point, value, _), frame = state.climbers, state.stencil_frame
        # Far from a summit the values are large, and a difference must stand clear of rounding.
        error = noise + 4 * jnp.finfo(point.dtype).eps * abs(value)
        reach = jnp.maximum(1, 16 * jnp.sqrt(jnp.where(error < jnp.inf, error, 0)))
        near, heights = around(point, reach[:, None, None] * product(stencil, frame.mT))
        newton, full, halfway, steady = jax.vmap(_model)(frame, heights - value[:, None], reach)
        far, more = around(point, _STEPS.astype(point.dtype)[:, None] * newton[:, None])

        trials, heights = jnp.hstack([far, near]), jnp.hstack([more, heights])
        best, top = trials[jnp.arange(count), jnp.argmax(heights, axis=1)], heights.max(axis=1)
        moved = Climbers(
            jnp.where((top > value)[:, None], best, point), jnp.maximum(top, value), full
        )
        idle = jnp.where(top > value + _GAIN + error, 0, state.idle + jnp.where(steady, _STEADY, 1))
        return jax.vmap(_unless_done)(state, _State(moved, halfway, idle))

    state = _State(start, start.frame, jnp.zeros(count, jnp.int32))
    return repeat_while(lambda state: state.idle < _PATIENCE, step, state, _MAX_ROUNDS).climbers


def _unless_done(old: _State, new: _State) -> _State:
    return jax.tree.map(lambda a, b: jnp.where(old.idle < _PATIENCE, b, a), old, new)


def _model(frame: Array, rises: Array, reach: Array) -> tuple[Array, Array, Array, Array]:
    """Newton's step, the corrected frame, that frame halfway, and whether it is steady."""
    size, (ahead, behind) = len(frame), rises.reshape(2, -1)
    inside = jnp.isfinite(ahead) & jnp.isfinite(behind)
    # At the edge of the support, the side that is inside stands for both, and no step grows.
    ahead, behind = (
        jnp.where(jnp.isfinite(x), x, jnp.where(jnp.isfinite(other), other, -_WALL * reach**2))
        for x, other in ((ahead, behind), (behind, ahead))
    )
    slope, bends = (ahead / 2 - behind / 2)[:size] / reach, -(ahead + behind) / reach**2
    i, j = np.triu_indices(size, 1)
    along = jnp.maximum(abs(bends[:size]), jnp.where(inside[:size], _FLATTEST, 1))
    scale = 1 / jnp.sqrt(along)
    # A correlation means little until both of its steps are of about the right length.
    sized = (along > 2.0**-6) & (along < 2.0**12) & inside[:size]
    pairs = jnp.clip((bends[size:] - bends[i] - bends[j]) / 2 * scale[i] * scale[j], -1, 1)
    pairs = jnp.where(sized[i] & sized[j] & inside[size:] & ~jnp.isnan(pairs), pairs, 0)
    correlations = jnp.eye(size, dtype=frame.dtype).at[i, j].set(pairs).at[j, i].set(pairs)
    values, vectors = jnp.linalg.eigh(correlations)
    values = jnp.maximum(abs(values), _FLATTEST)

    def corrected(scale: Array, stretch: Array) -> Array:
        return product(scale[:, None] * vectors * stretch, vectors.T)

    change = corrected(scale, 1 / jnp.sqrt(values))
    # The correlations are those of steps of the right length, so they are halved among such steps.
    unit = jnp.where(sized, scale, 1)
    halfway = corrected(unit, values**-0.25) * (jnp.minimum(along, _STEEPEST) ** -0.25 / unit)
    newton = product(frame, product(change, product(slope, change)))
    full, halfway = (_if_finite(product(frame, x), frame) for x in (change, halfway))
    both = jnp.append(along, values)
    quadratic, steady = (jnp.all((both > 1 / most) & (both < most)) for most in (4, 1.4))
    return newton, jnp.where(quadratic, full, halfway), halfway, steady


def _if_finite(new: Array, old: Array) -> Array:
    """`new`, unless squares of its rows would leave the floats."""
    lengths, info = abs(new).max(axis=1), jnp.finfo(new.dtype)
    return jnp.where(jnp.all((lengths > info.tiny**0.45) & (lengths < info.max**0.45)), new, old)
