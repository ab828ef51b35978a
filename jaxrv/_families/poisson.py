"""The Poisson law, P(X = k) = lam^k exp(-lam) / k!. Its CDF is an incomplete gamma function."""

import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._core.arguments import (
    JAX_METHODS,
    Numbers,
    OptionalDType,
    OutSharding,
    ShapeLike,
    as_dtype,
    default_int,
    one_of,
)
from jaxrv._core.draw import Kernel, draw
from jaxrv._core.lattice import Counting, skewed_normal_quantile
from jaxrv._core.rules import Rule
from jaxrv._core.stream import Stream
from jaxrv._core.univariate import Bounds
from jaxrv._families.events import draw_events, largest, poisson_log_height
from jaxrv._special.count import Count
from jaxrv._special.elementary import LOG_2PI, log
from jaxrv._special.incomplete_gamma import incomplete_gamma
from jaxrv._special.probability import Probability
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
    """Poisson with mean `lam`.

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

    def _range(self) -> Bounds:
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
    method: str = "exact",
    out_sharding: OutSharding = None,
) -> Array:
    """Poisson draws of mean `lam`, exact for any rate whose draws fit `dtype`.

    `method` is accepted as in `jax.random`, and "approximate" gives the exact law too.

    >>> jaxrv.poisson(key, [0.5, 2e9]).dtype
    dtype('int32')
    """
    one_of("poisson", "method", method, JAX_METHODS)
    kernel = _kernel(as_dtype("poisson", dtype, counts=True))
    return draw("poisson", kernel, key, shape, dtype, out_sharding, {"lam": lam}, counts=True)
