"""What a mean of derivatives over draws cannot see: a jump that moves, or a corner's share.

A first derivative misses the mass that a jump sweeps over, and a second one that of a corner, where
the first derivative jumps. In any dimension, each is looked for along lines between draws and past
the outermost ones, by closing in on the largest third difference. A step that is left at the end
moves if it is gone when the parameters are nudged either way.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.reporting import report
from jaxrv._jax.control import repeat_while
from jaxrv._jax.jumps import may_jump
from jaxrv._jax.tangents import (
    flags_of,
    guard,
    moved,
    nan_unless,
    nudged,
    rule_of,
    slope_along_heading,
)
from jaxrv._numerics.quadrature import product

_POINTS = 25  # on a line. A round keeps 3 of their 24 intervals,
_ROUNDS = 8  # so these reach a float32's last bit,
_SMOOTH_ROUNDS = 2  # and after these, what is left of a smooth function's differences is noise.
_PASSES = 8  # each of which can set aside a step that stays, and look for the next
_LEVELS = np.array([1, 8, 20, 32, 44, 56, 63]) / 64  # of the draws at which the lines are joined
_SORTED = 1024  # draws among which those are found
_MOST_DIRECTIONS = 6  # in which the outermost draws are taken
_OVERSHOOT = 1 / 8  # of the distance between two opposite ones: an edge of the support is nearer
_LEAST_STEP = 1e-2  # of the variation among the draws: above an adaptive solver's steps
_ABOVE_NOISE = 16.0  # times the mean third difference, which rounding alone does not reach

Function = Callable[[Any, Array], Array]  # of the parameters, at a batch of flat points


class Subject(NamedTuple):
    """The function that is searched, the log density unless that is flat, and the words for it."""

    function: Function
    log_density: Function | None
    caller: str
    name: str
    remedy: str


def unless_steps_move(subject: Subject, parameters: Any, rows: Array, box: Any) -> Array:
    """0, with a NaN derivative if a jump moves, and a NaN second derivative if a corner does.

    `rows` are draws, and nothing outside the `box`, a pair of ends, is looked at.
    """
    return _zero(subject, parameters, *lax.stop_gradient((rows, box)))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _zero(subject: Subject, parameters: Any, rows: Array, box: Any) -> Array:
    return jnp.zeros((), rows.dtype)


@rule_of(_zero)
def _(subject: Subject, primals: Any, tangents: Any) -> tuple[Array, Array]:
    zero, flags = _zero(subject, *primals), flags_of(tangents[0])
    ok = report(
        ~_step_moves(subject, flags, *lax.stop_gradient(primals)),
        f"{subject.caller}: a jump of {subject.name} moves with a parameter, which a mean of "
        f"derivatives at the draws cannot see. {subject.remedy}",
    )
    second = guard(functools.partial(_no_corner_moves, subject, flags), *primals, ok)
    return zero, nan_unless(ok, jnp.zeros_like(zero), tangents[0], second)


def _no_corner_moves(
    subject: Subject, first: Sequence[bool], second: Sequence[bool], *operands: Any
) -> Array:
    def slope(parameters: Any, rows: Array) -> Array:
        speed = jnp.ones((), rows.dtype)
        return slope_along_heading(lambda x: subject.function(x, rows), parameters, first, speed)[1]

    *problem, ok = operands
    return ok & report(
        ~_step_moves(subject._replace(function=slope), second, *problem),
        f"{subject.caller}: a corner of {subject.name} moves with a parameter, which a mean of "
        f"second derivatives at the draws cannot see. {subject.remedy}",
    )


def _lines(rows: Array, low: Array, high: Array) -> tuple[Array, int]:
    """Pairs of points, and how many of them, the first, are pairs of draws."""
    size = rows.shape[1]
    some = rows[:_SORTED]
    spread = abs(some - some[0]).mean(axis=0)
    directions = np.random.default_rng(0).normal(size=(size, min(2 * size - 1, _MOST_DIRECTIONS)))
    along = product(
        (rows - some[0]) / jnp.where(spread > 0, spread, 1), directions.astype(rows.dtype)
    )
    first, last = rows[jnp.argmin(along, axis=0)], rows[jnp.argmax(along, axis=0)]
    ranked = some[jnp.argsort(along[:_SORTED, 0])[(_LEVELS * len(some)).astype(int)]]
    chain = jnp.concatenate([first[:1], ranked, last[:1]])

    outermost = jnp.concatenate([first, last])
    outward = jnp.concatenate([first - last, last - first])
    room = jnp.where(
        outward == 0, jnp.inf, (jnp.where(outward > 0, high, low) - outermost) / outward
    )
    # Half the room, since a jump at an end of the box is no fault.
    beyond = outermost + outward * jnp.clip(room.min(axis=1, keepdims=True) / 2, 0, _OVERSHOOT)

    start = jnp.concatenate([chain[:-1], first[1:], outermost])
    stop = jnp.concatenate([chain[1:], last[1:], beyond])
    # Nothing lies between the values of a discrete coordinate.
    whole = jnp.all((some == jnp.round(some)) & (abs(some) < 2**22), axis=0)
    return jnp.stack([start, jnp.where(whole, start, stop)], axis=1), len(start) - len(outermost)


def _step_moves(
    subject: Subject, perturbed: Sequence[bool], parameters: Any, rows: Array, box: Any
) -> Array:
    """Whether the function has a step that moves, where the density is like that at some draw."""

    def after(step: Array, rows: Array) -> Array:
        shifted = moved(parameters, perturbed, lambda leaf: step.astype(leaf.dtype))
        return subject.function(shifted, rows)

    if not may_jump(after, jnp.zeros((), rows.dtype), rows[:1]):
        return jnp.asarray(False)
    lines, inner = _lines(rows, *box)

    def at(parameters: Any, t: Array) -> tuple[Array, Array]:
        """The function and the log density, at the parts `t` of each line."""
        start, stop = lines[:, :1], lines[:, 1:]
        points = jnp.where(t[..., None] == 1, stop, start + t[..., None] * (stop - start))
        flat = points.reshape(-1, rows.shape[1])
        value, height = subject.function(parameters, flat), jnp.zeros_like(flat[:, 0])
        if subject.log_density:
            height = subject.log_density(parameters, flat)
        inside = jnp.isfinite(value) & jnp.isfinite(height)
        value, height = jnp.where(inside, value, 0), jnp.where(inside, height, -jnp.inf)
        return value.reshape(t.shape), height.reshape(t.shape)

    def look(number: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        """Find the largest step on each line, but for those that are known to stay."""
        places, rises, _, _ = state
        found = _largest_steps(functools.partial(at, parameters), inner, places, rises)
        signs, size = np.array([1, -1], rows.dtype), abs(found.rise)
        value, height = jax.vmap(lambda s: at(nudged(parameters, perturbed, s), found.ends))(signs)
        inside = height > -jnp.inf
        gone = (inside[..., 0] == inside[..., 1]) & (abs(value[..., 0] - value[..., 1]) < size / 8)
        rounding = 4 * jnp.finfo(rows.dtype).eps * abs(value).max(axis=(0, 2))
        least = jnp.maximum(_LEAST_STEP * found.variation, _ABOVE_NOISE * (found.noise + rounding))
        moves = jnp.any((size > least) & gone.all(axis=0))
        this = (size > least)[:, None] & (jnp.arange(_PASSES) == number)
        places = jnp.where(this, found.ends.mean(axis=1, keepdims=True), places)
        return places, jnp.where(this, found.rise[:, None], rises), this.any() & ~moves, moves

    none = jnp.zeros((len(lines), _PASSES), rows.dtype)
    start: tuple[Array, ...] = none, none, jnp.asarray(True), jnp.asarray(False)
    return repeat_while(lambda state: state[2], look, start, _PASSES)[3]


class _Search(NamedTuple):
    ends: Array  # of the part of each line that is left
    rise: Array  # of the function over it
    noise: Array
    # From the draws, which the first round sees:
    base: Array  # a value below the function's
    variation: Array
    floor: Array  # a log density below theirs


def _largest_steps(
    at: Callable[[Array], tuple[Array, Array]], inner: int, places: Array, rises: Array
) -> _Search:
    """Close in on a step on each line, after taking out the `rises` that are known at `places`."""
    fractions, windows = np.linspace(0, 1, _POINTS, dtype=places.dtype), np.arange(_POINTS - 3)

    def close_in(number: Array, state: _Search) -> _Search:
        start, stop = state.ends[:, :1], state.ends[:, 1:]
        t = jnp.where(fractions == 1, stop, start + fractions * (stop - start))
        value, height = at(t)
        drawn, lowest = value[:inner, 0], height[:inner, :: _POINTS - 1]
        variation = abs(drawn - drawn.mean()).mean()
        floor = jnp.where(lowest > -jnp.inf, lowest, jnp.inf).min() - 1
        first = drawn.min() - jnp.where(variation > 0, variation, 1), variation, floor
        base, variation, floor = (
            jnp.where(number == 0, new, old) for new, old in zip(first, state[3:], strict=True)
        )
        # It fades out below the least density of a draw, and drops at an edge of the support.
        faded = (value - base) * jnp.clip(height - floor, 0, 1)
        faded -= jnp.where(t[..., None] > places[:, None], rises[:, None], 0).sum(axis=-1)
        third = abs(jnp.diff(faded, 3, axis=1))
        best = jnp.argmax(third, axis=1)[:, None]
        noise = jnp.where(abs(windows - best) > 2, third, 0).mean(axis=1)
        noise = jnp.where(number < _SMOOTH_ROUNDS, 0, jnp.maximum(noise, state.noise))
        ends, values = (jnp.take_along_axis(x, best + np.array([0, 3]), 1) for x in (t, faded))
        return _Search(ends, values[:, 1] - values[:, 0], noise, base, variation, floor)

    zero = jnp.zeros(len(places), places.dtype)
    start = _Search(jnp.stack([zero, zero + 1], axis=1), zero, zero, *zero[:3])
    return repeat_while(lambda _: jnp.asarray(True), close_in, start, _ROUNDS)
