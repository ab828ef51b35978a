"""Counts from urns, ranks and mixtures, and the noncentral laws."""

import importlib.util

import jax
import numpy as np
from scipy.stats.sampling import DiscreteAliasUrn

import jaxrv
from benchmarks.harness import Jitted, Peer, Row, row

RNG = np.random.default_rng(0)
TARGET = 1.5


def _numpyro_peer(name, *parameters, size):
    if not importlib.util.find_spec("numpyro"):
        return []
    law = getattr(importlib.import_module("numpyro.distributions"), name)
    draw = lambda key, *values: law(*values).sample(key, (size.n,))
    return [Peer("NumPyro", Jitted(draw, jax.random.key(0), *parameters), TARGET)]


def _ours(name, size, *parameters):
    draw = lambda key, *values: getattr(jaxrv, name)(key, *values, size.n)
    return Jitted(draw, jax.random.key(0), *parameters)


def _against_numpy(name, *parameters, others=lambda size: []):
    @row(f"{name}({', '.join(map(str, parameters))})")
    def _(size):
        numpy = Peer("NumPy", lambda: getattr(RNG, name)(*parameters, size.n), TARGET)
        return Row(_ours(name, size, *parameters), [numpy, *others(size)])


_against_numpy(
    "negative_binomial",
    5.0,
    0.25,
    others=lambda size: _numpyro_peer("NegativeBinomialProbs", 5.0, 0.75, size=size),
)
_against_numpy("hypergeometric", 500, 700, 100)
_against_numpy("hypergeometric", 15, 15, 8)
_against_numpy("multivariate_hypergeometric", np.array([400, 300, 200, 100]), 100)
_against_numpy("zipf", 2.0)
_against_numpy("logseries", 0.9)
_against_numpy("noncentral_chisquare", 3.0, 2.0)
_against_numpy("noncentral_chisquare", 0.5, 40.0)
_against_numpy("noncentral_f", 3.0, 20.0, 2.0)


@row("beta_binomial(100, 2.0, 5.0)")
def _(size):
    numpy = Peer("NumPy", lambda: RNG.binomial(100, RNG.beta(2, 5, size.n)), TARGET)
    peers = [numpy, *_numpyro_peer("BetaBinomial", 2.0, 5.0, 100, size=size)]
    return Row(_ours("beta_binomial", size, 100, 2.0, 5.0), peers)


@row("zipf(1.1, n=50000)")
def _(size):
    draw = lambda key, a, n: jaxrv.zipf(key, a, size.n, n=n)
    weights = np.arange(1, 50_001) ** -1.1  # a table, since `scipy.stats.zipfian` takes minutes
    urn = lambda: DiscreteAliasUrn(weights, random_state=RNG).rvs(size.n)
    return Row(Jitted(draw, jax.random.key(0), 1.1, 50_000), [Peer("DiscreteAliasUrn", urn)])
