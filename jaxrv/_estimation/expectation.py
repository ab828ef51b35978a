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

from jaxrv._base.arguments import as_numbers
from jaxrv._base.closure import Closure
from jaxrv._inversion.either_mode import either_mode
from jaxrv._inversion.steps import Subject, unless_steps_move
from jaxrv._jax.control import compiled
from jaxrv._jax.tangents import heading
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import with_value
from jaxrv._numerics.markers import mark_invalid
from jaxrv._rejection.proposal import flatten, unflatten, whole_coordinates

_REMEDY = (
    "Smooth it, or change variables so that it stays in place: shift or scale the draws inside f."
)


def _one_point(samples: Any) -> Any:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), samples)


def _unless_steps_move(f: Closure, samples: Any, log_target: Closure) -> Array | float:
    """0, with NaN derivatives where those at the draws would miss a jump or a corner that moves."""
    point = _one_point(samples)
    if whole_coordinates(point).all():
        return 0.0

    def at(function: Closure, rows: Array) -> Array:
        return either_mode(function).map_points(unflatten(rows, point)).astype(rows.dtype)

    def integrand(functions: tuple[Closure, Closure], rows: Array) -> Array:
        def blend(x: Any) -> Array:
            parts = (jnp.real(y).astype(rows.dtype) for y in jax.tree.leaves(functions[0](x)))
            terms = (jnp.sum(y * heading(y, number)) for number, y in enumerate(parts))
            return sum(terms, jnp.zeros((), rows.dtype))

        return at(Closure.scalar("expectation", "f", blend, point), rows)

    def weight(functions: tuple[Closure, Closure], rows: Array) -> Array:
        return at(functions[1], rows)

    draws = flatten(samples), (-jnp.inf, jnp.inf)
    in_target = Subject(at, at, "expectation", "log_target", _REMEDY), log_target
    functions = f, lax.stop_gradient(log_target)
    in_f = Subject(integrand, weight, "expectation", "f", _REMEDY), functions
    return unless_steps_move(*in_target, *draws) + unless_steps_move(*in_f, *draws)


@compiled()
def _expectation(f: Closure, samples: Any, log_target: Closure) -> Any:
    samples = lax.stop_gradient(samples)
    log_density = log_target.map_points(samples).astype(float)
    n = len(log_density)
    # Importance weights towards the perturbed target. They are all 1 / n; their derivatives are
    # the centred scores.
    weights = accurate.exp(with_value(log_density, jnp.zeros_like(log_density)))
    weights /= weights.sum(axis=-1, keepdims=True)
    weights = jnp.where(log_density > -jnp.inf, weights, jnp.nan)  # a failed draw, such as -1

    zero = _unless_steps_move(f, samples, log_target)

    def mean(values: Array) -> Array:
        values = values.astype(jnp.result_type(values.dtype, weights.dtype))
        plain = values.mean(axis=0)
        shift = jnp.tensordot(weights - 1 / n, values - plain, 1, precision=lax.Precision.HIGHEST)
        unbiased = (plain + shift * (n / (n - 1))) * (1 + zero) + zero
        return with_value(unbiased, mark_invalid(~jnp.isnan(weights).any(), plain))

    return jax.tree.map(mean, f.map_points(samples))


def expectation(f: Callable[[Any], Any], samples: Any, log_target: Callable[[Any], Array]) -> Any:
    """Average `f` over independent samples, with an unbiased score-function gradient.

        gradient = mean(gradient of f) + cov(f, gradient of log_target)

    Gradients reach whatever `f` and `log_target` close over, and not the samples. They are NaN if a
    jump of either function moves with a parameter, and second derivatives are if a corner does.

    Args:
        f: a function of one draw, which returns an array or a pytree.
        samples: an array or a pytree of them, whose first axis counts the draws.
        log_target: the unnormalised log density or mass that the draws follow. Its support must not
            depend on the parameters.

    Returns:
        The mean, with the structure of the result of `f`.

    Raises:
        ValueError: if there are fewer than two draws, or the leaves of `samples` differ in their
            number.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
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
    point = _one_point(samples)
    return _expectation(
        Closure.of("expectation", "f", f, point),
        samples,
        Closure.scalar("expectation", "log_target", log_target, point),
    )
