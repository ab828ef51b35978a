"""Whether draws follow a law: Kolmogorov-Smirnov, or chi-square for a discrete one."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxrv._base import arguments
from jaxrv._base.arguments import Numbers
from jaxrv._base.distribution import Distribution
from jaxrv._base.univariate import Univariate

_LEAST_EXPECTED = 10  # in a cell of the chi-square test
_MOST_CELLS = 200


class Fit(NamedTuple):
    """What `goodness_of_fit` returns.

    Attributes:
        statistic: the Kolmogorov-Smirnov distance, or the chi-square sum.
        pvalue: the chance of a statistic at least as large, if the law is right.

    Examples:
        >>> import jaxrv
        >>> statistic, pvalue = jaxrv.goodness_of_fit([0.25, 0.75], jaxrv.Uniform())
        >>> round(statistic, 2), round(pvalue, 2)
        (0.25, 1.0)
    """

    statistic: float
    pvalue: float


def as_samples(caller: str, samples: Any, dist: Any) -> np.ndarray:
    """Concrete draws of a univariate distribution, with none missing."""
    if not (isinstance(dist, Distribution) and dist._domain.scalar):
        raise TypeError(
            f"{caller}: dist must be a univariate jaxrv distribution, got {dist!r}. "
            "For a law that you have a formula for, use from_cdf or from_logpdf."
        )
    samples = arguments.as_numbers(caller, "samples", samples)
    if arguments.is_tracing(samples):
        raise TypeError(f"{caller}: samples must be concrete; call it outside jit, vmap and grad")
    samples = np.atleast_1d(np.asarray(samples))
    missing = np.count_nonzero(np.isnan(samples.astype(float)))
    if missing or samples.size == 0:
        raise ValueError(
            f"{caller}: samples must hold at least one draw and no NaN, "
            f"got {missing} NaN in {samples.size}"
        )
    arguments.broadcast_shape(caller, {"dist": dist.batch_shape}, samples.shape)
    return samples


def _neighbours(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the interval that may have been rounded to each of `x`."""
    dtype = arguments.float_dtype([x])
    x, info = x.astype(dtype), jnp.finfo(dtype)
    smallest = info.smallest_subnormal if dtype == np.float16 else info.tiny
    with np.errstate(over="ignore"):
        below, above = (np.nextafter(x, dtype.type(end)) for end in (-np.inf, np.inf))
    near_zero, wide = abs(x) <= smallest, arguments.working_dtype(dtype)
    return np.where(near_zero, -2 * smallest, below).astype(wide), np.where(
        near_zero, 2 * smallest, above
    ).astype(wide)


def _kolmogorov_smirnov(least: np.ndarray, most: np.ndarray) -> Fit:
    """For uniforms that are each known to lie between `least` and `most`."""
    from scipy import stats  # JAX itself depends on SciPy, but this module is slow to load

    n = least.size
    ranks = np.arange(1, n + 1)
    distance = max(
        np.max(ranks / n - np.sort(most, axis=None)),
        np.max(np.sort(least, axis=None) - (ranks - 1) / n),
        0,
    )
    return Fit(float(distance), float(stats.kstwo.sf(distance, n)))


def _chi_square(samples: np.ndarray, dist: Univariate) -> Fit | None:
    """On cells of about equal probability, with smaller ones in the tails. None if too few."""
    from scipy import stats

    n = samples.size
    least = min(_LEAST_EXPECTED / n, 0.5)
    cells = int(np.clip(n // (5 * _LEAST_EXPECTED), 2, _MOST_CELLS))
    tails = np.geomspace(least, 1 / cells, 8)
    atoms = np.asarray(
        dist.quantile(np.concatenate([tails, np.arange(1, cells) / cells, 1 - tails]))
    )
    edges, levels = [], [0.0]
    atoms = np.unique(atoms)
    for atom, level in zip(atoms, np.asarray(dist.cdf(atoms), float), strict=True):
        if min(level - levels[-1], 1 - level) >= least / 2:
            edges.append(atom)
            levels.append(level)
    if not edges:
        return None
    with np.errstate(invalid="ignore", over="ignore"):  # such a sample is impossible anyway
        cell = np.searchsorted(edges, samples.ravel().astype(atoms.dtype))
    observed = np.bincount(cell, minlength=len(levels))
    return Fit(*map(float, stats.chisquare(observed, n * np.diff([*levels, 1.0]))))


def goodness_of_fit(samples: Numbers, dist: Univariate) -> Fit:
    """Test whether independent samples follow a distribution.

    A continuous or mixed law gets the Kolmogorov-Smirnov test, allowing for the rounding of the
    samples. A discrete one gets Pearson's chi-square test:

        D = sup |share of the samples at or below x - dist.cdf(x)|
        X^2 = sum((observed - expected)^2 / expected)

    With array parameters, or too few samples for chi-square, a discrete law gets Kolmogorov-Smirnov
    on levels spread over each step of its CDF. The test runs on the host, outside `jit`.

    Args:
        samples: concrete draws, whose shape ends in the batch shape of `dist`.
        dist: a univariate distribution.

    Returns:
        A `Fit`. A sample that is impossible under `dist` gives a p-value of 0.

    Raises:
        TypeError: if `samples` is traced, or `dist` is not univariate.
        ValueError: if `samples` is empty or holds NaN.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> draws = jaxrv.gamma(key, 2.0, (10_000,))
        >>> [jaxrv.goodness_of_fit(draws, jaxrv.Gamma(a)).pvalue > 1e-3 for a in (2.0, 2.1)]
        [True, False]
    """
    samples = as_samples("goodness_of_fit", samples, dist)
    below, above = _neighbours(samples)
    low, high = map(np.asarray, dist.support)
    possible = np.all((above >= low) & (below <= high))
    if not dist._domain.discrete:
        distance, pvalue = _kolmogorov_smirnov(
            *(np.asarray(dist.cdf(x), float) for x in (below, above))
        )
        return Fit(distance, pvalue if possible else 0.0)

    if dist._has_log_prob:
        possible &= np.all(np.asarray(dist.log_prob(samples)) > -np.inf)
    fit = None if dist.batch_shape else _chi_square(samples, dist)
    if fit is None:
        with np.errstate(invalid="ignore"):
            before = samples.astype(np.int64) - 1 if dist._domain.integers else below
        bottom, top = (np.asarray(dist.cdf(x), float) for x in (before, samples))
        levels = bottom + (top - bottom) * np.random.default_rng(0).random(top.shape)
        fit = _kolmogorov_smirnov(levels, levels)
    return fit if possible else Fit(fit.statistic, 0.0)
