"""Exact laws of counts, at sizes where SciPy's are slow or wrong."""

import mpmath
import numpy as np
from scipy import special

mp = mpmath.mp.clone()
mp.dps = 80


class Summed:
    """A law from the ratios P(k + 1) / P(k) over a window that holds its mass, in long doubles."""

    def __init__(self, first, last, ratio, ends):
        self.first, self.last, self.ends = first, last, ends
        steps = np.log(ratio(np.arange(first, last).astype(np.longdouble)))
        logs = np.append(0, np.cumsum(steps))
        mode = logs.argmax()  # summed again from there, where the most digits are needed
        logs = np.concatenate([-np.cumsum(steps[:mode][::-1])[::-1], [0], np.cumsum(steps[mode:])])
        self.masses = np.exp(logs) / np.exp(logs).sum()
        self.below = np.append(0, np.cumsum(self.masses))
        self.above = np.append(np.cumsum(self.masses[::-1])[::-1], 0)

    def _index(self, k):
        return np.clip(np.asarray(k) - self.first + 1, 0, self.masses.size).astype(int)

    def support(self):
        return self.ends

    def pmf(self, k):
        return self.masses[self._index(k) - 1].astype(float)

    def cdf(self, k):
        return np.minimum(self.below[self._index(k)].astype(float), 1)

    def sf(self, k):
        return np.minimum(self.above[self._index(k)].astype(float), 1)

    def ppf(self, u):
        return np.minimum(self.first + np.searchsorted(self.below[1:], u), self.last)

    def isf(self, q):
        return self.first + np.searchsorted(-self.above[1:], -np.asarray(q))

    def moments(self):
        offsets = np.arange(self.masses.size)
        mean = offsets @ self.masses
        return float(self.first + mean), float((offsets - mean) ** 2 @ self.masses)


def _window(mean, variance, low, high):
    reach = 16 * variance**0.5 + 100
    return int(max(low, mean - reach)), int(min(high, mean + reach))


def hypergeometric(good, bad, drawn):
    total, ends = good + bad, (max(0, drawn - bad), min(good, drawn))
    mean = good * drawn / total
    window = _window(mean, mean * bad * (total - drawn) / total**2, *ends)
    ratio = lambda k: (good - k) * (drawn - k) / (k + 1) / (bad - drawn + k + 1)
    return Summed(*window, ratio, ends)


def beta_binomial(n, a, b):
    mean = n * a / (a + b)
    variance = mean * b / (a + b) * (a + b + n) / (a + b + 1)
    window = (0, n) if n <= 10**6 else _window(mean, 50 * variance, 0, n)
    return Summed(*window, lambda k: (n - k) * (k + a) / (k + 1) / (n - k - 1 + b), (0, n))


def negative_binomial(mean, n):
    first, last = _window(mean, mean + mean**2 / n, 0, np.inf)
    q = np.longdouble(mean) / (np.longdouble(mean) + n)
    return Summed(first, last + int(100 * mean / n), lambda k: q * (k + n) / (k + 1), (0, np.inf))


def logseries(p):
    return Summed(1, int(50 / (1 - p)), lambda k: p * k / (k + 1), (1, np.inf))


class Searched:
    """Quantiles by bisection of a subclass's `cdf` and `sf`. They saturate as int32 does."""

    def _first(self, reached, size):
        low, high = np.zeros(size, int), np.full(size, min(self.support()[1], 2**31 - 1), int)
        for _ in range(31):
            middle = (low + high) // 2
            found = reached(middle)
            low, high = (
                np.where(found, low, np.minimum(middle + 1, high)),
                np.where(found, middle, high),
            )
        return high

    def ppf(self, u):
        return self._first(lambda k: self.cdf(k) >= u, len(u))

    def isf(self, q):
        return self._first(lambda k: self.sf(k) <= q, len(q))


class Zipf(Searched):
    """The first 10^4 terms one by one, and the others by the midpoint rule and one correction."""

    HEAD = 10**4

    def __init__(self, a, n=np.inf):
        self.a, self.n = a, n
        terms = np.arange(1, min(n, self.HEAD) + 1, dtype=np.longdouble) ** -a
        self.below = np.append(0, np.cumsum(terms))
        self.above = np.append(np.cumsum(terms[::-1])[::-1], 0)
        self.total = self.above[0] + self._far(0, n)

    def _far(self, k, last):
        """The sum over the ranks in (k, last] that are past the head."""
        a, (x, y) = self.a, (np.maximum(np.longdouble(z), self.HEAD) + 0.5 for z in (k, last))
        length = np.log1p((y - x) / x)
        integral = length if a == 1 else x ** (1 - a) * np.expm1((1 - a) * length) / (1 - a)
        return integral - a / 24 * (x ** (-a - 1) - y ** (-a - 1))

    def _index(self, k):
        return np.minimum(k, self.below.size - 1).astype(int)

    def support(self):
        return 1, self.n

    def pmf(self, k):
        return (np.longdouble(k) ** -self.a / self.total).astype(float)

    def cdf(self, k):
        return ((self.below[self._index(k)] + self._far(0, k)) / self.total).astype(float)

    def sf(self, k):
        return ((self.above[self._index(k)] + self._far(k, self.n)) / self.total).astype(float)


class WholeShape(Searched):
    """The beta-binomial law with b = 1, whose CDF is a ratio of rising factorials."""

    def __init__(self, n, a):
        self.n, self.a = n, a

    def _exact(self, k):
        return mp.rf(int(k) + 1, self.a) / mp.rf(self.n + 1, self.a)

    def support(self):
        return 0, self.n

    def pmf(self, k):
        return np.array([float(self._exact(j) * self.a / (int(j) + mp.mpf(self.a))) for j in k])

    def cdf(self, k):
        return special.poch(k + 1.0, self.a) / special.poch(self.n + 1.0, self.a)

    def sf(self, k):
        return np.array([float(1 - self._exact(j)) for j in k])

    def isf(self, q):
        return self.ppf(1 - q)
