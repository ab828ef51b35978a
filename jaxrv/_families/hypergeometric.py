"""The hypergeometric law: one cell of a 2 by 2 table whose margins are fixed.

Its mass is that of four independent Poisson counts, given the margins. Each cell is equally far
from its mean, and that one distance is found without rounding a count.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._base.arguments import (
    Numbers,
    OptionalDType,
    OutSharding,
    ShapeLike,
    as_dtype,
    default_int,
)
from jaxrv._base.draw import Kernel, draw
from jaxrv._base.rules import Rule
from jaxrv._base.stepped import Counting, skewed_normal_quantile
from jaxrv._base.univariate import Bounds
from jaxrv._base.whole_numbers import narrower, read_whole, unsigned, whole
from jaxrv._families.events import draw_events, poisson_log_height, whole_stirling_error
from jaxrv._families.poisson import poisson_log_mass
from jaxrv._numerics.count import Count
from jaxrv._numerics.elementary import log, log1p
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream
from jaxrv._special.smooth_sums import summed_cdf
from jaxrv._special.stirling import log_peak

_NAMES = ("ngood", "nbad", "nsample")
_ENOUGH = Rule(
    _NAMES,
    "such that nsample <= ngood + nbad",
    lambda ngood, nbad, nsample: unsigned(nsample) <= unsigned(ngood) + unsigned(nbad),
    (1, 1, 1),
)
# The binomial's hat is up to 6% too low at the least variance that is drawn by rejection, 2.5.
# So the log masses are lowered by this over the variance. A test checks that it is enough.
_MARGIN = 0.25


def _excess(good: Array, drawn: Array, total: Array, k: Count) -> Array:
    """good drawn / total - k, for integers."""
    size = Count.of(total)
    return Count.of(good).times(Count.of(drawn)).minus(k.times(size)) / size.rounded


class Urn(NamedTuple):
    """The `Events` of a law with at most half of the items good, and at most half drawn."""

    good: Array
    drawn: Array
    total: Array
    center: Array  # a whole number near the mean
    surplus: Array  # the mean, less `center`
    log_scale: Array  # the part of `log_height` that does not depend on the count

    @staticmethod
    def of(good: Array, drawn: Array, total: Array) -> Urn:
        """From integers, with a `total` of at least 1."""
        m, n, size = (x.astype(float) for x in (good, drawn, total))
        center = jnp.floor(m * n / size)
        errors = sum(map(whole_stirling_error, (m, n, size - m, size - n)))
        variance = m * n / size * (1 - m / size) * (1 - n / size)
        log_scale = errors - whole_stirling_error(size) - _MARGIN / variance
        surplus = _excess(good, drawn, total, Count.of(center))
        return Urn(m, n, size, center, surplus, jnp.where(variance > 0, log_scale, 0))

    @property
    def mean(self) -> Array:
        """The mean, rounded."""
        return self.center + self.surplus

    @property
    def chance(self) -> Array:
        """1 - variance / mean, nearly, which is what p is to a binomial law."""
        return (self.good + self.drawn - self.mean) * (1 / self.total)

    @property
    def log_none(self) -> Array:
        """log P(X = 0), by Stirling's formula with its large terms cancelled."""
        m, n, size = self.good, self.drawn, self.total + 1
        others, inverse = size - m - n, 1 / size
        powers = (others - 0.5) * log1p(m * n * inverse * (1 / others))
        powers += n * log1p(-m * inverse) + m * log1p(-n * inverse)
        error = whole_stirling_error
        return powers + (error(size - m) + error(size - n) - error(size) - error(others))

    def growth(self, k: int) -> Array:
        """(k + 1) P(X = k + 1) / P(X = k)."""
        others = self.total - self.good - self.drawn
        return (self.good - k) * (self.drawn - k) * (1 / (others + (k + 1)))

    def excess(self, k: Count) -> Array:
        """mean - k."""
        return Count.of(self.center).minus(k) + self.surplus

    def log_height(self, k: Count) -> Array:
        """log(P(X = k) sqrt(2 pi variance)), less the margin."""
        x, mean, excess = k.rounded, self.mean, self.excess(k)
        others = self.total - self.good - self.drawn
        value = poisson_log_height(x, mean, excess)
        value += poisson_log_height(others + x, others + mean, excess)
        for margin in (self.good, self.drawn):
            value += poisson_log_height(margin - x, margin - mean, -excess)
        return jnp.where(x <= jnp.minimum(self.good, self.drawn), value + self.log_scale, -jnp.inf)


def hypergeometric_counts(stream: Stream, ngood: Array, nbad: Array, nsample: Array) -> Array:
    """Draws in the default integer dtype, which holds each of the parameters."""
    ngood, nbad, nsample = map(unsigned, (ngood, nbad, nsample))
    total = ngood + nbad
    # Count the rarer kind, in the smaller of the sample and the rest.
    rarer, fewer = jnp.minimum(ngood, nbad), jnp.minimum(nsample, total - nsample)
    urn = Urn.of(rarer, fewer, jnp.maximum(total, 1))
    k = unsigned(draw_events(stream, urn).astype(default_int()))
    k = jnp.where(fewer < nsample, rarer - k, k)
    return jnp.where(rarer < ngood, nsample - k, k).astype(int)


class Hypergeometric(Counting):
    """The hypergeometric law: the good items in a sample drawn without replacement.

        P(X = k) = C(ngood, k) C(nbad, nsample - k) / C(ngood + nbad, nsample)

    See `hypergeometric` for how it is drawn.

    Args:
        ngood: the number of good items, a whole number that fits the dtype of the draws.
        nbad: the number of other items, likewise.
        nsample: the size of the sample, likewise, and at most `ngood + nbad`.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN, and draws of -1.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.Hypergeometric(4, 4, 4).sf(3)), 4)  # 1 / 70
        0.0143
    """

    ngood: Array
    nbad: Array
    nsample: Array
    _integers = _NAMES
    _rules = (*map(whole, _NAMES), _ENOUGH)

    def __init__(self, ngood: Numbers, nbad: Numbers, nsample: Numbers) -> None:
        self._set(**_read("Hypergeometric", self._kernel, ngood, nbad, nsample))

    @property
    def _sizes(self) -> tuple[Array, Array, Array]:
        return self.ngood.astype(int), self.nbad.astype(int), self.nsample.astype(int)

    @property
    def _margins(self) -> tuple[Array, ...]:
        """The items that are good, bad, drawn and not drawn, and all of them, as floats."""
        good, bad, drawn = map(unsigned, self._sizes)
        margins = good, bad, drawn, good + bad - drawn, jnp.maximum(good + bad, 1)
        return tuple(x.astype(float) for x in margins)

    def _bounds(self) -> Bounds:
        good, bad, drawn = self._sizes
        return jnp.maximum(drawn - bad, 0), jnp.minimum(good, drawn)

    def _place(self, k: Count) -> tuple[Array, Array, Array]:
        """How many counts of the range are below and above `k`, and mean - k."""
        (low, high), (good, bad, drawn) = map(Count.of, self._bounds()), map(unsigned, self._sizes)
        return k.minus(low), high.minus(k), _excess(good, drawn, jnp.maximum(good + bad, 1), k)

    def _log_mass_at(self, below: Array, above: Array, excess: Array) -> Array:
        (good, bad, drawn), (low, high) = self._sizes, self._bounds()
        *margins, total = (jnp.maximum(x, 1) for x in self._margins)
        rows, columns = margins[:2], margins[2:]

        def stack(*cells: Array) -> Array:
            return jnp.stack(jnp.broadcast_arrays(*cells, excess)[:-1])

        cells = stack(
            below + low, above + (good - high), above + (drawn - high), below + (bad - drawn + low)
        )
        means = stack(*(row * column / total for row in rows for column in columns))
        value = poisson_log_mass(cells, means, stack(excess, -excess, -excess, excess)).sum(axis=0)
        sums = jnp.stack(jnp.broadcast_arrays(*margins, total))
        given = log(sums) - log_peak(sums)  # -log P(Y = y) for a Poisson count of mean y
        return jnp.where(low < high, value + (given[:4].sum(axis=0) - given[4]), 0)

    def _log_mass(self, k: Count) -> Array:
        return self._log_mass_at(*self._place(k))

    def _cdf_inside(self, k: Count) -> Probability:
        below, above, excess = self._place(k)

        def log_mass(below: Array, above: Array, shift: Array) -> Array:
            return self._log_mass_at(below, above, excess - shift)

        return summed_cdf(log_mass, below, jnp.maximum(above, 1), excess < 0.5)

    def _guess(self, level: Probability) -> Array:
        good, bad, drawn, left, total = self._margins
        skew = (bad - good) / total * ((left - drawn) / total)
        return skewed_normal_quantile(level, *self._moments(), skew)

    def _counts(self, stream: Stream) -> Array:
        return hypergeometric_counts(stream, *self._sizes).astype(stream.result_dtype)

    def _moments(self) -> tuple[Array, Array]:
        good, bad, drawn, left, total = self._margins
        mean = good * drawn / total
        return mean, mean * (bad * left) / (total * jnp.maximum(total - 1, 1))


def _read(caller: str, kernel: Kernel, *sizes: Numbers) -> dict[str, Any]:
    return {
        rule.names[0]: read_whole(caller, size, rule)
        for rule, size in zip(kernel.rules, sizes, strict=False)
    }


@functools.cache
def _kernel(dtype: np.dtype | None) -> Kernel:
    rules = whole("ngood"), whole("nbad"), whole("nsample", dtype), _ENOUGH
    return Kernel(Hypergeometric._kernel.function, rules, integers=_NAMES)


def hypergeometric(
    key: Array,
    ngood: Numbers,
    nbad: Numbers,
    nsample: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the hypergeometric law: the good items in a sample drawn without replacement.

        P(X = k) = C(ngood, k) C(nbad, nsample - k) / C(ngood + nbad, nsample)

    The smallest cell of the 2 by 2 table is drawn as in `binomial`: by inversion if its mean is
    below 10, and otherwise by transformed rejection. Draws are exact for any sizes.

    Args:
        key: a PRNG key.
        ngood: the number of good items, a whole number that fits JAX's integer dtype.
        nbad: the number of other items, likewise.
        nsample: the size of the sample, likewise. It is at most `ngood + nbad`, and fits `dtype`.
        shape: the shape of the result, by default that of the parameters.
        dtype: an integer or float dtype, by default JAX's integer.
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
        >>> jaxrv.hypergeometric(key, 1_000_000_001, 7, [0, 1_000_000_008]).tolist()
        [0, 1000000001]
    """
    kernel = _kernel(narrower(as_dtype("hypergeometric", dtype, counts=True)))
    sizes = _read("hypergeometric", kernel, ngood, nbad, nsample)
    return draw("hypergeometric", kernel, key, shape, dtype, out_sharding, sizes, counts=True)
