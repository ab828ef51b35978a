"""Quasi-Monte Carlo: Sobol' points through `.quantile`, against plain draws.

The quantile never decreases, so it keeps the even spread of the points. The integral is
E[exp(-(X1 + X2 + X3) / 4)] for independent gammas, which is (1 + 1/4)^-(a1 + a2 + a3).
"""

import jax
import matplotlib.pyplot as plt
import numpy as np

import jaxrv

SHAPES = np.array([0.5, 1.5, 3.0])
EXACT = 1.25 ** -SHAPES.sum()
SIZES = 2 ** np.arange(4, 15)
REPEATS = 16


def errors(draws):
    """The root mean square error over the repeats, after each number of draws in SIZES."""
    values = np.exp(-np.asarray(draws, float).sum(axis=-1) / 4)
    means = values.cumsum(axis=1)[:, SIZES - 1] / SIZES
    return np.sqrt(np.mean((means - EXACT) ** 2, axis=0))


def main():
    dist = jaxrv.Gamma(SHAPES)
    keys = jax.random.split(jax.random.key(1), REPEATS)
    points = jax.vmap(lambda key: jaxrv.sobol(key, SIZES[-1], 3))(keys)
    sobol = errors(dist.quantile(points))
    plain = errors(dist.sample(jax.random.key(0), (REPEATS, SIZES[-1])))
    print(f"error after {SIZES[-1]} points: plain {plain[-1]:.1e}, Sobol' {sobol[-1]:.1e}")

    _, ax = plt.subplots(layout="constrained")
    ax.loglog(SIZES, plain, "o-", label="plain draws")
    ax.loglog(SIZES, sobol, "o-", label="Sobol' points through quantile")
    ax.set(xlabel="points", ylabel="root mean square error")
    ax.legend()
    ax.figure.savefig("quasi_monte_carlo.png", dpi=120)
    print("Picture: quasi_monte_carlo.png")
    return plain[-1], sobol[-1]


if __name__ == "__main__":
    main()
