"""The normal on a box and a copula, beside plain normal vectors."""

import jax
import numpy as np

import jaxrv
from benchmarks.harness import Jitted, Peer, Row, row

DRAWS, SIZE = 10**5, 20


def _beside_plain(size, draw, target):
    def plain(key, mean, cov):
        return jaxrv.multivariate_normal(key, mean, cov, (DRAWS,))

    cov = (0.5 + 0.5 * np.eye(SIZE)).astype(size.dtype)
    arguments = jax.random.key(0), np.zeros(SIZE, size.dtype), cov
    peer = Peer("plain multivariate_normal", Jitted(plain, *arguments), target)
    return Row(Jitted(draw, *arguments), [peer])


@row("normal in 20 dimensions on a box of probability 1e-8, 10^5 draws", fixed=True)
def _(size):
    def draw(key, mean, cov):
        return jaxrv.truncate(jaxrv.MultivariateNormal(mean, cov), 3.0).sample(key, DRAWS)

    return _beside_plain(size, draw, 1 / 25)


@row("Gaussian copula of 20 exponentials, 10^5 draws", fixed=True)
def _(size):
    def draw(key, mean, corr):
        return jaxrv.Copula(corr, jaxrv.Exponential(1 + mean)).sample(key, DRAWS)

    return _beside_plain(size, draw, None)
