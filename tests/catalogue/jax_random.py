"""The rest of the names that `jax.random` has."""

import dataclasses

import numpy as np
from scipy import special, stats

import jaxrv
from tests.catalogue.entries import Law, Sampler


class _DoubleMaxwell(stats.rv_continuous):
    def _cdf(self, x):
        tail = stats.maxwell.sf(abs(x)) / 2
        return np.where(x < 0, tail, 1 - tail)

    def _sf(self, x):
        return self._cdf(-x)

    def _ppf(self, u):
        return np.sign(u - 0.5) * stats.maxwell.isf(2 * np.minimum(u, 1 - u))


double_maxwell = _DoubleMaxwell()
SIGNS = stats.rv_discrete(values=([-1, 1], [0.5, 0.5]))()


def wald(mean, lam=1.0):
    return stats.invgauss(mean / lam, scale=lam)


@dataclasses.dataclass
class WaldTwin:
    """The tails of a Wald law, at ratios of the parameters where SciPy's overflow."""

    mean: float
    lam: float

    def _terms(self, x):
        x = np.clip(x, 1e-200, 1e200)
        a, b = (np.sqrt(self.lam / x) * (x / self.mean + sign) for sign in (-1, 1))
        return a, np.exp(-a * a / 2) * special.erfcx(b / np.sqrt(2)) / 2

    def cdf(self, x):
        a, rest = self._terms(x)
        return special.ndtr(a) + rest

    def sf(self, x):
        a, rest = self._terms(x)
        return special.ndtr(-a) - rest


@dataclasses.dataclass
class GeneralizedNormalTwin:
    """The tails of a generalised normal law, also where |x|^p underflows."""

    p: float

    def cdf(self, x):
        x = np.asarray(x)
        a, power = 1 / self.p, abs(x) ** self.p
        flat = 1 - abs(x) / special.gamma(1 + a)
        tail = np.where(power < 1e-20, flat, special.gammaincc(a, power)) / 2
        return np.where(x < 0, tail, 1 - tail)

    def sf(self, x):
        return self.cdf(np.negative(x))


class _ShapeRequired(Sampler):
    def __call__(self, key, *values, shape=None, **keywords):
        return super().__call__(key, *values, shape=shape, **keywords)


class _ShapeInFront(Sampler):
    """Its `shape` leaves out that of the parameters."""

    def __call__(self, key, *values, **keywords):
        if values and np.ndim(values[0]) and isinstance(keywords.get("shape"), tuple):
            keywords["shape"] = keywords["shape"][: -np.ndim(values[0])]
        elif values and np.ndim(values[0]):
            keywords.pop("shape", None)
        return super().__call__(key, *values, **keywords)


SAMPLERS = [
    Sampler("maxwell", {"scale": 2.0}, stats.maxwell(scale=2)),
    _ShapeInFront(
        "double_sided_maxwell", {"scale": 2.0, "loc": 1.0}, double_maxwell(1, 2), costly=True
    ),
    Sampler(
        "generalized_normal",
        {"p": 1.5, "scale": 2.0, "loc": 1.0},
        stats.gennorm(1.5, 1, 2),
        smooth=False,
        costly=True,
    ),
    Sampler("wald", {"mean": 1.5, "lam": 2.0}, wald(1.5, 2), smooth=False),
    Sampler("ball", {"p": 3.0}, options={"d": 3}, event=(3,), smooth=False, costly=True),
    Sampler("orthogonal", {}, options={"n": 3}, event=(3, 3)),
    Sampler("rademacher", {}, SIGNS, counts=True),
    _ShapeRequired(
        "randint", {"maxval": 37}, stats.randint(0, 37), options={"minval": 0}, counts=True
    ),
    Sampler(
        "multinomial",
        {"n": 50, "p": [0.1, 0.3, 0.6]},
        bad=2.5,
        event=(3,),
        counts=True,
        costly=True,
    ),
]

LAWS = [
    Law("Maxwell", jaxrv.Maxwell, (2.0,), stats.maxwell(scale=2), costly=True),
    Law(
        "GeneralizedNormal",
        jaxrv.GeneralizedNormal,
        (1.5, 1.0, 2.0),
        stats.gennorm(1.5, 1, 2),
        costly=True,
    ),
    Law("Wald", jaxrv.Wald, (1.5, 2.0), wald(1.5, 2), costly=True),
    Law("F", jaxrv.F, (5.0, 9.0), stats.f(5, 9), costly=True),
]
