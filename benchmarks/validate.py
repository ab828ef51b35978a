"""Proves the draws at scale: python -m benchmarks.validate [--draws N] [WORD ...]

Every family is drawn across its range of parameters and on both sides of each point where its
algorithm switches, in float32 with x64 off and in float64. A case checks four things:

law        the count below each of some 130 quantiles, against its exact binomial law, and a
           chi-square over the cells between them;
tails      the same for quantiles out to a tail of 1 / (10 draws);
elements   the independence of elements 1 and 32 apart, the width of a row of the retry;
keys       the independence of the draws of neighbouring split keys.

A draw may be off by its rounding, so each quantile stands for a few floats around it. The figures
are p-values, corrected for the comparisons within a check.
"""

import argparse
import sys
import time

import jax
import numpy as np
from scipy import stats

from benchmarks import validation_cases, validation_counts, validation_jax_random, validation_shaped

CASES = [
    *validation_cases.CASES,
    *validation_shaped.CASES,
    *validation_counts.CASES,
    *validation_jax_random.CASES,
]
FALSE_ALARM = 1e-6  # of each check
CHUNK = 2**20
ULPS = 4


def quantiles(law, draws, dtype):
    """Points in the dtype of the draws, and whether each is in a tail."""
    tails = np.geomspace(0.1 / draws, 1e-3, 15)
    with np.errstate(all="ignore"):
        points = np.concatenate([law.ppf(tails), law.ppf(np.arange(1, 128) / 128), law.isf(tails)])
        points = np.unique(
            points[
                abs(points) < float((np.iinfo if dtype.kind == "i" else np.finfo)(dtype).max)
            ].astype(dtype)
        )
        if dtype.kind == "i":
            points = np.unique(np.concatenate([points - 1, points]))
        else:
            points = points[
                (abs(points) > 16 * np.finfo(dtype).tiny) | (points == 0) & (law.support()[0] < 0)
            ]
        return points, np.minimum(
            law.cdf(points.astype(float)), law.sf(points.astype(float))
        ) < 2e-3


def law_pvalues(law, points, below, draws):
    """For each count of draws `below` a point, and for the cells if rounding does not blur them."""
    x = points.astype(float)
    slack = 0 if points.dtype.kind == "i" else ULPS * np.spacing(abs(points)).astype(float)
    with np.errstate(all="ignore"):
        (least, most), (most_above, least_above) = (
            f([x - slack, x + slack]) for f in (law.cdf, law.sf)
        )
    upper = least > 0.5
    count = np.where(upper, draws - below, below)
    few = stats.binom.cdf(count, draws, np.where(upper, least_above, least))
    many = stats.binom.sf(count - 1, draws, np.where(upper, most_above, most))
    each = 2 * np.minimum(few, many)

    kept, last = [], 0.0
    for index, (low, high) in enumerate(zip(least, most, strict=True)):
        expected = draws * min(low - last, 1 - low)
        if expected > 1000 and draws * (high - low) < 0.1 * np.sqrt(expected):
            kept, last = [*kept, index], low
    if not kept:
        return each, 1.0
    cells = np.diff((least + most)[kept] / 2, prepend=0, append=1)
    return each, stats.chisquare(
        np.diff(below[kept], prepend=0, append=draws), draws * cells
    ).pvalue


@jax.jit
def place_among(points, x):
    return jax.numpy.searchsorted(points, x, method="scan_unrolled")


def pair_table(first, second):
    """How often each two quartiles meet. The 16 kinds of pair are counted two at a time."""
    kinds = np.ascontiguousarray(first * np.uint8(4) + second).view(np.uint16)
    both = np.bincount(kinds, minlength=16 * 256).reshape(16, 256)[:, :16]
    return (both.sum(axis=0) + both.sum(axis=1)).reshape(4, 4)


def independence(table):
    table = table[table.sum(axis=1) ** 2.0 > 50 * table.sum()][
        :, table.sum(axis=0) ** 2.0 > 50 * table.sum()
    ]
    return stats.chi2_contingency(table, correction=False).pvalue if min(table.shape) > 1 else 1.0


def validate(case, seed, draws):
    """The p-value of each check."""
    keys = jax.random.split(jax.random.key(seed), 2 * -(-draws // (2 * CHUNK)))
    draws, below, tables = len(keys) * CHUNK, 0, np.zeros((3, 4, 4), int)
    previous = None
    for key in keys:
        x = np.asarray(case.draw(key, CHUNK))
        x = x.astype(np.int32) if x.dtype == bool else x
        if previous is None:
            points, in_tail = quantiles(case.law, draws, x.dtype)
            quartiles = np.quantile(x[:10_000], [0.25, 0.5, 0.75], method="lower")
        if np.isnan(x).any():
            return dict.fromkeys(("law", "tails", "elements", "keys"), 0.0)
        padded = np.pad(points, (0, 511 - len(points)), mode="edge")  # one shape, one compilation
        counts = np.bincount(np.asarray(place_among(padded, x)), minlength=512)
        below += counts.cumsum()[: len(points)]
        rank = sum((x > edge).view(np.uint8) for edge in quartiles)
        rows = rank.reshape(-1, 2, 32)
        tables[0] += pair_table(rank[::2], rank[1::2])
        tables[1] += pair_table(rows[:, 0].ravel(), rows[:, 1].ravel())
        if previous is not None:
            tables[2] += pair_table(previous, rank)
        previous = rank

    each, cells = law_pvalues(case.law, points, below, draws)
    corrected = lambda p: min(np.min(p, initial=1) * max(len(p), 1), 1)
    return {
        "law": corrected([corrected(each[~in_tail]), cells]),
        "tails": corrected(each[in_tail]),
        "elements": corrected([independence(table) for table in tables[:2]]),
        "keys": independence(tables[2]),
    }


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.validate", description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the cases whose line has one of these")
    parser.add_argument("--draws", type=float, default=1e8)
    options = parser.parse_args()
    failed = passed = 0
    for precision in ("float32", "float64"):
        jax.config.update("jax_enable_x64", precision == "float64")
        for seed, case in enumerate(CASES):
            name = f"{precision} {case.name}"
            if options.words and not any(word in name for word in options.words):
                continue
            start = time.perf_counter()
            pvalues = validate(case, seed, int(options.draws))
            ok = all(p > FALSE_ALARM for p in pvalues.values())
            passed, failed = passed + ok, failed + (not ok)
            figures = "  ".join(f"{check} {p:<7.2g}" for check, p in pvalues.items())
            seconds = time.perf_counter() - start
            print(f"{'ok  ' if ok else 'FAIL'} {name:58} {figures} {seconds:4.0f} s", flush=True)
    print(f"{passed} passed, {failed} failed")
    return failed


if __name__ == "__main__":
    sys.exit(1 if main() else 0)
