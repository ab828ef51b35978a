"""The Poisson law. Its CDF is an incomplete gamma function."""

import functools
import math
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._base.arguments import (
    JAX_METHODS,
    Numbers,
    OptionalDType,
    OutSharding,
    ShapeLike,
    as_dtype,
    default_int,
    one_of,
)
from jaxrv._base.draw import Kernel, draw
from jaxrv._base.rules import Rule
from jaxrv._base.stepped import Counting, skewed_normal_quantile
from jaxrv._base.univariate import Bounds
from jaxrv._base.whole_numbers import largest
from jaxrv._families.events import draw_events, poisson_log_height
from jaxrv._numerics.count import Count
from jaxrv._numerics.elementary import LOG_2PI, log
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream
from jaxrv._special.incomplete_gamma import incomplete_gamma
from jaxrv._special.stirling import deviance, stirling_error

_RATE = Rule(("lam",), "non-negative and finite", lambda lam: (lam >= 0) & (lam < np.inf), (1,))


def _largest_rate(dtype: np.dtype) -> float:
    """The rate that lies ten standard deviations below the largest count."""
    return (math.sqrt(largest(dtype) + 25) - 5) ** 2


def _fits(dtypes: str, limit: Any) -> Rule:
    return Rule(("lam",), f"small enough for the draws to fit {dtypes}", limit, (1,))


class _Events(NamedTuple):
    mean: Array

    @property
    def chance(self) -> float:
        return 0.0

    @property
    def log_none(self) -> Array:
        return -self.mean

    def growth(self, k: int) -> Array:
        return self.mean

    def excess(self, k: Count) -> Array:
        return Count.of(self.mean).minus(k)

    def log_height(self, k: Count) -> Array:
        return poisson_log_height(k.rounded, self.mean, self.excess(k))


def poisson_log_mass(k: Array, mean: Array, excess: Array) -> Array:
    """log(mean^k exp(-mean) / k!) for k >= 0 and a positive mean, given `excess` = mean - k."""
    none = k == 0
    k, excess = jnp.where(none, 1, k), jnp.where(none, mean - 1, excess)
    log_root = 0.5 * (log(k) + LOG_2PI)
    return jnp.where(none, -mean, -deviance(k, mean, excess) - stirling_error(k) - log_root)


class Poisson(Counting):
    """The Poisson law.

        P(X = k) = lam^k exp(-lam) / k!,  k = 0, 1, ...

    See `poisson` for how it is drawn.

    Args:
        lam: the mean, at least 0, and small enough for the draws to fit their dtype.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN, and draws of -1.

    Examples:
        >>> import jaxrv
        >>> int(jaxrv.Poisson(1e9).quantile(0.5))
        1000000000
    """

    lam: Array
    _rules = (
        _RATE,
        _fits("int32, or int64 with x64", lambda lam: lam <= _largest_rate(default_int())),
    )

    def __init__(self, lam: Numbers) -> None:
        self._set(lam=lam)

    def _widest_bounds(self) -> Bounds:
        return 0.0, jnp.inf

    def _bounds(self) -> Bounds:
        return 0.0, jnp.where(self.lam == 0, 0, jnp.inf)

    def _log_mass(self, k: Count) -> Array:
        lam = jnp.where(self.lam == 0, 1, self.lam)
        value = poisson_log_mass(k.rounded, lam, _Events(lam).excess(k))
        return jnp.where(k.rounded == 0, -self.lam, jnp.where(self.lam == 0, -jnp.inf, value))

    def _cdf_inside(self, k: Count) -> Probability:
        level = incomplete_gamma(k.rounded + 1, self.lam, _Events(self.lam).excess(k) - 1)
        slope = jnp.where(k.rounded == 0, self.lam, 0)  # 0, with the derivative at lam = 0
        return level.complement.replace(self.lam == 0, (1 - slope, slope, -slope, -jnp.inf))

    def _guess(self, level: Probability) -> Array:
        return skewed_normal_quantile(level, self.lam, self.lam, jnp.ones_like(self.lam))

    def _counts(self, stream: Stream) -> Array:
        return draw_events(stream, _Events(self.lam)).astype(stream.result_dtype)

    def _moments(self) -> tuple[Array, Array]:
        return self.lam, self.lam


@functools.cache
def _kernel(dtype: np.dtype) -> Kernel:
    limit = _largest_rate(dtype)
    fits = _fits(f"dtype {dtype} (at most {limit:.6g})", lambda lam: lam <= limit)
    return Kernel(Poisson._kernel.function, (_RATE, fits))


def poisson(
    key: Array,
    lam: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    method: Literal["exact", "approximate"] = "exact",
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the Poisson law.

        P(X = k) = lam^k exp(-lam) / k!,  k = 0, 1, ...

    A mean below 10 is drawn by inversion, and a larger one by transformed rejection, with the hat
    of the binomial method BTRS at p = 0. Draws are exact for any mean.

    Args:
        key: a PRNG key.
        lam: the mean, at least 0, and small enough for the draws to fit their dtype.
        shape: the shape of the result, by default that of the parameters.
        dtype: an integer or float dtype, by default JAX's integer.
        method: accepted as in `jax.random`. Both values give the exact law.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of counts.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives -1.

    References:
        Hörmann (1993), "The generation of binomial random variates".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.poisson(key, [0.5, 2e9]).dtype
        dtype('int32')
    """
    one_of("poisson", "method", method, JAX_METHODS)
    kernel = _kernel(as_dtype("poisson", dtype, counts=True))
    return draw("poisson", kernel, key, shape, dtype, out_sharding, {"lam": lam}, counts=True)
