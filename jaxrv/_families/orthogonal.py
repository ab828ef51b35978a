"""Haar measure on the orthogonal and the unitary matrices."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.arguments import OptionalDType, OutSharding, Shape, ShapeLike
from jaxrv._jax.control import compiled, pin
from jaxrv._jax.sharding import as_sharding, partitioned
from jaxrv._random.stream import Stream
from jaxrv._special.normal_tails import half_normal_deviate


def orthogonal(
    key: Array,
    n: int,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    m: int | None = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw uniformly from the matrices with orthonormal columns, or rows if those are fewer.

    A draw is the factor Q of a matrix of normals, with the signs that give R a positive diagonal.
    The Householder reflections of that factorisation are independent, so they are drawn directly
    and only multiplied, which is half of the work.

    Args:
        key: a PRNG key.
        n: the number of rows.
        shape: the shape of the result without its last two axes.
        dtype: a float dtype, by default JAX's. A complex dtype gives unitary matrices.
        m: the number of columns, by default `n`.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of shape `shape + (n, m)`.

    Raises:
        TypeError: if `n` or `m` is not an integer that is known outside jit.
        ValueError: if one is negative.

    References:
        Stewart (1980), "The efficient generation of random orthogonal matrices with an application
        to condition estimators".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> q = jaxrv.orthogonal(key, 3)
        >>> bool(abs(q.T @ q - jax.numpy.eye(3)).max() < 1e-5)
        True
    """
    caller = "orthogonal"
    key = arguments.as_key(caller, key)
    sizes = arguments.as_shape(caller, (n, n if m is None else m), "(n, m)")
    whole = arguments.as_shape(caller, () if shape is None else shape) + sizes
    arguments.check_size(caller, whole)
    part = arguments.part_dtype(dtype)
    real = arguments.as_dtype(caller, dtype if part is None else part)
    out_sharding = as_sharding(caller, out_sharding, whole)
    return _orthogonal(key, whole, real, part is not None, out_sharding)


@compiled(1, 2, 3, 4)
def _orthogonal(
    key: Array, shape: Shape, dtype: np.dtype, unitary: bool, out_sharding: Any
) -> Array:
    *batch, n, m = shape

    def fill(_: Any, key: Array) -> Array:
        # One reflection a row, which is how LAPACK has them in memory.
        stream = Stream.open(key, (*batch, min(n, m), max(n, m)), arguments.working_dtype(dtype))
        normals = lax.complex(_normals(stream), _normals(stream)) if unitary else _normals(stream)
        q = _reflections(jnp.triu(normals)) if n and m else normals.mT
        q = q.mT if n < m else q
        return q if unitary else q.astype(dtype)

    return partitioned(fill, (key,), shape, out_sharding)


def _normals(stream: Stream) -> Array:
    """Standard normals that are never 0, so that each has a sign."""
    size, side = stream.uniform_pair()
    return pin(half_normal_deviate(size) * jnp.where(side.upper, 1, -1))


def _reflections(rows: Array) -> Array:
    """The product of the reflections that take each axis to the direction of one of the `rows`."""
    head = jnp.diagonal(rows, axis1=-2, axis2=-1)
    length = jnp.sqrt(jnp.sum(rows.real**2 + rows.imag**2, axis=-1))
    # Reflecting to the far side does not cancel, and the phase of the column then undoes it.
    phase, reach = jnp.sign(head), length + abs(head)
    vectors = rows * (phase.conj() / reach)[..., None]
    q = lax.linalg.householder_product(vectors.mT, (reach / length).astype(rows.dtype))
    return q * -phase[..., None, :]
