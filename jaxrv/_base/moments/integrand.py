"""A user's function of one number, as the hooks take it."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._base.arguments import working_dtype
from jaxrv._base.closure import Closure
from jaxrv._jax.control import compiled
from jaxrv._jax.sharding import partitioned
from jaxrv._numerics.markers import mark_invalid


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Integrand:
    """Functions that are applied in turn. With none, it is the identity."""

    steps: tuple[Closure, ...]
    dtype: np.dtype = dataclasses.field(metadata={"static": True})  # of the arithmetic

    @staticmethod
    def of(dist: Any, *steps: Closure) -> Integrand:
        """For points of `dist`."""
        return Integrand(steps, working_dtype(dist._float_dtype))

    def after(self, first: Closure) -> Integrand:
        """The same function of `first(x)`."""
        return Integrand((first, *self.steps), self.dtype)

    def __call__(self, x: Array) -> Array:
        """The real numbers in the result at each `x`, along a new last axis."""

        def row(x: Any) -> Array:
            for step in self.steps:
                x = step(x)
            parts = (part for y in jax.tree.leaves(x) for part in _real_parts(y))
            return jnp.concatenate([part.astype(self.dtype).ravel() for part in parts])

        rows = jax.vmap(row)(x.ravel())
        return rows.reshape(*x.shape, rows.shape[-1])

    def restored(self, rows: Array, dtype: np.dtype) -> Any:
        """Such rows in the structure that the last function returns."""
        columns = 0

        def take(kind: Any) -> Array:
            nonlocal columns
            columns += kind.size
            part = rows[..., columns - kind.size : columns]
            return part.reshape(rows.shape[:-1] + kind.shape).astype(dtype)

        def leaf(kind: Any) -> Array:
            real = take(kind)
            return real + 1j * take(kind) if _is_complex(kind) else real

        return jax.tree.map(leaf, self.steps[-1].result)


def traced(caller: str, f: Callable[[Array], Any], draws: np.dtype, floats: np.dtype) -> Closure:
    """`f` of a float, whose square cannot wrap round, or of an integer if it takes no float."""
    try:
        closure = Closure.of(caller, "f", f, jax.ShapeDtypeStruct((), floats))
    except (TypeError, IndexError, ValueError):
        if jnp.issubdtype(draws, jnp.floating):
            raise
        closure = Closure.of(caller, "f", f, jax.ShapeDtypeStruct((), draws))
    if not sum(kind.size for kind in jax.tree.leaves(closure.result)):
        raise TypeError(f"{caller}: f must return at least one number, got {closure.result}")
    return closure


@compiled()
def expect(dist: Any, function: Closure) -> Any:
    """E function(X) for a current form, in the structure that the function returns."""

    def compute(_: Any, dist: Any, function: Closure) -> Any:
        safe, valid, dtype = dist._prepared()
        f = Integrand((function,), working_dtype(dtype))
        (mean,) = safe._expect(f, 1)
        mean = jnp.broadcast_to(mean, (*dist.batch_shape, mean.shape[-1]))
        return f.restored(mark_invalid(valid[..., None], mean), dtype)

    return partitioned(compute, (dist, function), ())


def _is_complex(x: Any) -> bool:
    return jnp.issubdtype(x.dtype, jnp.complexfloating)


def _real_parts(x: Array) -> tuple[Array, ...]:
    return (x.real, x.imag) if _is_complex(x) else (x,)
