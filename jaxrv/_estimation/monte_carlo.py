"""The mean of a simulation over any number of runs, in bounded memory."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.closure import Closure
from jaxrv._base.display import Record
from jaxrv._estimation import batches
from jaxrv._estimation.running_moments import Moments
from jaxrv._jax.control import compiled
from jaxrv._numerics import accurate
from jaxrv._random.generators import threefry
from jaxrv._random.stream import Stream

_MAX_RUNS = 2**53


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class Estimate(Record):
    """What `monte_carlo` and `quasi_monte_carlo` return.

    Attributes:
        mean: the mean of the runs, with the structure of one run's result.
        stderr: the standard error of each mean, with the same structure.
        n: the number of runs, a Python int.

    Examples:
        >>> import jax, jax.numpy as jnp, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.monte_carlo(key, lambda key: jnp.ones(2), 100)
        Estimate(mean=[1.0, 1.0], stderr=[0.0, 0.0], n=100)
    """

    mean: Any
    stderr: Any
    n: int = dataclasses.field(metadata={"static": True})


def _run(words: Array, simulate: Closure, high: Array, low: Array) -> tuple[Any, None]:
    """A run gets the same key however the runs are batched."""
    data = jnp.stack(threefry(words, high, low))
    return simulate(jax.random.wrap_key_data(data, impl="threefry2x32")), None


def _scored_run(words: Array, simulate: Closure, high: Array, low: Array) -> tuple[Any, Array]:
    (value, log_prob), _ = _run(words, simulate, high, low)
    log_prob = log_prob.astype(arguments.working_dtype(arguments.float_dtype([log_prob])))
    return value, accurate.expm1(log_prob - lax.stop_gradient(log_prob))


@compiled()
def _words(key: Array) -> Array:
    return Stream.open(key, (), arguments.default_float()).fork().words


@compiled(0, 1)
def _conclude(n: int, score: bool, leaves: list[Moments]) -> tuple[list[Array], list[Array]]:
    errors = [moments.error(n) for moments in leaves]
    if score:
        return [moments.scored_estimate(n) for moments in leaves], lax.stop_gradient(errors)
    return [moments.estimate for moments in leaves], errors


def _value_of(result: Any) -> Any:
    """The first of `(value, log_prob)`."""
    is_pair = isinstance(result, tuple | list) and len(result) == 2
    if not (is_pair and getattr(result[1], "shape", None) == () and arguments.is_real(result[1])):
        raise TypeError(
            "monte_carlo: with score=True, simulate must return (value, log_prob), where log_prob "
            f"is one number, the sum over the discrete draws. It returned {result}"
        )
    return result[0]


def monte_carlo(
    key: Array,
    simulate: Callable[[Array], Any],
    n: int,
    *,
    batch_size: int | None = None,
    progress: bool | None = None,
    score: bool = False,
) -> Estimate:
    """Estimate the mean of a simulation over any number of runs, in bounded memory.

        mean = sum(simulate(key_i)) / n,  stderr = standard deviation / sqrt(n)

    The runs are made in batches, and only a running mean and variance are kept.

    Args:
        key: a PRNG key.
        simulate: one run, from a key to an array or a pytree. Gradients reach what it closes over.
        n: the number of runs, at most 2^53.
        batch_size: the runs made at once, spread over the devices of the current mesh. The default
            keeps a device's arrays to a few million elements. It changes only the rounding.
        progress: whether to show a tqdm bar. By default one appears after two seconds, if tqdm is
            installed. There is none under `jit`, `vmap` or `grad`.
        score: whether `simulate` returns `(value, log_prob)`, where `log_prob` is the summed log
            probability of its discrete draws. The gradient of the mean then includes the score
            term cov(value, d log_prob), and is unbiased. Without it, a discrete draw adds nothing
            to a gradient. With it, `stderr` counts as a constant.

    Returns:
        An `Estimate`.

    Raises:
        TypeError: if `simulate` does not return real arrays.
        ValueError: if `n` or `batch_size` is out of range.

    References:
        Chan, Golub and LeVeque (1979), "Updating formulae and a pairwise algorithm for computing
        sample variances".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> result = jaxrv.monte_carlo(key, lambda key: jaxrv.normal(key) ** 2, 100_000)
        >>> round(float(result.mean), 1), result.n
        (1.0, 100000)
    """
    key = arguments.as_key("monte_carlo", key)
    n = arguments.as_count("monte_carlo", "n", n, _MAX_RUNS)
    arguments.one_of("monte_carlo", "score", score, (False, True))
    closure = Closure.of("monte_carlo", "simulate", simulate, Stream.key_type())
    value = _value_of(closure.result) if score else closure.result
    batches.check_result("monte_carlo", "simulate", value)
    plan = batches.Batching.of(
        "monte_carlo", n, closure.program.largest_array, batch_size, progress
    )
    run = jax.tree_util.Partial(_scored_run if score else _run, _words(key), closure)
    means, errors = _conclude(n, bool(score), batches.average(plan, run, progress))
    tree: Any = jax.tree.structure(value)
    return Estimate(tree.unflatten(means), tree.unflatten(errors), n)
