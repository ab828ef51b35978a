"""How far out a formula can be believed.

A difference of large terms, such as two `gammaln`, turns into noise far out, and then into a
constant once x + 1 rounds to x. A term that overflows leaves a constant too. Either would hold far
more mass than the law itself. So the formula is tried on a ladder of points on each side of 0, and
if it breaks down, the tail is cut off at the last sound rung.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrv._jax.control import pin
from jaxrv._numerics.count import Count
from jaxrv._numerics.elementary import by_precision
from jaxrv._numerics.quadrature import largest

_SIDES = np.array([[-1], [1]])
_RUN = 4  # rungs that are judged together: rounding can be lucky on one, and a jump can fall on one
_QUIET = 2.0**-8  # the most noise on a run of sound rungs
# A rung is lost if its noise is above the first, and above this part of the change over an octave.
_LOUD, _DROWNED = 2.0**-6, 1 / 8
_HARMLESS = 2.0  # noise may be the density's own ripples, unless it lifts the log mass this much,
_RIPPLES = 16.0  # or is louder than this
_FAINT = (16.0, 26.0)  # where the log mass has fallen so far that a cut costs no accuracy
_LEAP = 20.0  # the least rise of the log density at an overflow
_FIRST_OVERFLOW = 2.0**15  # x^8 overflows float32 just above this
_PLATEAU = 8  # rungs: the shortest stretch that an overflow leaves
_COLLAPSE = 4.0  # a fall of the log of the mass over one rung that rounding's plateau does not show


def ladder(like: Array) -> np.ndarray:
    """Axis 0 has four points a few floats apart, axis 1 the two sides, and axis 2 the rungs.

    The rungs are an octave apart, but for the furthest in float64, and are no round numbers.
    """
    far = by_precision(like, np.arange(92, 124), np.linspace(92, 1020, 32).round())
    rungs = (np.e / 2 * 2.0 ** np.append(np.arange(-4, 92), far)).astype(like.dtype)
    step = np.spacing(rungs) * by_precision(like, 5, 4099)  # odd, against lucky roundings
    return ((rungs + np.arange(4)[:, None, None] * step) * _SIDES).astype(like.dtype)


class Cutoff(NamedTuple):
    """One entry a side."""

    distance: Array  # from 0; infinite if the formula is sound throughout
    log_omitted: Array  # an estimate of the true mass beyond, not normalised

    @staticmethod
    def of(values: Count, low: Array, high: Array, hints: Array) -> Cutoff:
        """From the log density on the `ladder`. A fault short of one of the `hints` is let be."""
        x = ladder(low)[0]
        number = np.arange(x.shape[1], dtype=x.dtype)
        inside = (x > low) & (x < high)
        past = abs(x) > jnp.max(_SIDES.astype(x.dtype) * hints, 1, initial=0)[:, None]
        height, noise = _read(values, inside)
        log_mass, rise = height + np.log(abs(x)), height - _inner(height, 1, jnp.inf)
        growth = log_mass - _inner(log_mass, 1, 0)
        quiet = largest([_inner(noise, k, jnp.inf) for k in range(_RUN)]) < _QUIET
        quiet = pin(quiet & (height > -jnp.inf))
        lost = pin(past & (noise > _LOUD) & ~(noise < _DROWNED * abs(rise)) & (height > -jnp.inf))
        lost |= past & (noise == jnp.inf)
        known = inside & ~jnp.isnan(values.rounded[0])

        first_lost, first_live, leap, last_fall, last_known = _highest(
            (-number, lost & largest([_inner(lost, -k, False) for k in range(1, _RUN)])),
            (-number, height > -jnp.inf),
            (number, past & (rise > _LEAP) & (abs(x) > _FIRST_OVERFLOW)),
            (number, known & ~(growth > -_LOUD)),
            (number, known),
        )
        # An overflow is a leap, after other mass, to a density that never falls off.
        overflows = (
            (leap > last_fall) & (last_known - leap >= _PLATEAU) & (leap > -first_live.max())
        )
        leap = jnp.where(overflows, leap, jnp.inf)
        (sound,) = _highest((number, quiet & (number < -first_lost) & (first_lost > -jnp.inf)))
        beyond = (number > sound) & (number < leap)
        at_sound, lately, at_leap, loudest, heaviest, revival, collapse, bulk = _highest(
            (log_mass, number == sound),
            (log_mass, (number <= sound) & (number > sound - _RUN)),
            (log_mass, number == leap - 1),
            (noise, beyond),
            (log_mass, beyond),
            (log_mass, beyond & quiet),
            (-growth, beyond & _inner(quiet, 1, False) & (height > -jnp.inf)),
            (log_mass, number <= sound),
        )
        faint = at_sound < bulk.max() - by_precision(low, *_FAINT)
        drowns = (sound >= 0) & ((heaviest > lately + _HARMLESS) | (faint & (loudest > _RIPPLES)))
        # What lies beyond could be real if it does fall off, or if the support ends.
        revival = jnp.where(collapse > _COLLAPSE, revival, -jnp.inf)
        bounded = jnp.isfinite(jnp.stack([low, high]))[:, None]
        at_leap = jnp.where(overflows & bounded, jnp.inf, at_leap)
        last = jnp.where(drowns, sound, leap - 1)
        distance = jnp.where(number >= last, abs(x), jnp.inf).min(axis=1)
        return Cutoff(distance, jnp.where(drowns, jnp.maximum(at_sound, revival), at_leap)[:, 0])

    def apply(self, x: Array, values: Count) -> Count:
        """The log density, from the formula's `values` at `x`."""
        beyond = (x < -self.distance[0]) | (x > self.distance[1])
        return Count(jnp.where(beyond, -jnp.inf, values.rounded), values.rest)


def _read(values: Count, inside: Array) -> tuple[Array, Array]:
    """The highest log density on each rung, and its noise: infinite if only some are finite."""
    finite = jnp.isfinite(values.rounded) & inside
    steps = jnp.diff(values.rounded, axis=0) + jnp.diff(values.rest, axis=0)
    noise = jnp.where(largest(~finite), jnp.inf, largest(abs(jnp.diff(steps, axis=0))))
    height = largest(jnp.where(finite, values.rounded, -jnp.inf))
    return pin(height), pin(jnp.where(height > -jnp.inf, noise, 0))


def _inner(x: Array, by: int, fill: float) -> Array:
    """Each rung's entry from that many rungs further in."""
    padded = jnp.pad(x, ((0, 0), (_RUN, _RUN)), constant_values=fill)
    return padded[:, _RUN - by : _RUN - by + x.shape[1]]


def _highest(*pairs: tuple[ArrayLike, ArrayLike]) -> Array:
    """For each pair of values and a mask, a column with the highest on each side."""
    masked = jnp.stack([jnp.where(mask, values, -jnp.inf) for values, mask in pairs])
    return masked.max(axis=2, keepdims=True)
