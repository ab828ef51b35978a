"""A user's CDF, checked on a grid that then brackets every quantile."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.closure import Closure
from jaxrv._base.status import Failure
from jaxrv._inversion.cdf.pdf_check import pdf_failure
from jaxrv._inversion.either_mode import either_mode
from jaxrv._inversion.levels import rank, unrank
from jaxrv._inversion.logpdf.density import precision_of
from jaxrv._inversion.mode import scan
from jaxrv._numerics.lookup import entries
from jaxrv._numerics.roots import bisect, count_below, from_ordinal, newton, ordinal

_KNOTS = 128  # quantiles that join the grid, so that it is fine wherever the mass is


class Functions(NamedTuple):
    """What the user gave, with everything that gradients can depend on."""

    cdf: Closure
    sf: Closure | None
    pdf: Closure | None
    low: Array
    high: Array

    @property
    def slack(self) -> float:
        """How far rounding can take a CDF: some special functions keep half their digits."""
        return precision_of(self.cdf, self.low) ** 0.5 / 4

    def both(self, x: Array) -> tuple[Array, Array]:
        """The mass up to `x`, and the mass above it."""
        below = _at(self.cdf, x)
        return below, 1 - below if self.sf is None else _at(self.sf, x)

    def signed_tail(self, x: Array, upper: Array) -> Array:
        """F(x), less 1 where `upper`."""
        below, above = self.both(x)
        return jnp.where(upper, -above, below)

    def with_density(self, x: Array, upper: Array) -> tuple[Array, Array]:
        """`signed_tail` and its slope."""
        if self.pdf is not None:
            return self.signed_tail(x, upper), _at(self.pdf, x)
        return jax.jvp(lambda x: self.signed_tail(x, upper), (x,), (jnp.ones_like(x),))

    def rank(self, x: Array) -> Array:
        """The rank of F(x)."""
        return _rank_of(*self.both(x))


def _at(function: Closure, x: Array) -> Array:
    return either_mode(function).map(x).astype(x.dtype)


def _rank_of(below: Array, above: Array) -> Array:
    tail = jnp.where(below > 0.5, above, below)
    return rank(jnp.where(tail > 0, tail, 0), below > 0.5)


class Brackets(NamedTuple):
    """Points in order, from the last where the CDF is least to the first where it is greatest."""

    points: Array
    ranks: Array  # of the CDF, made non-decreasing

    @property
    def inner_point(self) -> Array:
        """A point inside the mass, where the user's functions are harmless to differentiate."""
        level = (1 + unrank(self.ranks[0], False)) / 2
        return self.points[count_below(self.ranks, rank(1 - level, jnp.asarray(True)))]

    @property
    def cells(self) -> tuple[Array, Array, Array]:
        """Of the stretch up to each point: its width, its mass, and the mass on its nearer side.

        The first is the atom at the lower end, if there is one.
        """
        below, above = unrank(self.ranks, False), unrank(self.ranks, True)
        mass = jnp.where(below > 0.5, -jnp.diff(above, prepend=1), jnp.diff(below, prepend=0))
        return jnp.diff(self.points, prepend=self.points[0]), mass, jnp.minimum(below, above)

    def _around(self, functions: Functions, tail: Array, upper: Array) -> tuple[Array, ...]:
        """The level's rank, and the points and ranks on either side of it."""
        if functions.sf is None:  # compare with what the CDF itself can express
            tail = jnp.where(upper, 1 - lax.optimization_barrier(1 - tail), tail)
        target = jnp.clip(rank(tail, upper), 1, self.ranks[-1])
        index = count_below(self.ranks, target)
        return target, *entries(self, jnp.maximum(index - 1, 0)), *entries(self, index)

    def bisect(self, functions: Functions, tail: Array, upper: Array) -> Array:
        """The generalised inverse. It never decreases, even if rounding makes the CDF do so."""
        target, low, _, high, _ = self._around(functions, tail, upper)
        return bisect(lambda x: functions.rank(x) >= target, low, high)

    def newton(self, functions: Functions, tail: Array, upper: Array) -> Array:
        """The same to the CDF's last digit or two, in a few evaluations."""
        target, low, below, high, above = self._around(functions, tail, upper)
        level, start, stop = (
            jnp.where(upper, -1, 1) * unrank(place, upper) for place in (target, below, above)
        )

        def excess(x: Array) -> tuple[Array, Array]:
            value, slope = functions.with_density(x, upper)
            return value - level, slope

        part = jnp.where(stop > start, (level - start) / (stop - start), 0.5)
        size = jnp.where(upper & (functions.sf is None), 0.5, abs(level))
        resolution = 2 * precision_of(functions.cdf, tail) * size
        return newton(excess, low, high, low * (1 - part) + high * part, resolution)


def _mass_range(functions: Functions, x: Array) -> tuple[Array, Array]:
    """Where the CDF leaves its least value and reaches its greatest. Beyond, it may overflow."""
    below, above = functions.both(x)
    ranks, known = _rank_of(below, above), ~jnp.isnan(below)
    last = jnp.argmax(jnp.where(known, ranks, -1))
    ranks = jnp.where(known & (jnp.arange(x.size) <= last), ranks, ranks[last] + 1)
    first = x.size - 1 - jnp.argmin(ranks[::-1])
    atom = jnp.isfinite(functions.low) & known[0] & (ranks[0] > 0)
    return x[jnp.where(atom, 0, jnp.minimum(first, last))], x[last]


def find_brackets(functions: Functions) -> tuple[Brackets, Array, list[Failure]]:
    """The brackets, the u-error, and what can go wrong as `Status.first_of` takes it."""
    dtype = functions.low.dtype
    largest = jnp.finfo(dtype).max
    ends = jnp.clip(jnp.stack([functions.low, functions.high]), -largest, largest)
    coarse = jnp.concatenate([ends[:1], scan(functions.low, functions.high, ends[:0], 4), ends[1:]])
    first, last = _mass_range(functions, coarse)

    # Each knot comes with the float before it, so that a large atom is bracketed exactly.
    levels = (np.arange(_KNOTS, dtype=dtype) + 0.5) / _KNOTS
    targets = rank(jnp.minimum(levels, 1 - levels), jnp.asarray(levels > 0.5))
    bracket = (jnp.full(_KNOTS, end) for end in (first, last))
    knots = bisect(lambda x: functions.rank(x) >= targets, *bracket)
    parts = np.linspace(0, 1, 4, endpoint=False, dtype=dtype)[:, None]
    between = knots[:-1] * (1 - parts) + knots[1:] * parts
    fine = jnp.concatenate([knots, from_ordinal(ordinal(knots) - 1), between[1:].ravel()])
    x = from_ordinal(jnp.sort(ordinal(jnp.append(coarse, jnp.clip(fine, first, last)))))

    values = functions.both(x)
    ranks, inside = _rank_of(*values), (x >= first) & (x <= last)
    least = jnp.where(inside, ranks, ranks.max()).min()
    brackets = Brackets(jnp.clip(x, first, last), lax.cummax(jnp.where(inside, ranks, least)))
    return brackets, *_judge(functions, brackets, x, *values)


def _judge(
    functions: Functions, brackets: Brackets, x: Array, below: Array, above: Array
) -> tuple[Array, list[Failure]]:
    slack, inside = functions.slack, x == brackets.points
    # Outside the mass a formula may give NaN, and where x**4 overflows anything at all.
    counts = ~jnp.isnan(below) & (inside | (abs(x) < float(jnp.finfo(x.dtype).max) ** 0.24))
    value = jnp.where(counts, below, 0)
    fall = jnp.where(counts, lax.cummax(value) - value, 0)
    beyond = jnp.maximum(-value, value - 1)
    mismatch = jnp.where(inside & counts, abs(below + above - 1), 0)
    undefined = inside & jnp.isnan(jnp.where(below > 0.5, above, below))
    bottom = jnp.where(jnp.isfinite(functions.low), 0, unrank(brackets.ranks[0], False))
    lost = unrank(brackets.ranks[-1], True)
    # Weights that sum to 1 can miss it by a few roundings.
    tolerance = max(64 * precision_of(functions.cdf, x), 1e-10)

    def at_worst(name: str, badness: Array, limit: float, message: str) -> Failure:
        return name, badness.max() > limit, message, x[jnp.argmax(badness)]

    support = "or pass the `support` on which it is meant."
    failures = [
        at_worst(
            "nan", undefined, 0, f"the CDF is NaN at x = {{}}. Check its parameters, {support}"
        ),
        at_worst(
            "not_a_probability",
            beyond,
            slack,
            f"cdf is outside [0, 1] at x = {{}}. Normalise it, {support}",
        ),
        at_worst(
            "decreasing",
            fall,
            slack,
            f"cdf decreases before x = {{}}. Check the formula, {support}",
        ),
        at_worst("sf_mismatch", mismatch, 2 * slack, "sf is not 1 - cdf at x = {}."),
        (
            "short_of_one",
            lost > tolerance,
            "cdf does not reach 1: it stops at {}. Normalise it, or widen `support`.",
            1 - lost,
        ),
        (
            "above_zero",
            bottom > tolerance,
            "cdf does not fall to 0: it starts at {}. If that is an atom, make its place the "
            "lower end of `support`.",
            bottom,
        ),
    ]
    if functions.pdf is not None:
        # A formula may break down at single points, at atoms and in the tails, but not for long.
        central = inside & (below > 0.01) & (below < 0.99) & (jnp.diff(x, prepend=x[:1]) > 0)
        wrong = central & ~(functions.pdf.map(x) >= 0)
        lasting = wrong & jnp.roll(wrong, 1) & jnp.roll(wrong, -1) & (below > jnp.roll(below, 1))
        failures.append(at_worst("bad_pdf", lasting, 0, "pdf is negative or NaN at x = {}."))
        mass = brackets.cells[1]
        failures.append(pdf_failure(functions.cdf, functions.pdf, brackets.points, mass))
    return jnp.minimum(fall.max() + lost + bottom, 1), failures
