"""The posterior of the rate of deaths by horse kick, from a million exact draws.

Bortkiewicz (1898) counted the deaths in 200 corps-years of the Prussian army. With a Poisson
likelihood and an Exponential(1) prior the posterior is Gamma(123, rate 201), so the answer can be
checked. jaxrv is not told that: it gets the prior and the likelihood, and nothing else.
"""

import importlib.util
import math
import time

import jax
import jax.numpy as jnp
import numpy as np

import jaxrv

DEATHS = np.arange(5)
YEARS = np.array([109, 65, 22, 3, 1])  # with that many deaths
DRAWS = 10**6
TOTAL, COUNT = int(YEARS @ DEATHS), int(YEARS.sum())
LOG_FACTORIALS = sum(years * math.lgamma(k + 1) for k, years in enumerate(YEARS.tolist()))


def log_likelihood(rate):
    return TOTAL * jnp.log(rate) - COUNT * rate - LOG_FACTORIALS


@jax.jit
def draw(key):
    return jaxrv.posterior(key, jaxrv.Exponential(1), log_likelihood, DRAWS)


def main():
    seconds = []
    for _ in range(2):  # the first call compiles
        start = time.perf_counter()
        rates, info = jax.block_until_ready(draw(jax.random.key(0)))
        seconds.append(time.perf_counter() - start)
    info.status.throw()

    a, b = TOTAL + 1, COUNT + 1
    exact, levels = jaxrv.Gamma(a, rate=b), np.array([0.025, 0.975])
    rates, interval = np.asarray(rates), np.asarray(exact.quantile(levels))
    rows = {
        "mean": (rates.mean(dtype=float), a / b),
        "standard deviation": (rates.std(dtype=float), math.sqrt(a) / b),
        "2.5% quantile": (np.quantile(rates, levels[0]), interval[0]),
        "97.5% quantile": (np.quantile(rates, levels[1]), interval[1]),
        "log evidence": (info.log_normalizer, math.lgamma(a) - a * math.log(b) - LOG_FACTORIALS),
    }
    print(f"Deaths by horse kick per corps-year\n\n{'':20}{'drawn':>12}{'exact':>12}")
    for name, (drawn, true) in rows.items():
        print(f"{name:20}{drawn:12.4f}{true:12.4f}")
    print(
        f"\n{DRAWS:,} draws from {int(info.proposals):,} proposals: "
        f"acceptance rate {info.acceptance_rate:.4f}.\n"
        f"Time {seconds[1]:.3f} s on {jax.default_backend()}, "
        f"after {seconds[0] - seconds[1]:.1f} s of compiling."
    )

    if importlib.util.find_spec("matplotlib"):
        ax = jaxrv.plot.histogram(rates, exact)
        ax.set(xlabel="deaths per corps-year", title="Posterior rate of deaths by horse kick")
        ax.figure.savefig("horse_kicks.png", dpi=120)
        print("Picture: horse_kicks.png")
    else:
        print('For a picture, install the plot extra: pip install ".[plot]"')
    return rows


if __name__ == "__main__":
    main()
