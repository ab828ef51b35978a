"""Times the wait for the first draw, with JAX's caches cleared: python -m benchmarks.first_calls"""

import statistics
import time

import jax
import jax.numpy as jnp

import jaxrv

DRAWS = 10_000
REPEATS = 3


def quartic(theta):
    return lambda x: theta * x**2 - x**4


def by_inversion(theta, key):
    return jnp.mean(jaxrv.from_logpdf(quartic(theta)).sample(key, DRAWS) ** 2)


def by_rejection(theta, key):
    return jnp.mean(jaxrv.rejection(key, quartic(theta), jaxrv.Normal(), DRAWS)[0] ** 2)


def seconds(call, before=lambda key: None):
    key = jax.random.key(0)
    jax.clear_caches()
    jax.block_until_ready(before(key))
    start = time.perf_counter()
    jax.block_until_ready(call(key))
    return time.perf_counter() - start


def reference(key):
    return jax.random.gamma(key, 2.5, (DRAWS,))


# The call, what runs before it untimed, and the most that it should take, in `reference` calls.
CALLS = {
    "`from_logpdf` and draws, jitted": (lambda key: jax.jit(by_inversion)(2.0, key), None, 1.25),
    "its gradient": (lambda key: jax.jit(jax.grad(by_inversion))(2.0, key), None, 2.5),
    "the gradient through `rejection` with a found bound": (
        lambda key: jax.jit(jax.grad(by_rejection))(2.0, key),
        None,
        2.5,
    ),
    "outside `jit`, a second and different density": (
        lambda key: jaxrv.from_logpdf(lambda x: -jnp.cosh(x)).sample(key, DRAWS),
        lambda key: by_inversion(2.0, key),
        0.5,
    ),
}


def main():
    seconds(reference)  # the first compilation also starts the compiler
    unit = statistics.median(seconds(reference) for _ in range(REPEATS))
    print(f"The first call of `jax.random.gamma` takes {unit:.2f} s.\n")
    print("| first call | s | over `jax.random.gamma`'s (limit) |\n|---|--:|---|")
    for name, (call, before, limit) in CALLS.items():
        taken = seconds(call, before) if before else seconds(call)
        verdict = ", **over**" * (taken / unit > limit)
        print(f"| {name} | {taken:.1f} | {taken / unit:.1f}x ({limit:g}x{verdict}) |", flush=True)


if __name__ == "__main__":
    main()
