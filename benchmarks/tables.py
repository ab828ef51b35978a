"""Histograms and tabulated densities. Each call derives its table from the columns, and draws."""

import jax
import numpy as np
from scipy import stats

import jaxrv
from benchmarks.harness import Jitted, Peer, Row, row

RNG = np.random.default_rng(0)
BINS = 1000


def _against_scipy(dist, counts, edges, size):
    peer = stats.rv_histogram((counts, edges), density=False)
    ours = Jitted(lambda dist, key: dist.sample(key, size.n), dist, jax.random.key(0))
    return Row(ours, [Peer("rv_histogram", lambda: peer.rvs(size=size.n, random_state=RNG), 8)])


@row("Histogram, 1,000 bins")
def _(size):
    counts, edges = np.histogram(RNG.normal(size=10**6), BINS)
    return _against_scipy(jaxrv.Histogram(counts, edges), counts, edges, size)


def _tabulated(interpolation, size):
    x, pdf = np.linspace(1, 5, BINS + 1), RNG.exponential(size=BINS + 1)
    dist = jaxrv.Tabulated(x, pdf, interpolation=interpolation)
    return _against_scipy(dist, pdf[1:] + pdf[:-1], x, size)


for kind in ("linear", "log", "loglog"):
    row(f"Tabulated, {kind}, 1,000 bins")(lambda size, kind=kind: _tabulated(kind, size))
