"""Tails, quantiles and their derivatives, for a variable s with a log-concave density g.

The logarithm of a gamma variate and the logit of a beta variate are such variables, whatever the
shapes. Their tail beyond a point is g there times a Mills ratio, the integral of a function that
falls smoothly from 1. A Gauss rule of fixed size gives that integral, so the work is the same at
every shape, and the sum can be differentiated as it stands.
"""

import math
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxrv._jax.blocks import in_blocks
from jaxrv._jax.control import settle, standard_promotion
from jaxrv._jax.threads import on_all_cores
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import by_precision, log, polynomial
from jaxrv._numerics.probability import Probability


class Tail(NamedTuple):
    """The mass on one side of a point."""

    log_mass: Array
    log_mills: Array  # log(mass / g)
    upper: Array  # which side; a mass near 1 has a logarithm precise enough for its complement

    @property
    def sign(self) -> Array:
        """That of the derivative of the mass in s."""
        return jnp.where(self.upper, -1, 1).astype(self.log_mass.dtype)


class Point(Protocol):
    """A pytree of a law's shapes and one value of its variable, in all the forms that it needs."""

    @property
    def shapes(self) -> tuple[Array, ...]:
        """The parameters."""

    @property
    def s(self) -> Array:
        """The variable."""

    @property
    def excess(self) -> Array:
        """-(log g)', which is 0 at the mode."""

    @property
    def curvature(self) -> Array:
        """-(log g)''."""

    def tail(self) -> Tail:
        """The mass on whichever side is computed best."""

    def moved(self, steps: Array) -> Self:
        """The same value of the variable, with a step added to each shape."""

    def tangent(self, shapes: tuple[Array, ...], s: Array) -> Self:
        """How every field changes when the shapes and the variable change by these amounts."""


P = TypeVar("P", bound=Point)


def fold(
    step: Callable[..., Array], first: Array, *columns: np.ndarray, unroll: bool = False
) -> Array:
    """Apply `step(total, *row)` down a table of constants.

    Unrolled, a few cheap terms of a sum fuse into one kernel. Do not unroll a recurrence with
    quotients in its chain: XLA can take a minute to compile its derivative.
    """
    rows = tuple(jnp.asarray(column, first.dtype) for column in columns)
    first = settle(lambda total: step(total, *(column[0] for column in rows)), first)
    return on_all_cores(
        lax.scan(lambda total, row: (step(total, *row), None), first, rows, unroll=unroll)[0]
    )


def bend(weight: Array, z: Array) -> Array:
    """weight (e^z - 1 - z)."""
    near = abs(z) < 1
    series = [1 / math.factorial(k) for k in range(2, by_precision(z, 11, 19))]
    return weight * jnp.where(near, z * z * polynomial(z, series), accurate.exp(z) - (1 + z))


def _gauss_rule(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1): Legendre's, drawn towards 0 where the integrand is large."""
    pull = 0.65  # the best for the widest integrands, which have shapes near 3
    nodes, weights = np.polynomial.legendre.leggauss(size)
    rest, length = 1 - pull * (nodes + 1) / 2, -math.log(1 - pull)
    return -np.log(rest) / length, weights / 2 * pull / (rest * length)


def log_mills_ratio(
    slope: Array, curvature: Array, convex: Callable[[Array], Array], unroll: bool = False
) -> Array:
    """The log of the integral over u > 0 of exp(-slope u - convex(u)).

    `convex` starts as curvature u^2 / 2. The integral is cut where the exponent reaches a depth at
    which the rest is below rounding.
    """
    depth, size = by_precision(slope, (16, 12), (34, 26))

    def refine(reach: Array, _: Array) -> Array:
        """Newton's method on the log of the exponent against the log of u."""
        fall, rate = jax.jvp(lambda u: slope * u + convex(u), (reach,), (reach,))
        return lax.stop_gradient(reach * accurate.exp(log(depth / fall) * fall / rate))

    parabola = depth / (slope / 2 + jnp.hypot(slope / 2, jnp.sqrt(curvature) * (depth / 2) ** 0.5))
    reach = fold(refine, lax.stop_gradient(parabola), np.zeros(2), unroll=unroll)
    drift = slope * reach

    def add(total: Array, node: Array, weight: Array) -> Array:
        return total + weight * accurate.exp(-drift * node - convex(reach * node))

    return log(reach) + log(fold(add, jnp.zeros_like(reach), *_gauss_rule(size), unroll=unroll))


def _moving(tangent: Point) -> dict[int, Array]:
    """The changes of the shapes that do change, by their numbers."""
    return {k: d for k, d in enumerate(tangent.shapes) if not isinstance(d, SymbolicZero)}


def _slopes(point: Point, moving: Collection[int]) -> tuple[Tail, list[Array]]:
    """The tail, and d log_mass / d shape for the shapes of these numbers."""
    if not moving:
        return point.tail(), []

    def along(direction: Array) -> tuple[Tail, Array]:
        origin = jnp.zeros_like(direction)
        tail, change = jax.jvp(lambda steps: point.moved(steps).tail(), (origin,), (direction,))
        return tail, change.log_mass

    directions = jnp.eye(len(point.shapes), dtype=point.s.dtype)[np.array(list(moving))]
    tail, slopes = jax.vmap(along, out_axes=(None, 0))(directions)
    return tail, list(slopes)


def _dense(tangent: Any) -> Array:
    return jnp.zeros(tangent.shape, tangent.dtype) if isinstance(tangent, SymbolicZero) else tangent


@jax.custom_jvp
def _log_mass(point: Point) -> tuple[Array, Array]:
    """The logarithm of a tail, and its sign."""
    tail = point.tail()
    return tail.log_mass, tail.sign


@standard_promotion
def _log_mass_jvp(primals: tuple[Point], tangents: tuple[Point]) -> tuple[Any, Any]:
    moving = _moving(*tangents)
    tail, slopes = _slopes(*primals, moving)
    change = sum(map(jnp.multiply, slopes, moving.values()), jnp.zeros_like(tail.log_mass))
    if not isinstance(tangents[0].s, SymbolicZero):
        change += tail.sign * accurate.exp(-tail.log_mills) * tangents[0].s
    return (tail.log_mass, tail.sign), (change, jnp.zeros_like(tail.sign))


_log_mass.defjvp(_log_mass_jvp, symbolic_zeros=True)


def _from_log(log_p: Array) -> Probability:
    p = accurate.exp(log_p)
    small, q = p < 0.5, jnp.where(p < 0.5, 1 - p, -accurate.expm1(log_p))
    return Probability(p, q, log_p, jnp.where(small, accurate.log1p(-p * small), accurate.log(q)))


def cumulative(point: Point) -> Probability:
    """The mass below the point."""
    log_mass, sign = _log_mass(point)
    return _from_log(log_mass).flip(sign < 0)


@jax.custom_jvp
def at_level(point: P, level: Probability | None) -> P:
    """The point, with the derivatives that keep `cumulative(point)` at `level`, or constant.

    Only the shapes and the level pass their derivatives on. This is the implicit
    reparameterisation of Figurnov, Mohamed and Mnih (2018), and the gradient of a quantile.
    """
    return point


@standard_promotion
def _at_level_jvp(primals: tuple[P, Any], tangents: tuple[P, Any]) -> tuple[P, P]:
    point, (changes, level) = at_level(*primals), tangents
    moving = _moving(changes)

    def rates(point: P) -> tuple[list[Array], Array, Array]:
        """-ds / d shape; ds / d log_mass; and the side of that mass."""
        tail, slopes = _slopes(point, moving)
        mills = tail.sign * accurate.exp(tail.log_mills)
        # A shape a near 0 gives ds/da near 1 / a^2, which is held at the largest float.
        largest = jnp.finfo(mills.dtype).max
        return [jnp.clip(mills * slope, -largest, largest) for slope in slopes], mills, tail.upper

    falls, mills, upper = in_blocks(rates, point)
    change = -sum(map(jnp.multiply, falls, moving.values()), jnp.zeros_like(mills))
    if level is not None:
        change += mills * jnp.where(upper, _dense(level.log_q), _dense(level.log_p))
    return point, point.tangent(tuple(map(_dense, changes.shapes)), change)


at_level.defjvp(_at_level_jvp, symbolic_zeros=True)
