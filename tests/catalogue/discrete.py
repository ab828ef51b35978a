"""Counts and tables."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from scipy import stats

import jaxrv
from tests.catalogue.entries import Law, Sampler

SAMPLERS = [
    Sampler(
        "relaxed_categorical",
        {"logits": [0.5, -1.0, 2.0], "temperature": 2.0},
        bad=[0.0, np.inf, 0.0],
        event=(3,),
    ),
    Sampler("bernoulli", {"p": 0.3}, stats.bernoulli(0.3), counts=True),
    Sampler("geometric", {"p": 0.2}, stats.geom(0.2), bad=0.0, counts=True),
    Sampler("poisson", {"lam": 14.5}, stats.poisson(14.5), counts=True),
    Sampler("binomial", {"n": 100, "p": 0.7}, stats.binom(100, 0.7), bad=2.5, counts=True),
]


def _table(weight):
    return jaxrv.Discrete(jnp.array([weight, 0, 1, 2, 1]), [7, 20, -2, 3, 7])


def _poisson(lam):
    return jaxrv.from_logpmf(lambda k: k * jnp.log(lam) - gammaln(k + 1), (0, 63))


LAWS = [
    Law("Bernoulli", jaxrv.Bernoulli, (0.3,), stats.bernoulli(0.3), discrete=True),
    Law("Geometric", jaxrv.Geometric, (0.2,), stats.geom(0.2), discrete=True),
    Law("Poisson", jaxrv.Poisson, (7.5,), stats.poisson(7.5), discrete=True),
    Law("Binomial", jaxrv.Binomial, (40, 0.3), stats.binom(40, 0.3), discrete=True),
    Law(
        "Discrete",
        _table,
        (4.0,),
        stats.rv_discrete(values=([-2, 3, 7], [1 / 8, 2 / 8, 5 / 8]))(),
        discrete=True,
    ),
    Law("from_logpmf", _poisson, (3.5,), stats.poisson(3.5), discrete=True),
]
