"""A NumPyro model with a truncated prior, sampled by NUTS.

A mass is known to be positive, but five noisy readings of it average below zero. With a truncated
normal prior the posterior is again a truncated normal, so the answer can be checked.
"""

import jax
import numpy as np
import numpyro
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS
from scipy import stats

import jaxrv
from jaxrv.interop import to_numpyro

READINGS = np.array([-0.9, 0.4, -0.3, -1.1, 0.2])  # made up, with a noise of standard deviation 1
PRIOR_MEAN, PRIOR_SD = 1.0, 2.0


def model(readings):
    prior = jaxrv.truncate(jaxrv.Normal(PRIOR_MEAN, PRIOR_SD), lower=0)
    mass = numpyro.sample("mass", to_numpyro(prior))
    with numpyro.plate("reading", len(readings)):
        numpyro.sample("readings", to_numpyro(jaxrv.Normal(mass, 1)), obs=readings)


def main():
    mcmc = MCMC(NUTS(model), num_warmup=500, num_samples=4000, progress_bar=False)
    mcmc.run(jax.random.key(0), READINGS)
    mass = np.asarray(mcmc.get_samples()["mass"], float)
    stderr = mass.std() / np.sqrt(effective_sample_size(mass[None]))

    variance = 1 / (len(READINGS) + PRIOR_SD**-2)
    center = variance * (READINGS.sum() + PRIOR_MEAN / PRIOR_SD**2)
    exact = stats.truncnorm.mean(-center / variance**0.5, np.inf, center, variance**0.5)
    print(f"posterior mean {mass.mean():.4f} +- {stderr:.4f}, exact {exact:.4f}")
    return mass.mean(), stderr, exact


if __name__ == "__main__":
    main()
