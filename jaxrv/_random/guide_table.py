"""Many draws by inversion, without the cost of the quantile function for most of them.

The levels are cut into equal buckets, so a level is its own index, as in the guide table of Chen
and Asau (1974). In nearly every bucket the quantile is constant, or one low polynomial repeats
it to within an allowed error. The draws in the other buckets, such as the far tails and those at a
step, a gap or a pole, are made by the quantile function itself, from the same uniforms.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._jax.control import pin
from jaxrv._numerics.elementary import polynomial
from jaxrv._numerics.lookup import entries
from jaxrv._numerics.markers import mark_invalid
from jaxrv._numerics.quadrature import apply, largest, product
from jaxrv._random.retry import with_shortcut
from jaxrv._random.stream import Stream

BUCKETS = 2**11  # in each half of (0, 1)
FEWEST_DRAWS = 2**17  # that repay the cost of filling the buckets
_OVERLAP = 2.0**-6  # a bucket's nodes reach into its neighbours, to see a jump on the border


def draw(stream: Stream, buckets: list[Array], invert: Callable[[Stream], Array]) -> Array:
    """`invert(stream)`, by way of `buckets`. It inverts the next uniform.

    A bucket holds an origin, and then the coefficients of a polynomial that is added to it. An
    origin that is NaN or a negative integer sends the draw to `invert`.
    """

    def from_buckets(stream: Stream) -> Array:
        level = stream.uniform(staged=False)
        # One stored number carries the side too, so the kernel that reads the table has no branch.
        place = jnp.minimum(
            level.tail * (2 * BUCKETS), BUCKETS * (1 - jnp.finfo(stream.dtype).epsneg)
        )
        signed = pin(jnp.where(level.upper, -place, place))
        number = abs(signed).astype(jnp.int32)
        origin, *coefficients = entries(buckets, number + BUCKETS * jnp.signbit(signed))
        return origin + polynomial(abs(signed) - number, coefficients) if coefficients else origin

    return with_shortcut(stream, invert, from_buckets)


def _nodes(dtype: np.dtype, points: np.ndarray) -> tuple[Array, Array]:
    """The tails and sides of the levels at `points` of each bucket: one bucket a column."""
    index = jnp.arange(2 * BUCKETS)
    tail = (index % BUCKETS + points.astype(dtype)[:, None]) / (2 * BUCKETS)
    return jnp.maximum(tail, jnp.finfo(dtype).eps ** 2), jnp.broadcast_to(
        index >= BUCKETS, tail.shape
    )


def constants(dtype: np.dtype, quantile: Callable[[Array, Array], Array]) -> list[Array]:
    """The buckets of a staircase `quantile(tail, upper)`, of floats or signed integers."""
    tail, upper = _nodes(dtype, np.array([-_OVERLAP, 1 + _OVERLAP]))
    start, end = quantile(tail, upper)
    return [pin(mark_invalid((start == end) & (tail[0] > tail[1] / 4), start))]


def polynomials(
    dtype: np.dtype,
    quantile: Callable[[Array, Array], tuple[Array, Array]],
    allowed: Callable[[Array, Array, Array], Array],
) -> list[Array]:
    """The buckets of a continuous `quantile(tail, upper)`, which returns two terms not yet added.

    `allowed(tail, x, slope)` is the error that a bucket may have. The first of each side reaches
    down to a tail of 0, where only the quantile function keeps the relative precision.
    """
    degree, intervals = (4, 8) if dtype == np.float64 else (2, 4)
    points = np.linspace(0, 1, intervals + 1)
    points[[0, -1]] = -_OVERLAP, 1 + _OVERLAP
    tail, upper = _nodes(dtype, points)
    base, offset = quantile(tail, upper)
    origin = pin(base[1] + offset[1])
    x = pin((base - origin) + offset)

    powers = np.vander(points, degree + 1, increasing=True)
    fit = np.linalg.pinv(powers)
    residuals = largest(abs(apply(powers @ fit - np.eye(points.size), x)))
    slope = abs(x[-1] - x[0]) * (2 * BUCKETS)
    good = (residuals < allowed(tail[0], origin, slope)) & (tail[0] > tail[-1] / 4)
    with_origin = np.block([[1, np.zeros(points.size)], [np.zeros((degree + 1, 1)), fit]])
    # All of it goes through the product, or XLA would work it out again for every draw.
    columns = pin(jnp.vstack([jnp.where(good, origin, jnp.nan), x]))
    return list(product(with_origin.astype(x.dtype), columns))
