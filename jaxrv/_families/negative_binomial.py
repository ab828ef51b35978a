"""The negative binomial law: a Poisson count at a gamma rate. Its CDF is an incomplete beta."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw
from jaxrv._base.rules import Rule, is_positive, moderate, positive
from jaxrv._base.stepped import Counting, skewed_normal_quantile
from jaxrv._base.univariate import Bounds
from jaxrv._families.bernoulli import trial
from jaxrv._families.mixed_poisson import mixed_poisson
from jaxrv._families.standard_gamma import GammaDraw, standard_gamma
from jaxrv._numerics import accurate
from jaxrv._numerics.count import Count
from jaxrv._numerics.derivatives import divide
from jaxrv._numerics.elementary import log, underflowed
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream
from jaxrv._special.incomplete_beta import BetaPoint
from jaxrv._special.log_concave import cumulative
from jaxrv._special.stirling import deviance, log_peak


class NegativeBinomial(Counting):
    """The negative binomial law: the failures before `n` successes.

        P(X = k) = Gamma(n + k) / (Gamma(n) k!) p^n (1 - p)^k,  k = 0, 1, ...

    See `negative_binomial` for how it is drawn, and `from_mean` for the form that regression uses.

    Args:
        n: the number of successes, above 0. It need not be whole.
        p: the probability of a success, above 0 and at most 1.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN, and draws of -1.

    Examples:
        >>> import jaxrv
        >>> float(jaxrv.NegativeBinomial(3, 0.25).mean)
        9.0
    """

    n: Array
    p: Array
    _rules = (
        positive("n"),
        moderate("n"),
        Rule(("p",), "above 0 and at most 1", lambda p: is_positive(p) & (p <= 1), (0.5,)),
    )

    def __init__(self, n: Numbers, p: Numbers) -> None:
        self._set(n=n, p=p)

    @staticmethod
    def from_mean(mean: Numbers, n: Numbers) -> NegativeBinomial:
        """The law with this mean, and the variance mean + mean^2 / n.

        Its leaves are `mean` and `n`. It never rounds p = n / (n + mean), so it stays exact as it
        nears the Poisson law.

        Args:
            mean: the mean, at least 0.
            n: the number of successes, or inverse dispersion, above 0.

        Returns:
            A `NegativeBinomial`.

        Raises:
            ValueError: if a concrete parameter is invalid. A traced one gives NaN, and draws of -1.

        Examples:
            >>> import jaxrv
            >>> float(jaxrv.NegativeBinomial.from_mean(10, 4).variance)
            35.0
        """
        return NegativeBinomialFromMean(mean, n)

    # These five hooks are all that depends on how the law was given.
    @property
    def _success(self) -> Probability:
        return trial(self.p)

    def _ordinary(self) -> tuple[Array, NegativeBinomial]:
        """Where a failure is possible, and a law that stands in elsewhere."""
        return self.p < 1, self._replace(p=jnp.where(self.p < 1, self.p, 0.5))

    def _excess(self, k: Count) -> Array:
        """k p - n (1 - p), without the rounding errors of its terms."""
        q = Count.sum(jnp.ones_like(self.p), -self.p)
        return k.times(Count.of(self.p)).minus(Count.of(self.n).times(q))

    def _rate(self, gamma: GammaDraw) -> Array:
        return gamma.body * gamma.root * ((1 - self.p) / self.p) * gamma.root

    def _moments(self) -> tuple[Array, Array]:
        mean = divide(self.n * (1 - self.p), self.p)
        return mean, divide(mean, self.p)

    def _widest_bounds(self) -> Bounds:
        return 0.0, jnp.inf

    def _bounds(self) -> Bounds:
        return 0.0, jnp.where(self._ordinary()[0], jnp.inf, 0)

    def _log_mass(self, k: Count) -> Array:
        (ordinary, law), none = self._ordinary(), k.rounded == 0
        k, one = _with_room(k.replace(none, Count.of(1))), law._success
        trials, excess = self.n + k.rounded, law._excess(k)

        def part(count: Array, chance: Array, log_chance: Array, excess: Array) -> Array:
            misfit = deviance(count, trials * chance, excess, log(trials) + log_chance)
            return log_peak(count) - misfit

        value = part(self.n, one.p, one.log_p, excess) + part(k.rounded, one.q, one.log_q, -excess)
        value = jnp.where(ordinary, value - log_peak(trials) - log(k.rounded), -jnp.inf)
        return jnp.where(none, self.n * self._success.log_p, value)

    def _cdf_inside(self, k: Count) -> Probability:
        (ordinary, law), k = self._ordinary(), _with_room(k)
        p, q, log_p, log_q = law._success
        point = BetaPoint.of(self.n, k.rounded + 1, p, q, log_p - log_q, law._excess(k) + p)
        # Where no failure is possible this is 0, with the derivative of the tail about to open.
        slope = jnp.where(k.rounded == 0, -self.n * self._success.log_p, 0)
        return cumulative(point).replace(~ordinary, (1 - slope, slope, -slope, -jnp.inf))

    def _guess(self, level: Probability) -> Array:
        return skewed_normal_quantile(level, *self._moments(), 2 / self._success.p - 1)

    def _counts(self, stream: Stream) -> Array:
        return mixed_poisson(stream, self._rate(standard_gamma(stream, self.n)))


def _with_room(k: Count) -> Count:
    """`k`, held so far below the largest float that a `moderate` n can be added."""
    return k._replace(rounded=jnp.minimum(k.rounded, jnp.finfo(k.rounded.dtype).max * (127 / 128)))


class NegativeBinomialFromMean(NegativeBinomial):
    """The result of `NegativeBinomial.from_mean`."""

    mean: Array
    _rules = (
        Rule(("mean",), "non-negative and finite", lambda x: (x >= 0) & (x < np.inf), (1,)),
        positive("n"),
        moderate("mean", "n"),
    )

    def __init__(self, mean: Numbers, n: Numbers) -> None:
        self._set(mean=mean, n=n)

    @property
    def p(self) -> Array:  # type: ignore[override]
        """The probability of a success, rounded."""
        return self.n / (self.n + self.mean)

    @property
    def _name(self) -> str:
        return "NegativeBinomial.from_mean"

    @property
    def _success(self) -> Probability:
        total, upper = self.n + self.mean, self.mean <= self.n
        less = jnp.where(upper, self.mean, self.n)
        tail = divide(less, total)
        lost = underflowed(tail)
        far = accurate.log(jnp.where(less > 0, less, 1)) - accurate.log(total)
        log_tail = jnp.where(lost, far, accurate.log(jnp.where(lost, 1, tail)))
        return Probability.from_tail(tail, upper, log_tail)

    def _ordinary(self) -> tuple[Array, NegativeBinomial]:
        return self.mean > 0, self._replace(mean=jnp.where(self.mean > 0, self.mean, 1))

    def _excess(self, k: Count) -> Array:
        return k.minus(Count.of(self.mean)) * self._success.p

    def _rate(self, gamma: GammaDraw) -> Array:
        return gamma.body * gamma.root / self.n * gamma.root * self.mean

    def _moments(self) -> tuple[Array, Array]:
        return self.mean, self.mean + self.mean * divide(self.mean, self.n)


def negative_binomial(
    key: Array,
    n: Numbers,
    p: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the negative binomial law: the failures before `n` successes.

        P(X = k) = Gamma(n + k) / (Gamma(n) k!) p^n (1 - p)^k,  k = 0, 1, ...

    A draw is a `poisson` draw whose rate is (1 - p) / p times a `gamma` draw of shape `n`. One
    beyond the range of `dtype` saturates at its largest value. For a given mean, use
    `NegativeBinomial.from_mean`, since a `p` near 1 rounds most of that mean's digits away.

    Args:
        key: a PRNG key.
        n: the number of successes, above 0. It need not be whole.
        p: the probability of a success, above 0 and at most 1.
        shape: the shape of the result, by default that of the parameters.
        dtype: an integer or float dtype, by default JAX's integer.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of counts.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives -1.

    References:
        Devroye (1986), "Non-Uniform Random Variate Generation", chapter X.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.negative_binomial(key, 2.5, [1.0, 1e-20]).tolist()
        [0, 2147483647]
    """
    kernel, parameters = NegativeBinomial._kernel, {"n": n, "p": p}
    caller = "negative_binomial"
    return draw(caller, kernel, key, shape, dtype, out_sharding, parameters, counts=True)
