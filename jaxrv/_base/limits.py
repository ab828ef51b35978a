"""Parameters at the edge of their range, where a law has collapsed to a point.

A sampler returns that point, as `jax.random` does. A class refuses it, since it has no density.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxrv._base.draw import Kernel
from jaxrv._base.rules import Rule
from jaxrv._random.stream import Stream


def allowing(kernel: Kernel, name: str, edge: float) -> Kernel:
    """The kernel, with `name` allowed to be `edge`. Its formula must hold there as it stands."""

    def widened(rule: Rule) -> Rule:
        if rule.names != (name,):
            return rule
        return rule._replace(
            allowed=f"{rule.allowed}, or {edge:g}", holds=lambda x: rule.holds(x) | (x == edge)
        )

    return dataclasses.replace(kernel, rules=tuple(map(widened, kernel.rules)))


def with_limit(
    kernel: Kernel, name: str, edge: float, limit: float | Callable[..., Array]
) -> Kernel:
    """As `allowing`, for a formula that breaks down at the edge.

    There it runs with a 1 instead, and the result is `limit`, or `limit(draws, **parameters)`.
    """

    def function(stream: Stream, **parameters: Any) -> Array:
        if name not in parameters:
            return kernel.function(stream, **parameters)
        at_edge = parameters[name] == edge
        harmless = parameters | {name: jnp.where(at_edge, 1, parameters[name])}
        draws = kernel.function(stream, **harmless)
        return jnp.where(at_edge, limit(draws, **parameters) if callable(limit) else limit, draws)

    return dataclasses.replace(allowing(kernel, name, edge), function=function)


def with_zero_scale(kernel: Kernel) -> Kernel:
    """For draws loc + scale Z that may overflow, or that take the logarithm of the scale."""

    def limit(draws: Array, scale: Array, loc: Array | float = 0, **_: Any) -> Array:
        # `loc`, with the derivative in the scale
        return loc + scale * jnp.where(abs(draws) < jnp.inf, draws - loc, 0)

    return with_limit(kernel, "scale", 0, limit)
