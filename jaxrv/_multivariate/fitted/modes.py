"""Finding the modes: climb from the user's starts, and again from all round the highest summit."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._families.normal import normal
from jaxrv._jax.control import settle
from jaxrv._multivariate.fitted.climb import Climbers, Function, climb
from jaxrv._multivariate.fitted.t_mixture import Ellipses
from jaxrv._numerics.quadrature import product

CLIMBERS = 16
CHOICES = 32  # points that a climber starts from the highest of
MODES = 8  # the most that get an ellipse
_RADII = np.repeat(2.0 ** np.arange(2, 10), 2)  # of the second search, in widths of the summit
_APART = 3.0  # widths, from which on two summits are distinct
_NEGLIGIBLE = -30.0  # the log of a mode's share of the mass


def directions(key: Array, shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """Unit vectors along the last axis."""
    z = normal(key, shape, dtype)
    return z / jnp.sqrt(jnp.sum(z * z, axis=-1, keepdims=True))


def around_a_point(key: Array, y: Array) -> Array:
    """Choices of start: the point itself, and spheres about it on many scales."""
    radii = np.append(0, np.geomspace(1 / 16, 64, CLIMBERS - 1)).astype(y.dtype)
    unit = directions(key, (CLIMBERS, CHOICES, y.size), y.dtype)
    return y + radii[:, None, None] * jnp.maximum(abs(y), 1) * unit


def among_draws(y: Array) -> Array:
    """Choices of start. Half of the climbers get no choice, or all might pick the same basin."""
    y = y[: CLIMBERS * CHOICES].reshape(CLIMBERS, CHOICES, -1)
    return y.at[::2].set(y[::2, :1])


def highest(function: Function, choices: Array) -> tuple[Array, Array]:
    """The best of each climber's choices, and its value."""
    values = function(choices.reshape(-1, choices.shape[-1])).reshape(choices.shape[:2])
    return choices[jnp.arange(len(choices)), jnp.argmax(values, axis=1)], values.max(axis=1)


def find_summits(key: Array, function: Function, choices: Array) -> Climbers:
    """The ends of both searches.

    On a sphere about one mode, the highest point tends to lie towards another, so the second
    search starts from the highest points of half spheres.
    """
    size, dtype = choices.shape[-1], choices.dtype
    unit = directions(key, choices.shape, dtype)
    side = np.resize([1, -1], CLIMBERS).astype(dtype)[:, None, None]
    offsets = _RADII.astype(dtype)[:, None, None] * unit * side * jnp.sign(unit[..., :1])

    def search(start: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Climbers]:
        frames = jnp.broadcast_to(start[1], (CLIMBERS, size, size))
        ends = climb(function, Climbers(*highest(function, start[0]), frames))
        top = jnp.argmax(ends.value)
        return (ends.point[top] + product(offsets, ends.frame[top].T), ends.frame[top]), ends

    start = settle(lambda start: search(start, None)[0], (choices, jnp.eye(size, dtype=dtype)))
    ends = lax.scan(search, start, length=2)[1]
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), ends)


def distinct(summits: Climbers) -> tuple[Ellipses, Array]:
    """The Laplace approximations at the highest summits, and their log masses up to a constant.

    If there are too few, the highest is repeated.
    """
    ellipses = Ellipses.of(summits.point, summits.frame)
    close = ellipses.squares(summits.point) < _APART**2
    log_mass, top = summits.value + ellipses.log_volume, jnp.argmax(summits.value)
    same = close.T | jnp.eye(len(close), dtype=bool)

    def pick(left: Array, _: None) -> tuple[Array, Array]:
        best = jnp.where(left.any(), jnp.argmax(jnp.where(left, summits.value, -jnp.inf)), top)
        return left & ~same[best], best

    matters = (log_mass > log_mass[top] + _NEGLIGIBLE) | (summits.value == summits.value[top])
    chosen = lax.scan(pick, matters, length=MODES)[1]
    return jax.tree.map(lambda x: x[chosen], ellipses), log_mass[chosen]
