"""Times calls that draw little, where dispatch is the cost: python -m benchmarks.small_calls"""

import jax

import jaxrv
from benchmarks.harness import median_seconds

SIZES = (1, 100, 10**4)
CALLS = {
    "uniform": (),
    "normal": (),
    "exponential": (),
    "gamma": (2.5,),
    "beta": (2.0, 4.0),
    "t": (4.0,),
    "truncated_normal": (1.0, 3.0),
    "bernoulli": (0.3,),
    "geometric": (0.3,),
    "poisson": (14.5,),
    "binomial": (100, 0.3),
}
BATCH = 20  # calls timed together


def timed(library, name, size, jitted):
    def call(key, *parameters):
        return getattr(library, name)(key, *parameters, shape=(size,))

    arguments = (jax.random.key(0), *CALLS[name])
    call, arguments = (jax.jit(call), jax.device_put(arguments)) if jitted else (call, arguments)
    call(*arguments)  # a slow compilation would otherwise be the only run
    return lambda: [call(*arguments).block_until_ready() for _ in range(BATCH)]


def main():
    columns = [(size, jitted) for jitted in (True, False) for size in SIZES]
    print("Microseconds a call, and in brackets that time over jax.random's.\n")
    print("| |", *(f"{size}, {'jitted' if jitted else 'not'} |" for size, jitted in columns))
    print("|---" + "|--:" * len(columns) + "|")
    for name in CALLS:
        cells = []
        for column in columns:
            ours, theirs = median_seconds(
                [timed(m, name, *column) for m in (jaxrv, jax.random)], 15
            )
            cells.append(f"{ours / BATCH * 1e6:.0f} ({ours / theirs:.2g}) |")
        print(f"| {name} |", *cells, flush=True)


if __name__ == "__main__":
    main()
