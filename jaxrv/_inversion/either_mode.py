"""Forward-mode derivatives of a function that may offer reverse mode alone.

Derivative rules push tangents through a user's function, which a `custom_vjp` in it forbids. The
function returns one number, so its gradient at each point gives that tangent all the same.
"""

import functools
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxrv._base.closure import Closure
from jaxrv._jax.program import Program
from jaxrv._jax.tangents import flags_of, restricted, rule_of

# Whether forward mode works, for each choice of the inputs that have tangents.
_FORWARD: weakref.WeakKeyDictionary[Program, dict[Any, bool]] = weakref.WeakKeyDictionary()


class _EitherMode(Closure):
    def __call__(self, *args: Any) -> Any:
        return _call(self.program, self.captured, args)


def either_mode(function: Closure) -> Closure:
    """A scalar `function`, with forward mode even if it holds a `custom_vjp`. Call it at once."""
    return _EitherMode(function.captured, function.program)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _call(program: Program, captured: tuple[Any, ...], args: tuple[Any, ...]) -> Array:
    return Closure(captured, program)(*args)


@rule_of(_call)
def _(program: Program, primals: Any, tangents: Any) -> tuple[Array, Array]:
    function, values, changes = restricted(
        lambda pair: Closure(pair[0], program)(*pair[1]), primals, tangents
    )
    known = _FORWARD.setdefault(program, {})
    flags = flags_of(tangents)
    if flags not in known:
        known[flags] = _has_forward_mode(function, values)
    if known[flags]:
        return jax.jvp(function, values, changes)
    value, slopes = jax.value_and_grad(lambda values: function(*values))(values)
    terms = (jnp.sum(slope * change) for slope, change in zip(slopes, changes, strict=True))
    return value, sum((term.astype(value.dtype) for term in terms), jnp.zeros_like(value))


def _has_forward_mode(function: Callable[..., Array], values: Sequence[Array]) -> bool:
    """JAX objects to a `custom_vjp` only once its tangents are batched."""

    def push(scale: Array) -> Array:
        return jax.jvp(function, values, [x * scale.astype(x.dtype) for x in values])[1]

    try:
        jax.eval_shape(jax.vmap(push), jnp.ones(2))
    except TypeError:
        return False
    return True
