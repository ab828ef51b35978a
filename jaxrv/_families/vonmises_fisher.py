"""The von Mises-Fisher law."""

import math
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike, as_floats
from jaxrv._base.domain import Domain
from jaxrv._base.draw import draw
from jaxrv._base.parametric import Family
from jaxrv._base.rules import Rule, finite
from jaxrv._families.polar_draws import CONCENTRATION, polar_tangent
from jaxrv._families.unit_vectors import dot, is_unit, nonzero_normals, normalized
from jaxrv._jax.control import pin
from jaxrv._numerics.derivatives import with_value
from jaxrv._numerics.elementary import LOG_2
from jaxrv._random.stream import Stream
from jaxrv._special.polar_angle import cos_sin, polar_moments

_DIRECTION = Rule(
    ("mu",),
    "a direction, so not all 0",
    lambda mu: (mu != 0).any(axis=-1, keepdims=True),
    (1,),
    quoted=False,
)


class VonMisesFisher(Family):
    """The von Mises-Fisher law of a unit vector, with its density by area on the sphere.

        f(x) = kappa^(d/2 - 1) exp(kappa mu . x) / ((2 pi)^(d/2) I_(d/2 - 1)(kappa)),  |x| = 1

    See `vonmises_fisher` for how it is drawn.

    Args:
        mu: the mode along the last axis, of d >= 2 entries. Only its direction counts. Other axes
            are a batch.
        kappa: the concentration, from 0, which gives the uniform law.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.VonMisesFisher([0, 0, 1], 10).mean[2]), 4)
        0.9
    """

    mu: Array
    kappa: Array
    _rules = (finite("mu"), _DIRECTION, CONCENTRATION)
    _event_ranks: ClassVar = {"mu": 1}

    def __init__(self, mu: Numbers, kappa: Numbers) -> None:
        self._set(mu=_read_mode("VonMisesFisher", mu), kappa=kappa)

    @property
    def _domain(self) -> Domain:
        return Domain("sphere")

    @property
    def _mode(self) -> Array:
        """`mu` over its length, which is exact for a mode on an axis."""
        largest = lax.stop_gradient(abs(self.mu).max(axis=-1, keepdims=True))
        root = jnp.sqrt(largest)  # XLA would multiply by 1 / largest, which may underflow
        mu = pin(self.mu / root) / root
        return normalized(with_value(mu, jnp.where(abs(self.mu) == largest, jnp.sign(mu), mu)))

    def _draw(self, stream: Stream) -> Array:
        mu, d = self._mode, self.mu.shape[-1]
        cos, sin = cos_sin(polar_tangent(stream.without_last_axis(), self.kappa, d)[..., None])
        # A uniform direction at right angles to the first axis. A reflection takes that axis to
        # whichever of mu and -mu is farther from it, and so the direction to one across mu.
        first = jnp.arange(d) == 0
        side = normalized(jnp.where(first, 0, nonzero_normals(stream)))
        near = jnp.where(mu[..., :1] < 0, -mu, mu)
        side -= (near + first) * (dot(near, side) / (1 + near[..., :1]))
        return cos * mu + sin * side

    def _point(self, x: Array, dtype: np.dtype) -> Array:
        """Points off the sphere become 0. Only here is the precision that `x` came in known."""
        return jnp.where(is_unit(x, dtype), x.astype(dtype), 0)

    def _log_prob(self, x: Array) -> Array:
        mu, h = self._mode, (self.mu.shape[-1] - 1) / 2
        inside = jnp.any(x != 0, axis=-1, keepdims=True)
        # 1 - mu . x would cancel near the mode, where it is sin^2 / (1 + cos).
        chord = normalized(jnp.where(inside, x, mu)) - mu
        shortfall = -dot(chord, mu)
        side, near = chord + shortfall * mu, shortfall < 0.5
        shortfall = jnp.where(near, dot(side, side) / (2 - near * shortfall), shortfall)
        log_equator = LOG_2 + h * math.log(math.pi) - math.lgamma(h)
        log_total = log_equator + polar_moments(self.kappa, mu.shape[-1]).log_integral
        log_prob = -self.kappa * shortfall[..., 0] - log_total
        return jnp.where(inside[..., 0], log_prob, -jnp.inf)

    def _moments(self) -> tuple[Array, Array]:
        mu, polar = self._mode, polar_moments(self.kappa[..., None], self.mu.shape[-1])
        return polar.length * mu, polar.along * mu * mu + polar.across * (1 - mu) * (1 + mu)


def _read_mode(caller: str, mu: Numbers) -> Any:
    mu = as_floats(caller, "mu", mu)
    if np.shape(mu)[-1:] == (1,):
        raise ValueError(
            f"{caller}: mu must be a vector of 2 or more entries, got shape {np.shape(mu)}"
        )
    return mu


def vonmises_fisher(
    key: Array,
    mu: Numbers,
    kappa: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw unit vectors from the von Mises-Fisher law.

        f(x) = kappa^(d/2 - 1) exp(kappa mu . x) / ((2 pi)^(d/2) I_(d/2 - 1)(kappa)),  |x| = 1

    The angle from `mu` is drawn by rejection, or in three dimensions by inversion, and has an
    implicit gradient in `kappa`. The direction around `mu` is uniform.

    Args:
        key: a PRNG key.
        mu: the mode along the last axis, of d >= 2 entries. Only its direction counts. Other axes
            are a batch.
        kappa: the concentration, from 0, which gives the uniform law.
        shape: the shape of the result without its last axis, by default that of the batch.
        dtype: a float dtype, by default JAX's.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of shape `shape + mu.shape[-1:]`.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    References:
        Wood (1994), "Simulation of the von Mises Fisher distribution".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.vonmises_fisher(key, [0, 0.6, 0.8], 20.0, (5,)).shape
        (5, 3)
    """
    parameters = {"mu": _read_mode("vonmises_fisher", mu), "kappa": kappa}
    return draw(
        "vonmises_fisher", VonMisesFisher._kernel, key, shape, dtype, out_sharding, parameters
    )
