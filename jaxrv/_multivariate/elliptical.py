"""The Gaussian copula and Student's: the levels of a draw, and the log density of levels.

A Student variate overflows at levels that other laws still resolve. So it is kept as
body * exp(extra), where `extra` is 0 until the body reaches `_FAR`. From there on the tails are
power laws to within rounding.
"""

import math

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._families.covariance import cholesky, inverse_factor, multiply
from jaxrv._families.multivariate_t import MultivariateT
from jaxrv._families.standard_gamma import half, standard_gamma
from jaxrv._families.student_t import StudentT
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import log
from jaxrv._numerics.probability import EVEN, Probability
from jaxrv._random.stream import Stream
from jaxrv._special.normal_tails import normal_cdf, normal_quantile

_FAR = 2.0**40
_LEAST = 2.0**-60  # a normal deviate that stands in for 0 under a logarithm


def _student(df: Array) -> StudentT:
    """The law of one coordinate."""
    return StudentT._of(df=df[..., None], loc=jnp.zeros((), df.dtype), scale=jnp.ones((), df.dtype))


def levels(stream: Stream, z: Array, df: Array | None) -> Probability:
    """A draw of the copula, from correlated standard normals `z`."""
    if df is None:
        return normal_cdf(z)
    a = half(df)
    stretch = (log(a) - standard_gamma(stream.without_last_axis(), a).implicit_log(a))[
        ..., None
    ] / 2
    room = math.log(_FAR) - log(jnp.maximum(abs(z), _LEAST))
    far = stretch > room
    level = _student(df)._standard_cdf(z * accurate.exp(jnp.where(far, room, stretch)))
    log_tail = level.log_tail - df[..., None] * jnp.where(far, stretch - room, 0)
    return level.replace(far, Probability.from_log_tail(log_tail, z > 0))


def log_density(level: Probability, corr: Array, df: Array | None) -> Array:
    """At levels strictly between 0 and 1, for a `corr` of full rank."""
    if df is None:
        factor, z = cholesky(corr), normal_quantile(level)
        white, pivots = multiply(inverse_factor(factor), z), jnp.diagonal(factor, 0, -2, -1)
        return jnp.sum((z - white) * (z + white) / 2 - log(pivots), axis=-1)

    single = _student(df)
    edge = single._standard_cdf(jnp.full_like(single.df, _FAR)).log_q
    far = level.log_tail < edge
    extra = jnp.where(far, edge - level.log_tail, 0) / single.df
    body = single._standard_quantile(level.replace(far, EVEN))
    body = jnp.where(far, jnp.where(level.upper, _FAR, -_FAR), body)

    most = lax.stop_gradient(extra.max(axis=-1, keepdims=True))
    joint = MultivariateT._of(loc=jnp.zeros(corr.shape[-1:], corr.dtype), scale=corr, df=df)
    together = joint._log_prob(body * accurate.exp(extra - most))
    apart = single._standard_log_pdf(body) - (single.df + 1) * extra
    return together - (df + corr.shape[-1]) * most[..., 0] - apart.sum(axis=-1)
