"""Finding the atoms of a law."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.arguments import Shape
from jaxrv._base.reporting import UnavailableError
from jaxrv._jax.control import repeat_while
from jaxrv._numerics.probability import EVEN, Probability
from jaxrv._numerics.roots import floats_on

_NEAR = 4  # the floats by which a map and its inverse together may miss an atom


def first_integer(reached: Callable[[Array], Array], shape: Shape) -> Array:
    """By bisection, the first integer from which on `reached` holds, or else the largest."""
    limits = jnp.iinfo(jnp.result_type(int))

    def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = ends
        middle = (low & high) + ((low ^ high) >> 1)  # their mean, without overflow
        found = reached(middle) | (middle == high)
        return jnp.where(found, low, middle + 1), jnp.where(found, middle, high)

    ends = jnp.full(shape, -limits.max, int), jnp.full(shape, limits.max, int)
    return repeat_while(lambda ends: ends[0] < ends[1], halve, ends, limits.bits)[1]


def atom_at(law: Any, x: Array) -> tuple[Array, Array]:
    """Where the CDF steps at the float `x`: the atom, with its derivatives, and the step."""
    fixed, points = lax.stop_gradient((law, jnp.stack([floats_on(x, -1), x])))
    points = points.reshape(2, *[1] * (len(law.batch_shape) - x.ndim), *x.shape)
    p, q, *_ = fixed._cdf(fixed._point(points, x.dtype))
    middle = Probability.from_pair(p.mean(axis=0), q.mean(axis=0))
    mass = jnp.where(middle.upper, q[0] - q[1], p[1] - p[0]).astype(x.dtype)
    place = law._quantile(middle.replace(~(mass > 0), EVEN)).astype(x.dtype)
    return jnp.where(mass > 0, place, x), mass


def atom_behind(law: Any, y: Array) -> tuple[Array, Array]:
    """For a transform of atoms and a density: whether `y` is an atom's image, and of which."""
    if law._rank or law.event_shape:
        raise UnavailableError(
            "transform: a law with both atoms and a density keeps its log_prob only under a "
            "map of one number to one number. Transform each component, and mix the results."
        )
    fixed, y = lax.stop_gradient((law, y))
    y = jnp.broadcast_to(y, jnp.broadcast_shapes(y.shape, law.batch_shape))
    x = fixed._back.map(y).astype(arguments.working_dtype(arguments.float_dtype([y])))
    steps = sorted(range(-_NEAR, _NEAR + 1), key=abs)
    near = jnp.stack([jnp.round(x), *(floats_on(x, step) for step in steps)])
    miss = abs(fixed._forward.map(near) - y)
    hits = fixed.base._is_atom(near) & (miss <= _NEAR / 2 * jnp.finfo(x.dtype).eps * abs(y))
    return hits.any(axis=0), jnp.take_along_axis(near, hits.argmax(axis=0)[None], 0)[0]
