"""A user's log mass function, made right on all of the integers.

Neither kind of argument is enough alone. Floats skip integers past 2^24 and cannot index; integers
wrap round in `k**2`, far out where the search for the mass has to look. So the function gets an
integer, and the same point as a float wherever that would overflow or is not accepted.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import core

from jaxrv._core.arguments import as_function, default_float, default_int
from jaxrv._core.closure import Closure
from jaxrv._special.control import standard_promotion
from jaxrv._special.derivatives import with_value

_CAN_OVERFLOW = (
    lax.add_p,
    lax.sub_p,
    lax.mul_p,
    lax.neg_p,
    lax.abs_p,
    lax.integer_pow_p,
    lax.square_p,
)


class LogMass(NamedTuple):
    """The function traced for an integer and for a float; it may refuse one of them."""

    of_integer: Closure | None
    overflows: Closure | None
    of_float: Closure | None

    @staticmethod
    @standard_promotion
    def of(caller: str, name: str, function: Callable[[Array], Array]) -> LogMass:
        """Trace `function`."""
        as_function(caller, name, function)
        point = jax.ShapeDtypeStruct((), default_int())
        try:
            of_integer = Closure.scalar(caller, name, function, point)
        except TypeError:
            return LogMass(None, None, Closure.scalar(caller, name, function))
        overflows = Closure.of(caller, name, lambda k: _overflows(of_integer, k), point)
        try:
            return LogMass(of_integer, overflows, Closure.scalar(caller, name, function))
        except (TypeError, IndexError):
            return LogMass(of_integer, overflows, None)

    def __call__(self, k: Array, harmless: Array | None = None) -> Array:
        """The log mass of integers. `harmless` is a point at which the gradient is finite."""
        harmless = k if harmless is None else harmless
        if self.of_integer is None or self.overflows is None:
            return self._rounded(k)
        overflows = self.overflows.map(k)
        exact = self.of_integer.map(jnp.where(overflows, harmless, k)).astype(default_float())
        return jnp.where(overflows, self._rounded(jnp.where(overflows, k, harmless)), exact)

    def guarded(self, k: Array, inside: Array, mode: Array) -> Array:
        """The log mass, or -inf where not `inside`. Points of no mass stay out of its gradient."""
        value = lax.stop_gradient(jnp.where(inside, self(jnp.where(inside, k, mode)), -jnp.inf))
        finite = jnp.isfinite(value)
        return with_value(jnp.where(finite, self(jnp.where(finite, k, mode), mode), 0), value)

    def skips(self, k: Array) -> Array:
        """Where the function gets a float, and floats no longer hold every integer."""
        large = abs(k.astype(default_float())) > 2 / jnp.finfo(default_float()).eps
        return large if self.overflows is None else large & self.overflows.map(k)

    def _rounded(self, k: Array) -> Array:
        if self.of_float is None:
            return jnp.full(k.shape, jnp.nan, default_float())
        return self.of_float.map(k.astype(default_float())).astype(default_float())


def _overflows(function: Callable[[Array], Array], k: Array) -> Array:
    """Whether any signed integer arithmetic in `function(k)` leaves its dtype."""
    flags = [jnp.asarray(False)]

    def run(closed: core.ClosedJaxpr, inputs: Sequence[Any]) -> list[Any]:
        jaxpr = closed.jaxpr
        known = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*closed.consts, *inputs), strict=True))

        def read(atoms: Sequence[Any]) -> list[Any]:
            return [x.val if isinstance(x, core.Literal) else known[x] for x in atoms]

        for step in jaxpr.eqns:
            operands, primitive = read(step.invars), step.primitive
            if primitive is core.primitives.jit_p:
                results = run(step.params["jaxpr"], operands)
            else:
                results = primitive.bind(*operands, **primitive.get_bind_params(step.params))
                results = results if primitive.multiple_results else [results]
            if primitive in _CAN_OVERFLOW and jnp.issubdtype(results[0].dtype, jnp.signedinteger):
                floats = (jnp.asarray(x).astype(default_float()) for x in operands)
                gap = primitive.bind(*floats, **step.params) - results[0].astype(default_float())
                flags.append(jnp.any(abs(gap) > float(np.iinfo(results[0].dtype).max)))
            known.update(zip(step.outvars, results, strict=True))
        return read(jaxpr.outvars)

    run(jax.make_jaxpr(function)(k), [k])
    return jnp.stack(flags).any()
