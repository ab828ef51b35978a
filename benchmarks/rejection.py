"""The rejection methods."""

import jax
import numpy as np
from scipy.stats import sampling

import jaxrv
from benchmarks.harness import Jitted, Peer, Row, row

RNG = np.random.default_rng(0)
BOUND = 2 * np.exp(-0.5).item()  # of exp(-x^2 / 2) over 1 / (1 + x^2)
V_MAX = np.sqrt(2 / np.e).item()


class _Normal:
    def pdf(self, x):
        return np.exp(-x * x / 2)

    def dpdf(self, x):
        return -x * self.pdf(x)


def _log_normal(x):
    return -x * x / 2


def _normal_from_cauchy(size):
    """Vectorised NumPy, with just enough candidates that one round all but always does."""
    kept = np.empty(0, size.dtype)
    while kept.size < size.n:
        count = int(1.53 * (size.n - kept.size)) + 10
        x = np.tan(np.pi * (RNG.random(count, size.dtype) - 0.5))
        square = x * x
        accepted = RNG.random(count, size.dtype) * BOUND <= np.exp(-square / 2) * (1 + square)
        kept = np.concatenate([kept, x[accepted]]) if kept.size else x[accepted]
    return kept[: size.n]


@row("rejection, normal from Cauchy")
def _(size):
    def draw(key, log_bound):
        return jaxrv.rejection(key, _log_normal, jaxrv.Cauchy(), size.n, log_bound=log_bound)

    ours = Jitted(draw, jax.random.key(0), np.log(np.pi * BOUND).item())
    return Row(ours, [Peer("NumPy", lambda: _normal_from_cauchy(size), 1.5)])


@row("rejection, normal from Cauchy, bound found")
def _(size):
    draw = lambda key: jaxrv.rejection(key, _log_normal, jaxrv.Cauchy(), size.n)
    return Row(Jitted(draw, jax.random.key(0)), [Peer("NumPy", lambda: _normal_from_cauchy(size))])


@row("ratio_of_uniforms, normal, box found")
def _(size):
    ours = Jitted(lambda key: jaxrv.ratio_of_uniforms(key, _log_normal, size.n), jax.random.key(0))
    peer = sampling.RatioUniforms(_Normal().pdf, umax=1, vmin=-V_MAX, vmax=V_MAX, random_state=RNG)
    return Row(ours, [Peer("RatioUniforms", lambda: peer.rvs(size.n), 1)])


@row("rejection from a built envelope, normal")
def _(size):
    def draw(key, hat):
        return jaxrv.rejection(key, _log_normal, hat, size.n, log_bound=hat.log_bound)

    ours = Jitted(draw, jax.random.key(0), jaxrv.envelope(_log_normal))
    peer = sampling.TransformedDensityRejection(_Normal(), random_state=RNG)
    return Row(ours, [Peer("TransformedDensityRejection", lambda: peer.rvs(size.n), 1)])
