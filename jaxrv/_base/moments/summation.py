"""E f(X) for a law on the integers with a `log_prob`.

A window around the median is summed term by term. Beyond it, either the mass is next to nothing or
the steps are small beside the law, so quadrature serves, and it tells whether the sum diverges.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.moments.averages import Moments, finite_part, from_powers, weighted_powers
from jaxrv._base.moments.cells import Integration, deepest
from jaxrv._base.moments.integrand import Integrand
from jaxrv._base.moments.quadrature import integral
from jaxrv._jax.control import settle, when
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import with_value
from jaxrv._numerics.elementary import LOG_2
from jaxrv._numerics.probability import Probability

_BLOCKS = 1024  # in the window, of which only those in use are computed


def by_summation(dist: Any, f: Integrand, order: int) -> Moments:
    """For a sanitized law."""
    batch, fixed = dist.batch_shape, lax.stop_gradient(dist)
    width = int(np.clip(2**16 // max(math.prod(batch), 1), 64, 1024))
    first, median, last = _window(fixed, f.dtype, width * _BLOCKS)
    center = finite_part(lax.stop_gradient(f)(median))

    def block(start: Array) -> tuple[Array, Array, Array]:
        offsets = start + jnp.arange(width, dtype=first.dtype).reshape(-1, *[1] * len(batch))
        inside = offsets <= last - first
        k = jnp.where(inside, first + offsets, median)
        log_mass = dist._log_prob(dist._point(k, f.dtype)).astype(f.dtype)
        mass = accurate.exp(jnp.where(inside, log_mass, -jnp.inf))
        weight = lax.stop_gradient(mass)
        change = accurate.exp(with_value(jnp.where(weight > 0, log_mass, 0), jnp.zeros_like(mass)))
        terms = weighted_powers(f(jnp.where(weight > 0, k, median)), weight, center, order)
        wild = jnp.where(jnp.isfinite(terms) | (weight == 0)[..., None], 0, terms)
        terms = finite_part(terms) * change[..., None] + lax.stop_gradient(wild)
        return terms.sum(axis=0), abs(lax.stop_gradient(terms)).sum(axis=0), mass.sum(axis=0)

    def add(totals: Any, start: Array) -> tuple[Any, None]:
        nothing = jax.tree.map(jnp.zeros_like, totals)
        part = jax.checkpoint(lambda: when(start <= last - first, lambda: block(start), nothing))()
        return jax.tree.map(jnp.add, totals, part), None

    zeros = jnp.tile(jnp.zeros_like(center), order)
    starts = width * jnp.arange(_BLOCKS, dtype=first.dtype)
    empty = settle(lambda totals: add(totals, starts[0])[0], (zeros, zeros, zeros[..., 0]))
    (sums, size, mass), _ = lax.scan(add, empty, starts)

    level = dist._cdf(dist._point(jnp.stack([first - 1, last]), f.dtype))
    log_tails = jnp.stack([level.log_p[0], level.log_q[1]]).astype(f.dtype)
    depths = lax.stop_gradient(log_tails) / -LOG_2
    tails, _ = integral(Integration(dist, f, depths, center, size), order)
    # On a boundary such as p = 0 a neighbour has no mass yet, but that mass has a derivative.
    coming = jnp.where(log_tails == -jnp.inf, jnp.stack([level.p[0], level.q[1]]), 0)
    beside = finite_part(lax.stop_gradient(f)(jnp.stack([first - 1, last + 1])))
    powers = finite_part(weighted_powers(beside, jnp.ones_like(depths), center, order))
    sums += jnp.sum(powers * coming[..., None].astype(f.dtype), axis=0)
    # The masses sum to 1 but for their rounding, most of which they share.
    whole = (mass + (accurate.exp(log_tails) + coming.astype(f.dtype)).sum(axis=0))[..., None]
    total = jnp.where(jnp.isinf(sums), sums, sums + tails)
    total = jnp.where(jnp.isfinite(total), finite_part(total) / whole, total)
    return from_powers(total, center, order)


def _window(dist: Any, dtype: np.dtype, most: int) -> tuple[Array, Array, Array]:
    """Its first integer, the median and its last. Half of each tail's depth is left outside."""
    depth = deepest(dist, dtype) / 2
    log_tails = -LOG_2 * jnp.stack([depth[0], jnp.ones_like(depth[0]), depth[1]])
    upper = jnp.array([False, False, True]).reshape(-1, *[1] * len(dist.batch_shape))
    low, median, high = dist._quantile(Probability.from_log_tail(log_tails, upper)).astype(int)
    # Halves, because a difference could overflow.
    first = jnp.where(median // 2 - low // 2 < most // 4, low, median - most // 2)
    return first, median, jnp.where(high // 2 - first // 2 < most // 2, high, first + (most - 1))
