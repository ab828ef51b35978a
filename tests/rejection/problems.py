"""The worked examples of rejection, with their exact laws, bounds and acceptance rates."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special, stats

import jaxrv


@dataclasses.dataclass(frozen=True)
class Worked:
    name: str
    log_target: Callable
    proposal: object
    bound: float
    acceptance: float
    law: object

    def __str__(self):
        return self.name


def one_of(index, functions):
    """The function at a traced `index`, so that many cases share one compilation."""
    return lambda x: jax.lax.switch(
        index, [lambda x, f=f: jnp.asarray(f(x), float) for f in functions], x
    )


def log_gamma_three_halves(x):
    return 0.5 * jnp.log(x) - x - special.gammaln(1.5).item()


UNNORMALISED_CAUCHY = jaxrv.Proposal(jaxrv.cauchy, lambda x: -jnp.log1p(x**2))
_BETA_PEAK = 0.3**1.5 * 0.7**3.5

WORKED = [
    Worked(
        "beta(2, 4)",
        lambda x: jnp.log(20 * x * (1 - x) ** 3),
        jaxrv.Uniform(),
        135 / 64,
        0.474074,
        stats.beta(2, 4),
    ),
    Worked(
        "gamma(3/2)",
        log_gamma_three_halves,
        jaxrv.Exponential(2 / 3),
        1.257317,
        0.795345,
        stats.gamma(1.5),
    ),
    Worked("normal", lambda x: -(x**2) / 2, UNNORMALISED_CAUCHY, 1.213061, 0.657745, stats.norm()),
    Worked(
        "beta(2.5, 4.5)",
        lambda x: 1.5 * jnp.log(x) + 3.5 * jnp.log1p(-x),
        jaxrv.Uniform(),
        _BETA_PEAK,
        special.beta(2.5, 4.5) / _BETA_PEAK,
        stats.beta(2.5, 4.5),
    ),
]

# Bortkiewicz (1898): deaths by horse kick in 200 corps-years of the Prussian army.
DEATHS = np.repeat(np.arange(5.0), [109, 65, 22, 3, 1])
HORSE_KICK_PEAK, HORSE_KICK_EVIDENCE = -206.106721, -208.696874


def horse_kick_likelihood(rate):
    return jnp.sum(DEATHS * jnp.log(rate) - rate - special.gammaln(DEATHS + 1))
