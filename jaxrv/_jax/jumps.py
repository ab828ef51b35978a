"""Telling from its operations that a function has no jump that moves with a parameter."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxrv._jax.equations import all_steps, bodies_of, derived_steps, name_of, opened
from jaxrv._jax.tracers import CHANGED

_DISCONTINUOUS = ("sign", "floor", "ceil", "round", "rem", "atan2", "pure_callback", "ffi_call")
_BLIND_TO_ORDER = ("ne", "is_finite")  # tests for NaN and overflow
_LOOPS = ("while", "scan")  # in which a dependence can take several rounds to arrive


def may_jump(function: Callable[[Any, Any], Any], parameters: Any, points: Any) -> bool:
    """Whether some discontinuous operation in `function` depends on both of its arguments."""
    try:
        jaxpr, _ = opened(jax.make_jaxpr(function)(parameters, points))
        count = len(jax.tree.leaves(parameters))
        moving = set(map(id, derived_steps(jaxpr, set(jaxpr.invars[:count]))))
        steps = derived_steps(jaxpr, set(jaxpr.invars[count:]))
        return any(_jumps(step) for step in steps if id(step) in moving)
    except CHANGED:
        return True


def _jumps(step: Any) -> bool:
    name, bodies = name_of(step), bodies_of(step)
    if name in _LOOPS:
        return any(_jumps(inner) for body in bodies for inner in all_steps(body))
    if bodies or name in _BLIND_TO_ORDER:
        return False
    discretises = any(map(_is_float, step.invars)) and not all(map(_is_float, step.outvars))
    return discretises or name in _DISCONTINUOUS


def _is_float(atom: Any) -> bool:
    return jnp.issubdtype(atom.aval.dtype, jnp.inexact)
