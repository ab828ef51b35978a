"""A named family: a distribution whose fields are its parameters."""

from __future__ import annotations

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxrv._base import arguments
from jaxrv._base.arguments import Shape
from jaxrv._base.distribution import Distribution
from jaxrv._base.draw import Kernel, batch_shapes, event_shape, read_parameters
from jaxrv._base.rules import Rule, check_concrete, check_traced, finite, positive
from jaxrv._base.univariate import Bounds, Continuous
from jaxrv._numerics.elementary import log
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream


class Family(Distribution):
    """A subclass lists `_rules`, and gets a `_kernel` through which its function draws."""

    _rules: ClassVar[tuple[Rule, ...]] = ()
    _event_ranks: ClassVar[dict[str, int]] = {}
    _integers: ClassVar[tuple[str, ...]] = ()
    _kernel: ClassVar[Kernel]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()

        def function(stream: Stream, **fields: Any) -> Array:
            return cls._of(**fields)._draw(stream)

        cls._elementwise = not cls._event_ranks
        cls._kernel = Kernel(function, cls._rules, cls._event_ranks, cls._integers)

    def _set(self, **fields: Any) -> None:
        """Check and store the arguments of `__init__`."""
        vars(self).update(fields)
        vars(self).update(read_parameters(self._name, self._kernel, self._parameters))
        arguments.broadcast_shape(self._name, self._part_shapes)
        dtype = arguments.working_dtype(self._float_dtype)
        check_concrete(self._name, self._rules, self._parameters, dtype)
        self._note_ranks()

    @property
    def _parameters(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in self._fields if name not in self._static}

    @property
    def _part_shapes(self) -> dict[str, Shape]:
        return batch_shapes(self._kernel, self._parameters)

    @property
    def event_shape(self) -> Shape:
        """The shape of one draw."""
        return event_shape(self._kernel, self._parameters)

    def _stated_support(self: Any) -> Bounds:
        if not self._domain.scalar:
            return super()._stated_support()
        stated = jax.tree.map(jnp.asarray, self._aligned())._bounds()
        if all(isinstance(end, float) for end in stated):
            return stated
        low, high = (
            own if isinstance(own, float) else end
            for own, end in zip(stated, self.support, strict=True)
        )
        return low, high

    def _members(self, index: Array) -> Self | None:
        return self._members_of_parts(index)

    def _sanitized(self) -> tuple[Self, Array]:
        self = self._aligned()
        safe, valid = check_traced(self._name, self._rules, self._parameters, self._event_ranks)
        return self._replace(**safe), valid


class LocationScale(Family, Continuous):
    """The law of loc + scale Z on the whole line. A subclass writes the formulas of Z."""

    loc: Array
    scale: Array
    _rules: ClassVar[tuple[Rule, ...]] = (finite("loc"), positive("scale"))

    def __init__(self, loc: arguments.Numbers = 0.0, scale: arguments.Numbers = 1.0) -> None:
        self._set(loc=loc, scale=scale)

    def _standard_log_pdf(self, z: Array) -> Array:
        raise NotImplementedError

    def _standard_cdf(self, z: Array) -> Probability:
        raise NotImplementedError

    def _standard_quantile(self, level: Probability) -> Array:
        raise NotImplementedError

    def _log_pdf(self, x: Array) -> Array:
        return self._standard_log_pdf((x - self.loc) / self.scale) - log(self.scale)

    def _cdf_inside(self, x: Array) -> Probability:
        return self._standard_cdf((x - self.loc) / self.scale)

    def _quantile_inside(self, level: Probability) -> Array:
        return self.loc + self.scale * self._standard_quantile(level)
