"""The statistical checks that all tests share.

Each check rejects a right sampler with probability at most FALSE_ALARM. Seeds are fixed, so a run
is deterministic; the rate is the chance that a change of algorithm trips one check by bad luck.
"""

import contextlib
import re

import jax
import numpy as np
from scipy import stats

FALSE_ALARM = 1e-6
SIGMAS = stats.norm.isf(FALSE_ALARM / 2)
DRAWS = 10**6


def assert_law(draws, law):
    """Draws follow a continuous law with SciPy's `cdf` and `sf`: by KS, and in both tails.

    A draw stands for the interval that rounds to it, so underflow and coarse floats are allowed.
    """
    draws = np.sort(np.asarray(draws).ravel())
    assert not np.isnan(draws).any()
    n, tiny = draws.size, np.finfo(draws.dtype).tiny
    below = np.nextafter(draws, -np.inf).astype(float)
    above = np.nextafter(draws, np.inf).astype(float)
    below[abs(draws) <= tiny], above[abs(draws) <= tiny] = -2 * tiny, 2 * tiny
    ranks = np.arange(1, n + 1)
    with np.errstate(all="ignore"):
        distance = max(np.max(ranks / n - law.cdf(above)), np.max(law.cdf(below) - (ranks - 1) / n))
        assert stats.kstwobign.sf(distance * np.sqrt(n)) > FALSE_ALARM / 2, f"KS {distance:.3g}"

        # The mass beyond the k-th most extreme draw is Beta(k, n + 1 - k).
        k = np.array([k for k in (1, 10, 100, 1000, 10_000) if k < n])
        order, level = stats.beta(k, n + 1 - k), FALSE_ALARM / 2 / (4 * k.size)
        for least, most in (
            (law.cdf(below[k - 1]), law.cdf(above[k - 1])),
            (law.sf(above[n - k]), law.sf(below[n - k])),
        ):
            assert np.all(order.cdf(most) > level), f"tail too heavy: {most * n} for {k}"
            assert np.all(order.sf(least) > level), f"tail too light: {least * n} for {k}"


def assert_counts(observed, probabilities):
    """Counts follow the cell probabilities, by chi-square. Rare neighbours are pooled."""
    observed, probabilities = np.asarray(observed), np.asarray(probabilities, float)
    assert not observed[probabilities == 0].any(), "drew a value of probability 0"
    expected = observed.sum() * probabilities / probabilities.sum()
    starts, filled = [0], 0.0
    for index, count in enumerate(expected[:-1]):
        filled += count
        if filled >= 50:
            starts, filled = [*starts, index + 1], 0.0
    if len(starts) > 1 and filled + expected[-1] < 50:
        starts.pop()
    assert len(starts) > 1, "too few draws to test"
    result = stats.chisquare(np.add.reduceat(observed, starts), np.add.reduceat(expected, starts))
    assert result.pvalue > FALSE_ALARM, f"chi-square p = {result.pvalue:.3g}"


def assert_discrete_law(draws, law):
    """Draws follow a SciPy law on the integers, in cells that reach into both tails."""
    draws = np.asarray(draws).ravel()
    low, high = law.support()
    assert np.all((draws >= low) & (draws <= high))
    tails = np.geomspace(1e-5, 1e-2, 10)
    edges = np.unique(law.ppf(np.concatenate([tails, np.linspace(0.02, 0.98, 49), 1 - tails])))
    observed = np.bincount(np.searchsorted(edges, draws), minlength=edges.size + 1)
    assert_counts(observed, np.diff(law.cdf(edges), prepend=0, append=1))


def assert_frequency(hits, trials, probability):
    """An event of `probability` can happen `hits` times in `trials`."""
    law = stats.binom(int(trials), probability)
    smaller = min(law.cdf(int(hits)), law.sf(int(hits) - 1))
    assert smaller > FALSE_ALARM / 2, f"{hits} hits, expected {law.mean():.6g}"


def assert_mean(values, exact, rounding=0.0):
    """Independent `values` have the mean `exact`."""
    values = np.asarray(values, float).ravel()
    allowed = SIGMAS * values.std() / np.sqrt(values.size) + rounding
    assert abs(values.mean() - exact) <= allowed, f"{values.mean()} is not {exact} +- {allowed}"


def assert_independent(x, y):
    """Paired continuous draws are independent, by chi-square on a grid of their ranks."""
    cells = [(stats.rankdata(np.ravel(v), "ordinal") - 1) * 8 // np.size(v) for v in (x, y)]
    table = np.bincount((cells[0] * 8 + cells[1]).astype(int), minlength=64).reshape(8, 8)
    assert stats.chi2_contingency(table).pvalue > FALSE_ALARM


def assert_portable(module):
    """A lowered program calls no host, and asks a TPU for accurate exponentials and logarithms."""
    assert "callback" not in module
    # JAX leaves an unused plain operation on the line before each accurate one.
    rough = re.findall(
        r"stablehlo\.(?:exponential|log)\w* (?!.*(?:\n.*)?result_accuracy).*", module
    )
    # An erfc that takes no `accuracy` is expanded by the export itself.
    expanded = re.findall(r'^(#loc\d+) = loc\("[^"]*\berfc"', module, re.MULTILINE)
    assert not [line for line in rough if not any(f"loc({x})" in line for x in expanded)]


@contextlib.contextmanager
def assert_compiles_nothing():
    """Nothing inside the block reaches XLA's compiler."""
    compiled = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            compiled.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert not compiled


@contextlib.contextmanager
def strict_settings():
    """The debugging switches that users turn on."""
    with (
        jax.numpy_dtype_promotion("strict"),
        jax.numpy_rank_promotion("raise"),
        jax.debug_nans(True),
        jax.debug_key_reuse(True),
    ):
        yield
