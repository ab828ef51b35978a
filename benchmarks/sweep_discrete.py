"""SciPy's discrete laws through `from_logpmf`: how many are right, reported, or silently wrong.

    python -m benchmarks.sweep_discrete

Each mass function is written twice: as the logarithm of the formula that SciPy's manual prints,
and with that logarithm taken term by term. All laws of one form share a jitted program, so no
table can grow. The exit status is the number that are silently wrong.
"""

import collections
import functools
import sys
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.numpy import exp, inf, log, tanh
from jax.scipy.special import beta, betaln, factorial, gammaln, zeta
from scipy import special, stats

import jaxrv

DRAWS = 200_000
LEVELS = np.array([1e-4, 1e-3, 0.01, *np.linspace(0.05, 0.95, 19), 0.99, 0.999])
ALLOWED = 1e-3  # in the CDF; ten times as much in a log mass
LONGEST = 4_000_000  # terms of a CDF that is summed: past every quantile that is asked for
FALSE_ALARM = 1e-6


class Law(NamedTuple):
    name: str
    printed: Callable  # the mass
    by_terms: Callable  # its logarithm
    ordinary: list[tuple]
    extreme: list[tuple]


def comb(n, k):
    return factorial(n) / (factorial(k) * factorial(n - k))


def log_comb(n, k):
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


# fmt: off
LAWS = [
    Law("bernoulli",
        lambda k, p: jnp.where(k == 0, 1 - p, p),
        lambda k, p: jnp.where(k == 0, log(1 - p), log(p)),
        [(0.3,)], [(1e-9,), (1.0,)]),
    Law("betabinom",
        lambda k, n, a, b: comb(n, k) * beta(k + a, n - k + b) / beta(a, b),
        lambda k, n, a, b: log_comb(n, k) + betaln(k + a, n - k + b) - betaln(a, b),
        [(20, 2.3, 0.63)], [(20, 1e6, 2e6), (20, 1e-3, 1e-3), (10**6, 0.5, 3)]),
    Law("betanbinom",
        lambda k, n, a, b: comb(n + k - 1, k) * beta(a + n, b + k) / beta(a, b),
        lambda k, n, a, b: log_comb(n + k - 1, k) + betaln(a + n, b + k) - betaln(a, b),
        [(5, 9.3, 1)], [(5, 1.1, 2), (1000, 3, 50)]),
    Law("binom",
        lambda k, n, p: comb(n, k) * p**k * (1 - p) ** (n - k),
        lambda k, n, p: log_comb(n, k) + k * log(p) + (n - k) * log(1 - p),
        [(20, 0.4)], [(20, 1e-7), (10**9, 0.3), (10**9, 1e-8), (10**6, 0.99999)]),
    Law("boltzmann",
        lambda k, a, n: (1 - exp(-a)) * exp(-a * k) / (1 - exp(-a * n)),
        lambda k, a, n: log(1 - exp(-a)) - a * k - log(1 - exp(-a * n)),
        [(1.4, 19)], [(60, 19), (1e-7, 2**24)]),
    Law("dlaplace",
        lambda k, a: tanh(a / 2) * exp(-a * abs(k)),
        lambda k, a: log(tanh(a / 2)) - a * abs(k),
        [(0.8,)], [(50,), (1e-7,)]),
    Law("geom",
        lambda k, p: (1 - p) ** (k - 1) * p,
        lambda k, p: (k - 1) * log(1 - p) + log(p),
        [(0.5,)], [(0.999999,), (1e-6,), (1e-9,)]),
    Law("hypergeom",
        lambda k, m, n, t: comb(n, k) * comb(m - n, t - k) / comb(m, t),
        lambda k, m, n, t: log_comb(n, k) + log_comb(m - n, t - k) - log_comb(m, t),
        [(200, 70, 100)], [(10**7, 4 * 10**6, 100), (10**9, 10**8, 100)]),
    Law("logser",
        lambda k, p: -(p**k) / (k * log(1 - p)),
        lambda k, p: k * log(p) - log(k) - log(-log(1 - p)),
        [(0.6,)], [(1e-6,), (0.999999,)]),
    Law("nbinom",
        lambda k, n, p: comb(k + n - 1, n - 1) * p**n * (1 - p) ** k,
        lambda k, n, p: log_comb(k + n - 1, n - 1) + n * log(p) + k * log(1 - p),
        [(5, 0.5)], [(0.1, 1e-5), (10, 1e-4), (1e6, 0.99999), (1e4, 1e-4)]),
    Law("nchypergeom_fisher",
        lambda k, m, n, t, odds: comb(n, k) * comb(m - n, t - k) * odds**k,
        lambda k, m, n, t, odds: log_comb(n, k) + log_comb(m - n, t - k) + k * log(odds),
        [(140, 80, 60, 0.5)], [(140, 80, 60, 1e4), (10**6, 10**5, 60, 3)]),
    Law("nhypergeom",
        lambda k, m, n, r: comb(k + r - 1, k) * comb(m - r - k, n - k) / comb(m, n),
        lambda k, m, n, r: log_comb(k + r - 1, k) + log_comb(m - r - k, n - k) - log_comb(m, n),
        [(60, 20, 12)], [(10**7, 20, 5 * 10**6), (10**6, 5 * 10**5, 3)]),
    Law("planck",
        lambda k, a: (1 - exp(-a)) * exp(-a * k),
        lambda k, a: log(1 - exp(-a)) - a * k,
        [(0.51,)], [(80,), (1e-8,)]),
    Law("poisson",
        lambda k, mu: exp(-mu) * mu**k / factorial(k),
        lambda k, mu: -mu + k * log(mu) - gammaln(k + 1),
        [(0.6,), (30,)], [(1e-8,), (120,), (1e5,), (2e9,)]),
    Law("randint",
        lambda k, low, high: 1 / (high - low),
        lambda k, low, high: -log(high - low),
        [(7, 31)], [(-(2**30), 1)]),
    Law("yulesimon",
        lambda k, a: a * beta(k, a + 1),
        lambda k, a: log(a) + gammaln(k) + gammaln(a + 1) - gammaln(k + a + 1),
        [(11,), (2,)], [(0.3,), (1e5,)]),
    Law("zipf",
        lambda k, a: 1 / (zeta(a, 1) * k**a),
        lambda k, a: -log(zeta(a, 1)) - a * log(k),
        [(6.6,), (2,)], [(1.05,), (60,)]),
    Law("zipfian",
        lambda k, a, n: 1 / k**a,
        lambda k, a, n: -a * log(k),
        [(1.25, 10)], [(0.99, 10**6), (0, 10**6), (1.5, 10**9)]),
]
# fmt: on


def exact(name, parameters):
    """SciPy's support, log mass and CDF, with a faster CDF where it would add every term."""
    law = getattr(stats, name)(*parameters)
    if name == "zipf" or (name == "zipfian" and parameters[0] > 1):
        a, past = parameters[0], law.support()[1] + 1
        rest = special.zeta(a, past) if past < inf else 0
        total = special.zeta(a, 1) - rest
        cdf = lambda k: 1 - (special.zeta(a, k + 1) - rest) / total
        return law.support(), lambda k: -a * np.log(k) - np.log(total), cdf
    if name == "zipfian":  # SciPy's would sum the whole law for each point
        sums = np.cumsum(np.arange(1.0, parameters[1] + 1) ** -parameters[0])
        log_mass = lambda k: -parameters[0] * np.log(k) - np.log(sums[-1])
        return law.support(), log_mass, lambda k: sums[k.astype(int) - 1] / sums[-1]
    if name in ("betabinom", "hypergeom", "betanbinom", "logser", "nhypergeom"):
        sums = np.cumsum(np.exp(law.logpmf(np.arange(min(law.support()[1] + 1, LONGEST)))))
        cdf = lambda k: sums[np.minimum(k, sums.size - 1).astype(int)]
        return law.support(), law.logpmf, cdf
    return law.support(), law.logpmf, law.cdf


@functools.partial(jax.jit, static_argnums=0)
def run(form, number, parameters, support):
    """All that is judged of one law."""

    def branch(law):
        own = [parameters[i] for i in range(len(law.ordinary[0]))]
        logpmf = (lambda *x: log(law.printed(*x))) if form == "printed" else law.by_terms
        return lambda k: logpmf(k, *own).astype(float)  # one dtype for all branches, under x64 too

    branches = [branch(law) for law in LAWS]
    dist = jaxrv.from_logpmf(lambda k: jax.lax.switch(number, branches, k), support)
    # The largest integer stands for all that saturates there.
    points = jnp.minimum(dist.quantile(LEVELS), np.iinfo(dist.dtype).max - 1)
    draws = dist.sample(jax.random.key(0), DRAWS)
    return dist.info, points, dist.cdf(points), dist.log_prob(points), draws


def judge(form, number, parameters):
    """The verdict on one law, and a remark."""
    array = jnp.array([*parameters, 0, 0, 0][:4], float)
    rounded = [
        x if isinstance(x, int) else float(y) for x, y in zip(parameters, array, strict=False)
    ]
    support, log_mass, cdf = exact(LAWS[number].name, rounded)
    results = run(form, number, array, tuple(jnp.asarray(float(end)) for end in support))
    info, points, levels, logs, draws = jax.device_get(results)
    if not info.ok:
        return "reported", str(info.status)[13:80]
    k = points.astype(float)
    gap = abs(levels - cdf(k)).max()
    log_gap = abs(logs - log_mass(k)).max()
    edges = np.unique(points)
    counts = np.bincount(np.searchsorted(edges, draws), minlength=edges.size + 1)
    shares = np.diff(cdf(edges.astype(float)), prepend=0, append=1)
    bins = stats.binom(DRAWS, np.clip(shares, 0, 1))
    chance = 2 * counts.size * np.minimum(bins.cdf(counts), bins.sf(counts - 1)).min()
    right = gap <= ALLOWED and log_gap <= 10 * ALLOWED and chance > FALSE_ALARM
    remark = f"CDF {gap:.0e}, log mass {log_gap:.0e}, estimated {info.rounding_error:.0e}"
    return "right" if right else "SILENTLY WRONG", remark


def main():
    counts = collections.Counter()
    for form in ("by terms", "printed"):
        jax.clear_caches()
        for number, law in enumerate(LAWS):
            for kind in ("ordinary", "extreme"):
                for parameters in getattr(law, kind):
                    verdict, remark = judge(form, number, parameters)
                    counts[form, kind, verdict] += 1
                    print(f"{law.name}{parameters}, {form}: {verdict}. {remark}", flush=True)
    for key, count in sorted(counts.items()):
        print(*key, count, sep=", ")
    return sum(count for key, count in counts.items() if key[2] == "SILENTLY WRONG")


if __name__ == "__main__":
    sys.exit(main())
