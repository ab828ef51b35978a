"""An up-and-out call, priced with the maximum of a Brownian bridge, and its sensitivities.

Given where the log price ends, its maximum on the way has a known law, so one step is exact. A
draw of that maximum gives the price, but the knock-out is a jump, and a jump has no pathwise
gradient. Its probability, the same law's CDF, is smooth, and gives the sensitivities as well.
"""

import jax
import jax.numpy as jnp
from jax.scipy.stats import norm

import jaxrv

STRIKE, BARRIER, YEARS = 100.0, 130.0, 1.0
MARKET = {"spot": 100.0, "volatility": 0.2, "rate": 0.03}
RUNS = 2 * 10**6


def path(key, spot, volatility, rate):
    """The discounted payoff with no barrier, and the end and the barrier in standard units."""
    spread = volatility * YEARS**0.5
    end = jaxrv.normal(key, loc=(rate - volatility**2 / 2) * YEARS / spread)
    payoff = jnp.exp(-rate * YEARS) * jnp.maximum(spot * jnp.exp(spread * end) - STRIKE, 0)
    return payoff, end, jnp.log(BARRIER / spot) / spread


def simulate(key):
    path_key, bridge_key = jax.random.split(key)
    payoff, end, barrier = path(path_key, **MARKET)
    survives = jaxrv.rayleigh_bridge(bridge_key, end) < barrier

    def smooth(market):
        payoff, end, barrier = path(path_key, **market)
        return payoff * jaxrv.RayleighBridge(end).cdf(barrier)

    return {"price": payoff * survives, **jax.grad(smooth)(MARKET)}


def closed_form(market):
    """By the reflection principle: the capped call, less its image in the barrier."""
    spot, volatility, rate = market["spot"], market["volatility"], market["rate"]
    spread = volatility * YEARS**0.5

    def capped(start):
        def above(level):
            d = (jnp.log(start / level) + rate * YEARS) / spread + spread / 2
            return start * norm.cdf(d) - STRIKE * jnp.exp(-rate * YEARS) * norm.cdf(d - spread)

        return above(STRIKE) - above(BARRIER)

    image = (BARRIER / spot) ** (2 * rate / volatility**2 - 1) * capped(BARRIER**2 / spot)
    return capped(spot) - image


def main():
    result = jaxrv.monte_carlo(jax.random.key(0), simulate, RUNS)
    price, slopes = jax.jit(jax.value_and_grad(closed_form))(MARKET)
    rows = {
        name: (result.mean[name], result.stderr[name], exact)
        for name, exact in {"price": price, **slopes}.items()
    }
    print(f"{'':16}{'simulated':>10}{'stderr':>10}{'exact':>10}")
    for name, (mean, stderr, exact) in rows.items():
        label = name if name == "price" else f"d/d {name}"
        print(f"{label:16}{mean:10.4f}{stderr:10.4f}{exact:10.4f}")
    return rows


if __name__ == "__main__":
    main()
