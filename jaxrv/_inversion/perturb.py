"""Helpers for derivative rules that must know which of a user's values have tangents."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxrv._core.closure import Closure
from jaxrv._special.control import standard_promotion

_NUDGE = 2.0**-8  # of a value's size, or of 1/16 if it is smaller


def rule_of(function: Any) -> Callable[[Callable[..., Any]], Any]:
    """Register the rule of a `custom_jvp` function, which sees which inputs have no tangent."""
    return lambda rule: function.defjvp(standard_promotion(rule), symbolic_zeros=True)


def nan_unless(ok: Array, tangent: Array, sources: Any, zero: Array | float = 0.0) -> Array:
    """`tangent`, or NaN in every one of the tangents `sources`, even those that it ignores.

    The derivative of `zero` spoils that of the result likewise.
    """
    pairs = zip(jax.tree.leaves(sources), jax.tree.leaves(is_perturbed(sources)), strict=True)
    total = sum(source.sum().astype(tangent.dtype) for source, moves in pairs if moves)
    spoiler = jnp.where(ok, zero, np.array(np.nan, tangent.dtype))
    return tangent * (1 + spoiler) + spoiler * total


def is_perturbed(tangents: Any) -> Any:
    """The same pytree, with a bool for each leaf that says whether it has a tangent."""
    return jax.tree.map(
        lambda t: not isinstance(t, SymbolicZero) and t.dtype != jax.dtypes.float0, tangents
    )


def push_forward(function: Callable[[Any], Array], primals: Any, tangents: Any) -> Array:
    """The tangent of `function`, differentiating only in the leaves that have one."""
    leaves, structure = jax.tree.flatten(primals)
    given = jax.tree.leaves(tangents)
    chosen = [i for i, moves in enumerate(jax.tree.leaves(is_perturbed(tangents))) if moves]

    def of_chosen(*values: Array) -> Array:
        changed = dict(zip(chosen, values, strict=True))
        return function(
            jax.tree.unflatten(structure, [changed.get(i, x) for i, x in enumerate(leaves)])
        )

    return jax.jvp(of_chosen, [leaves[i] for i in chosen], [given[i] for i in chosen])[1]


def _heading(leaf: Array, number: int) -> np.ndarray:
    """A fixed direction for the leaf of that number, in which no symmetry cancels."""
    random = np.random.default_rng(number)
    size = random.uniform(0.5, 1.5, leaf.shape) * random.choice([-1, 1], leaf.shape)
    return np.asarray(size, leaf.dtype)


def along_heading(
    function: Closure, perturbed: Sequence[bool], x: Array, speed: float = 1.0
) -> tuple[Array, Array]:
    """`function` at each `x`, and its tangent as the perturbed values follow their headings."""

    def at(step: Array) -> Array:
        captured = (
            leaf + step.astype(leaf.dtype) * _heading(leaf, number) if moves else leaf
            for number, (leaf, moves) in enumerate(zip(function.captured, perturbed, strict=True))
        )
        return dataclasses.replace(function, captured=tuple(captured)).map(x).astype(x.dtype)

    return jax.jvp(at, (jnp.zeros((), x.dtype),), (jnp.full((), speed, x.dtype),))


def nudged(function: Closure, perturbed: Sequence[bool], sign: Array) -> Closure:
    """`function` with its perturbed values moved by far more than a rounding error."""

    def move(leaf: Array, number: int) -> Array:
        step = _NUDGE * jnp.maximum(abs(leaf), 1 / 16) * _heading(leaf, number)
        return leaf + sign.astype(leaf.dtype) * step

    pairs = enumerate(zip(function.captured, perturbed, strict=True))
    captured = tuple(move(leaf, number) if moves else leaf for number, (leaf, moves) in pairs)
    return dataclasses.replace(function, captured=captured)
