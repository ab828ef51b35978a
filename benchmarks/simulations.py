"""Whole simulations, written once and run on jaxrv and on `jax.random`."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

import jaxrv
from benchmarks.harness import Jitted, Peer, Row, row


def gillespie(random, key, birth, death, steps=150):
    """The time and the population after so many events of a birth-death process."""

    def step(state, key):
        time, population = state
        rates = jnp.stack([birth, death * population])
        for_event, for_wait = random.split(key)
        event = random.categorical(for_event, jnp.log(rates))
        wait = random.exponential(for_wait, dtype=rates.dtype) / rates.sum()
        return (time + wait, population + jnp.where(event == 0, 1, -1)), None

    start = (jnp.zeros_like(birth), jnp.asarray(10))
    return jax.lax.scan(step, start, random.split(key, steps))[0]


def particle_filter(random, key, observations, particles=1000):
    """The bootstrap filter's means, for an autoregression observed with noise."""

    def step(x, inputs):
        key, y = inputs
        for_moves, for_ancestors = random.split(key)
        x = 0.9 * x + random.normal(for_moves, x.shape, x.dtype)
        weights = jax.nn.softmax(-0.5 * (y - x) ** 2)
        x = x[random.choice(for_ancestors, particles, (particles,), p=weights)]
        return x, x.mean()

    keys = random.split(key, len(observations))
    return jax.lax.scan(step, jnp.zeros(particles, observations.dtype), (keys, observations))[1]


def _many(simulation, count, *parameters):
    def jitted(random):
        axes = (0, *[None] * len(parameters))
        mapped = jax.vmap(functools.partial(simulation, random), axes)
        return Jitted(mapped, jax.random.split(jax.random.key(0), count), *parameters)

    return Row(jitted(jaxrv), [Peer("jax.random", jitted(jax.random), 1.5)])


@row("Gillespie run, 150 steps of 4,000 paths", fixed=True)
def _(size):
    return _many(gillespie, 4000, *map(size.dtype.type, (2.0, 0.1)))


@row("particle filter, 50 steps of 32 filters of 1,000", fixed=True)
def _(size):
    observations = np.random.default_rng(0).normal(size=50).astype(size.dtype)
    return _many(particle_filter, 32, observations)
