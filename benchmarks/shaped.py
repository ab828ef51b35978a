"""Skewed laws, and laws of angles, vectors and matrices.

A row of vectors draws a power of 2 of them, with about as many entries as another row has draws.
"""

import jax
import numpy as np
import numpyro.distributions as pyro
from scipy import stats

import jaxrv
from benchmarks.harness import Jitted, Peer, Row, row

RNG = np.random.default_rng(0)
TARGET = 1.5
SCALE = 0.5 + np.eye(4) / 2


def _add(title, name, parameters, *, entries=1, numpy=None, scipy=None, numpyro=None, **static):
    """`scipy` is a frozen law, `numpy` takes a count, and `numpyro` the parameters."""

    @row(title)
    def _(size):
        n, key = max(size.n >> (entries - 1).bit_length(), 1), jax.random.key(0)
        values = {label: np.asarray(x, size.dtype) for label, x in parameters.items()}
        ours = lambda key, values: getattr(jaxrv, name)(key, **values, **static, shape=n)
        peers = []
        if numpy:
            peers.append(Peer("NumPy", lambda: numpy(n), TARGET))
        if scipy:
            peers.append(Peer("SciPy", lambda: scipy.rvs(size=n, random_state=RNG), TARGET))
        if numpyro:
            theirs = lambda key, *values: numpyro(*values).sample(key, (n,))
            peers.append(Peer("NumPyro", Jitted(theirs, key, *values.values()), TARGET))
        return Row(Jitted(ours, key, values), peers)


_add(
    "vonmises(0.5, 4)",
    "vonmises",
    {"mu": 0.5, "kappa": 4},
    numpy=lambda n: RNG.vonmises(0.5, 4, n),
    numpyro=pyro.VonMises,
)
_add(
    "inverse_gamma(2.5)",
    "inverse_gamma",
    {"a": 2.5},
    numpy=lambda n: 1 / RNG.standard_gamma(2.5, n, np.float32),
    numpyro=pyro.InverseGamma,
)
_add("skew_normal(3)", "skew_normal", {"a": 3}, scipy=stats.skewnorm(3))
_add(
    "generalized_extreme_value(0.2)",
    "generalized_extreme_value",
    {"xi": 0.2},
    scipy=stats.genextreme(-0.2),
)
_add(
    "generalized_pareto(0.2)",
    "generalized_pareto",
    {"xi": 0.2},
    numpy=lambda n: 5 * RNG.pareto(5, n),
    scipy=stats.genpareto(0.2),
)
_add("stable(1.5, 0.5)", "stable", {"alpha": 1.5, "beta": 0.5}, scipy=stats.levy_stable(1.5, 0.5))
for d in (3, 64):
    _add(
        f"vonmises_fisher, {d} dimensions",
        "vonmises_fisher",
        {"mu": np.full(d, d**-0.5), "kappa": 10},
        entries=d,
        scipy=stats.vonmises_fisher(np.full(d, d**-0.5), 10),
    )
_add(
    "multivariate_t, 4 dimensions",
    "multivariate_t",
    {"loc": np.zeros(4), "scale": SCALE, "df": 5},
    entries=4,
    scipy=stats.multivariate_t(np.zeros(4), SCALE, 5),
    numpyro=lambda loc, scale, df: pyro.MultivariateStudentT(
        df, loc, jax.numpy.linalg.cholesky(scale)
    ),
)
_add(
    "wishart, 4 by 4",
    "wishart",
    {"df": 6, "scale": SCALE},
    entries=16,
    scipy=stats.wishart(6, SCALE),
    numpyro=lambda df, scale: pyro.Wishart(df, scale_matrix=scale),
)
_add(
    "lkj_cholesky, 4 by 4",
    "lkj_cholesky",
    {"eta": 2},
    entries=16,
    numpyro=lambda eta: pyro.LKJCholesky(4, eta),
    d=4,
)
