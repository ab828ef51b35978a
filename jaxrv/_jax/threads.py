"""Letting a loop over long arrays use every core of a CPU."""

import importlib
from typing import TypeVar

import jax

from jaxrv._jax.sizes import known_at_least

Results = TypeVar("Results")

# Elements. XLA shares a kernel from a few times as many on, and `vmap` hides a factor from here.
_WORTH_SHARING = 2**13


def on_all_cores(results: Results) -> Results:
    """The `results` of a loop, which is marked as large if all of its arrays are long.

    XLA compiles a loop that it takes for small into one function, for one core. That suits many
    short trips, but in JAX 0.12 it takes nearly every loop for small.
    """
    sizes = [x.size for x in jax.tree.leaves(results) if x.ndim]
    long = sizes and all(known_at_least(size, _WORTH_SHARING) for size in sizes)
    if not long or jax.__version_info__ < (0, 12):
        return results
    try:
        mark = importlib.import_module("jax.experimental.xla_metadata").set_xla_metadata
    except (ImportError, AttributeError):
        return results
    return mark(results, xla_cpu_small_call="false")
