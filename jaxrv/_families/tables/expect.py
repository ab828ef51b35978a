"""E f(X) for a table, segment by segment, so that its jumps, corners and gaps cost nothing.

One Clenshaw-Curtis rule serves each segment on which f is smooth. The few where it is not get the
adaptive quadrature of any other law. The masses enter as weights, so their gradients are exact, in
empty segments too.
"""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.arguments import Shape
from jaxrv._base.flags import first_order, flag
from jaxrv._base.moments.averages import Moments, finite_part, pooled
from jaxrv._base.moments.integrand import Integrand
from jaxrv._base.moments.quadrature import (
    ROUGH,
    UNRESOLVED,
    WORST_ERROR,
    by_quadrature,
    unless_jumps_move,
)
from jaxrv._base.reporting import report
from jaxrv._base.univariate import Bounds, Continuous
from jaxrv._families.tables.interpolation import Flat, Segment
from jaxrv._jax.control import when
from jaxrv._numerics.derivatives import clip_value, only_where, spoiled_unless, with_value
from jaxrv._numerics.elementary import by_precision
from jaxrv._numerics.lookup import top_k
from jaxrv._numerics.probability import Probability
from jaxrv._numerics.quadrature import clenshaw_curtis
from jaxrv._numerics.roots import floats_on

_MOST_REFINED = 64  # segments
# The nodes of the rule in a table of up to so many segments: wide ones could hide a narrow feature.
_NODES = {8: 257, 128: 65, 4096: 17, np.inf: 9}
_JUMP = 1e-3  # of E |f|: a change within one float, or an error of the rule, that marks a jump


class _OneSegment(Continuous):
    """A batch of segments of unit mass."""

    segment: Segment
    kind: Flat
    _static = ("kind",)

    @property
    def batch_shape(self) -> Shape:
        return self.segment.mass.shape

    def _bounds(self) -> Bounds:
        return self.segment.start, self.segment.end

    def _cdf_inside(self, x: Array) -> Probability:
        t, rest = self.kind.places(self.segment, x)
        p = t * self.kind.mean_density(self.segment, t, rest)
        q = rest * self.kind.mean_density(self.segment.reversed(), rest, t)
        return Probability.from_pair(p, q)

    def _quantile_inside(self, level: Probability) -> Array:
        return self.kind.quantile(self.segment.reversed(level.upper), level.tail)


def over_segments(kind: Flat, weights: Array, units: Segment, f: Integrand, order: int) -> Moments:
    """For segments of unit mass along the last axis, and weights that sum to 1."""
    mass, fixed, fixed_f = lax.stop_gradient((weights, units, f))
    size, wide = mass.shape[-1], fixed.start < fixed.end

    x, density = _nodes(kind, fixed)
    heights = fixed_f(x)
    defined = jnp.isfinite(heights).all(axis=(0, -1))
    error, scale = _errors(finite_part(heights), density, mass, order)
    error = jnp.where(defined, error, jnp.where(mass > 0, 1, 0))
    rough = wide & (error > by_precision(mass, 4e-6, 1e-12))
    # An empty segment counts for a little, since its mean is the gradient in its mass.
    urgency = jnp.where(defined, error * (mass + _JUMP / size), 2)
    worst, chosen = top_k(jnp.where(rough, urgency, -1), min(size, _MOST_REFINED))
    needed = worst >= 0
    rows = np.indices(chosen.shape, sparse=True)[:-1]
    left = rough & ~jnp.zeros_like(rough).at[(*rows, chosen)].set(needed)

    # Where f is not finite it is taken at a point where it is, so that it spoils no derivative.
    flat = jnp.moveaxis(x, 0, -1).reshape(*mass.shape[:-1], -1)
    finite = jnp.moveaxis(jnp.isfinite(heights).all(axis=-1), 0, -1).reshape(flat.shape)
    stand_in = jnp.take_along_axis(flat, finite.argmax(axis=-1, keepdims=True), -1)
    plain = defined & (left | ~rough)
    x, density = _nodes(kind, units)
    moments = _by_rule(f(jnp.where(plain, x, stand_in)), density, order)

    def refine() -> Moments:
        index = jnp.where(needed, chosen, mass.argmax(axis=-1, keepdims=True))
        own = Segment(*(only_where(needed, jnp.take_along_axis(v, index, -1)) for v in units))
        return by_quadrature(_OneSegment._of(segment=own, kind=kind), f, order)

    blank = tuple(jnp.zeros((*chosen.shape, heights.shape[-1]), f.dtype) for _ in moments)
    places = (*rows, jnp.where(needed, chosen, size))
    moments = tuple(
        own.at[places].set(better, mode="drop")
        for own, better in zip(moments, when(needed, refine, blank), strict=True)
    )
    mean, *variance = pooled(weights, 1, *moments)

    missed = jnp.sqrt(jnp.sum(jnp.where(left, error * mass, 0) ** 2, -1))
    settled = (missed <= WORST_ERROR) & ~jnp.any(left & ~defined, -1)
    settled = (report(settled, UNRESOLVED) if order == 1 else settled)[..., None]
    unseen = left & (error > _JUMP) & (mass > _JUMP**2 / size)  # jumps in no refined segment
    flow, level = _through_ends(kind, units, weights, fixed_f, scale)
    mean += first_order(ROUGH, level, flow) + unless_jumps_move(f, level & ~unseen.any())
    mean += flag(UNRESOLVED, ~unseen.any(axis=-1), units.start + units.end)[..., None]
    return tuple(
        spoiled_unless(settled, with_value(m, jnp.where(settled, m, jnp.nan)))
        for m in (mean, *variance)
    )


def _nodes(kind: Flat, units: Segment) -> tuple[Array, Array]:
    """The rule's points along a new first axis, strictly inside, and the density of t there."""
    count = next(nodes for most, nodes in _NODES.items() if units.mass.shape[-1] <= most)
    t = jnp.asarray(clenshaw_curtis(count).nodes, units.mass.dtype).reshape(
        -1, *[1] * units.mass.ndim
    )
    nearer = units.reversed(t > 0.5)
    x = kind.point(nearer.start, jnp.minimum(t, 1 - t) * nearer.length)
    start, end = lax.stop_gradient((units.start, units.end))
    x = clip_value(x, floats_on(start, 1), jnp.maximum(start, floats_on(end, -1)))
    return x, jnp.broadcast_to(kind.density(units, t), x.shape)


def _over_nodes(row: np.ndarray, terms: Array) -> Array:
    return jnp.sum(row.astype(terms.dtype).reshape(-1, *[1] * (terms.ndim - 1)) * terms, axis=0)


def _by_rule(heights: Array, density: Array, order: int) -> Moments:
    row, density = clenshaw_curtis(len(heights)).running[-1], density[..., None]
    mean = _over_nodes(row, density * heights)
    return (mean, _over_nodes(row, density * (heights - mean) ** 2))[:order]


def _errors(heights: Array, density: Array, mass: Array, order: int) -> tuple[Array, Array]:
    """The last Chebyshev coefficients in each segment, as a part of E |f|, and E |f|."""
    rule, count = clenshaw_curtis(len(heights)), heights.shape[-1]

    def mean(terms: Array) -> Array:
        """Without the ends, where a pole of f would swamp it."""
        means = _over_nodes(rule.running[-1, 1:-1], terms[1:-1])
        return jnp.sum(mass[..., None] * means, -2, keepdims=True)

    terms = density[..., None] * heights
    if order == 2:
        terms = jnp.concatenate([terms, density[..., None] * (heights - mean(terms)) ** 2], -1)
    scale = mean(abs(terms))
    scale = jnp.where(scale > 0, scale, 1)
    error = sum(abs(_over_nodes(row, terms)) for row in rule.series[-2:])
    error -= 8 * jnp.finfo(terms.dtype).eps * abs(terms).max(axis=0)  # which is rounding
    return jnp.nan_to_num(error / scale, nan=1).max(axis=-1), scale[..., :count]


def _through_ends(
    kind: Flat, units: Segment, weights: Array, f: Integrand, scale: Array
) -> tuple[Array, Array]:
    """Zeros with the derivative of a jump of f that lies on an end, and whether there is none.

    The mean has a corner there. This makes its derivative the average of those on the two sides.
    """
    fixed, mass = lax.stop_gradient((units, weights))
    ends, points = jnp.stack([units.start, units.end]), jnp.stack([fixed.start, fixed.end])
    below, above, before, after = f(jnp.stack([floats_on(points, k) for k in (-1, 1, -3, 3)]))
    rise = finite_part(above - below)
    jumps = (abs(rise) > _JUMP * scale) & (abs(rise) > abs(after - before) / 2)
    jumps &= ((mass > 0) & (fixed.start < fixed.end))[..., None]
    t = jnp.arange(2, dtype=mass.dtype).reshape(-1, *[1] * mass.ndim)
    passed = kind.length(points, ends) / jnp.where(fixed.length > 0, fixed.length, 1)
    flux = mass * kind.density(fixed, t) * passed
    flow = jnp.where(jumps, rise / 2, 0) * flux[..., None]
    return flow.sum(axis=(0, -2)), ~jumps.any()
