"""Times jaxrv beside its peers in one process, and prints the table."""

import dataclasses
import statistics
import time
from collections.abc import Callable

import jax
import numpy as np


@dataclasses.dataclass(frozen=True)
class Size:
    """What one run draws."""

    n: int
    dtype: np.dtype


class Jitted:
    """A JAX function with its traced arguments. Compiling it is timed."""

    def __init__(self, function, *arguments):
        self.function, self.arguments = jax.jit(function), jax.device_put(arguments)
        start = time.perf_counter()
        compiled = self.function.lower(*self.arguments).compile()
        self.compile_seconds = time.perf_counter() - start
        self.memory = compiled.memory_analysis()

    def __call__(self):
        return jax.block_until_ready(self.function(*self.arguments))


@dataclasses.dataclass(frozen=True)
class Peer:
    """Another library doing the same work, and the ratio to reach against it in float32."""

    name: str
    run: Callable
    target: float | None = None


@dataclasses.dataclass(frozen=True)
class Row:
    """One piece of work."""

    ours: Callable
    peers: list[Peer]


ROWS: dict[str, Callable[[Size], Row]] = {}


def row(name):
    """Registers a function from a `Size` to a `Row`."""

    def register(build):
        ROWS[name] = build
        return build

    return register


def median_seconds(functions, repeats):
    """Interleaves the runs, so that a change in the machine's speed hits all alike."""
    times = [[] for _ in functions]
    for function in functions:
        function()
    for _ in range(repeats):
        for function, record in zip(functions, times, strict=True):
            start = time.perf_counter()
            function()
            record.append(time.perf_counter() - start)
    return [statistics.median(record) for record in times]


HEADER = "| work | jaxrv, ms | peer's time over jaxrv's (target) | compile, s | temporaries, MB |"


def measure(name, size, repeats, targets):
    """One line of the table."""
    jax.clear_caches()  # so that each compile time includes all of its tracing
    work = ROWS[name](size)
    ours, *others = median_seconds([work.ours, *(peer.run for peer in work.peers)], repeats)
    cells = []
    for peer, seconds in zip(work.peers, others, strict=True):
        cell = f"{peer.name} {seconds / ours:.1f}x"
        if targets and peer.target:
            cell += f" ({peer.target:g}x{', **short**' * (seconds / ours < peer.target)})"
        cells.append(cell)
    compiling = memory = ""
    if isinstance(work.ours, Jitted):
        compiling = f"{work.ours.compile_seconds:.2f}"
        memory = f"{work.ours.memory.temp_size_in_bytes / 2**20:.1f}" if work.ours.memory else ""
    return f"| {name} | {ours * 1e3:.3g} | {'; '.join(cells)} | {compiling} | {memory} |"
