"""A distribution from its CDF, inverted by safeguarded Newton steps."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxrv._base.closure import Closure
from jaxrv._base.reporting import report
from jaxrv._base.rules import check_traced
from jaxrv._base.status import Status
from jaxrv._base.univariate import Bounds, with_ends
from jaxrv._inversion.built import Built, InversionInfo
from jaxrv._inversion.cdf.brackets import Brackets, Functions, find_brackets
from jaxrv._inversion.levels import as_probability, log_finest_tails
from jaxrv._inversion.logpdf.density import precision_of
from jaxrv._inversion.support_ends import ORDERED_ENDS, as_written, read_support
from jaxrv._inversion.valleys import SPEED_JUMPS, Push, unless_mass_leaps
from jaxrv._jax.blocks import in_blocks
from jaxrv._jax.control import compiled, pin, when
from jaxrv._jax.tangents import (
    flags_of,
    guard,
    is_perturbed,
    nan_unless,
    nudged,
    push_forward,
    rule_of,
    slope_along_heading,
)
from jaxrv._numerics.elementary import log
from jaxrv._numerics.probability import ALWAYS, NEVER, Probability
from jaxrv._numerics.roots import floats_on
from jaxrv._random.stream import Stream

_NAME = "from_cdf"
_LEVELS = 4096  # at which the speeds of draws are compared. A step between two of them counts
_SUDDEN = 8.0  # if it is this many times the steps near it,
_LEAST_STEP = 2.0**-6  # and this part of the mean speed, which is well above rounding.


class FromCdf(Built):
    """The result of `from_cdf`."""

    _functions: Functions
    _brackets: Brackets
    _computed = ("info", "_brackets")

    def _as_arrays(self) -> Self:
        low, high = (jnp.asarray(end, self.dtype) for end in self._bounds())
        return self._replace(_functions=self._functions._replace(low=low, high=high))

    def _derive(self) -> dict[str, Any]:
        cdf, sf, pdf, low, high = self._functions
        built = _build(cdf, sf, pdf, {"low": low, "high": high})
        return {"info": built.info, "_brackets": built._brackets}

    @property
    def _name(self) -> str:
        return _NAME

    def _bounds(self) -> Bounds:
        return self._functions.low, self._functions.high

    def _log_tail_errors(self) -> tuple[float, float]:
        return log_finest_tails(self.dtype, self._functions.sf is not None)

    def _log_prob(self, x: Array) -> Array:
        inside = (x >= self._functions.low) & (x <= self._functions.high) & jnp.isfinite(x)
        x = jnp.where(inside, x, self._brackets.inner_point)
        _, density = self._functions.with_density(x, x > self._brackets.inner_point)
        positive = inside & (density > 0)
        return jnp.where(positive, log(jnp.where(positive, density, 1)), -jnp.inf)

    def _cdf(self, x: Array) -> Probability:
        x, points = x.astype(self.dtype), self._brackets.points
        before, after = x < points[0], x >= points[-1]
        below, above = self._functions.both(
            jnp.where(before | after, self._brackets.inner_point, x)
        )
        level = as_probability(jnp.where(below > 0.5, above, below), below > 0.5)
        return level.replace(before, NEVER).replace(after, ALWAYS)

    def _quantile(self, level: Probability, given: Array | None = None) -> Array:
        solve = functools.partial(self._solve, Brackets.bisect)
        return with_ends(solve, level, self._functions.low, self._functions.high)

    def _draw(self, stream: Stream) -> Array:
        method = _newton_in_blocks if stream.sharding is None else Brackets.newton
        x = self._solve(method, stream.uniform())
        return _as_draws(self._functions, lax.stop_gradient(self._brackets), x)

    def _solve(self, method: Callable[..., Array], level: Probability) -> Array:
        tail, upper = pin(level.tail.astype(self.dtype)), pin(level.upper)
        x = method(*lax.stop_gradient((self._brackets, self._functions, tail)), upper)
        inner_point = jnp.where(self.info.ok, self._brackets.inner_point, jnp.nan)
        return _as_quantile(self._functions, jnp.where(upper, -tail, tail), upper, x, inner_point)


def _newton_in_blocks(brackets: Brackets, functions: Functions, tail: Array, upper: Array) -> Array:
    """The search holds some 17 arrays."""
    return in_blocks(functools.partial(brackets.newton, functions), tail, upper, everywhere=True)


@jax.custom_jvp
def _as_quantile(
    functions: Functions, level: Array, upper: Array, x: Array, inner_point: Array
) -> Array:
    """`x`, as the point where `functions.signed_tail` reaches `level`."""
    return x


@rule_of(_as_quantile)
def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    """F(x) = u gives dx = (du - dF) / f. An atom stays, or moves with the end that it is on."""
    functions, level, upper, _, inner_point = primals
    x = _as_quantile(*primals)
    fixed, point = lax.stop_gradient((functions, x))
    previous = floats_on(point, -1)

    def leap(functions: Functions) -> Array:
        return functions.signed_tail(point, upper) - functions.signed_tail(previous, upper)

    _, slope = fixed.with_density(point, upper)
    on_low, on_high = point == fixed.low, point == fixed.high
    rising = (slope > 0) & (slope < jnp.inf)
    # The slack is absolute in both tails, since 1 - g(x) rises in steps of the rounding of 1.
    explained = fixed.slack + 8 * jnp.where(rising, slope, 0) * (point - previous)
    jump = leap(fixed)
    atom = ~on_low & ~on_high & (jump > jnp.where(rising, explained, 0))
    smooth = rising & ~atom & ~on_low & ~on_high

    # Autodiff sees nothing of a jump that moves, but a nudge of the parameters shows it.
    ok, perturbed = ~jnp.isnan(inner_point), is_perturbed(tangents[0])
    if any(perturbed.cdf.captured):

        def leaves(sign: float) -> Array:
            moved = nudged(fixed.cdf, perturbed.cdf.captured, jnp.asarray(sign))
            return ~(leap(fixed._replace(cdf=moved, sf=None)) > jump / 8)

        visible = atom & (jump > 32 * precision_of(fixed.cdf, x))
        ok &= report(
            ~when(visible, lambda: visible & leaves(1) & leaves(-1), jnp.zeros_like(atom)),
            f"{_NAME}: an atom moves with a parameter, and autodiff cannot follow it. Make its "
            "place an end of `support`, or shift the draws in place of the CDF.",
        )

    inner = jnp.where(smooth, x, inner_point)
    per_mass = jnp.where(
        smooth, 1 / jnp.where(smooth, functions.with_density(inner, upper)[1], 1), 0
    )

    def place(pair: tuple[Functions, Array]) -> Array:
        moved, level = pair
        ends = jnp.where(on_low, moved.low, jnp.where(on_high, moved.high, 0))
        return (level - moved.signed_tail(inner, upper)) * per_mass + ends

    return x, nan_unless(ok, push_forward(place, (functions, level), tangents[:2]), tangents[0])


@jax.custom_jvp
def _as_draws(functions: Functions, brackets: Brackets, x: Array) -> Array:
    """The quantiles `x`, as draws: they stand for the whole law."""
    return x


@rule_of(_as_draws)
def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    functions, brackets, _ = primals
    x, points = _as_draws(*primals), brackets.points

    def flux(push: Push) -> Array:
        size = abs(push(lambda moved: moved.signed_tail(points, points > brackets.inner_point)))
        return jnp.minimum(size, jnp.roll(size, 1))

    rounding = precision_of(functions.cdf, x)
    parameters = functions, tangents[0]
    leaps = unless_mass_leaps(_NAME, x, parameters, brackets.cells, flux, rounding)
    zero = guard(functools.partial(_speeds_are_even, flags_of(tangents[0])), functions, brackets)
    return x, nan_unless(jnp.asarray(True), tangents[2] + leaps, tangents[0], zero)


def _speeds_are_even(
    first: tuple[bool, ...], _: Any, functions: Functions, brackets: Brackets
) -> Array:
    """Whether the quantile's derivative in the `first` leaves has no step from level to level."""
    levels = (np.arange(_LEVELS, dtype=brackets.points.dtype) + 0.5) / _LEVELS
    tail, upper = jnp.minimum(levels, 1 - levels), jnp.asarray(levels > 0.5)
    x, level = brackets.bisect(functions, tail, upper), jnp.where(upper, -tail, tail)

    def quantiles(functions: Functions) -> Array:
        return _as_quantile(functions, level, upper, x, brackets.inner_point)

    speed = slope_along_heading(quantiles, functions, first, jnp.ones((), x.dtype))[1]
    step = abs(jnp.diff(speed))
    beside = jnp.stack([step[:-4], step[1:-3], step[3:-1], step[4:]]).max(axis=0)
    least = jnp.maximum(_SUDDEN * beside, _LEAST_STEP * abs(speed[2:-2]).mean())
    return report(~jnp.any(step[2:-2] > least), SPEED_JUMPS.format(_NAME))


@compiled()
def _build(
    cdf: Closure, sf: Closure | None, pdf: Closure | None, ends: dict[str, Array]
) -> FromCdf:
    ends, valid = check_traced(_NAME, [ORDERED_ENDS], ends)
    functions = Functions(cdf, sf, pdf, ends["low"], ends["high"])
    brackets, u_error, failures = find_brackets(lax.stop_gradient(functions))
    status = Status.first_of(
        _NAME, [("bad_argument", ~valid, "needs `support` with low < high.", 0), *failures]
    )
    rounding = jnp.full_like(u_error, precision_of(functions.cdf, u_error))
    info = InversionInfo(status, u_error, rounding, jnp.zeros_like(u_error))
    return FromCdf._of(info=info, _functions=functions, _brackets=brackets)


def from_cdf(
    cdf: Callable[[Array], ArrayLike],
    support: tuple[ArrayLike, ArrayLike] = (-math.inf, math.inf),
    *,
    pdf: Callable[[Array], ArrayLike] | None = None,
    sf: Callable[[Array], ArrayLike] | None = None,
    throw: bool = True,
) -> FromCdf:
    """Make a distribution from its CDF.

        X = min{x : cdf(x) >= U},  U uniform on (0, 1)

    A draw takes Newton steps, with bisection as a safeguard. Gradients reach the values that the
    functions close over, and the ends of `support`.

    Args:
        cdf: P(X <= x) at one scalar. It may have flat parts and jumps.
        support: `(low, high)`. What the CDF has reached at a finite `low` is an atom there.
        pdf: the derivative of `cdf`, for `log_prob`. By default it comes from autodiff.
        sf: the function 1 - cdf(x). A float32 cannot come closer to 1 than 2^-24, so pass it to
            resolve the upper tail as finely as the lower one.
        throw: whether a failure outside `jit` raises. If not, `info.ok` is false and results are
            NaN.

    Returns:
        A univariate distribution, whose `info` is an `InversionInfo`.

    Raises:
        SamplingError: if `cdf` is not a CDF, or `pdf` or `sf` does not match it.

    Examples:
        >>> import jax.numpy as jnp, jaxrv
        >>> censored = jaxrv.from_cdf(lambda x: 1 - 0.7 * jnp.exp(-x), (0, jnp.inf))
        >>> float(censored.quantile(0.2)), round(float(censored.quantile(0.65)), 4)
        (0.0, 0.6931)
    """
    closures = (
        Closure.scalar(_NAME, "cdf", cdf),
        None if sf is None else Closure.scalar(_NAME, "sf", sf),
        None if pdf is None else Closure.scalar(_NAME, "pdf", pdf),
    )
    ends = read_support(_NAME, support)
    dist = _build(*closures, ends)
    if throw:
        dist.info.status.throw()
    low, high = map(as_written, support, ends.values())
    return dist._sealed(_functions=Functions(*closures, low, high))
