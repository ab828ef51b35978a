"""A fitted posterior beside NumPyro's NUTS."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from scipy import special

import jaxrv
from benchmarks.harness import Jitted, Peer, Row, row

DRAWS = 2**16
WARM_UP = 500


def _log_likelihood(signed):
    return lambda coefficients: jax.nn.log_sigmoid(signed @ coefficients).sum()


def _fitted(key, signed):
    prior = jaxrv.Normal(jnp.zeros(5), 5.0)
    return jaxrv.posterior(key, prior, _log_likelihood(signed), DRAWS, method="fitted")[0]


def _nuts(count):
    def run(key, signed):
        potential = lambda b: b @ b / 50 - _log_likelihood(signed)(b)
        start, step = numpyro.infer.hmc.hmc(potential, algo="NUTS")
        state = start(jnp.zeros(5), WARM_UP, dense_mass=True, rng_key=key)
        advance = lambda state, _: ((state := step(state)), state.z)
        return jax.lax.scan(advance, state, length=WARM_UP + count)[1][WARM_UP:]

    return run


@row("posterior of a logistic regression, 2^16 effective draws with the fit", fixed=True)
def _(size):
    """Five coefficients and 1,000 rows. NUTS runs until its worst coordinate has as many."""
    rng, key = np.random.default_rng(0), jax.random.key(0)
    design = rng.normal(size=(1000, 5))
    signs = np.where(rng.random(1000) < special.expit(design @ [1, -2, 0.5, 0, 1]), 1, -1)
    signed = (signs[:, None] * design).astype(size.dtype)
    pilot = np.asarray(Jitted(_nuts(4000), key, signed)())
    each = numpyro.diagnostics.effective_sample_size(pilot[None]).min() / len(pilot)
    peer = Peer("NUTS", Jitted(_nuts(int(DRAWS / each)), key, signed), 5)
    return Row(Jitted(_fitted, key, signed), [peer])
