"""Integration over the unit cube by independent scrambles of the Sobol' sequence."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.closure import Closure
from jaxrv._estimation import batches
from jaxrv._estimation.direction_numbers import MAX_DIMENSIONS
from jaxrv._estimation.monte_carlo import Estimate
from jaxrv._estimation.running_moments import Moments
from jaxrv._estimation.sobol import MAX_POINTS, Net, as_fraction
from jaxrv._jax.control import compiled

_NAME = "quasi_monte_carlo"
_MAX_REPLICATES = 2**16  # a point of each is evaluated at once


def quasi_monte_carlo(
    key: Array,
    f: Callable[[Array], Any],
    n: int,
    dim: int,
    *,
    replicates: int = 16,
    batch_size: int | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Estimate the mean of `f(u)` for a uniform point of the unit cube, from Sobol' points.

        mean = sum(mean_r) / R,  stderr = standard deviation of mean_r / sqrt(R)

    Each mean_r is the average over one of R independent scrambles. The points of a scramble are
    balanced only if their number is a power of two. So it is the largest one that `n` allows, and
    what is left of `n` goes into further scrambles. The rest, less than one scramble, is not used.

    Args:
        key: a PRNG key.
        f: from one point of shape `(dim,)`, strictly inside the cube, to an array or a pytree. Use
            `quantile` to turn coordinates into draws. Gradients reach what it closes over.
        n: the number of evaluations in all.
        dim: the number of coordinates, at most 21,201.
        replicates: the least number R of scrambles. Fewer give a smaller error, and a rougher
            estimate of it: the error over `stderr` has about Student's law with R - 1 degrees of
            freedom.
        batch_size: the evaluations made at once, as in `monte_carlo`.
        progress: whether to show a bar, as in `monte_carlo`.

    Returns:
        An `Estimate`, whose `n` is the number of evaluations made. Its `stderr` includes the
        rounding of the mean, which the error of a smooth function can fall below.

    Raises:
        TypeError: if `f` does not return real arrays.
        ValueError: if a size is out of range.

    References:
        Owen (1997), "Monte Carlo variance of scrambled net quadrature".

    Examples:
        >>> import jax, jaxrv
        >>> result = jaxrv.quasi_monte_carlo(jax.random.key(0), lambda u: u.prod(), 2**16, 3)
        >>> round(float(result.mean), 3), bool(result.stderr < 1e-4)
        (0.125, True)
    """
    key = arguments.as_key(_NAME, key)
    dim = arguments.as_count(_NAME, "dim", dim, MAX_DIMENSIONS)
    replicates = arguments.as_count(_NAME, "replicates", replicates, _MAX_REPLICATES)
    n = arguments.as_count(_NAME, "n", n, replicates * MAX_POINTS)
    if n < replicates:
        raise ValueError(f"{_NAME}: n must be at least replicates={replicates}, got {n}")
    digits = (n // replicates).bit_length() - 1
    replicates = n >> digits

    point = jax.ShapeDtypeStruct((dim,), arguments.default_float())
    integrand = Closure.of(_NAME, "f", f, point)
    batches.check_result(_NAME, "f", integrand.result)
    numbers = replicates * max(integrand.program.largest_array, dim)
    plan = batches.Batching.of(_NAME, 2**digits, numbers, batch_size, progress, replicates)
    run = jax.tree_util.Partial(
        _at_each_scramble(digits), _scrambles(key, replicates, dim), integrand
    )
    means, errors = _conclude(batches.average(plan, run, progress))
    tree: Any = jax.tree.structure(integrand.result)
    return Estimate(tree.unflatten(means), tree.unflatten(errors), replicates << digits)


@compiled(1, 2)
def _scrambles(key: Array, replicates: int, dim: int) -> Net:
    return Net.scrambled(key, (replicates, dim), arguments.default_float())


@functools.cache
def _at_each_scramble(digits: int) -> Callable[..., Any]:
    def run(net: Net, integrand: Closure, high: Array, low: Array) -> tuple[Any, None]:
        return jax.vmap(integrand)(as_fraction(net.words(low, digits))), None

    return run


@compiled()
def _conclude(leaves: list[Moments]) -> tuple[list[Array], list[Array]]:
    """Each leaf has one mean for each scramble, along its first axis."""
    means, errors = [], []
    for each in (moments.estimate for moments in leaves):
        moments = Moments.empty(each.shape[1:], each.dtype)
        moments = moments.merged(each, None, jnp.ones(len(each), bool), jnp.zeros((), each.dtype))
        rounding = jnp.finfo(each.dtype).eps * abs(lax.stop_gradient(moments.estimate))
        means.append(moments.estimate)
        errors.append(jnp.hypot(moments.error(len(each)), rounding))
    return means, errors
