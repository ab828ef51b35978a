"""How far out a log mass function can be believed.

Far enough out, a difference of two `gammaln` is noise, a ratio of factorials is NaN, and a product
of integers wraps round. The function is probed at distances that grow geometrically from the
centre. The support is cut off before the first probe that is spoilt, and the mass that this loses
is estimated from how the function was falling.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._inversion.logpmf.integer_range import Integer, Range, unsigned
from jaxrv._inversion.logpmf.log_mass import LogMass
from jaxrv._numerics import accurate
from jaxrv._numerics.count import Count
from jaxrv._numerics.elementary import LOG_2

_PER_OCTAVE = 32  # probes, so that a cut is at most 2% too early
_NOISE = 1 / 8  # the most rounding error that still lets a slope be read from two probes
_CANCELLED = 2.0**-16  # an error above this share of a value comes from much larger terms
_SURE = 8  # a value is never off by this many times its estimated error
_SUMMABLE = 1.25  # the least power of the distance that noise cannot have made out of 1


class MassCutoff(NamedTuple):
    """The part of the support that can be believed, and why it is not all."""

    trusted: Range
    edges: Count  # the log mass at both ends of the support
    log_lost: Array  # an estimate of the mass that was cut off
    noisy: Array  # the cause: rounding,
    wrapped: Array  # integer overflow, or if neither, NaN or +inf
    where: Array  # about where it sets in


def cutoff(log_mass: LogMass, support: Range, center: Array) -> MassCutoff:
    """Probe in both directions."""
    origin = jnp.clip(center, support.low.value, support.high.value)
    signs = jnp.array([[-1], [1]], origin.dtype)
    room = unsigned(signs * (support.ends.value[:, None] - origin))
    distances = jnp.minimum(_distances(room.dtype), room)
    k = origin + signs * distances.astype(origin.dtype)
    values = log_mass(k)
    # Within int32, float64 has too little noise to matter, and so the estimate is not compiled.
    errors = jnp.where(log_mass.widened, 0, log_mass.error(k))
    ends, log_lost, spoilt, noisy = jax.vmap(_side)(
        support.ends, k, distances, values.log_mass.rounded, errors
    )
    worse = jnp.where(log_lost[0] == log_lost[1], jnp.argmin(spoilt), jnp.argmax(log_lost))
    place = worse, jnp.minimum(spoilt[worse], k.shape[1] - 1)
    return MassCutoff(
        Range(*(Integer(*(field[side] for field in ends)) for side in (0, 1))),
        Count(*(part[:, -1] for part in values.log_mass)),
        accurate.logaddexp(*log_lost),
        noisy[place],
        values.wrapped[place],
        k[place],
    )


def _distances(word: np.dtype) -> np.ndarray:
    """From 0 to the largest. The linear term makes them distinct, and varies their residues."""
    steps = range(np.iinfo(word).bits * _PER_OCTAVE - 1)
    return np.array(
        [*(i + int(2 ** (i / _PER_OCTAVE)) - 1 for i in steps), np.iinfo(word).max], word
    )


def _side(
    end: Integer, k: Array, distances: Array, height: Array, error: Array
) -> tuple[Integer, Array, Array, Array]:
    """The new end, the log of the lost mass, the first spoilt probe, and which ones are noisy."""
    places, finite = lax.iota(jnp.int32, len(k)), jnp.isfinite(height)
    noisy = error > jnp.maximum(_NOISE, _CANCELLED * abs(height))
    spoilt = jnp.where(noisy | ~(height < jnp.inf), places, len(k)).min()
    last = jnp.where(finite & (places < spoilt), places, -1).max()

    def highest(among: Array, values: Array) -> Array:
        return jnp.where(among & finite, values, -jnp.inf).max()

    resumes = highest(places > spoilt, height - _SURE * error) > height[last]
    cut = (spoilt < len(k)) & (last >= 0) & ~resumes

    # The lost mass, if it goes on falling by the power of the distance that the last octave shows.
    octave = (places <= last) & (distances >= distances[last] // 2)
    power = (highest(octave, height) - height[last]) / LOG_2
    length = (distances[last].astype(power.dtype) + 1) / (power - 1)
    most = jnp.where(end.beyond, jnp.inf, distances[-1].astype(power.dtype))
    length = jnp.where(power > _SUMMABLE, jnp.minimum(length, most), most)
    log_lost = jnp.where(power > 0, height[last] + accurate.log(length), jnp.inf)

    end = end._replace(value=jnp.where(cut, k[spoilt - 1], end.value), beyond=end.beyond & ~cut)
    return end, jnp.where(cut, log_lost, -jnp.inf), spoilt, noisy
