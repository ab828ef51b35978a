"""The CDF of a law on a range of integers, from its masses, with work that does not grow with it.

A tail is a sum of masses that are smooth in the count. The terms near both of its ends are added
one by one, and the others are replaced by their integral. The Euler-Maclaurin corrections are
central differences (Gauss's summation formula), so they only change the weights of those terms.

The integral is over the logit of the count's place in the range. There a power law at either end
is as smooth as a bell, and a Gauss rule of fixed size serves.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._jax.control import settle, when
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import by_precision, log, log1p
from jaxrv._numerics.probability import Probability

_HALVINGS = 10  # of the logarithm of the integral's reach, which finds that to 5%


def summed_cdf(
    log_mass: Callable[[Array, Array, Array], Array], below: Array, above: Array, upper: Array
) -> Probability:
    """P(X <= k) for a k that has `below` >= 0 counts under it in the range, and `above` >= 1 over.

    `log_mass(below + shift, above - shift, shift)` is log P(X = k + shift), continued to real
    counts. The masses above k are summed where `upper`: the side to choose is that with less.
    """
    below, above, upper = jnp.broadcast_arrays(*lax.stop_gradient((below, above)), upper)
    ahead, behind = jnp.where(upper, above - 1, below), jnp.where(upper, below + 1, above)

    def log_term(gone: Array, left: Array) -> Array:
        low, high = jnp.where(upper, behind + gone, left), jnp.where(upper, left, behind + gone)
        return log_mass(low, high, jnp.where(upper, gone + 1, -gone))

    return Probability.from_log_tail(_log_sum(log_term, ahead, behind), upper)


@functools.cache
def _end_weights(size: int, order: int) -> np.ndarray:
    """The weights of the `size` terms at an end. The integral starts amid the last 2 `order`."""
    # A sum less its integral is 1 / D - 1 / d, where the derivative is D = 2 asinh(d / 2).
    asinh = [math.comb(2 * m, m) / (-16) ** m / (2 * m + 1) for m in range(order + 1)]
    series, weights = [1.0], (np.arange(size) < size - order).astype(float)
    for m in range(1, order + 1):
        series.append(-np.dot(asinh[1 : m + 1], series[::-1]))
        difference = [(-1) ** (j + 1) * math.comb(2 * m - 1, j) for j in range(2 * m)]
        weights[size - order - m : size - order + m] += series[m] * np.array(difference)
    return weights


def _log_sum(log_term: Callable[[Array, Array], Array], ahead: Array, behind: Array) -> Array:
    """The log of the sum of exp(log_term(j, ahead - j)) for j from 0 to `ahead`.

    The range goes on for `behind` counts before j = 0.
    """
    size, order, points, depth = by_precision(ahead, (16, 4, 48, 17), (40, 10, 128, 37))
    long, margin = ahead >= 2 * size, size - order - 0.5
    front, back = jnp.where(long, ahead, 2 * size) - margin, behind + margin

    def place(drop: Array) -> tuple[Array, Array, Array]:
        """j, ahead - j and dj / d drop, once the logit has dropped from the integral's start."""
        shrink, whole = accurate.exp(-drop), front + back
        share = 1 / (front * shrink + back)
        gone, left = -accurate.expm1(-drop) * front * (back * share), front * shrink * share * whole
        return margin + gone, left, left * (back * share)

    def log_integrand(drop: Array) -> Array:
        gone, left, stretch = place(drop)
        value = log_term(jnp.where(long, gone, 0), jnp.where(long, left, ahead))
        return lax.stop_gradient(value) + log(stretch)

    span = log(front / margin) + log1p((front - margin) / back)
    reach = when(long, lambda: _reach(log_integrand, 1 / front + 1 / back, span, depth), span)

    def add(state: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple[Array, Array], None]:
        index, node, weight = row
        of_integral, at_foot = index >= 2 * size, long & (index >= size)
        wanted = jnp.where(of_integral, long, index <= ahead)

        def with_term() -> tuple[Array, Array]:
            (top, total), (gone, left, stretch) = state, place(reach * node)
            foot = 2 * size - 1 - index
            gone = jnp.where(of_integral, gone, jnp.where(at_foot, ahead - foot, index))
            left = jnp.where(of_integral, left, jnp.where(at_foot, foot, ahead - index))
            term = log_term(jnp.where(wanted, gone, 0), jnp.where(wanted, left, ahead))
            factor = jnp.where(long, weight * jnp.where(of_integral, reach * stretch, 1), wanted)
            new = jnp.maximum(top, lax.stop_gradient(term))
            return new, total * accurate.exp(top - new) + factor * accurate.exp(term - new)

        return when(wanted, with_term, state), None

    nodes, weights = np.polynomial.legendre.leggauss(points)
    ends = _end_weights(size, order)
    weights = np.concatenate([ends, ends[::-1], weights / 2])
    columns = np.arange(weights.size), np.pad((nodes + 1) / 2, (2 * size, 0)), weights
    rows = tuple(jnp.asarray(column, ahead.dtype) for column in columns)
    empty = jnp.full_like(ahead, -jnp.inf), jnp.zeros_like(ahead)
    empty = settle(lambda state: add(state, tuple(column[0] for column in rows))[0], empty)
    (top, total), _ = lax.scan(jax.checkpoint(add, prevent_cse=False), empty, rows)
    # A sum is at least its largest term, unless its logarithms are so large as to be noise.
    return top + log(jnp.maximum(total, 0.5))


def _reach(log_integrand: Callable[[Array], Array], low: Array, high: Array, depth: int) -> Array:
    """Where between `low` and `high` the integrand has fallen by `depth` from its value at 0."""

    def halve(number: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        start, low, high = state
        first, middle = number == 0, jnp.sqrt(low * high)
        value = log_integrand(jnp.where(first, 0, middle))  # one copy of the formula to compile
        fallen = value < start - depth
        low, high = jnp.where(first | fallen, low, middle), jnp.where(fallen, middle, high)
        return jnp.where(first, value, start), low, high

    state = settle(
        functools.partial(halve, jnp.int32(0)), (jnp.full_like(low, -jnp.inf), low, high)
    )
    return lax.fori_loop(0, _HALVINGS + 1, halve, state)[2]
