"""`transform`: reading the user's two functions."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._base import arguments
from jaxrv._base.arguments import Shape
from jaxrv._base.closure import Adapter, Closure
from jaxrv._base.distribution import Distribution
from jaxrv._base.univariate import Univariate
from jaxrv._derived import foreign
from jaxrv._derived.transformed import NOT_INVERSE, Transformed, TransformedScalar
from jaxrv._jax.tracers import eagerly


def _trace(name: str, function: Any, point: jax.ShapeDtypeStruct) -> Closure:
    """One of the two functions, traced, with a tuple of components returned as one array."""
    arguments.as_function("transform", name, function)

    def stacked(x: Array) -> Array:
        result = function(x)
        try:
            return jnp.asarray(arguments.as_numbers("transform", name, result))
        except TypeError:
            raise TypeError(
                f"transform: {name} must return a real number, an array of them, or a tuple of "
                f"components of one shape, but it returned {result!r}"
            ) from None

    return Closure.of("transform", name, Adapter(stacked, [function]), point)


def _trace_forward(dist: Distribution, forward: Callable[[Array], Any]) -> tuple[Closure, int]:
    """`forward`, traced on one point, and the rank of that point."""

    def traced(shape: Shape) -> Closure:
        return _trace("forward", forward, jax.ShapeDtypeStruct(shape, dist.dtype))

    if dist.event_shape or not dist.batch_shape:
        return traced(dist.event_shape), len(dist.event_shape)
    scalar = None
    with contextlib.suppress(TypeError, ValueError, IndexError):
        scalar = traced(())
    try:
        joint = traced(dist.batch_shape)
    except (TypeError, ValueError):
        if scalar is None:
            raise
        return scalar, 0
    if scalar is not None and scalar.result.shape == () and not joint.program.mixes_elements:
        return scalar, 0
    return joint, len(dist.batch_shape)


@overload
def transform(
    dist: Univariate,
    forward: Callable[[Array], Array],
    inverse: Callable[[Array], Array] | None = None,
) -> Univariate: ...
@overload
def transform(
    dist: Distribution,
    forward: Callable[[Array], Array],
    inverse: Callable[[Array], Array] | None = None,
) -> Distribution: ...
def transform(
    dist: Distribution,
    forward: Callable[[Array], Array],
    inverse: Callable[[Array], Array] | None = None,
) -> Distribution:
    """Make the distribution of `forward(X)`, where X follows `dist`.

        log_prob(y) = dist.log_prob(inverse(y)) + log |det J(y)|

    J is the Jacobian of `inverse`, and a discrete law has no such term. If `dist` has array
    parameters, a function of one number acts on each element, and any other function takes the
    array as one point.

    Args:
        dist: a jaxrv distribution.
        forward: the map, at one point. Sampling needs nothing else.
        inverse: its inverse. With it there is a `log_prob`, and for an increasing or decreasing
            scalar map also a CDF and quantiles.

    Returns:
        A distribution, which is univariate if `dist` is and `forward` maps a number to a number.

    Raises:
        TypeError: if `dist` is not a jaxrv distribution.
        ValueError: if `inverse` is found not to undo `forward`.

    Examples:
        >>> import jaxrv
        >>> reciprocal = jaxrv.transform(jaxrv.Exponential(), lambda x: 1 / x, lambda y: 1 / y)
        >>> round(float(reciprocal.log_cdf(0.5)), 5)
        -2.0
    """
    foreign.refuse_foreign("transform", dist, "If you need draws alone, apply forward to its own.")
    if not isinstance(dist, Distribution):
        raise TypeError(f"transform: dist must be a jaxrv distribution, got {dist!r}")
    there, rank = _trace_forward(dist, forward)
    scalar = dist._domain.scalar and rank == 0 and there.result.shape == ()
    kind = TransformedScalar if scalar else Transformed
    result = kind._of(
        base=dist, _forward=there, _inverse_map=None, _direction=None, _rank=rank, _seal=None
    )
    if inverse is None:
        return result

    image = jax.ShapeDtypeStruct(there.result.shape, arguments.float_dtype([there.result]))
    back = _trace("inverse", inverse, image)
    shape = dist.batch_shape + dist.event_shape
    if back.result.shape != shape[len(shape) - rank :]:
        raise ValueError(
            f"transform: inverse must return a point of shape {shape[len(shape) - rank :]}, "
            f"got {back.result.shape}"
        )
    result = result._replace(_inverse_map=back)
    concrete = arguments.can_compute(*jax.tree.leaves(result))
    with eagerly() if concrete else contextlib.nullcontext():
        direction = result._rebuilt()._direction
        if concrete and np.isnan(np.asarray(direction, float)).any():
            raise ValueError(NOT_INVERSE)
    return result._replace(_direction=direction)._sealed()
