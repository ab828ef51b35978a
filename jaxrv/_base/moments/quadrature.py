"""E f(X) as the integral of f(quantile(u)) over u in (0, 1).

The search in `cells` gives the value. Derivatives come from a second pass over the same cells,
which a program that takes none does not compile.

- On a wide cell the integrand is smooth, and its derivative is that of f(quantile(u)).
- A narrow cell may hold a jump, of f or of the quantile. Its share is the rise of f across it times
  the mass that flows through it, which is the derivative of the CDF at a fixed point there.
- On the integers the points stay, and their masses change.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.flags import first_order, flag
from jaxrv._base.moments import cells as search
from jaxrv._base.moments.averages import Moments, from_powers, weighted_powers
from jaxrv._base.moments.cells import FINE, ROUND, SIDE, Integration, Panels, Subdivision
from jaxrv._base.moments.integrand import Integrand
from jaxrv._base.moments.remainder import remainder
from jaxrv._base.reporting import report
from jaxrv._jax.control import when
from jaxrv._jax.jumps import may_jump
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import only_where, spoiled_unless, with_value
from jaxrv._numerics.elementary import LOG_2, by_precision

WORST_ERROR = 3e-4  # estimated, as a part of E |f|, at which there is no result
_LEAST_JUMP = 1e-5  # as a part of E |f|, times the mass beyond it: above rounding
_RUNGS = np.array([5, 3, 1])  # the first cells, counted from the last, that give the remainder
UNRESOLVED = (
    "expect: the integral did not settle. It may diverge at a pole of f or in a tail, or f may "
    "jump or oscillate too often. Split it with jaxrv.truncate, or use jaxrv.monte_carlo."
)
_MOVING_JUMP = (
    "expect: a jump of f moves with a parameter, which its derivatives do not show. Write that "
    "part with dist.cdf, or take the expectation under jaxrv.truncate(dist, ...) on each side."
)
ROUGH = (
    "expect: f or the law has a jump or a corner, so only first derivatives are known. Take the "
    "expectation under jaxrv.truncate(dist, ...) on each side of it."
)


def by_quadrature(dist: Any, f: Integrand, order: int) -> Moments:
    """For any univariate law, sanitized."""
    halves = jnp.ones((2, *dist.batch_shape), f.dtype)
    return from_powers(*integral(Integration(dist, f, halves), order), order)


def integral(problem: Integration, order: int) -> tuple[Array, Array]:
    """The integrals of `weighted_powers` over both sides, and the center that they are about."""
    fixed = lax.stop_gradient(problem)
    found = search.partition(fixed, order)
    rest, doubt = _beyond(found, found.ends)
    total, scale = found.value.sum(axis=0) + rest, search.scale_of(fixed, found, order)

    # The errors of many cells are rounding or small corners, which do not add up in step.
    unit = jnp.where(scale > 0, scale, 1)
    error = jnp.sqrt(((found.error / unit) ** 2).sum(axis=0)) + doubt / (unit + abs(rest))
    settled = (error <= WORST_ERROR) | ~jnp.isfinite(total)
    # A side that has mass and no cell is not known at all.
    has_mass = fixed.start < search.deepest(fixed.dist, total.dtype) - 2
    settled &= ~jnp.any((found.used == 0) & has_mass[..., None], axis=0)
    total = jnp.where(report(settled, UNRESOLVED) if order == 1 else settled, total, jnp.nan)

    smooth = _differentiable(problem, order, found, unit, jnp.isfinite(total))
    if order == 1:
        smooth = spoiled_unless(jnp.isfinite(total), smooth)
    return with_value(smooth, total), found.center


def _beyond(found: Subdivision, ends: Array) -> tuple[Array, Array]:
    """The remainders of both sides, from the integrand at the `ends` of the first cells."""
    rungs = jnp.maximum(found.used - _RUNGS.reshape(-1, *[1] * found.used.ndim), 0)
    by_side = jnp.moveaxis(ends.reshape(2, SIDE, *ends.shape[1:]), 1, 0)
    heights = jnp.take_along_axis(by_side, rungs, 0)
    depths = jnp.asarray(search.edges(ends))[rungs + 1]
    rest, doubt = remainder(jnp.where(found.used > 0, heights, 0), depths)
    return rest.sum(axis=0), doubt.sum(axis=0)


def _differentiable(
    problem: Integration, order: int, found: Subdivision, scale: Array, exists: Array
) -> Array:
    """A sum with the derivatives of the integral where it `exists`."""
    (left, width, upper), dtype = found.cells, scale.dtype
    places = lax.broadcasted_iota(jnp.int32, left.shape, 0)
    is_first = (places < ROUND) & search.is_within(found.cells, found.used).any(axis=-1)
    # Far out a derivative may overflow, so there the cells that count for nothing are left out.
    size = abs(found.value) + abs(found.error)
    size = size.at[:ROUND].add(abs(found.ends))
    matters = ((size > jnp.finfo(dtype).eps ** 1.5 * scale) & exists).any(axis=-1)
    used = (found.live | is_first) & (matters | (left < 1.5 * jnp.finfo(dtype).nmant))
    narrow = used & found.live & (width <= by_precision(width, 2.0**-6, 2.0**-16))

    steep = (found.error > _LEAST_JUMP * width[..., None] * scale).any(axis=-1)
    no_jump = ~jnp.any(narrow & steep & (width < FINE)) | problem.dist._domain.discrete
    straight = ~narrow.any() | _is_counted(problem.dist)

    def one_round(part: tuple[Panels, Array, Array]) -> tuple[Array, Array]:
        nothing = jnp.zeros_like(scale), jnp.zeros_like(found.ends)
        arguments = problem, order, found.center, found.used, *part
        return when(part[0].width > 0, lambda: _sums(*arguments), nothing)

    parts = Panels(left, jnp.where(used, width, 0), upper), used & found.live, narrow
    by_round = jax.tree.map(lambda x: x.reshape(len(x) // ROUND, ROUND, *x.shape[1:]), parts)
    sums, ends = lax.map(jax.checkpoint(one_round), by_round)
    total = sums.sum(axis=0) + _beyond(found, jnp.where(exists, ends[0], 0))[0]
    total = first_order(ROUGH, straight, jnp.where(exists, total, 0))
    return total + unless_jumps_move(problem.f, no_jump)


def _is_counted(dist: Any) -> bool:
    return dist._domain.integers and dist._has_log_prob


def _sums(
    problem: Integration,
    order: int,
    center: Array,
    count: Array,
    cells: Panels,
    live: Array,
    narrow: Array,
) -> tuple[Array, Array]:
    """The sum over the `live` cells of one round, and the integrand at every cell's outer edge."""
    dist, f = problem.dist, problem.f
    x, log_tail = search.nodes(problem, cells)
    point = lax.stop_gradient(x)
    finite = search.heights_at(lax.stop_gradient(f), point)[1]
    defined = jnp.where(narrow, finite.all(axis=-1), finite.any(axis=-1))
    stand_in = jnp.take_along_axis(point, defined.argmax(axis=0)[None], 0)
    moves = ~narrow & jnp.isfinite(point)
    if not dist._domain.may_jump:  # it has underflowed, and the slope of f there may be infinite
        moves &= (point != 0) | (dist._bounds()[0] != 0)
    moving, still = (f(jnp.where(defined, y, stand_in)) for y in (only_where(moves, x), point))
    heights = jnp.where(moves[..., None], moving, still)
    heights = jnp.where(finite & (defined & (cells.width > 0))[..., None], heights, center)
    terms = weighted_powers(heights, LOG_2 * accurate.exp(log_tail), center, order)

    if _is_counted(dist):
        log_mass = dist._log_prob(point).astype(terms.dtype)
        log_mass = jnp.where(log_mass > -jnp.inf, log_mass, 0)
        terms *= accurate.exp(with_value(log_mass, jnp.zeros_like(log_mass)))[..., None]
    values = cells.width[..., None] * search.over_nodes(search.rule(terms).running[-1], terms)
    if not _is_counted(dist):
        values += _flow(dist, order, center, cells.upper, narrow, point, heights, log_tail[0])
    return jnp.where(live[..., None] & search.is_within(cells, count), values, 0).sum(
        axis=0
    ), terms[-1]


def _flow(
    dist: Any,
    order: int,
    center: Array,
    upper: Array,
    narrow: Array,
    x: Array,
    heights: Array,
    log_tail: Array,
) -> Array:
    """For narrow cells: the rise of f from the inner edge to the outer, times the mass beyond."""
    inner, outer = weighted_powers(
        lax.stop_gradient(heights[np.array([0, -1])]), accurate.exp(log_tail), center, order
    )
    wanted = narrow & (inner != outer).any(axis=-1)
    middle = x[0].astype(center.dtype) / 2 + x[-1].astype(center.dtype) / 2
    level = dist._cdf(dist._point(jnp.where(wanted, middle, jnp.inf), center.dtype))
    log_mass = jnp.where(upper, level.log_q, level.log_p).astype(center.dtype)
    wanted &= log_mass > -jnp.inf
    share = accurate.exp(jnp.where(wanted, log_mass - log_tail, 0))
    return jnp.where(wanted[..., None], outer - inner, 0) * share[..., None]


def unless_jumps_move(f: Integrand, no_jump: Array) -> Any:
    """0, with NaN derivatives in those arrays of `f` that can move a jump, if it has one."""
    leaves, structure = jax.tree.flatten(f)
    shapes, point = jax.eval_shape(lambda: leaves), jnp.zeros(1, f.dtype)

    def can_move(numbers: list[int]) -> bool:
        def function(chosen: list[Array], x: Array) -> Array:
            values = [jnp.zeros(kind.shape, kind.dtype) for kind in shapes]
            for number, value in zip(numbers, chosen, strict=True):
                values[number] = value
            return jax.tree.unflatten(structure, values)(x)

        return may_jump(function, [shapes[number] for number in numbers], point)

    floats = [n for n, kind in enumerate(shapes) if jnp.issubdtype(kind.dtype, jnp.floating)]
    if not floats or not can_move(floats):
        return 0.0
    flags = (flag(_MOVING_JUMP, no_jump, jnp.asarray(leaves[n])) for n in floats if can_move([n]))
    return sum(zero.astype(f.dtype) for zero in flags)
