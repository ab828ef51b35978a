"""Telling traced values from concrete ones, and computing on concrete ones inside a trace."""

import contextlib
import importlib
from typing import Any

import jax

# What the use of an internal raises once JAX has moved, renamed or reshaped it.
CHANGED = (ImportError, AttributeError, KeyError, TypeError, ValueError, NotImplementedError)


def internal(module: str, name: str) -> Any:
    """A name from outside JAX's stable API. If it is gone, this raises one of `CHANGED`."""
    return getattr(importlib.import_module(module), name)


def _find(module: str, name: str) -> Any:
    try:
        return internal(module, name)
    except CHANGED:
        return None


_TRACER = _find("jax.core", "Tracer")
_EVAL_CONTEXT = _find("jax.core", "eval_context")


def is_tracer(x: Any) -> bool:
    """Whether `x` stands for a value in one of JAX's transformations."""
    if _TRACER is not None:
        return isinstance(x, _TRACER)
    try:
        return isinstance(x, jax.Array) and not hasattr(x, "addressable_shards")
    except jax.errors.ConcretizationTypeError:
        return True


def eagerly() -> contextlib.AbstractContextManager[Any]:
    """A context in which operations on concrete values run at once, even inside `jit`.

    The stable one also folds constants in the functions that it calls, which compiles them anew.
    """
    return (_EVAL_CONTEXT or jax.ensure_compile_time_eval)()


def varying_axes(x: Any) -> frozenset[Any]:
    """The axes of the enclosing `shard_map` along which a value, or a type, differs by device."""
    kind = x if hasattr(x, "manual_axis_type") else jax.typeof(x)
    return getattr(getattr(kind, "manual_axis_type", None), "varying", frozenset())
