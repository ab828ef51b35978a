"""The beta-binomial law: a binomial count whose probability is a beta draw."""

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.arguments import (
    Numbers,
    OptionalDType,
    OutSharding,
    ShapeLike,
    as_dtype,
    default_int,
)
from jaxrv._base.draw import Kernel, draw
from jaxrv._base.rules import moderate, positive
from jaxrv._base.stepped import Counting, skewed_normal_quantile
from jaxrv._base.univariate import Bounds
from jaxrv._base.whole_numbers import narrower, read_whole, whole
from jaxrv._families.binomial import Binomial
from jaxrv._families.poisson import poisson_log_mass
from jaxrv._families.standard_gamma import in_proportion, standard_gamma
from jaxrv._numerics.count import Count, power_of_two_below
from jaxrv._numerics.derivatives import divide
from jaxrv._numerics.elementary import log
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream
from jaxrv._special.smooth_sums import summed_cdf
from jaxrv._special.stirling import deviance, log_peak


class BetaBinomial(Counting):
    """The beta-binomial law: the successes in `n` trials that share one beta probability.

        P(X = k) = C(n, k) B(k + a, n - k + b) / B(a, b),  k = 0, ..., n

    See `beta_binomial` for how it is drawn.

    Args:
        n: the number of trials, a whole number that fits the dtype of the draws.
        a: the first shape of the beta law, above 0.
        b: its second shape, above 0.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN, and draws of -1.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.BetaBinomial(999_999, 1, 1).cdf(249_999)), 4)
        0.25
    """

    n: Array
    a: Array
    b: Array
    _integers = ("n",)
    _rules = (whole("n"), positive("a"), positive("b"), moderate("a", "b"))

    def __init__(self, n: Numbers, a: Numbers, b: Numbers) -> None:
        self._set(n=read_whole("BetaBinomial", n, self._rules[0]), a=a, b=b)

    @property
    def _trials(self) -> Count:
        return Count.of(self.n.astype(int))

    def _bounds(self) -> Bounds:
        return 0.0, self.n.astype(int)

    def _excess(self, k: Count) -> Array:
        """(a (n - k) - b k) / (n + a + b), without the rounding errors of its terms."""
        size = self._trials.rounded + self.a + self.b
        unit = 1 / power_of_two_below(lax.stop_gradient(jnp.maximum(self.a + self.b, 1)))
        failures = Count.of(self.n.astype(int) - k.astype(default_int()))
        first, second = failures.times(Count.of(self.a * unit)), k.times(Count.of(self.b * unit))
        return divide(first.minus(second), size * unit)

    def _log_mass_at(self, successes: Array, failures: Array, excess: Array) -> Array:
        """Likelihood times prior over posterior, at the p where the posterior has no deviance."""
        n, prior = jnp.maximum(self._trials.rounded, 1), self.a + self.b

        def stack(*pair: Array) -> Array:
            return jnp.stack(jnp.broadcast_arrays(*pair, excess)[:-1])

        counts, shapes = stack(successes, failures), stack(self.a, self.b)
        excesses, share = stack(excess, -excess), divide(counts + shapes, n + prior)
        log_mean = log(counts + shapes) + (log(prior) - log(n + prior))
        value = poisson_log_mass(counts, jnp.maximum(n * share, jnp.finfo(n.dtype).tiny), excesses)
        value -= deviance(shapes, prior * share, -excesses, log_mean) + log_peak(counts + shapes)
        peaks = log_peak(jnp.stack(jnp.broadcast_arrays(self.a, self.b, prior, n + prior, n)))
        constant = peaks[0] + peaks[1] - peaks[2] + peaks[3] + (log(n) - peaks[4])
        return jnp.where(self.n > 0, value.sum(axis=0) + constant, 0)

    def _log_mass(self, k: Count) -> Array:
        return self._log_mass_at(k.rounded, self._trials.minus(k), self._excess(k))

    def _cdf_inside(self, k: Count) -> Probability:
        failures, excess = jnp.maximum(self._trials.minus(k), 1), self._excess(k)
        slope = divide(self.a + self.b, self._trials.rounded + self.a + self.b)

        def log_mass(successes: Array, failures: Array, shift: Array) -> Array:
            return self._log_mass_at(successes, failures, excess - slope * shift)

        # X <= k when Beta(a, b) falls below Beta(k + 1, n - k). The difference of their logits is
        # log-concave, so the side that is away from its mean holds at most 1 - 1/e.
        upper = _mean_logit(k.rounded + 1, failures) > _mean_logit(self.a, self.b)
        return summed_cdf(log_mass, k.rounded, failures, upper)

    def _guess(self, level: Probability) -> Array:
        n, prior = self._trials.rounded, self.a + self.b
        skew = (self.b - self.a) / prior * ((prior + 2 * n) / (prior + 2))
        return skewed_normal_quantile(level, *self._moments(), skew)

    def _counts(self, stream: Stream) -> Array:
        return stream.in_blocks(lambda part, law: law._mixed_binomial(part), self)

    def _mixed_binomial(self, stream: Stream) -> Array:
        x, y = standard_gamma(stream, self.a), standard_gamma(stream, self.b)
        first, second = in_proportion(x, y)
        # The rarer outcome is counted, since a probability near 1 has lost its complement.
        n, chance = self.n.astype(int), jnp.minimum(first, second) / (first + second)
        exact = dataclasses.replace(stream, result_dtype=default_int())
        rarer = Binomial._kernel.function(exact, n=n, p=chance)
        stream.resume(exact)
        return jnp.where(first < second, rarer, n - rarer).astype(stream.result_dtype)

    def _moments(self) -> tuple[Array, Array]:
        n, prior = self._trials.rounded, self.a + self.b
        mean = n * divide(self.a, prior)
        return mean, mean * divide(self.b, prior) * divide(prior + n, prior + 1)


def _mean_logit(a: Array, b: Array) -> Array:
    """digamma(a) - digamma(b), to a small part of the standard deviation of a beta's logit."""
    return log((a + 0.5) / (b + 0.5)) + (1 / b - 1 / a)


@functools.cache
def _kernel(dtype: np.dtype | None) -> Kernel:
    rules = whole("n", dtype), *BetaBinomial._rules[1:]
    return Kernel(BetaBinomial._kernel.function, rules, integers=("n",))


def beta_binomial(
    key: Array,
    n: Numbers,
    a: Numbers,
    b: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the beta-binomial law: the successes in `n` trials that share a beta probability.

        P(X = k) = C(n, k) B(k + a, n - k + b) / B(a, b),  k = 0, ..., n

    A draw is a `binomial` draw whose probability is a `beta` draw. Draws are exact for any `n`.

    Args:
        key: a PRNG key.
        n: the number of trials, a whole number that fits both `dtype` and JAX's integer dtype.
        a: the first shape of the beta law, above 0.
        b: its second shape, above 0.
        shape: the shape of the result, by default that of the parameters.
        dtype: an integer or float dtype, by default JAX's integer.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of counts.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives -1.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.beta_binomial(key, 20, 2.0, 5.0, (3,)).shape
        (3,)
    """
    kernel = _kernel(narrower(as_dtype("beta_binomial", dtype, counts=True)))
    parameters = {"n": read_whole("beta_binomial", n, kernel.rules[0]), "a": a, "b": b}
    return draw("beta_binomial", kernel, key, shape, dtype, out_sharding, parameters, counts=True)
