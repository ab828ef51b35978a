"""What `benchmarks.validate` draws. Parameters are exact in float32."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxrv
from tests.catalogue.elementary import bridge


@dataclasses.dataclass(frozen=True)
class Case:
    name: str
    draw: Callable  # (key, count) -> draws
    law: object


def named(name, law, *settings, **options):
    """One case for each setting of the positional parameters. `law` maps it to SciPy's."""
    cases = []
    for setting in settings or [()]:
        values = [
            x if isinstance(x, int) else np.float32(x).item()
            for x in (setting if isinstance(setting, tuple) else (setting,))
        ]

        def draw(key, count, values=values):
            return getattr(jaxrv, name)(key, *values, shape=count, **options)

        shown = [f"{x:g}" for x in values] + [f"{k}={v}" for k, v in options.items()]
        cases.append(Case(f"{name}({', '.join(shown)})", draw, law(*values)))
    return cases


def custom(name, law, draw):
    return [Case(name, jax.jit(draw, static_argnums=1), law)]


def built(name, law, build):
    cached = functools.cache(lambda x64: build())
    return [
        Case(name, lambda key, count: cached(jax.config.jax_enable_x64).sample(key, count), law)
    ]


class Table(stats.rv_discrete):
    """Integers from 0 with weights in proportion to k + 1."""

    def _get_support(self, n):
        return 0, n - 1

    def _cdf(self, k, n):
        return (np.floor(k) + 1) * (np.floor(k) + 2) / (n * (n + 1.0))

    def _ppf(self, u, n):
        return np.ceil((np.sqrt(1 + 4 * u * n * (n + 1.0)) - 3) / 2)


class Truncated(NamedTuple):
    """A law of SciPy's on lower < X <= upper, which must not be far in a tail."""

    law: object
    lower: float
    upper: float

    def support(self):
        return self.lower, self.upper

    def _part(self, function, x, end):
        mass = self.law.cdf(self.upper) - self.law.cdf(self.lower)
        return (function(np.clip(x, self.lower, self.upper)) - function(end)) / mass

    def cdf(self, x):
        return self._part(self.law.cdf, x, self.lower)

    def sf(self, x):
        return self._part(self.law.sf, x, self.upper)

    def ppf(self, u):
        return self.law.ppf((1 - u) * self.law.cdf(self.lower) + u * self.law.cdf(self.upper))

    def isf(self, q):
        return self.law.isf((1 - q) * self.law.sf(self.upper) + q * self.law.sf(self.lower))


def ramp(size):
    return jnp.arange(1.0, size + 1)


def in_calls_of(count_each, draw):
    """The same draws from many small calls, which take other paths than one large call."""
    return lambda key, count: jax.vmap(lambda k: draw(k, count_each))(
        jax.random.split(key, count // count_each)
    ).ravel()


def log_normal(x):
    return -x * x / 2


COV = np.array([[4, 1.5], [1.5, 1]])
BELOW_ONE, table = 1 - 2.0**-24, Table()

CASES = [
    *named("uniform", stats.uniform),
    *named("normal", stats.norm),
    *named("normal", stats.norm, method="box_muller"),
    *named("exponential", stats.expon),
    *named("cauchy", stats.cauchy),
    *named("laplace", stats.laplace),
    *named("logistic", stats.logistic),
    *named("gumbel", stats.gumbel_r),
    *named("arcsine", stats.arcsine),
    *named("rayleigh", lambda s: stats.rayleigh(scale=s), 2.0),
    *named("pareto", stats.pareto, 0.05, 50.0),
    *named("power", stats.powerlaw, 0.05, 50.0),
    *named("weibull", stats.weibull_min, 0.1, 20.0),
    *named("lognormal", stats.lognorm, 0.01, 10.0),
    *named("rayleigh_bridge", bridge, -100.0, 0.0, 10.0),
    *named("triangular", lambda a, m, b: stats.triang(m), (0.0, 0.0, 1.0), (0.0, 0.3, 1.0)),
    *custom(
        "multivariate_normal, x - y",
        stats.norm(0, 2**0.5),
        lambda key, n: jaxrv.multivariate_normal(key, [0, 0], COV, n) @ jnp.array([1.0, -1.0]),
    ),
    # The boost below a shape of 1, and the series that takes over between shapes of 10 and 10^4.
    *named("gamma", stats.gamma, 1e-6, 0.02, BELOW_ONE, 1.0, 2.5, 100.0, 1e4, 1e6),
    *named("gamma", stats.gamma, 3.0, method="exponential_sum"),
    *named("gamma", stats.gamma, 2.5, method="inversion"),
    *named("chisquare", stats.chi2, 3.0, method="normal_squares"),
    *named("loggamma", stats.loggamma, 1e-3, 30.0),
    *named("beta", stats.beta, (0.01, 0.01), (0.5, 4.0), (2.0, 4.0), (1e5, 3e5), (1e6, 0.5)),
    *named("t", stats.t, 0.1, 2.0, 1e5),
    *named("f", stats.f, (0.2, 0.3), (5.0, 1e4)),
    *custom(
        "dirichlet, the first",
        stats.beta(0.25, 3.5),
        lambda key, n: jaxrv.dirichlet(key, [0.25, 0.5, 3], n)[:, 0],
    ),
    *custom(
        "gamma(1.5), one a key",
        stats.gamma(1.5),
        in_calls_of(1, lambda key, n: jaxrv.gamma(key, 1.5, n)),
    ),
    # The far form beyond 9, and the narrow one under a width of 0.01.
    *named(
        "truncated_normal",
        stats.truncnorm,
        (1.0, 3.0),
        (0.0, np.inf),
        (8.99, np.inf),
        (9.01, np.inf),
        (-101.0, -100.0),
        (1.0, 1.0099),
        (1.0, 1.0101),
    ),
    *built(
        "truncate(Exponential, 200, 203)",
        stats.truncexpon(3, 200),
        lambda: jaxrv.truncate(jaxrv.Exponential(), 200, 203),
    ),
    *built("truncate(Cauchy, 0)", stats.halfcauchy(), lambda: jaxrv.truncate(jaxrv.Cauchy(), 0)),
    *named("bernoulli", stats.bernoulli, 1e-7, 0.3, 1 - 2.0**-22),
    *named("geometric", stats.geom, 0.999, 0.3, 1e-3, 1e-7),
    # Inversion below a mean of 10, and counts past 2^24.
    *named("poisson", stats.poisson, 1e-6, 0.5, 9.999, 10.0, 100.0, 1e6),
    # SciPy's Poisson tails are wrong at such rates. This binomial is within 1e-6 in variance.
    *named("poisson", lambda lam: stats.binom(2**51, lam / 2**51), 2e9),
    *named(
        "binomial",
        stats.binom,
        (1, 0.5),
        (19, 0.5),
        (20, 0.5),
        (100, 0.7),
        (10**9, 9.9e-9),
        (10**9, 1.01e-8),
        (2 * 10**9, 0.3),
        (10**8, 1 - 2.0**-22),
    ),
    *built("Discrete, 10^3", table(10**3), lambda: jaxrv.Discrete(ramp(10**3))),
    *built("Discrete, 10^7", table(10**7), lambda: jaxrv.Discrete(ramp(10**7))),
    *custom(
        "choice, by alias table",
        table(1000),
        lambda key, n: jaxrv.choice(key, 1000, (n,), p=ramp(1000)),
    ),
    *custom(
        "choice, by bisection",
        table(100),
        in_calls_of(64, lambda key, n: jaxrv.choice(key, 100, (n,), p=ramp(100))),
    ),
    *custom(
        "categorical, among few",
        table(5),
        in_calls_of(1, lambda key, n: jaxrv.categorical(key, jnp.log(ramp(5)), shape=(n,))),
    ),
    *built(
        "from_logpmf, Zipf(4)",
        stats.zipf(4),
        lambda: jaxrv.from_logpmf(lambda k: -4 * jnp.log(k), (1, np.inf)),
    ),
    *built("from_logpdf, normal", stats.norm(), lambda: jaxrv.from_logpdf(log_normal)),
    *built(
        "from_logpdf, Cauchy",
        stats.cauchy(),
        lambda: jaxrv.from_logpdf(lambda x: -jnp.log1p(x * x)),
    ),
    *built(
        "from_logpdf, gamma(1/2)",
        stats.gamma(0.5),
        lambda: jaxrv.from_logpdf(lambda x: -jnp.log(x) / 2 - x, (0, np.inf)),
    ),
    *custom(
        "rejection, normal from Cauchy",
        stats.norm(),
        lambda key, n: jaxrv.rejection(key, log_normal, jaxrv.Cauchy(), n)[0],
    ),
    *custom(
        "rejection from an envelope",
        stats.norm(),
        lambda key, n: jaxrv.rejection(key, log_normal, jaxrv.envelope(log_normal), n)[0],
    ),
    *custom(
        "ratio_of_uniforms, Cauchy",
        stats.cauchy(),
        lambda key, n: jaxrv.ratio_of_uniforms(key, lambda x: -jnp.log1p(x * x), n)[0],
    ),
    # Short streams are not staged, small p take more digits, and a bound far from the mean is met
    # by a series.
    *custom("normal, 64 a key", stats.norm(), in_calls_of(64, jaxrv.normal)),
    *named("geometric", stats.geom, 9e-4),
    *named("truncated_normal", lambda a, b: stats.truncnorm(5, b, -5), (0.0, np.inf), loc=-5.0),
    # With a parameter for each element, a lone CPU draws in blocks.
    *custom(
        "truncated_normal, bounds per element",
        stats.truncnorm(1, 3),
        lambda key, n: jaxrv.truncated_normal(key, jnp.ones(n), 3.0),
    ),
    *named("gompertz", stats.gompertz, 1e-30, 1e7),
    *custom(
        "categorical, by a race",
        table(17),
        in_calls_of(1, lambda key, n: jaxrv.categorical(key, jnp.log(ramp(17)), shape=(n,))),
    ),
    # Many counts of one law come from a table, up to a variance of 2,048.
    *named("poisson", stats.poisson, 2048.0, 2049.0),
    *custom(
        "poisson(10), per element",
        stats.poisson(10),
        lambda key, n: jaxrv.poisson(key, jnp.full(n, 10.0)),
    ),
    *built(
        "truncate(Gamma(2.5), 1, 4)",
        Truncated(stats.gamma(2.5), 1, 4),
        lambda: jaxrv.truncate(jaxrv.Gamma(2.5), 1, 4),
    ),
    *built(
        "truncate(Poisson(2.5), 0)",
        Truncated(stats.poisson(2.5), 0, np.inf),
        lambda: jaxrv.truncate(jaxrv.Poisson(2.5), 0),
    ),
]
