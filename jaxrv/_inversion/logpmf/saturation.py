"""The mass of a heavy tail past the end of the integer dtype, where draws saturate.

There a sum is an integral. It is taken an octave at a time, for as long as the function takes
floats and is free of noise, and what remains is that of a power law: a geometric series.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.arguments import default_float, default_int
from jaxrv._inversion.logpmf.integer_range import Integer
from jaxrv._inversion.logpmf.log_mass import Scaled
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import LOG_2

_INSIDE = 8  # octaves before the end of the dtype, which give a power law if no others can
_OUTSIDE = 64  # octaves after it, which float32 holds with room to spare
_NODES = 6  # of Gauss-Legendre in each: enough for an exponential cut-off
_NOISE = 1e-4  # the rounding error at which the octaves end,
_OWN_NOISE = 2.0**-20  # unless it is under this share of the value, as in a tail that has died out
_SLOWEST = 1e-4  # a smaller fall of the log mass of an octave cannot be told from that of 1 / k


class Saturated(NamedTuple):
    """The weight past one end, which is infinite if the sum is, and an estimate of its error."""

    weight: Array
    error: Array


def saturated(scaled: Scaled, end: Integer, sign: Array, wanted: Array) -> Saturated:
    """Past `end`, on the side of `sign`, as far as the support reaches. 0 if not `wanted`."""
    dtype, edge = default_float(), np.iinfo(default_int()).bits - 1
    octaves, places = np.arange(-_INSIDE, _OUTSIDE), np.arange(_INSIDE + _OUTSIDE)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    reach = jnp.where(wanted, accurate.log(abs(end.unheld) / 2.0**edge) / LOG_2, 0)  # in octaves
    parts = jnp.clip(reach - octaves.astype(dtype), 0, 1)[:, None]
    starts = (2.0 ** (edge + octaves)).astype(dtype)[:, None]
    x = starts * accurate.exp(parts * (LOG_2 * (nodes + 1) / 2).astype(dtype))

    # A function that needs integers is known inside the dtype only.
    known = wanted & (bool(scaled.log_mass.of_float) | (octaves < 0))[:, None]
    kind = dtype if scaled.log_mass.of_float else default_int()
    k = jnp.where(known, (sign * x).astype(kind), scaled.mode.astype(kind))
    values = scaled.log_mass(k)
    height = values.log_mass.rounded
    noisy = scaled.log_mass.error(k) > jnp.maximum(_NOISE, _OWN_NOISE * abs(height))
    spoilt = (~known | ~(height < jnp.inf) | noisy).any(-1)
    count = jnp.where(spoilt & (octaves >= 0), places, places.size).min()
    used = known & (places < count)[:, None] & (parts > 0) & jnp.isfinite(height)

    lengths = accurate.log(x * jnp.where(used, parts, 1) * (weights * LOG_2 / 2).astype(dtype))
    terms = scaled.differentiable(k, values, used) + lengths
    top = lax.stop_gradient(terms.max(-1))
    some = top > -jnp.inf
    sums = accurate.exp(terms - jnp.where(some, top, 0)[:, None]).sum(-1)
    masses = top + accurate.log(jnp.where(some, sums, 1))

    # Two slopes, over neighbouring runs of octaves, give two values for the rest.
    run, left = count // 4, jnp.maximum(reach - (count - _INSIDE).astype(dtype), 0)
    samples = masses[count - 1 - run * np.arange(3)]
    goes_on = (left > 0) & (samples[0] > -jnp.inf)
    falls = jnp.where(goes_on, jnp.diff(jnp.where(goes_on, samples, 0)) / run, 1)
    series = _series(falls, left)
    endless = goes_on & ~(series < jnp.inf).all()
    rest, other = accurate.exp(samples[0]) * jnp.where(goes_on & ~endless, series, 0)
    weight = jnp.where(endless, jnp.inf, accurate.exp(masses[_INSIDE:]).sum() + rest)
    return Saturated(weight, lax.stop_gradient(2 * abs(rest - other)))


def _series(fall: Array, terms: Array) -> Array:
    """The sum of exp(-j fall) for j from 1 to `terms`, which may be infinite."""
    endless, level = terms == jnp.inf, abs(fall) < _SLOWEST
    rate = jnp.minimum(jnp.where(level, 1, fall), _OUTSIDE / 2)  # or its derivative overflows
    part = jnp.where(endless, 1, -accurate.expm1(-rate * jnp.where(endless, 0, terms)))
    return jnp.where(level | endless & (fall < 0), terms, part / accurate.expm1(rate))
