"""Sobol' points, resampling and the Gumbel-softmax law."""

import jax
import numpy as np
from scipy import special
from scipy.stats import qmc

import jaxrv
from benchmarks.harness import Jitted, Peer, Row, row

RNG = np.random.default_rng(0)
POINTS = 2**16


@row("sobol, 2^16 points in 16 dimensions", fixed=True)
def _(size):
    ours = Jitted(lambda key: jaxrv.sobol(key, POINTS, 16), jax.random.key(0))
    return Row(ours, [Peer("qmc.Sobol", lambda: qmc.Sobol(16, seed=RNG).random(POINTS), 2)])


@row("resample, systematic, 2^16", fixed=True)
def _(size):
    log_weights, key = RNG.normal(size=POINTS).astype(size.dtype), jax.random.key(0)
    choice = lambda key, p: jax.random.choice(key, POINTS, (POINTS,), p=p)
    peer = Peer("jax.random", Jitted(choice, key, special.softmax(log_weights)), 2)
    return Row(Jitted(jaxrv.resample, key, log_weights), [peer])


@row("relaxed_categorical, rows of 32")
def _(size):
    def by_hand(key, logits, temperature):
        return jax.nn.softmax((logits + jax.random.gumbel(key, logits.shape)) / temperature)

    logits = RNG.normal(size=(max(size.n // 32, 1), 32)).astype(size.dtype)
    arguments = jax.random.key(0), logits, 0.5
    peer = Peer("jax.random", Jitted(by_hand, *arguments), 1.5)
    return Row(Jitted(jaxrv.relaxed_categorical, *arguments), [peer])
