"""Probabilities as a tail and a side, and as integers that put both sides in one order."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._numerics.probability import ALWAYS, NEVER, Probability
from jaxrv._numerics.roots import from_ordinal, ordinal


def middle_rank(like: Array) -> Array:
    """The rank of 1/2, in the precision of a float or of a rank."""
    return ordinal(jnp.full((), 0.5, f"float{8 * like.dtype.itemsize}"))


def rank(tail: Array, upper: Array) -> Array:
    """An integer that increases with the probability, and keeps every bit of either tail."""
    return jnp.where(upper, 2 * middle_rank(tail) - ordinal(tail), ordinal(tail))


def unrank(place: Array, upper: Array | bool) -> Array:
    """The mass above the level of that rank where `upper`, and below it elsewhere."""
    half = middle_rank(place)
    tail = from_ordinal(jnp.minimum(place, 2 * half - place))
    return jnp.where((place > half) == upper, tail, 1 - tail)


def log_finest_tails(dtype: np.dtype, has_upper: bool) -> tuple[float, float]:
    """The logs of the least step of a level near 0 and near 1, which needs a function for 1 - u."""
    info = jnp.finfo(dtype)
    return math.log(info.tiny), math.log(info.tiny if has_upper else info.epsneg)


def as_probability(tail: Array, upper: Array) -> Probability:
    """`Probability.from_tail`, for a tail that may be 0 and must still have finite derivatives."""
    empty = tail <= 0
    level = Probability.from_tail(jnp.where(empty, 0.5, tail), upper)
    return level.replace(empty & upper, ALWAYS).replace(empty & ~upper, NEVER)
