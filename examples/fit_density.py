"""Fitting a simulator with a custom density by gradient descent, through `from_logpdf`.

A particle in a double well has the density exp(depth x^2 - x^4), and a sensor reads its position
with noise. The depth is chosen so that simulated readings have the observed mean square.
"""

import jax
import jax.numpy as jnp
import optax

import jaxrv

NOISE = 0.3
TRUE_DEPTH = 2.0
OBSERVED = 0.832745 + NOISE**2  # the exact mean square at the true depth, by quadrature
STEPS, READINGS = 200, 10_000


def simulate(key, depth):
    position_key, noise_key = jax.random.split(key)
    position = jaxrv.from_logpdf(lambda x: depth * x**2 - x**4).sample(position_key, READINGS)
    return jaxrv.normal(noise_key, loc=position, scale=NOISE)


def loss(depth, key):
    return (jnp.mean(simulate(key, depth) ** 2) - OBSERVED) ** 2


def main():
    optimizer = optax.adam(optax.cosine_decay_schedule(0.1, STEPS))

    def step(carry, key):
        depth, state = carry
        update, state = optimizer.update(jax.grad(loss)(depth, key), state)
        return (optax.apply_updates(depth, update), state), depth

    start = jnp.zeros(())
    keys = jax.random.split(jax.random.key(0), STEPS)
    (depth, _), history = jax.lax.scan(step, (start, optimizer.init(start)), keys)
    for number in range(0, STEPS, 40):
        print(f"step {number:3}: depth {history[number]:.3f}")
    print(f"fitted depth {depth:.3f}, true depth {TRUE_DEPTH:.3f}")
    return float(depth)


if __name__ == "__main__":
    main()
