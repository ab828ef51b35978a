"""The binomial law. Its CDF is an incomplete beta function."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import digamma

from jaxrv._base import arguments
from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import Kernel, draw
from jaxrv._base.rules import probability
from jaxrv._base.stepped import Counting, skewed_normal_quantile
from jaxrv._base.univariate import Bounds
from jaxrv._base.whole_numbers import read_whole, whole
from jaxrv._families.bernoulli import trial
from jaxrv._families.events import draw_events, poisson_log_height, whole_stirling_error
from jaxrv._families.poisson import poisson_log_mass
from jaxrv._numerics.count import Count
from jaxrv._numerics.derivatives import with_value
from jaxrv._numerics.elementary import log, log1p
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream
from jaxrv._special.incomplete_beta import incomplete_beta
from jaxrv._special.stirling import log_peak


class _Events(NamedTuple):
    n: Array
    chance: Array

    @property
    def trials(self) -> Count:
        return Count.of(self.n)

    @property
    def mean(self) -> Array:
        return self.trials.rounded * self.chance

    @property
    def log_none(self) -> Array:
        return self.trials.rounded * log1p(-self.chance)

    def growth(self, k: int) -> Array:
        return (self.trials.rounded - k) * (self.chance * (1 / (1 - self.chance)))

    def excess(self, k: Count) -> Array:
        return -k.minus_product(self.trials, self.chance)

    def _split(self, poisson: Callable[..., Array], k: Count) -> Array:
        """Successes and failures are two Poisson counts, given that their sum is n."""
        failures, excess = self.trials.minus(k), self.excess(k)
        expected = self.trials.rounded * (1 - self.chance)
        value = poisson(k.rounded, self.mean, excess) + poisson(failures, expected, -excess)
        return jnp.where(failures >= 0, value, -jnp.inf)

    def log_height(self, k: Count) -> Array:
        return self._split(poisson_log_height, k) + whole_stirling_error(self.trials.rounded)

    def log_mass(self, k: Count) -> Array:
        n = self.trials.rounded
        return self._split(poisson_log_mass, k) + (log(n) - log_peak(n))


class Binomial(Counting):
    """The binomial law: the successes in `n` independent trials.

        P(X = k) = C(n, k) p^k (1 - p)^(n - k),  k = 0, ..., n

    See `binomial` for how it is drawn.

    Args:
        n: the number of trials, a whole number that fits the dtype of the draws.
        p: the probability of a success, from 0 to 1.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN, and draws of -1.

    Examples:
        >>> import jaxrv
        >>> jaxrv.Binomial(10, [0.0, 0.5, 1.0]).quantile(0.5).tolist()
        [0, 5, 10]
    """

    n: Array
    p: Array
    _integers = ("n",)
    _rules = (whole("n"), probability("p"))

    def __init__(self, n: Numbers, p: Numbers) -> None:
        self._set(n=read_whole("Binomial", n, self._rules[0]), p=p)

    def _widest_bounds(self) -> Bounds:
        return 0.0, self.n

    def _bounds(self) -> Bounds:
        return jnp.where(self.p == 1, self.n, 0), jnp.where(self.p == 0, 0, self.n)

    def _ordinary(self) -> tuple[Array, _Events]:
        """Where there is more than one outcome, and a law that stands in elsewhere."""
        ordinary = (self.n > 0) & (self.p > 0) & (self.p < 1)
        return ordinary, _Events(jnp.where(self.n > 0, self.n, 1), jnp.where(ordinary, self.p, 0.5))

    def _log_mass(self, k: Count) -> Array:
        (ordinary, law), one = self._ordinary(), trial(self.p)
        n, failures = Count.of(self.n).rounded, Count.of(self.n).minus(k)
        log_p, log_q = (jnp.where(x > -jnp.inf, x, 0) for x in (one.log_p, one.log_q))
        # At k = n the failures are 0, and their term gives only the derivative in n.
        every = k.rounded * log_p
        every = with_value(every + failures * (log_q + digamma(n + 1) + np.euler_gamma), every)
        value = jnp.where(ordinary, law.log_mass(k), -jnp.inf)
        value = jnp.where((failures == 0) & (self.p > 0), every, value)
        return jnp.where((k.rounded == 0) & ((self.p < 1) | (n == 0)), n * log_q, value)

    def _cdf_inside(self, k: Count) -> Probability:
        (ordinary, law), p = self._ordinary(), self.p
        failures, q = law.trials.minus(k), 1 - law.chance
        above = incomplete_beta(k.rounded + 1, failures, law.chance, q, law.excess(k) - q)
        # Where p is 0 or 1 this is 0, with the derivative of the tail that is about to open.
        n, sure = law.trials.rounded, p == 1
        slope = jnp.where(sure, (failures == 1) * n * (1 - p), (k.rounded == 0) * n * p)
        edge = Probability(1 - slope, slope, -slope, jnp.full_like(slope, -jnp.inf)).flip(sure)
        return above.complement.replace(~ordinary, edge)

    def _guess(self, level: Probability) -> Array:
        mean = _Events(self.n, self.p).mean
        return skewed_normal_quantile(level, mean, mean * (1 - self.p), 1 - 2 * self.p)

    def _counts(self, stream: Stream) -> Array:
        flipped, n = self.p > 0.5, Count.of(self.n)
        rarer = draw_events(stream, _Events(self.n, jnp.where(flipped, 1 - self.p, self.p)))
        others = Count.sum(n.rounded, -rarer.rounded)
        others = Count(others.rounded, others.rest + (n.rest - rarer.rest))
        return rarer.replace(flipped, others).astype(stream.result_dtype)

    def _moments(self) -> tuple[Array, Array]:
        mean = self.n.astype(self.p.dtype) * self.p
        return mean, mean * (1 - self.p)


@functools.cache
def _kernel(dtype: np.dtype) -> Kernel:
    rules = (whole("n", dtype), probability("p"))
    return Kernel(Binomial._kernel.function, rules, integers=("n",))


def binomial(
    key: Array,
    n: Numbers,
    p: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the binomial law: the successes in `n` independent trials.

        P(X = k) = C(n, k) p^k (1 - p)^(n - k),  k = 0, ..., n

    The rarer outcome is counted, by inversion if its mean is below 10, and otherwise by transformed
    rejection with the hat of BTRS. Draws are exact for any `n`.

    Args:
        key: a PRNG key.
        n: the number of trials, a whole number that fits the dtype of the draws.
        p: the probability of a success, from 0 to 1.
        shape: the shape of the result, by default that of the parameters.
        dtype: an integer or float dtype, by default JAX's integer.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of counts. Unlike those of `jax.random.binomial`, they are integers by default.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives -1.

    References:
        Hörmann (1993), "The generation of binomial random variates".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.binomial(key, 2_000_000_001, [0.0, 1.0]).tolist()
        [0, 2000000001]
    """
    kernel = _kernel(arguments.as_dtype("binomial", dtype, counts=True))
    parameters = {"n": read_whole("binomial", n, kernel.rules[0]), "p": p}
    return draw("binomial", kernel, key, shape, dtype, out_sharding, parameters, counts=True)
