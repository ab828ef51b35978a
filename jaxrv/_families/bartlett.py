"""Bartlett's triangular matrix, on which the Wishart and LKJ laws stand."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._families.standard_gamma import standard_gamma
from jaxrv._families.unit_vectors import nonzero_normals
from jaxrv._numerics.derivatives import with_log
from jaxrv._numerics.elementary import in_range
from jaxrv._random.stream import Stream


def bartlett_factor(stream: Stream, a: Array) -> Array:
    """Lower triangular matrices with independent entries, and their derivatives in `a`.

    The diagonal holds the square roots of gamma variates, whose shapes are along the last axis of
    `a`. Below it are normals of variance 1/2.
    """
    g = standard_gamma(stream.without_last_axis(), a)
    root = jnp.sqrt(g.body) * g.root
    diagonal = with_log(root, g.implicit_log(a, in_range(root)) / 2)
    below = jnp.tril(nonzero_normals(stream) * math.sqrt(0.5), -1)
    return jnp.where(np.eye(a.shape[-1], dtype=bool), diagonal[..., None], below)
