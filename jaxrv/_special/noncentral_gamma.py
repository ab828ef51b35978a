"""The derivatives of a gamma variate g whose shape is a + N, for a Poisson count N of some mean.

The count has no derivative, so a finished draw is given those that carry its law along. In the mean
it drifts as the law's quantile does. In a it spreads as a gamma quantile does, given N.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._jax.control import standard_promotion
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import clip_value, divide, spoiled_unless, with_log
from jaxrv._numerics.elementary import by_precision
from jaxrv._special.incomplete_gamma import GammaPoint
from jaxrv._special.log_concave import fold


def _spread(a: Array, g: Array, s: Array, count: Array, mean: Array) -> Array:
    """ds / da, where the counts 0 and 1 are one law.

    Taken alone, a count of 0 would leave its share of the gradient to draws of probability a.
    """
    limits, pooled = jnp.finfo(s.dtype), (count == 0) | (count == 1)
    a = clip_value(a, jnp.where(count > 0, limits.eps**2, 0), jnp.inf)  # so that 1 / a has room
    shapes = a + jnp.stack([jnp.where(pooled, j, count) for j in (0, 1)])
    odds = jnp.stack(jnp.broadcast_arrays(a, jnp.where(pooled, mean, 0) * g))
    tail, change = jax.jvp(
        lambda shapes: GammaPoint.of(shapes, g, s).tail(), (shapes,), (jnp.ones_like(shapes),)
    )
    mills = divide(odds, odds.sum(axis=0)) * tail.sign * accurate.exp(tail.log_mills)
    return -jnp.clip((mills * change.log_mass).sum(axis=0), -limits.max, limits.max)


@jax.custom_jvp
def spreading(a: Array, g: Array, s: Array, count: Array, mean: Array) -> Array:
    """s = log g, carried along as `a` changes. Only `a` may have a derivative."""
    return s


@spreading.defjvp
@standard_promotion
def _spreading_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    s, (a, g, _, count, mean) = spreading(*primals), primals
    return s, _spread(a, with_log(g, s), s, count, mean) * tangents[0]


def _drift(s: Array, a: Array, mean: Array) -> Array:
    """d log g / d mean at g = e^s, which is I_a(2r) / (r I_(a-1)(2r)) for r^2 = mean g.

    One step of the recurrence in a leaves a ratio that Perron's continued fraction gives in a
    fixed number of terms (Gautschi and Slavik, 1978).
    """
    r = jnp.sqrt(mean + jnp.finfo(s.dtype).tiny) * accurate.exp(s / 2)

    def step(rest: Array, k: Array) -> Array:
        return (a + k + 0.5) * divide(r, a + 1 + k / 2 + 2 * r - rest)

    rest = fold(step, jnp.zeros_like(r), np.arange(by_precision(s, 20, 50), 0, -1))
    return divide(jnp.ones_like(r), a + r * divide(r, a + 1 + r - rest))


@jax.custom_jvp
def drifting(s: Array, a: Array, mean: Array) -> Array:
    """s = log g, carried along as the mean changes. It has its derivatives in `a` already."""
    return s


@drifting.defjvp
@standard_promotion
def _drifting_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    s, (_, a, mean), (ds, da, dmean) = drifting(*primals), primals, tangents
    with_s, with_a = _cross_terms(s, a, mean)
    return s, (1 + with_s) * ds + with_a * da + _drift(s, a, mean) * dmean


@jax.custom_jvp
def _cross_terms(s: Array, a: Array, mean: Array) -> tuple[Array, Array]:
    """Zeros: how the distance drifted depends on s and a. Second derivatives need theirs."""
    return jnp.zeros_like(s), jnp.zeros_like(s)


@_cross_terms.defjvp
@standard_promotion
def _cross_terms_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[tuple, tuple]:
    # Third derivatives would need further terms, so they are NaN.
    s, a, mean = (spoiled_unless(jnp.asarray(False), x) for x in primals)
    _, in_s = jax.jvp(lambda s: _drift(s, a, mean), (s,), (jnp.ones_like(s),))
    _, in_a = jax.jvp(lambda a: _drift(s, a, mean), (a,), (jnp.ones_like(a),))
    return _cross_terms(*primals), (in_s * tangents[2], in_a * tangents[2])
