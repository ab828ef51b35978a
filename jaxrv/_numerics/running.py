"""Running sums and extremes along the last axis."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._jax.control import pin
from jaxrv._jax.sizes import known_at_least

_LANES = 8  # the words in a vector register of AVX2
_LONG = 512  # a shorter axis is left to XLA


def running_sum(x: Array) -> Array:
    """`cumsum`, which on a CPU takes several times as long."""
    return _running(lax.add, lax.cumsum, 0, x)


def running_min(x: Array) -> Array:
    """`cummin` of integers."""
    return _running(lax.min, lax.cummin, jnp.iinfo(x.dtype).max, x)


def _running(
    combine: Callable[..., Array], plain: Callable[..., Array], none: Any, x: Array
) -> Array:
    """Each row of `_LANES` starts from the running result of the rows before it."""
    size, none = x.shape[-1], jnp.asarray(none, x.dtype)
    if not known_at_least(size, _LONG):
        return plain(x, x.ndim - 1)

    def padded(x: Array, before: int, after: int) -> Array:
        return lax.pad(x, none, [(0, 0, 0)] * (x.ndim - 1) + [(before, after, 0)])

    rows = pin(padded(x, 0, -size % _LANES)).reshape(*x.shape[:-1], -1, _LANES)
    columns, lane = [rows[..., j] for j in range(_LANES)], jnp.arange(_LANES)
    totals = _running(combine, plain, none, functools.reduce(combine, columns))
    result = jnp.broadcast_to(pin(padded(totals, 1, -1))[..., None], rows.shape)
    for j, column in enumerate(columns):
        result = combine(result, jnp.where(lane >= j, column[..., None], none))
    return pin(result).reshape(*x.shape[:-1], -1)[..., :size]
