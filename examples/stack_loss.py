"""Exact posterior draws of five parameters with no proposal to invent, beside NumPyro's NUTS.

The data are 21 days of a plant that oxidises ammonia, from Brownlee, "Statistical Theory and
Methodology in Science and Engineering" (1965), and are in the public domain. The loss of ammonia up
the stack is regressed on three settings. A few days are outliers, so the errors have Student's law.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions

import jaxrv

LOSS = np.array([42, 37, 37, 28, 18, 18, 19, 20, 15, 14, 14, 13, 11, 12, 8, 7, 8, 8, 9, 15, 15])
AIR_FLOW = [80, 80, 75, 62, 62, 62, 62, 62, 58, 58, 58, 58, 58, 58, 50, 50, 50, 50, 50, 56, 70]
WATER_TEMPERATURE = [
    27,
    27,
    25,
    24,
    22,
    23,
    24,
    24,
    23,
    18,
    18,
    17,
    18,
    19,
    18,
    18,
    19,
    19,
    20,
    20,
    20,
]
ACID = [89, 88, 90, 87, 87, 87, 93, 93, 87, 80, 89, 88, 82, 93, 89, 86, 72, 79, 80, 82, 91]
DESIGN = np.column_stack([np.ones(21), AIR_FLOW, WATER_TEMPERATURE, ACID])
SPREAD = np.array([100.0, 5, 5, 5])  # of the normal priors of the coefficients
DRAWS = 10_000


def log_likelihood(p):
    return jaxrv.StudentT(4, DESIGN @ p["coefficients"], p["scale"]).log_prob(LOSS).sum()


def by_nuts(key):
    def model():
        p = {
            "coefficients": numpyro.sample("coefficients", distributions.Normal(0, SPREAD)),
            "scale": numpyro.sample("scale", distributions.Exponential(0.2)),
        }
        numpyro.factor("loss", log_likelihood(p))

    kernel = numpyro.infer.NUTS(model, dense_mass=True)
    chain = numpyro.infer.MCMC(kernel, num_warmup=1000, num_samples=DRAWS, progress_bar=False)
    chain.run(key)
    return chain.get_samples()


def main():
    first, second = jax.random.split(jax.random.key(0))
    prior = {"coefficients": jaxrv.Normal(jnp.zeros(4), SPREAD), "scale": jaxrv.Exponential(0.2)}
    draws, info = jaxrv.posterior(first, prior, log_likelihood, DRAWS, method="fitted")
    print(f"acceptance rate {info.acceptance_rate:.2f}, log evidence {info.log_normalizer:.2f}")

    exact, chain = (
        np.column_stack([x["coefficients"], x["scale"]]) for x in (draws, by_nuts(second))
    )
    names = ["intercept", "air flow", "water temperature", "acid", "scale"]
    for name, ours, theirs in zip(names, exact.T, chain.T, strict=True):
        summary = "{:7.2f} +- {:5.2f}".format
        print(
            f"{name:18} exact",
            summary(ours.mean(), ours.std()),
            " NUTS",
            summary(theirs.mean(), theirs.std()),
        )
    return exact, chain


if __name__ == "__main__":
    main()
