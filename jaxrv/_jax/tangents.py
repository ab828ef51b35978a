"""Helpers for derivative rules that must know which of a user's values have tangents."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxrv._jax.control import standard_promotion

Tree = TypeVar("Tree")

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
    spoiler = (zero + jnp.where(ok, 0, np.array(np.nan, tangent.dtype))).astype(tangent.dtype)
    return tangent * (1 + spoiler) + spoiler * total


def guard(check: Callable[..., Array], parameters: Any, *operands: Any) -> Array:
    """0, whose derivative in `parameters` is NaN unless `check(flags, parameters, *operands)`.

    The flags say which leaves have tangents. The check runs only when that derivative is taken, so
    it must close over no array.
    """
    return _guard(check, parameters, lax.stop_gradient(operands))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _guard(check: Callable[..., Array], parameters: Any, operands: Any) -> Array:
    return jnp.zeros((), float)


@rule_of(_guard)
def _(check: Callable[..., Array], primals: Any, tangents: Any) -> tuple[Array, Array]:
    zero, (parameters, operands) = _guard(check, *primals), lax.stop_gradient(primals)
    ok = check(flags_of(tangents[0]), parameters, *operands)
    return zero, nan_unless(ok, jnp.zeros_like(zero), tangents[0])


def nan_if_moved(faulty: Sequence[Array], sources: Sequence[Array], result: Array) -> Array:
    """A term for the tangent of `result`: 0, or NaN if a `faulty` element of the `sources` moves.

    A factor of NaN would also spoil a tangent of 0, and so every column of a forward Jacobian.
    Overflow leaves 0 alone, takes anything else to inf - inf, and is linear as far as JAX knows.
    """
    total = jnp.zeros((), result.dtype)
    for fault, source in zip(faulty, sources, strict=True):
        huge = jnp.where(fault, jnp.finfo(source.dtype).max, 0).astype(source.dtype)
        up, down = (source * factor * huge * huge for factor in (huge, -huge))
        total += (up + down).sum().astype(result.dtype)
    # Unequal weights, since cotangents can sum to 0. Through `result`, second derivatives get it.
    weights = 2 + jnp.sin(jnp.arange(result.size, dtype=result.dtype)).reshape(result.shape)
    finite = jnp.where(jnp.isfinite(result), result, 0)
    return total * (weights + (finite - lax.stop_gradient(finite)))


def is_perturbed(tangents: Any) -> Any:
    """The same pytree, with a bool for each leaf that says whether it has a tangent."""
    return jax.tree.map(
        lambda t: not isinstance(t, SymbolicZero) and t.dtype != jax.dtypes.float0, tangents
    )


def flags_of(tangents: Any) -> tuple[bool, ...]:
    """`is_perturbed`, as a flat tuple."""
    return tuple(jax.tree.leaves(is_perturbed(tangents)))


def restricted(
    function: Callable[[Any], Array], primals: Any, tangents: Any
) -> tuple[Callable[..., Array], list[Array], list[Array]]:
    """`function` of only those leaves that have a tangent, then those leaves and their tangents."""
    leaves, structure = jax.tree.flatten(primals)
    given = jax.tree.leaves(tangents)
    chosen = [i for i, moves in enumerate(jax.tree.leaves(is_perturbed(tangents))) if moves]

    def of_chosen(*values: Array) -> Array:
        changed = dict(zip(chosen, values, strict=True))
        return function(
            jax.tree.unflatten(structure, [changed.get(i, x) for i, x in enumerate(leaves)])
        )

    return of_chosen, [leaves[i] for i in chosen], [given[i] for i in chosen]


def push_forward(function: Callable[[Any], Array], primals: Any, tangents: Any) -> Array:
    """The tangent of `function`, differentiating only in the leaves that have one."""
    return jax.jvp(*restricted(function, primals, tangents))[1]


def heading(leaf: Array, number: int) -> np.ndarray:
    """A fixed direction for the leaf of that number, in which no symmetry cancels."""
    random = np.random.default_rng(number)
    size = random.uniform(0.5, 1.5, leaf.shape) * random.choice([-1, 1], leaf.shape)
    return np.asarray(size, leaf.dtype)


def moved(tree: Tree, perturbed: Sequence[bool], step: Callable[[Array], Array]) -> Tree:
    leaves, structure = jax.tree.flatten(tree)
    pairs = enumerate(zip(leaves, perturbed, strict=True))
    new = (x + step(x) * heading(x, number) if moves else x for number, (x, moves) in pairs)
    return jax.tree.unflatten(structure, new)


def slope_along_heading(
    function: Callable[[Tree], Array], tree: Tree, perturbed: Sequence[bool], speed: Array
) -> tuple[Array, Array]:
    """`function(tree)`, and its tangent as the perturbed leaves follow their headings."""

    def at(step: Array) -> Array:
        return function(moved(tree, perturbed, lambda leaf: step.astype(leaf.dtype)))

    return jax.jvp(at, (jnp.zeros_like(speed),), (speed,))


def nudged(tree: Tree, perturbed: Sequence[bool], sign: Array) -> Tree:
    """`tree` with its perturbed leaves moved by far more than a rounding error."""

    def step(leaf: Array) -> Array:
        size = jnp.where(jnp.isfinite(leaf), jnp.maximum(abs(leaf), 1 / 16), 0)
        return sign.astype(leaf.dtype) * _NUDGE * size

    return moved(tree, perturbed, step)
