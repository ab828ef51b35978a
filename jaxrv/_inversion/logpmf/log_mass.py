"""A user's log mass function, evaluated as well as the backend allows on all of the integers.

Neither kind of argument is enough alone. Floats skip integers past 2^24 and cannot index; integers
wrap round in `k**2`, far out where the search for the mass has to look. So the function gets an
integer, and the same point as a float wherever that would overflow or is not accepted. Either way
its values are computed in float64 where the backend has it.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.arguments import as_function, default_float, default_int
from jaxrv._base.closure import Closure
from jaxrv._jax import overflow, rounding
from jaxrv._jax.control import compiled, standard_promotion
from jaxrv._jax.tracers import CHANGED
from jaxrv._numerics.count import Count
from jaxrv._numerics.derivatives import with_value

ERROR_BLOCK = 256  # points, which give the mean of the rounding error to about a tenth
_AGREEMENT = 2.0**-10  # relative; rounding stays below it, and a wrapped integer seldom does


class Values(NamedTuple):
    """The log mass at some points."""

    log_mass: Count
    by_float: Array  # the function was given a float
    wrapped: Array  # integers overflowed in it, and no float could stand in: the value is NaN


class LogMass(NamedTuple):
    """The function traced for an integer and for a float; it may refuse one of them."""

    of_integer: Closure | None
    of_float: Closure | None

    @staticmethod
    @standard_promotion
    def of(caller: str, name: str, function: Callable[[Array], Array]) -> LogMass:
        """Trace `function`."""
        as_function(caller, name, function)

        def traced(dtype: Any) -> Closure:
            point = jax.ShapeDtypeStruct((), dtype)
            return Closure.scalar(caller, name, function, point, precise=True)

        try:
            of_integer = traced(default_int())
        except (TypeError, OverflowError):
            return LogMass(None, traced(default_float()))
        try:
            return LogMass(of_integer, traced(default_float()))
        except (TypeError, IndexError, ValueError):
            return LogMass(of_integer, None)

    def __call__(self, k: Array) -> Values:
        """At integers, or at whole floats if the function takes them. It has no derivative."""
        return _values(self._for(k), k)

    def error(self, k: Array) -> Array:
        """An estimate of the absolute rounding error of those values."""
        of_integer, of_float = self._for(k)
        # In blocks of one size, so that the analysis is traced once for all its uses.
        blocks = jnp.pad(k.ravel(), (0, -k.size % ERROR_BLOCK), "edge").reshape(-1, ERROR_BLOCK)
        closure = of_integer or of_float
        assert closure
        errors = lax.map(functools.partial(_error, closure), blocks)
        return errors.ravel()[: k.size].reshape(k.shape)

    @property
    def widened(self) -> Array:
        """Whether the arithmetic is wider than the default float."""
        eps = [closure.precise_eps() for closure in self if closure]
        return jnp.maximum(eps[0], eps[-1]) < jnp.finfo(default_float()).eps

    def skips(self, k: Array, values: Values) -> Array:
        """Where the function got a float that does not tell neighbouring integers apart."""
        if not self.of_float:
            return jnp.zeros(k.shape, bool)
        return values.by_float & (abs(k.astype(default_float())) > 2 / self.of_float.precise_eps())

    def _for(self, k: Array) -> LogMass:
        fixed = lax.stop_gradient(self)
        return fixed if jnp.issubdtype(k.dtype, jnp.integer) else fixed._replace(of_integer=None)


class Scaled(NamedTuple):
    """A log mass less its value at the mode. It may be a batch, if it was built under `vmap`."""

    log_mass: LogMass
    mode: Array
    peak: Count

    def fixed(self, k: Array) -> Array:
        """At integers whose last axes are those of the batch, with no derivative."""
        if self.mode.ndim:
            return self._each(Scaled.fixed, k)
        return self.log_mass(k).log_mass.minus(self.peak)

    def __call__(self, k: Array, inside: Array) -> Array:
        """The same with its derivatives, or -inf where not `inside`."""
        if self.mode.ndim:
            return self._each(Scaled.__call__, k, inside)
        k = jnp.where(inside, k, self.mode.astype(k.dtype))
        return self.differentiable(k, self.log_mass(k), inside)

    def differentiable(self, k: Array, values: Values, inside: Array) -> Array:
        """The same, from `values` at hand. Points of no mass stay out of the gradient."""
        value = jnp.where(inside, values.log_mass.minus(self.peak), -jnp.inf)
        slopes = _plain(self.log_mass, k, values.by_float, jnp.isfinite(value), self.mode)
        return with_value(slopes, value)

    def _each(self, method: Callable[..., Array], *arrays: Array) -> Array:
        shape = jnp.broadcast_shapes(self.mode.shape, *(x.shape for x in arrays))
        size, axis = self.mode.shape[0], len(shape) - self.mode.ndim
        arrays = tuple(jnp.broadcast_to(x, shape) for x in arrays)
        if size < shape[axis]:
            return method(jax.tree.map(lambda leaf: leaf[0], self), *arrays)
        return jax.vmap(method, (0, *[axis] * len(arrays)), axis)(self, *arrays)


@compiled()
def _values(log_mass: LogMass, k: Array) -> Values:
    of_integer, of_float = log_mass
    first = of_integer or of_float
    assert first
    value, wrapped = first.precisely(k), _overflows(first, k, of_float)
    by_float = jnp.full(k.shape, first is of_float)
    if wrapped is not None and of_integer and of_float:
        # If float64 can stand in everywhere, XLA compiles only one of the two.
        everywhere = log_mass.widened & overflow.floats_do_as_well(of_integer.program)
        value, by_float = value.replace(wrapped | everywhere, of_float.precisely(k)), wrapped
        again = _overflows(of_float, k, None)
        wrapped = None if again is None else wrapped & again
    if wrapped is None:
        return Values(value, by_float, jnp.zeros(k.shape, bool))
    return Values(value.replace(wrapped, Count.of(jnp.nan)), by_float, wrapped)


def _overflows(closure: Closure, k: Array, of_float: Closure | None) -> Array | None:
    """None if nothing can. A false alarm is harmless if there is a function `of_float` instead."""
    of_float = None if of_float is closure else of_float
    try:
        return _inspect(functools.partial(overflow.overflows, wary=bool(of_float)), closure, k)
    except CHANGED:  # JAX's programs cannot be read, so floats are the only witness
        if not of_float:
            return None
        exact, rounded = closure.map(k), of_float.map(k)
        return ~jnp.isclose(exact, rounded, _AGREEMENT, _AGREEMENT, equal_nan=True)


@compiled()
def _error(closure: Closure, k: Array) -> Array:
    try:
        gain = _inspect(rounding.amplification, closure, k)
    except CHANGED:  # then only the last rounding is known
        gain = abs(closure.map(k)).astype(default_float())
    return closure.precise_eps() / 2 * jnp.where(jnp.isfinite(gain), gain, 0)


def _inspect(analysis: Callable[..., Any], closure: Closure, k: Array) -> Any:
    """`analysis(program, captured, point)` at each of the points `k`."""
    pairs = zip((*closure.captured, k.ravel()), closure.program.kinds, strict=True)
    *captured, points = (jnp.asarray(x).astype(kind.dtype) for x, kind in pairs)
    results = jax.vmap(lambda point: analysis(closure.program, captured, point))(points)
    return None if results is None else results.reshape(k.shape)


@compiled()
def _plain(log_mass: LogMass, k: Array, by_float: Array, wanted: Array, mode: Array) -> Array:
    """The function in the default float, which has derivatives, or 0 where not `wanted`."""

    def part(closure: Closure, chosen: Array) -> Array:
        points = jnp.where(chosen, k, mode.astype(k.dtype))
        return jnp.where(chosen, closure.map(points).astype(default_float()), 0)

    of_integer, of_float = log_mass
    if of_integer and of_float and jnp.issubdtype(k.dtype, jnp.integer):
        return part(of_integer, wanted & ~by_float) + part(of_float, wanted & by_float)
    closure = of_float or of_integer
    assert closure
    return part(closure, wanted)
