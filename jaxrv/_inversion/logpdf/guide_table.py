"""Many draws from a table, without a search for most of them.

The levels are cut into equal buckets, so a level is its own index. In nearly every bucket one low
polynomial repeats the table to a small part of the tolerance. The draws in the others, the far
tails and the buckets beside a gap or a pole, are then made from the table itself.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._inversion.logpdf.quantile_table import Table
from jaxrv._inversion.logpdf.refine import TAIL_FACTOR
from jaxrv._jax.control import pin
from jaxrv._numerics.elementary import by_precision, polynomial
from jaxrv._numerics.lookup import entries
from jaxrv._numerics.probability import Probability
from jaxrv._numerics.quadrature import apply, largest, product
from jaxrv._random.retry import retry
from jaxrv._random.stream import Stream

_BUCKETS = 2**11  # in each half of (0, 1)
_FEWEST_DRAWS = 2**16  # that repay the cost of filling the buckets
_SHARE = 1 / 8  # of the tolerance; of the relative one in the tails, a half
_OVERLAP = 2.0**-6  # a fit reaches into its neighbours, so it fails if a gap is on the border


def draw(table: Table, tol: Array, stream: Stream) -> Array:
    """The quantiles of the stream's next uniforms."""

    def from_table(stream: Stream) -> Array:
        level = stream.uniform(staged=False)
        signed = pin(jnp.where(level.upper, -level.tail, level.tail))
        x = table.quantile(abs(signed), signed < 0)
        return jnp.where(jnp.isnan(x), 0, x)  # a failed table must not look like an open place

    if math.prod(stream.shape) < _FEWEST_DRAWS:
        return from_table(stream)
    buckets = _fill(table, tol)
    if stream.sharding is not None:  # `retry` cannot take a table into its shards
        quick = _from_buckets(buckets, stream.at(0).uniform())
        return jnp.where(jnp.isnan(quick), from_table(stream), quick)

    def candidate(attempt: Stream) -> tuple[Array, Array]:
        same = attempt.at(0)  # every attempt inverts the same uniform
        first = isinstance(attempt.attempt, int)
        x = _from_buckets(buckets, same.uniform()) if first else from_table(same)
        attempt.resume(same)
        return x, ~jnp.isnan(x)

    return retry(stream, candidate)


def _from_buckets(buckets: list[Array], level: Probability) -> Array:
    place = level.tail * (2 * _BUCKETS)
    number = jnp.minimum(place.astype(jnp.int32), _BUCKETS - 1)
    origin, *coefficients = entries(buckets, jnp.where(level.upper, _BUCKETS, 0) + number)
    return origin + polynomial(place - number, coefficients)


def _fill(table: Table, tol: Array) -> list[Array]:
    """Each bucket's origin, or NaN if no polynomial serves it, and its coefficients."""
    degree, intervals = by_precision(table.origin, (2, 4), (4, 8))
    points = np.linspace(0, 1, intervals + 1)
    points[[0, -1]] = -_OVERLAP, 1 + _OVERLAP
    number = jnp.arange(2 * _BUCKETS) % _BUCKETS
    upper = jnp.arange(2 * _BUCKETS) >= _BUCKETS
    tail = (number + points.astype(table.dtype)[:, None]) / (2 * _BUCKETS)
    base, offset = table.unrounded_quantile(tail, upper)
    origin = pin(base[1] + offset[1])
    x = pin((base - origin) + offset)

    powers = np.vander(points, degree + 1, increasing=True)
    fit = np.linalg.pinv(powers)
    residuals = largest(abs(apply(powers @ fit - np.eye(points.size), x)))
    allowed = tol * jnp.minimum(_SHARE * 2 * _BUCKETS, TAIL_FACTOR / 2 * number)  # in buckets
    good = residuals < jnp.minimum(allowed, 1e-3) * abs(x[-1] - x[0])
    with_origin = np.block([[1, np.zeros(points.size)], [np.zeros((degree + 1, 1)), fit]])
    # All of it goes through the product, or XLA would work it out again for every draw.
    columns = pin(jnp.vstack([jnp.where(good, origin, jnp.nan), x]))
    return list(product(with_origin.astype(x.dtype), columns))
