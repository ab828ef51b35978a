"""The named continuous samplers."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxrv
from benchmarks.harness import Jitted, Peer, Row, approximate_peer, mkl_peer, row, tfp_peer

RNG = np.random.default_rng(0)


def _named(name, size, parameters, numpy, targets, tfp=None, mkl=()):
    def jitted(library):
        sampler = getattr(library, name)
        return Jitted(
            lambda key, *p: sampler(key, *p, shape=(size.n,)), jax.random.key(0), *parameters
        )

    peers = [Peer("jax.random", jitted(jax.random), targets[0]), Peer("NumPy", numpy, targets[1])]
    peers += [*mkl, *approximate_peer(name, *parameters, shape=(size.n,))]
    return Row(jitted(jaxrv), peers + (tfp_peer(tfp, *parameters) if tfp else []))


@row("filling an array, with no draws")
def _(size):
    return Row(Jitted(lambda x: jnp.full(size.n, x), size.dtype.type(1)), [])


@row("uniform (the floor)")
def _(size):
    return _named("uniform", size, (), lambda: RNG.random(size.n, size.dtype), (None, None))


@row("exponential")
def _(size):
    numpy = lambda: RNG.standard_exponential(size.n, size.dtype)
    return _named("exponential", size, (), numpy, (2, 1.5))


@row("normal")
def _(size):
    numpy = lambda: RNG.standard_normal(size.n, size.dtype)
    mkl = mkl_peer(lambda rng: rng.standard_normal(size.n), 1.25)
    return _named("normal", size, (), numpy, (2, 2.5), mkl=mkl)


@row("gamma(2.5)")
def _(size):
    numpy = lambda: RNG.standard_gamma(2.5, size.n, size.dtype)
    tfp = lambda tfd, key, a: tfd.Gamma(a, jnp.ones_like(a)).sample(size.n, key)
    mkl = mkl_peer(lambda rng: rng.standard_gamma(2.5, size.n), 3)
    return _named("gamma", size, (size.dtype.type(2.5),), numpy, (40, 2), tfp, mkl)


@row("gamma, a shape per element")
def _(size):
    a = RNG.lognormal(size=size.n).astype(size.dtype)
    tfp = lambda tfd, key, a: tfd.Gamma(a, jnp.ones((), a.dtype)).sample((), key)
    return _named(
        "gamma", size, (a,), lambda: RNG.standard_gamma(a, dtype=size.dtype), (40, 2), tfp
    )


@row("beta(2, 4)")
def _(size):
    shapes = tuple(map(size.dtype.type, (2, 4)))
    tfp = lambda tfd, key, a, b: tfd.Beta(a, b).sample(size.n, key)
    mkl = mkl_peer(lambda rng: rng.beta(2, 4, size.n), 1.5)
    return _named("beta", size, shapes, lambda: RNG.beta(2, 4, size.n), (30, 2), tfp, mkl)


def _transformed(transform, name, count, parameters, target):
    def jitted(library):
        sampler = getattr(library, name)
        keys = jax.random.split(jax.random.key(0), count)
        return Jitted(
            lambda keys, *p: transform(lambda key: sampler(key, *p), keys), keys, *parameters
        )

    return Row(jitted(jaxrv), [Peer("jax.random", jitted(jax.random), target)])


def _vmap(function, keys):
    return jax.vmap(function)(keys)


@row("one gamma per key, under vmap")
def _(size):
    return _transformed(_vmap, "gamma", size.n, (2.5,), 5)


@row("one normal per key, under vmap")
def _(size):
    return _transformed(_vmap, "normal", size.n, (), 1)


@row("one gamma per step of a scan, 1/64 as many")
def _(size):
    return _transformed(jax.lax.map, "gamma", max(size.n // 64, 1), (2.5,), 1)


@row("normal truncated to (1, 3]")
def _(size):
    def jitted(library):
        draw = lambda key, lower, upper: library.truncated_normal(key, lower, upper, (size.n,))
        return Jitted(draw, jax.random.key(0), 1.0, 3.0)

    scipy = lambda: stats.truncnorm.rvs(1, 3, size=size.n, random_state=RNG)
    peers = [Peer("jax.random", jitted(jax.random), 1), Peer("truncnorm", scipy, 30)]
    return Row(jitted(jaxrv), peers)
