"""A batch of laws that were built under `vmap`, one for each element of some parameters."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._base import stacking
from jaxrv._base.arguments import Shape
from jaxrv._base.domain import Domain
from jaxrv._base.moments.averages import Moments
from jaxrv._base.moments.integrand import Integrand
from jaxrv._base.univariate import Bounds, Univariate
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream


class Delegating(Univariate):
    """A law that takes its description from another, of which only the types need be known."""

    @property
    def _member(self) -> Any:
        """The law of one element."""
        raise NotImplementedError

    @property
    def event_shape(self) -> Shape:
        """The shape of one draw."""
        return self._member.event_shape

    @property
    def dtype(self) -> np.dtype:
        """The dtype of the draws."""
        return self._member.dtype

    @property
    def _float_dtype(self) -> np.dtype:
        return self._member._float_dtype

    @property
    def _domain(self) -> Domain:
        return self._member._domain

    def _point(self, x: Array, dtype: np.dtype) -> Array:
        return self._member._point(x, dtype)


class Batch(Delegating):
    """`members` has one leading axis, which is `_shape` flattened. Each hook is mapped over it."""

    members: Any
    _shape: Shape
    _label: str
    _static = ("_shape", "_label")

    @property
    def _name(self) -> str:
        return self._label

    @property
    def _member(self) -> Any:
        def kind(x: Any) -> Any:
            return jax.ShapeDtypeStruct(x.shape[1:], x.dtype, weak_type=x.weak_type)

        return jax.tree.map(kind, self.members)

    @property
    def batch_shape(self) -> Shape:
        """The axes of the parameters, and then those that each member has."""
        return self._shape + self._member.batch_shape

    @property
    def info(self) -> Any:
        """The members' reports."""
        return self._unflattened(self.members.info)

    def _unflattened(self, tree: Any) -> Any:
        return jax.tree.map(lambda x: x.reshape(self._shape + x.shape[1:]), tree)

    def _current(self) -> Self:
        return self  # the members were made current as they were built

    def _cast(self, dtype: np.dtype) -> Self:
        return self._replace(members=self._mapped(lambda law: law._cast(dtype)))

    def _members(self, index: Array) -> Self | None:
        if self._member.batch_shape or not self._shape:
            return super()._members(index)
        shape = jnp.broadcast_shapes(index.shape, self._shape[:-1])
        numbers = jnp.arange(math.prod(self._shape)).reshape(self._shape)
        chosen = jnp.broadcast_to(stacking.members(numbers, index), shape).ravel()
        return self._replace(members=jax.tree.map(lambda x: x[chosen], self.members), _shape=shape)

    def _sanitized(self) -> tuple[Self, Array]:
        def sanitized(law: Any) -> tuple[Any, Array]:
            safe, valid = law._sanitized()
            return safe, jnp.broadcast_to(valid, law.batch_shape)

        members, valid = self._mapped(sanitized)
        return self._replace(members=members), self._unflattened(valid)

    def _mapped(self, function: Callable[..., Any], *operands: Any) -> Any:
        return jax.vmap(function, axis_size=math.prod(self._shape))(self.members, *operands)

    def _at(self, hook: str, *points: Any, event: Shape = ()) -> Any:
        """A hook's results at `points` that broadcast with the batch, and may widen its axes."""
        shapes = (np.shape(x) for x in jax.tree.leaves(points))
        shape = jnp.broadcast_shapes(*shapes, self.batch_shape + event)
        inner = len(self._member.batch_shape + event)
        first = len(shape) - inner - len(self._shape)
        axes = [first + i for i, size in enumerate(self._shape) if size != 1]
        sizes = tuple(shape[axis] for axis in axes)
        rest = tuple(size for axis, size in enumerate(shape) if axis not in axes)
        front = list(range(len(axes)))

        def by_member(x: Any) -> Array:
            x = jnp.moveaxis(jnp.broadcast_to(x, shape), axes, front)
            return x.reshape(math.prod(sizes), *rest)

        def run(law: Any, *points: Any) -> Any:
            each = rest[: len(rest) - len(event)]
            return jax.tree.map(lambda x: jnp.broadcast_to(x, each), getattr(law, hook)(*points))

        results = self._mapped(run, *jax.tree.map(by_member, points))
        return jax.tree.map(
            lambda x: jnp.moveaxis(x.reshape(sizes + x.shape[1:]), front, axes), results
        )

    def _draw(self, stream: Stream) -> Array:
        own = self._member.batch_shape + self.event_shape
        first = len(stream.shape) - len(self._shape + own)

        def draw(law: Any, key: Array) -> Array:
            shape = stream.shape[:first] + own
            draws = law._draw(Stream.open(key, shape, stream.dtype, stream.result_dtype, None))
            return jnp.broadcast_to(draws, shape)

        keys = jax.random.split(stream.key(), math.prod(self._shape))
        return jnp.moveaxis(self._mapped(draw, keys), 0, first).reshape(stream.shape)

    def _log_prob(self, x: Array) -> Array:
        return self._at("_log_prob", x, event=self.event_shape)

    def _is_atom(self, x: Array) -> Array:
        return self._at("_is_atom", x, event=self.event_shape)

    def _cdf(self, x: Array) -> Probability:
        return self._at("_cdf", x)

    def _quantile(self, level: Probability, given: Array | None = None) -> Array:
        return self._at("_quantile", level, given)

    def _moments(self) -> tuple[Array, Array]:
        def moments(law: Any) -> Any:
            shape = law.batch_shape + law.event_shape
            return tuple(jnp.broadcast_to(x, shape) for x in law._moments())

        return self._unflattened(self._mapped(moments))

    def _expect(self, f: Integrand, order: int) -> Moments:
        def moments(law: Any) -> Any:
            results = law._expect(f, order)
            return tuple(jnp.broadcast_to(x, law.batch_shape + x.shape[-1:]) for x in results)

        return self._unflattened(self._mapped(moments))

    def _bounds(self) -> Bounds:
        return self._at("_bounds")

    def _atoms_within(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return self._at("_atoms_within", lower, upper)

    def _log_tail_errors(self) -> tuple[Array, Array] | None:
        return self._at("_log_tail_errors")
