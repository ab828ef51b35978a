"""Counting the steps of a function that overflow or underflow, which its result may not show."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._jax import equations
from jaxrv._jax.equations import bodies_of, name_of
from jaxrv._jax.replay import Replay
from jaxrv._jax.tracers import CHANGED

# Given finite operands other than 0, these are 0 or infinite only when they leave the floats.
_SCALING = ("mul", "div", "pow", "integer_pow", "square", "exp", "exp2", "sinh", "cosh", "erfc")


class _Counting(Replay):
    def __init__(self) -> None:
        self.count = self.convert(jnp.zeros(()), None)

    def apply(self, step: Any, inputs: list[Any]) -> Sequence[Any]:
        name = name_of(step)
        if name in equations.CUSTOM_JVP + equations.CUSTOM_VJP + equations.PLAIN_CALLS:
            return self(*bodies_of(step), *inputs)
        if name == "cond" and not step.params.get("branches_platforms"):
            branches = [functools.partial(_run, body) for body in bodies_of(step)]
            results, count = lax.switch(inputs[0], branches, *inputs[1:])
            self.count += count
            return results
        results = Replay().apply(step, inputs)
        if name in _SCALING and jnp.issubdtype(results[0].dtype, jnp.floating):
            leaves = ~_in_range(results[0]) & ~jnp.isnan(results[0])
            for x in inputs:
                leaves &= _in_range(jnp.asarray(x, results[0].dtype))
            self.count += leaves.sum()
        return results


def _in_range(x: Array) -> Array:
    return (abs(x) >= jnp.finfo(x.dtype).tiny) & (abs(x) < jnp.inf)


def _run(jaxpr: Any, *inputs: Any) -> tuple[list[Any], Array]:
    replay = _Counting()
    return replay(jaxpr, *inputs), replay.count


def steps_out_of_range(function: Any, x: Array) -> tuple[Array, Array]:
    """The result of a function of `x`, and the count. Steps inside a loop are not seen."""
    try:
        (result,), count = _run(jax.make_jaxpr(function)(x), x)
    except CHANGED:
        return function(x), jnp.zeros(())
    return jnp.asarray(result), count
