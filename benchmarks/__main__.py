"""Prints the speed table: python -m benchmarks [--float64] [--draws N] [WORD ...]"""

import argparse
import importlib
import os

import jax
import numpy as np
import scipy

from benchmarks import harness

for module in (
    "continuous",
    "shaped",
    "quantiles",
    "discrete",
    "jax_random",
    "tables",
    "counts",
    "inversion",
    "rejection",
    "truncation",
    "mixtures",
    "vectors",
    "simulations",
    "estimation",
    "posterior",
):
    importlib.import_module(f"benchmarks.{module}")

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=harness.__doc__)
parser.add_argument("words", nargs="*", help="run only the rows whose name has one of these")
parser.add_argument("--float64", action="store_true")
parser.add_argument("--draws", type=int, default=2**20)
parser.add_argument("--repeats", type=int, default=31)
parser.add_argument("--growth", action="store_true", help="also time a tenth of the draws")
parser.add_argument("--alone", action="store_true", help="do not time the peers")
parser.add_argument("--chart", metavar="FILE", help="also draw the headline rows")
options = parser.parse_args()

jax.config.update("jax_enable_x64", options.float64)
size = harness.Size(options.draws, np.dtype("float64" if options.float64 else "float32"))
harness.Jitted(jax.numpy.sin, 1.0)  # the first compilation also starts the compiler
reference = harness.Jitted(
    lambda key, a: jax.random.gamma(key, a, (size.n,)), jax.random.key(0), 2.5
)
print(
    f"{size.n} draws in {size.dtype} ({size.n * size.dtype.itemsize / 2**20:g} MB) on "
    f"{jax.devices()[0].device_kind}, {os.cpu_count()} cores. JAX {jax.__version__}, "
    f"NumPy {np.__version__}, SciPy {scipy.__version__}. "
    f"`jax.random.gamma` compiles in {reference.compile_seconds:.2f} s.\n"
)
print(harness.HEADER + " growth |" * options.growth)
print("|---|--:|---|--:|--:|" + "--:|" * options.growth)
results = []
for name in harness.ROWS:
    wanted = not options.words or any(word in name for word in options.words)
    if wanted and not (options.growth and name in harness.FIXED):
        results.append(
            harness.measure(name, size, options.repeats, options.growth, not options.alone)
        )
        print(results[-1].line(), flush=True)
if options.chart:
    importlib.import_module("benchmarks.chart").draw(results, options.chart)
