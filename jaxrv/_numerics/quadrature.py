"""Quadrature rules on [0, 1] as constant arrays, and running sums."""

import functools
import operator
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from jaxrv._jax.control import pin

SUM_BLOCK = 32
_LONGEST_ROW = 128  # of one product: its matrix grows with the square


class Quadrature(NamedTuple):
    """Each matrix acts on the values of a function at `nodes`."""

    nodes: np.ndarray  # the extrema of a Chebyshev polynomial, from 0 to 1
    series: np.ndarray  # gives the Chebyshev coefficients of the interpolant, in 2 t - 1
    antiderivative: np.ndarray  # gives those of its integral from 0
    running: np.ndarray  # gives that integral at the nodes; the last row is the quadrature


@functools.cache
def clenshaw_curtis(size: int) -> Quadrature:
    """The rule with `size` nodes."""
    points = np.sin(np.pi * np.linspace(-0.5, 0.5, size))
    series = np.linalg.inv(chebyshev.chebvander(points, size - 1))
    antiderivative = chebyshev.chebint(series, lbnd=-1, scl=0.5)
    running = chebyshev.chebvander(points, size) @ antiderivative
    running[0] = 0
    return Quadrature((points + 1) / 2, series, antiderivative, running)


@functools.cache
def gauss_legendre(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and the weights of Gauss's rule."""
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return (nodes + 1) / 2, weights / 2


def product(a: Array | np.ndarray, b: Array | np.ndarray) -> Array:
    """`a @ b` in full precision. XLA stores the result, where it might recompute any other."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def apply(matrix: np.ndarray, values: Array) -> Array:
    """`matrix @ values` for a small matrix, spelled out so that it fuses and needs no transpose."""
    columns = matrix.T.astype(values.dtype)[..., None]
    return functools.reduce(operator.add, map(operator.mul, columns, values))


def largest(rows: Iterable[Any]) -> Array:
    """`rows.max(axis=0)` for a few rows, spelled out likewise."""
    return functools.reduce(lax.max, rows)


def chebyshev_sum(y: Array, coefficients: list[Array]) -> Array:
    """The sum of `coefficients[k] * T_k(y)`, by Clenshaw's recurrence."""
    current = previous = jnp.zeros_like(y)
    for coefficient in reversed(coefficients[1:]):
        current, previous = coefficient + 2 * y * current - previous, current
    return coefficients[0] + y * current - previous


def sums_before(x: Array, reverse: bool = False) -> Array:
    """For each entry of a finite vector, the sum of those before it, or with `reverse` after it.

    A few small matrix products run several times faster than `cumsum`, and compile to less.
    """

    def along_rows(rows: Array) -> Array:
        earlier = np.tri(rows.shape[-1], k=-1, dtype=x.dtype)
        return product(rows, earlier if reverse else earlier.T)

    if x.size <= _LONGEST_ROW:
        return along_rows(x)
    rows = jnp.pad(x, (0, -x.size % SUM_BLOCK)).reshape(-1, SUM_BLOCK)
    within = along_rows(rows)
    totals = (within + rows)[:, 0 if reverse else -1]
    return (within + pin(sums_before(totals, reverse))[:, None]).ravel()[: x.size]
