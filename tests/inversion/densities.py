"""Densities of many kinds, each with a CDF from SciPy or in closed form."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.numpy import exp, inf, log, log1p, where
from jax.scipy import stats as jax_stats
from scipy import special, stats

LINE, HALF_LINE, UNIT = (-inf, inf), (0, inf), (0, 1)


class Mixture:
    def __init__(self, *parts):
        self.parts = parts

    def cdf(self, x):
        return sum(weight * law.cdf(x) for weight, law in self.parts)

    def sf(self, x):
        return sum(weight * law.sf(x) for weight, law in self.parts)


class Chord:
    """1 / sqrt(1 - x^2). SciPy rounds 1 + x, which is too coarse beside the pole."""

    def sf(self, x):
        return np.arccos(np.clip(x, -1, 1)) / np.pi

    def cdf(self, x):
        return self.sf(-x)


class Rippled:
    """(2 + cos(20 x)) exp(-|x|)."""

    def sf(self, x):
        a = abs(x)
        tail = np.exp(-a) * (2 + (np.cos(20 * a) - 20 * np.sin(20 * a)) / 401) / (4 + 2 / 401)
        return np.where(x > 0, tail, 1 - tail)

    def cdf(self, x):
        return self.sf(-x)


class Planck:
    """x^3 / (exp(x) - 1), integrated term by term, and near 0 by its Taylor series."""

    def sf(self, x):
        y, n = np.arange(1, 25)[:, None] * np.maximum(x, 1.5), np.arange(25)[:, None]
        far = np.exp(-y) * (y**3 + 3 * y**2 + 6 * y + 6) / np.arange(1, 25)[:, None] ** 4
        series = special.bernoulli(24)[:, None] / (n + 3) / special.factorial(n)
        near = np.clip(x, 0, 1.5) ** 3 * np.polyval(series[::-1, 0], np.clip(x, 0, 1.5))
        return np.where(x > 1.5, far.sum(axis=0) * 15 / np.pi**4, 1 - near * 15 / np.pi**4)

    def cdf(self, x):
        return 1 - self.sf(x)


class Case(NamedTuple):
    function: object
    support: tuple
    law: object
    tails: bool = False  # both the function and the oracle are precise far out
    noisy: bool = False  # in float32, rounding x or the function costs more than the tolerance


def _two_normals(x, weight, first, second, scale):
    parts = (-(((x - mean) / scale) ** 2) / 2 for mean in (first, second))
    return jnp.logaddexp(np.log(weight / (1 - weight)).item() + next(parts), next(parts))


def _normals(*parts):
    return Mixture(*((weight, stats.norm(mean, scale)) for weight, mean, scale in parts))


def _uniforms(*parts):
    return Mixture(*((weight, stats.uniform(low, high - low)) for weight, low, high in parts))


GOOD = {
    "normal": Case(lambda x: -x * x / 2, LINE, stats.norm(), tails=True),
    "narrow and far": Case(lambda x: -(((x - 1000) / 0.01) ** 2) / 2, LINE, stats.norm(1000, 0.01)),
    "tiny": Case(lambda x: -((x * 1e15) ** 2) / 2, LINE, stats.norm(0, 1e-15), tails=True),
    "huge": Case(lambda x: -((x / 1e20 - 3) ** 2) / 2, LINE, stats.norm(3e20, 1e20), tails=True),
    "shifted up": Case(lambda x: 1e4 - x * x / 2, LINE, stats.norm(), noisy=True),
    "shifted down": Case(lambda x: -1e4 - x * x / 2, LINE, stats.norm(), noisy=True),
    "cancelling": Case(
        lambda x: jax_stats.gamma.logpdf(x, 250.0), HALF_LINE, stats.gamma(250), noisy=True
    ),
    "gumbel": Case(lambda x: -x - exp(-x), LINE, stats.gumbel_r(), tails=True),
    "negative": Case(lambda x: x, (-inf, 0), stats.weibull_max(1), tails=True),
    "far tail": Case(lambda x: (100 - x) * (100 + x) / 2, (100, 101), stats.truncnorm(100, 101)),
    "lognormal": Case(lambda x: -log(x) - log(x) ** 2 / 50, HALF_LINE, stats.lognorm(5), True),
    "cauchy": Case(lambda x: -log1p(x * x), LINE, stats.cauchy()),
    "far cauchy": Case(lambda x: -log1p((x - 1e4) ** 2), LINE, stats.cauchy(1e4), noisy=True),
    "levy": Case(lambda x: -1.5 * log(x) - 0.5 / x, HALF_LINE, stats.levy()),
    "pareto": Case(lambda x: -1.3 * log(x), (1, inf), stats.pareto(0.3)),
    "flat": Case(lambda x: 0 * x, (2, 5), stats.uniform(2, 3)),
    "arcsine": Case(lambda x: -log(x * (1 - x)) / 2, UNIT, stats.beta(0.5, 0.5)),
    "noisy poles": Case(lambda x: -log(1 - x * x) / 2, (-1, 1), Chord()),
    "strong poles": Case(lambda x: -0.9 * (log(x) + log1p(-x)), UNIT, stats.beta(0.1, 0.1)),
    "gamma 0.1": Case(lambda x: -0.9 * log(x) - x, HALF_LINE, stats.gamma(0.1)),
    "pole at 0": Case(lambda x: -log(abs(x)) / 2 - abs(x), LINE, stats.dgamma(0.5)),
    "zero inside": Case(lambda x: 2 * log(abs(x - 1)) - abs(x - 1), LINE, stats.dgamma(3, 1)),
    "kink": Case(lambda x: -abs(x - 0.7), LINE, stats.laplace(0.7), tails=True),
    "triangle": Case(lambda x: log(jnp.minimum(x * 3, 1 - x)), UNIT, stats.triang(0.25)),
    "NaN below 0": Case(lambda x: log(x) - x, LINE, stats.gamma(2), tails=True),
    "NaN outside": Case(lambda x: log(1 - x * x) / 2, LINE, stats.beta(1.5, 1.5, -1, 2)),
    "inf near 0": Case(lambda x: log(x**3 / (exp(x) - 1)), HALF_LINE, Planck()),
    "starts at 5": Case(lambda x: jax_stats.expon.logpdf(x, 5.0), LINE, stats.expon(5)),
    "gap": Case(
        lambda x: where((x > 1) & (x < 2), -inf, 0 * x), (0, 3), _uniforms((0.5, 0, 1), (0.5, 2, 3))
    ),
    "jump": Case(
        lambda x: log(where(x > 0.3, 3, 1 + 0 * x)),
        UNIT,
        _uniforms((1 / 8, 0, 0.3), (7 / 8, 0.3, 1)),
    ),
    "30 steps": Case(
        lambda x: log(1 + jnp.floor(x) % 3),
        (0, 30),
        stats.rv_histogram((1 + np.arange(30) % 3, np.arange(31.0)), density=True),
    ),
    "two modes": Case(
        lambda x: _two_normals(x, 0.3, -20, 20, 1), LINE, _normals((0.3, -20, 1), (0.7, 20, 1))
    ),
    "modes that underflow": Case(
        lambda x: log(0.3 * exp(-((x + 20) ** 2) / 2) + 0.7 * exp(-((x - 200) ** 2) / 2)),
        LINE,
        _normals((0.3, -20, 1), (0.7, 200, 1)),
    ),
    "two spikes": Case(
        lambda x: _two_normals(x, 0.5, 3, 700, 0.01),
        LINE,
        _normals((0.5, 3, 0.01), (0.5, 700, 0.01)),
        noisy=True,
    ),
    "spike on a slope": Case(
        lambda x: log(exp(-x * x / 2) + 20 * exp(-200 * (x - 3) ** 2)),
        LINE,
        _normals((0.5, 0, 1), (0.5, 3, 0.05)),
    ),
    "ripples": Case(lambda x: log(2 + jnp.cos(20 * x)) - abs(x), LINE, Rippled()),
}

# In place of the law, what the failure must say.
BAD = {
    "flat on the line": Case(lambda x: 0 * x, LINE, "no finite integral.*inf.*`support`"),
    "1 / x at 0": Case(lambda x: -log(x), UNIT, "no finite integral.* x = 0\\."),
    "1 / x at infinity": Case(lambda x: -log(x), (1, inf), "no finite integral.* x = inf"),
    "wrong sign": Case(lambda x: x * x, LINE, "no finite integral"),
    "ended by overflow": Case(lambda x: -log1p(x**4) / 4, LINE, "no finite integral"),
    "beyond the floats": Case(lambda x: -1.01 * log(x), (1, inf), "x = inf.*floats.*logarithm"),
    "pole on a float": Case(lambda x: -log(abs(x - 0.3)) / 2, UNIT, "x = 0.3.*`breakpoints`"),
    "pole between floats": Case(lambda x: -log(abs(x * x - 0.3)), UNIT, "x = 0.547.*pole"),
    "NaN inside": Case(lambda x: log(x * x - 1) - x * x, LINE, "NaN near.*`support`"),
    "no mass": Case(lambda x: 0 * x - inf, LINE, "no mass.*`center`"),
    "all NaN": Case(lambda x: x * jnp.nan, UNIT, "no mass"),
    "all inf": Case(lambda x: x + inf, UNIT, r"\+inf"),
    "endless ripples": Case(lambda x: 2 * log(abs(jnp.sinc(x))), LINE, "rough.*`max_intervals`"),
}


def choose(index, cases, *arguments):
    """The function of the case at a traced index, so that one compilation serves them all."""
    functions = list(dict.fromkeys(case.function for case in cases))
    branch = jnp.array([functions.index(case.function) for case in cases])[index]
    return lambda x: jax.lax.switch(branch, functions, x, *arguments)
