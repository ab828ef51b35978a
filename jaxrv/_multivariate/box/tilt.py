"""The order of the coordinates, and the minimax tilt.

Write the vector as mean + unit * (U z), where z is standard normal and U is lower triangular with
ones on its diagonal. A candidate's k-th coordinate is a unit normal on its interval, whose centre
is the conditional mean plus a tilt. The log of that interval's mass is concave in the centre. Take
its tangent at any reference centre t, where its slope is m, and let the tilts be (U' - I) m. Then

    log(target / proposal) = log_bound - the sum of the gaps between the tangents and the curves

So the bound holds whatever t is, and a poor t costs only time. The least bound is Botev's saddle
point, where t + m = U U' m. Newton's method finds it.

Everything is measured from an `anchor` in the box, near the reference, so that a box far from the
mean keeps its digits.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._families.covariance import identity, multiply
from jaxrv._jax.control import repeat_while, settle
from jaxrv._multivariate.box.interval import Interval
from jaxrv._numerics.derivatives import with_value
from jaxrv._numerics.elementary import LOG_2PI
from jaxrv._numerics.quadrature import product

_ENDLESS = 2.0**62  # units, which stand in for infinity and can still be squared
_CLOSE = 1e-2  # a residual that loses a share 5e-5 of the candidates for each coordinate
_TRIALS = 100  # of Newton's method, halved steps included. Under 10 is usual
_ROUNDINGS = 4  # units in the last place that a sum of products may be off by


class Frame(NamedTuple):
    """The problem, with its coordinates in the order in which they are drawn."""

    order: Array
    mean: Array
    lower: Array
    upper: Array
    unit: Array  # each coordinate's standard deviation, given those before it
    factor: Array  # U

    def ends(self, anchor: Array) -> tuple[Array, Array]:
        """The bounds, in units from `anchor`."""
        low, high = (_in_units(end - anchor, self.unit) for end in (self.lower, self.upper))
        return low, high


class Reference(NamedTuple):
    """The coordinates' laws at the reference centres, in units from the anchor."""

    anchor: Array
    centre: Array
    mean: Array
    log_mass: Array  # over the density at the anchor

    @property
    def slope(self) -> Array:
        """m."""
        return self.mean - self.centre


class Tilt(NamedTuple):
    """A proposal, and the bound on the normal density over it."""

    frame: Frame
    reference: Reference
    residual: Array  # t + m - U U' m
    log_bound: Array


def minimax_tilt(mean: Array, cov: Array, lower: Array, upper: Array) -> Tilt:
    """The best proposal for one box. Its derivatives hold the order and the reference fixed."""
    spread = jnp.sqrt(jnp.diagonal(cov))
    corr = cov / spread / spread[:, None]
    corr = (corr + corr.T) / 2
    ends = (_in_units(end - mean, spread) for end in (lower, upper))
    order, start = _tightest_first(*lax.stop_gradient((corr, *ends)))
    root = jnp.linalg.cholesky(corr[order][:, order])
    pivots = jnp.diagonal(root)
    unit = spread[order] * pivots
    frame = Frame(order, mean[order], lower[order], upper[order], unit, root / pivots[:, None])

    reference = _saddle_point(*lax.stop_gradient((frame, start)))
    residual, noise, terms = _balance(frame, reference)
    # A million standard deviations out, rounding alone would reject every candidate. To drop it
    # moves the mean by a few units in the last place of its distance from the box.
    dropped = (noise > 1) & (abs(residual) <= noise)
    residual = with_value(residual, lax.stop_gradient(jnp.where(dropped, 0, residual)))
    return Tilt(frame, reference, residual, terms.sum())


def log_mass_at(interval: Interval, reference_centre: Array) -> Array:
    """The log mass, less the line that gives it the slope `mean` at the reference centre."""
    nearest, shift = interval.nearest, interval.centre - reference_centre
    return interval.log_mass + nearest * reference_centre - (shift - nearest) ** 2 / 2


def _in_units(distance: Array, unit: Array) -> Array:
    known = abs(distance) / _ENDLESS < unit  # an infinity would put NaN in a gradient
    endless = lax.stop_gradient(jnp.sign(distance)) * _ENDLESS
    return jnp.where(known, jnp.where(known, distance, 0) / unit, endless)


def _tightest_first(corr: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The order, and each coordinate's conditional mean in its own units.

    Next comes the coordinate that is least likely to be inside its interval, if those before it
    are at their means (Gibson, Glasbey and Elston 1994). It is a Cholesky factoring with pivots.
    """

    def step(state: tuple[Array, Array, Array], _: None) -> tuple[tuple, tuple[Array, Array]]:
        rest, centre, taken = state
        unit = jnp.sqrt(jnp.maximum(jnp.diagonal(rest), jnp.finfo(rest.dtype).eps))
        each = Interval(centre / unit, low / unit, high / unit)
        distance = each.nearest - each.centre
        chance = jnp.nan_to_num(each.log_mass - distance**2 / 2, nan=0)
        k = jnp.argmin(jnp.where(taken, jnp.inf, chance))
        column = jnp.where(taken, 0, rest[k] / unit[k])
        z = distance[k] + Interval(*(x[k] for x in each)).moments()[0]
        state = rest - column * column[:, None], centre + column * z, taken.at[k].set(True)
        return state, (k, each.centre[k])

    start = settle(
        lambda x: step(x, None)[0], (corr, jnp.zeros_like(low), jnp.zeros(low.shape, bool))
    )
    return lax.scan(step, start, length=low.size)[1]


def _balance(frame: Frame, reference: Reference) -> tuple[Array, Array, Array]:
    """The residual, its rounding error, and the terms of the log bound."""
    slope, mean = reference.slope, reference.mean
    y = (reference.anchor - frame.mean) / frame.unit + mean
    z = multiply(frame.factor.T, slope)
    sizes = abs(y) + multiply(abs(frame.factor), multiply(abs(frame.factor.T), abs(slope)))
    own = reference.log_mass + mean * (mean / 2 - reference.centre) - LOG_2PI / 2
    noise = _ROUNDINGS * jnp.finfo(y.dtype).eps * sizes
    return y - multiply(frame.factor, z), noise, jnp.stack([z * z / 2, -slope * y, own])


class _Search(NamedTuple):
    reference: Reference
    ceiling: Array  # the log bound there, and its rounding error
    step: Array  # of the centres, to try next
    done: Array


def _saddle_point(frame: Frame, start: Array) -> Reference:
    """Newton's method on the centres. A step is halved until it does not raise the bound."""
    gram, eps = product(frame.factor, frame.factor.T), jnp.finfo(start.dtype).eps

    def trial(_: Array, search: _Search) -> _Search:
        before, target = search.reference.anchor, search.reference.centre + search.step
        anchor = jnp.clip(before + frame.unit * target, frame.lower, frame.upper)
        each = Interval(target - (anchor - before) / frame.unit, *frame.ends(anchor))
        offset, shrinkage = each.moments()
        log_mass = log_mass_at(each, each.centre)
        reference = Reference(anchor, each.centre, each.nearest + offset, log_mass)

        residual, noise, terms = _balance(frame, reference)
        jacobian = identity(gram) + (gram - identity(gram)) * shrinkage
        moved = _Search(
            reference,
            terms.sum() + _ROUNDINGS * eps * abs(terms).sum() + _CLOSE**2,
            -jnp.linalg.solve(jacobian, residual),
            jnp.all(abs(residual) <= jnp.maximum(noise / _ROUNDINGS, _CLOSE)),
        )
        better = ~search.done & (terms.sum() <= search.ceiling)
        halved = search._replace(step=search.step / 2)
        return jax.tree.map(lambda new, old: jnp.where(better, new, old), moved, halved)

    zero, hopeless = jnp.zeros_like(start), ~jnp.isfinite(gram).all()
    unknown = Reference(frame.mean, zero, zero, zero - jnp.inf)
    first = _Search(unknown, jnp.asarray(jnp.inf, start.dtype), start, hopeless)
    return repeat_while(lambda search: ~search.done, trial, first, _TRIALS).reference
