"""Counts and tables."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from scipy.stats.sampling import DiscreteAliasUrn

import jaxrv
from benchmarks.harness import Jitted, Peer, Row, approximate_peer, mkl_peer, row, tfp_peer

RNG = np.random.default_rng(0)


def _against_jax_and_numpy(call, parameters, numpy, targets=(None, None)):
    """`call(library, key, *parameters)` is the same for jaxrv and for jax.random."""

    def jitted(library):
        return Jitted(lambda *args: call(library, *args), jax.random.key(0), *parameters)

    peers = [Peer("jax.random", jitted(jax.random), targets[0]), Peer("NumPy", numpy, targets[1])]
    return Row(jitted(jaxrv), peers)


@row("Poisson, a rate per element")
def _(size):
    lam = np.exp(RNG.uniform(np.log(0.1), np.log(100), size.n)).astype(size.dtype)
    call = lambda library, key, lam: library.poisson(key, lam)
    work = _against_jax_and_numpy(call, (lam,), lambda: RNG.poisson(lam), (10, 1.5))
    tfp = tfp_peer(lambda tfd, key, lam: tfd.Poisson(lam).sample((), key), lam)
    mkl = mkl_peer(lambda rng: rng.poisson(lam), 1)
    return Row(work.ours, work.peers + mkl + approximate_peer("poisson", lam) + tfp)


@row("Poisson(100)")
def _(size):
    call = lambda library, key, lam: library.poisson(key, lam, (size.n,))
    work = _against_jax_and_numpy(call, (100.0,), lambda: RNG.poisson(100, size.n), (None, 8))
    mkl = mkl_peer(lambda rng: rng.poisson(100, size.n))
    return Row(work.ours, work.peers + mkl + approximate_peer("poisson", 100.0, shape=(size.n,)))


@row("binomial(100, 0.3)")
def _(size):
    call = lambda library, key, n, p: library.binomial(key, n, p, (size.n,))
    work = _against_jax_and_numpy(call, (100, 0.3), lambda: RNG.binomial(100, 0.3, size.n), (10, 2))
    return Row(work.ours, work.peers + mkl_peer(lambda rng: rng.binomial(100, 0.3, size.n), 5))


@row("bernoulli(0.3)")
def _(size):
    call = lambda library, key, p: library.bernoulli(key, p, (size.n,))
    return _against_jax_and_numpy(call, (0.3,), lambda: RNG.random(size.n, size.dtype) < 0.3)


@row("geometric(0.3)")
def _(size):
    call = lambda library, key, p: library.geometric(key, p, (size.n,))
    return _against_jax_and_numpy(call, (0.3,), lambda: RNG.geometric(0.3, size.n))


def _weights(entries, size):
    return RNG.exponential(size=entries).astype(size.dtype)


def _built_table(entries, size):
    weights = _weights(entries, size)
    urn, table = DiscreteAliasUrn(weights, random_state=RNG), jaxrv.Discrete(weights)
    ours = Jitted(lambda table, key: table.sample(key, size.n), table, jax.random.key(0))
    return Row(ours, [Peer("DiscreteAliasUrn", lambda: urn.rvs(size.n), 4)])


def _building(entries, size):
    weights = _weights(entries, size)
    urn = lambda: DiscreteAliasUrn(weights)
    return Row(
        Jitted(jaxrv.Discrete, weights),
        [Peer("DiscreteAliasUrn", urn, 1 if entries == 10**6 else None)],
    )


def _choice(entries, draws, replace, size):
    p = _weights(entries, size).astype(float)
    p /= p.sum()
    call = lambda library, key, p: library.choice(key, entries, (draws,), replace, p)
    return _against_jax_and_numpy(call, (p,), lambda: RNG.choice(entries, draws, replace, p))


for power in (3, 6):
    row(f"a built table of 10^{power}")(lambda size, n=10**power: _built_table(n, size))
for power in (4, 5, 6):
    row(f"building a table of 10^{power}", fixed=True)(lambda size, n=10**power: _building(n, size))
for power in (3, 6):
    row(f"choice among 10^{power}")(lambda size, n=10**power: _choice(n, size.n, True, size))
row("choice of 100 among 10^6", fixed=True)(lambda size: _choice(10**6, 100, True, size))
row("choice of 100 among 10^6, no replacement", fixed=True)(
    lambda size: _choice(10**6, 100, False, size)
)


def _categorical(width, size, target=None):
    logits = RNG.normal(size=(max(size.n // width, 1), width)).astype(size.dtype)
    call = lambda library, key, logits: library.categorical(key, logits)
    numpy = lambda: np.argmax(logits + RNG.gumbel(size=logits.shape), axis=-1)
    return _against_jax_and_numpy(call, (logits,), numpy, (target, None))


row("categorical, one draw from each row of 8")(lambda size: _categorical(8, size, 2))
row("categorical, one draw from each row of 1024")(lambda size: _categorical(1024, size))


@row("building a table by from_logpmf, on all counts", fixed=True)
def _(size):
    def build(lam):
        return jaxrv.from_logpmf(lambda k: k * jnp.log(lam) - gammaln(k + 1), (0, jnp.inf))

    return Row(Jitted(build, 1000.0), [])
