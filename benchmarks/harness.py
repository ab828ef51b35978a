"""Times jaxrv beside its peers in one process, and prints the table."""

import dataclasses
import functools
import importlib.util
import inspect
import math
import statistics
import time
import warnings
from collections.abc import Callable

import jax
import numpy as np

PATIENCE = 2.0  # seconds spent on one function, after which it is not repeated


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
    """Another library doing the same work, and the ratios to reach against it."""

    name: str
    run: Callable
    target: float | None = None
    target_in_float64: float | None = None


@dataclasses.dataclass(frozen=True)
class Row:
    """One piece of work."""

    ours: Jitted
    peers: list[Peer]


ROWS: dict[str, Callable[[Size], Row]] = {}
FIXED: set[str] = set()


def row(name, fixed=False):
    """Registers a function from a `Size` to a `Row`. `fixed` work ignores the number of draws."""

    def register(build):
        ROWS[name] = build
        if fixed:
            FIXED.add(name)
        return build

    return register


def tfp_peer(draw, *parameters):
    """`draw(distributions, key, *parameters)` in TensorFlow Probability, if it is installed."""
    if not importlib.util.find_spec("tensorflow_probability"):
        return []
    module = importlib.import_module("tensorflow_probability.substrates.jax").distributions
    with warnings.catch_warnings(action="ignore"):  # it asks for float64 with x64 off
        return [
            Peer("TFP", Jitted(functools.partial(draw, module), jax.random.key(0), *parameters))
        ]


def mkl_peer(draw, target=None):
    """`draw(generator)` with the fastest generator of `mkl_random`, if it is installed."""
    if not importlib.util.find_spec("mkl_random"):
        return []
    generator = importlib.import_module("mkl_random").MKLRandomState(0, brng="SFMT19937")
    return [Peer("MKL", functools.partial(draw, generator), target)]


def approximate_peer(name, *parameters, **keywords):
    """The sampler `name` of `jax.random` with `method="approximate"`, if this JAX has that."""
    sampler = getattr(jax.random, name)
    if "method" not in inspect.signature(sampler).parameters:
        return []
    draw = functools.partial(sampler, method="approximate", **keywords)
    return [Peer("jax.random approximate", Jitted(draw, jax.random.key(0), *parameters))]


def median_seconds(functions, repeats):
    """Interleaves the runs, so that a change in the machine's speed hits all alike.

    The first run of each is a warm-up, unless it is so slow that it is the only one.
    """
    times = [[] for _ in functions]
    for _ in range(repeats + 1):
        for function, record in zip(functions, times, strict=True):
            if sum(record) < PATIENCE:
                start = time.perf_counter()
                function()
                record.append(time.perf_counter() - start)
    return [statistics.median(record[1:] or record) for record in times]


@dataclasses.dataclass(frozen=True)
class Result:
    """`ratios` maps a peer's name to its time over jaxrv's, and the target."""

    name: str
    seconds: float
    ratios: dict
    compile_seconds: float
    temporary_bytes: int
    growth: float | None  # the time over that for a tenth of the draws

    def line(self):
        cells = []
        for peer, (ratio, target) in self.ratios.items():
            verdict = f" ({target:g}x{', **short**' * (ratio < target)})" if target else ""
            cells.append(f"{peer} {rounded(ratio)}x{verdict}")
        return (
            f"| {self.name} | {rounded(self.seconds * 1e3)} | {'; '.join(cells)} | "
            f"{self.compile_seconds:.1f} | {self.temporary_bytes / 2**20:.0f} |"
        ) + (f" {self.growth:.0f}x |" if self.growth else "")


def rounded(x):
    return f"{x:.{0 if x >= 10 else 1 if x >= 1 else 2}f}"


HEADER = "| work | jaxrv, ms | peer's time over jaxrv's (target) | compile, s | temporaries, MB |"


def measure(name, size, repeats, growth=False, peers=True):
    jax.clear_caches()  # so that each compile time includes all of its tracing
    work = ROWS[name](size)
    tenth = [ROWS[name](Size(size.n // 10, size.dtype)).ours] if growth else []
    rivals = work.peers if peers else []
    ours, *others = median_seconds([work.ours, *(peer.run for peer in rivals), *tenth], repeats)
    factor = ours / others.pop() if growth else None
    ratios = {
        peer.name: (
            seconds / ours,
            peer.target if size.dtype == np.float32 else peer.target_in_float64,
        )
        for peer, seconds in zip(rivals, others, strict=True)
    }
    memory = work.ours.memory.temp_size_in_bytes if work.ours.memory else math.nan
    return Result(name, ours, ratios, work.ours.compile_seconds, memory, factor)
