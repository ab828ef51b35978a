"""A mixture of multivariate t laws, in which each ellipse comes with three weights of tail.

One more component has independent Cauchy coordinates on the scales of the first ellipse. It covers
a target whose tails are heavy along the axes, where those of any elliptical law are too light.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._families.categorical import categorical
from jaxrv._families.cauchy import cauchy
from jaxrv._families.gamma import gamma
from jaxrv._families.normal import normal
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import log, log1p
from jaxrv._numerics.quadrature import product

DEGREES = np.array([20.0, 4.0, 1.0])  # of freedom
_WIDTHS = np.array([1.0, 1.2, 1.5])  # of each, in those of its ellipse
TAILS = len(DEGREES)


def squared_lengths(z: Array) -> Array:
    """Along the middle axis of three. It is spelled out, since that axis is short."""
    return functools.reduce(jnp.add, (x * x for x in jnp.unstack(z, axis=1)))


class Ellipses(NamedTuple):
    """The centres, and lower triangular factors of the scale matrices, along the first axis."""

    center: Array
    factor: Array
    inverse: Array  # of the factor

    @staticmethod
    def of(center: Array, frame: Array) -> Ellipses:
        """With the scale matrices `frame @ frame.T`, whose condition is never squared."""
        scale = abs(frame).max(axis=-1, keepdims=True)
        lower = jnp.linalg.qr((frame / scale).mT, mode="r").mT
        # No axis is thinner than the floats can resolve.
        identity = jnp.broadcast_to(jnp.eye(center.shape[-1], dtype=bool), lower.shape)
        thinnest = 8 * jnp.finfo(lower.dtype).eps
        lower = jnp.where(identity & (abs(lower) < thinnest), thinnest, lower)
        inverse = jax.scipy.linalg.solve_triangular(lower, identity.astype(lower.dtype), lower=True)
        return Ellipses(center, scale * lower, inverse / scale.mT)

    @property
    def log_volume(self) -> Array:
        """The log determinant of each factor."""
        return log(abs(jnp.diagonal(self.factor, axis1=-2, axis2=-1))).sum(axis=-1)

    @property
    def spread(self) -> Array:
        """The scale of each coordinate in each ellipse."""
        return jnp.sqrt(jnp.sum(self.factor**2, axis=-1))

    def standardized(self, y: Array) -> Array:
        """Rows in the units of each ellipse, by ellipse, coordinate and row."""
        return product(self.inverse, y.T - self.center[..., None])

    def squares(self, y: Array) -> Array:
        """The squared Mahalanobis distances, by row and ellipse."""
        squares = squared_lengths(self.standardized(y)).T
        return jnp.where(squares < jnp.inf, squares, jnp.inf)


class TMixture(NamedTuple):
    """The weights are by ellipse and then by tail, and the last is that of the Cauchy product."""

    ellipses: Ellipses
    weights: Array

    def log_components(self, y: Array) -> Array:
        """The log density of each component, by row and component."""
        size, ellipses = y.shape[-1], self.ellipses
        gammas = [math.lgamma((nu + size) / 2) - math.lgamma(nu / 2) for nu in DEGREES]
        constant = gammas - size / 2 * np.log(np.pi * DEGREES * _WIDTHS**2)
        constant, power, shrink = (
            x.astype(y.dtype) for x in (constant, (DEGREES + size) / 2, 1 / (DEGREES * _WIDTHS**2))
        )
        squares = jnp.minimum(ellipses.squares(y), jnp.finfo(y.dtype).max)[..., None]
        each = constant - ellipses.log_volume[:, None] - power * log1p(squares * shrink)
        spread = ellipses.spread[0]
        z = jnp.hypot(1, (y - ellipses.center[0]) / spread)
        along_axes = -jnp.sum(2 * log(z) + log(np.pi * spread), axis=-1, keepdims=True)
        return jnp.hstack([each.reshape(len(y), self.weights.size - 1), along_axes])

    def log_density(self, y: Array) -> Array:
        """At each row."""
        terms = self.log_components(y) + log(self.weights)
        top = jnp.maximum(terms.max(axis=1), jnp.finfo(y.dtype).min)
        return top + log(accurate.exp(terms - top[:, None]).sum(axis=1))

    def sample(self, key: Array, count: int) -> Array:
        """So many rows."""
        (center, factor, _), keys = self.ellipses, jax.random.split(key, 4)
        shape, dtype = (count, center.shape[-1]), center.dtype
        component = categorical(keys[0], log(self.weights), shape=(count,))
        ellipse, tail = jnp.minimum(component // TAILS, len(center) - 1), component % TAILS
        half, width = (jnp.asarray(x, dtype)[tail] for x in (DEGREES / 2, _WIDTHS))
        z = normal(keys[1], shape, dtype)
        z *= (width * jnp.sqrt(half / gamma(keys[2], half, dtype=dtype)))[:, None]
        columns = (factor[ellipse, :, k] * z[:, k, None] for k in range(shape[1]))
        elliptical = center[ellipse] + sum(columns)
        along_axes = center[0] + self.ellipses.spread[0] * cauchy(keys[3], shape, dtype)
        return jnp.where((component == self.weights.size - 1)[:, None], along_axes, elliptical)
