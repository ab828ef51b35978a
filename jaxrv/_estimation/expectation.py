"""A Monte Carlo mean whose gradient accounts for the law of the draws.

For a target that is known up to a constant, d E[f] = E[df] + Cov(f, d log_target). The sample
covariance, with its divisor n - 1, is the score-function estimator with a leave-one-out baseline.
It is unbiased, and the unknown normaliser drops out of it.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._core.arguments import as_numbers
from jaxrv._core.closure import Closure
from jaxrv._core.reporting import mark_invalid
from jaxrv._special.control import compiled
from jaxrv._special.derivatives import with_value


@compiled()
def _expectation(f: Closure, samples: Any, log_target: Closure) -> Any:
    samples = lax.stop_gradient(samples)
    log_density = log_target.map_points(samples).astype(float)
    n = len(log_density)
    # Importance weights towards the perturbed target. They are all 1 / n; their derivatives are
    # the centred scores.
    weights = jax.nn.softmax(with_value(log_density, jnp.zeros_like(log_density)))
    weights = jnp.where(log_density > -jnp.inf, weights, jnp.nan)  # a failed draw, such as -1

    def mean(values: Array) -> Array:
        values = values.astype(jnp.result_type(values.dtype, weights.dtype))
        plain = values.mean(axis=0)
        shift = jnp.tensordot(weights - 1 / n, values - plain, 1, precision=lax.Precision.HIGHEST)
        return with_value(
            plain + shift * (n / (n - 1)), mark_invalid(~jnp.isnan(weights).any(), plain)
        )

    return jax.tree.map(mean, f.map_points(samples))


def expectation(f: Callable[[Any], Any], samples: Any, log_target: Callable[[Any], Array]) -> Any:
    """The mean of `f` over independent `samples`, with an unbiased score-function gradient.

    The first axis of `samples` counts the draws, and they must follow the unnormalised
    `log_target`, on a support that does not depend on the parameters. Gradients reach whatever `f`
    and `log_target` close over, and not the samples.

    >>> def mean(rate):
    ...     draws = jaxrv.poisson(key, jax.lax.stop_gradient(rate), (100_000,))
    ...     return jaxrv.expectation(lambda k: k, draws, jaxrv.Poisson(rate).log_prob)
    >>> round(float(jax.grad(mean)(3.0)), 1)
    1.0
    """
    if isinstance(samples, list) and all(isinstance(x, int | float) for x in samples):
        samples = as_numbers("expectation", "samples", samples)
    samples = jax.tree.map(lambda x: jnp.asarray(as_numbers("expectation", "samples", x)), samples)
    shapes = [np.shape(x) for x in jax.tree.leaves(samples)]
    counts = {shape[:1] for shape in shapes}
    if len(counts) != 1 or counts.pop() < (2,):
        raise ValueError(
            "expectation: samples must be an array, or a pytree of arrays, with at least two "
            f"draws along the first axis, got shapes {shapes}"
        )
    point = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), samples)
    return _expectation(
        Closure.of("expectation", "f", f, point),
        samples,
        Closure.scalar("expectation", "log_target", log_target, point),
    )
