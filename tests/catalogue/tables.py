"""Histograms and tabulated densities, and their exact law by quadrature."""

import jax.numpy as jnp
import numpy as np

import jaxrv
from tests.catalogue.entries import Law

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)


class Interpolant:
    """The law of a table, as a frozen SciPy law has it. `kind` is "flat" or an interpolation."""

    def __init__(self, kind, x, heights):
        self.kind, self.x, heights = kind, np.asarray(x, float), np.asarray(heights, float)
        self.ends = (heights, heights) if kind == "flat" else (heights[:-1], heights[1:])
        self.bins = np.arange(self.x.size - 1)
        masses = self._integral(self.bins, self.x[:-1], self.x[1:])
        self.total, self.filled = masses.sum(), np.flatnonzero(masses)
        self.below = np.append(0, np.cumsum(masses))
        self.above = np.append(np.cumsum(masses[::-1])[::-1], 0)

    def _length(self, low, high):
        return np.log1p((high - low) / low) if self.kind == "loglog" else high - low

    def _height(self, i, x):
        a, b = (end[i] for end in self.ends)
        start, end = self.x[i], self.x[i + 1]
        width = np.where(start < end, self._length(start, end), 1)
        t, rest = np.clip([self._length(start, x) / width, self._length(x, end) / width], 0, 1)
        return a**rest * b**t if self.kind.startswith("log") else a * rest + b * t

    def _integral(self, i, low, high, f=np.ones_like):
        t = ((_NODES + 1) / 2).reshape(-1, *[1] * np.ndim(i))
        if self.kind == "loglog":
            length = self._length(low, high)
            x = low * np.exp(t * length)
            return length * np.tensordot(_WEIGHTS / 2, x * self._height(i, x) * f(x), 1)
        x = low + t * (high - low)
        return (high - low) * np.tensordot(_WEIGHTS / 2, self._height(i, x) * f(x), 1)

    def _bin(self, x):
        i = np.clip(np.searchsorted(self.x, x, "right") - 1, 0, self.bins[-1])
        return i, np.clip(x, self.x[0], self.x[-1])

    def support(self):
        return self.x[self.filled[0]], self.x[self.filled[-1] + 1]

    def logpdf(self, x):
        i, inside = self._bin(x)
        return np.log(self._height(i, inside) * (x == inside) / self.total) + 0 * inside

    def cdf(self, x):
        i, x = self._bin(x)
        return (self.below[i] + self._integral(i, self.x[i], x)) / self.total

    def sf(self, x):
        i, x = self._bin(x)
        return (self.above[i + 1] + self._integral(i, x, self.x[i + 1])) / self.total

    def logcdf(self, x):
        return np.where(self.cdf(x) < 0.5, np.log(self.cdf(x)), np.log1p(-self.sf(x)))

    def logsf(self, x):
        return np.where(self.sf(x) < 0.5, np.log(self.sf(x)), np.log1p(-self.cdf(x)))

    def _first(self, reached, shape):
        low, high = (np.full(shape, end) for end in self.support())
        for _ in range(200):
            middle = (low + high) / 2
            found = reached(middle)
            low, high = np.where(found, low, middle), np.where(found, middle, high)
        return high

    def ppf(self, u):
        return self._first(lambda x: self.cdf(x) >= u, np.shape(u))

    def isf(self, q):
        return self._first(lambda x: self.sf(x) <= q, np.shape(q))

    def expect(self, f):
        return self._integral(self.bins, self.x[:-1], self.x[1:], f).sum() / self.total

    def stats(self, _="mv"):
        mean = self.expect(lambda x: x)
        return mean, self.expect(lambda x: (x - mean) ** 2)


def _histogram(count, edge):
    return jaxrv.Histogram([0, count, 0, 5, 1], [-2, -1, edge, 1, 3, 7])


def _tabulated(height, point):
    return jaxrv.Tabulated(jnp.array([-1, point, 2, 2, 5]), [0, height, 1, 3, 0])


LAWS = [
    Law(
        "Histogram",
        _histogram,
        (3.0, 0.5),
        Interpolant("flat", [-2, -1, 0.5, 1, 3, 7], [0, 2, 0, 2.5, 0.25]),
    ),
    Law(
        "Tabulated",
        _tabulated,
        (2.0, 0.5),
        Interpolant("linear", [-1, 0.5, 2, 2, 5], [0, 2, 1, 3, 0]),
    ),
]
