"""Weighted sums over the last axis, which lists the components."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.arguments import Shape
from jaxrv._base.finite_table import guarded_log
from jaxrv._jax.sizes import is_symbolic
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import log
from jaxrv._numerics.probability import Probability

_MOST_TERMS = 2**21  # points times components that are held at once


def log_sum(weights: Array, logs: Array) -> Array:
    """log(sum(weights * exp(logs))), with the right derivative in a weight of 0 too."""
    top = jnp.where(weights > 0, guarded_log(weights) + logs, -jnp.inf)
    top = lax.stop_gradient(top).max(axis=-1)
    finite = jnp.isfinite(top)
    gaps = jnp.where(finite[..., None], logs - top[..., None], 0)
    most = math.log(jnp.finfo(top.dtype).max) - 1  # only a weight of 0 leaves a larger gap
    total = jnp.sum(weights * accurate.exp(jnp.where(gaps < most, gaps, most)), axis=-1)
    return jnp.where(finite, top + log(jnp.where(finite, total, 1)), top)


def mixed_level(weights: Array, levels: Probability) -> Probability:
    """The weighted mean of probabilities, formed in whichever tail is the smaller."""
    p, q = (jnp.sum(weights * side, axis=-1) for side in levels[:2])
    upper = q < p
    log_tail = log_sum(weights, jnp.where(upper[..., None], levels.log_q, levels.log_p))
    return Probability.from_tail(jnp.where(upper, q, p), upper, log_tail)


def by_blocks(function: Callable[..., Any], table: Shape, rank: int, *points: Any) -> Any:
    """`function(*points)`, a few points at a time if there are many components.

    `table` is the batch shape and then the number of components, and a point has `rank` axes.
    """
    shapes = [x.shape for x in jax.tree.leaves(points)]
    shape = jnp.broadcast_shapes(*shapes, table[:-1] + (1,) * rank)
    split = len(shape) - rank - len(table[:-1])
    count, terms = math.prod(shape[:split]), math.prod(shape[split:]) * table[-1]
    if is_symbolic(count, terms) or table[-1] < 32 or count * terms <= _MOST_TERMS or count == 1:
        return function(*points)
    width = max(_MOST_TERMS // terms, 1)

    def cut(x: Array) -> Array:
        rows = jnp.broadcast_to(x, shape).reshape(count, *shape[split:])
        padding = [(0, -count % width)] + [(0, 0)] * (rows.ndim - 1)
        return jnp.pad(rows, padding, mode="edge").reshape(-1, width, *shape[split:])

    def joined(x: Array) -> Array:
        return x.reshape(-1, *x.shape[2:])[:count].reshape(shape[:split] + x.shape[2:])

    results = lax.map(jax.checkpoint(lambda block: function(*block)), jax.tree.map(cut, points))
    return jax.tree.map(joined, results)
