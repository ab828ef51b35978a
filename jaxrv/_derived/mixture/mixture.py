"""A finite mixture of distributions."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments, stacking
from jaxrv._base.arguments import Numbers, Shape
from jaxrv._base.distribution import Distribution
from jaxrv._base.domain import Domain
from jaxrv._base.moments.averages import Moments, pooled
from jaxrv._base.moments.integrand import Integrand
from jaxrv._base.rules import check_concrete, check_traced
from jaxrv._base.univariate import Bounds, Univariate, floor_to_int, with_ends
from jaxrv._derived import foreign
from jaxrv._derived.family import SCALAR_METHODS
from jaxrv._derived.mixture import components as parts
from jaxrv._derived.mixture.components import each, laws_of, mapped
from jaxrv._derived.mixture.quantile import quantile
from jaxrv._derived.mixture.sums import by_blocks, log_sum, mixed_level
from jaxrv._derived.mixture.weight_gradient import with_weight_gradient
from jaxrv._families.discrete import weight_rules
from jaxrv._families.indices import with_replacement
from jaxrv._numerics.probability import Probability
from jaxrv._random.alias import normalized
from jaxrv._random.stream import Stream

_RULES = weight_rules("weights")


class Mixture(Univariate):
    """The law of a draw from one of several components, which is chosen at random.

        P(X in A) = sum(weights[k] P(X_k in A)) / sum(weights)

    If some components are discrete and others are not, `log_prob` is the log mass at an atom and
    the log density elsewhere: the likelihood of a zero-inflated or spike-and-slab model.

    Draws have gradients in the components' parameters, and those of a continuous law of one number
    also in the weights. Where no draw can show how the mass moves, as across a gap, the gradient is
    NaN, and `expect` has the exact one.

    Args:
        weights: finite and at least 0 along the last axis, not all 0. Other axes are a batch.
        components: a list of distributions with one event shape, or one distribution whose last
            batch axis lists them. The point mass at c is `Discrete([1], [c])`.

    Raises:
        TypeError: if a component is not a jaxrv distribution.
        ValueError: if the shapes do not agree, or a concrete weight is invalid. A traced one gives
            NaN or -1.

    References:
        Graves (2016), "Stochastic backpropagation through mixture density distributions".

    Examples:
        >>> import jaxrv
        >>> bimodal = jaxrv.Mixture([1, 3], jaxrv.Normal([0.0, 4.0], 1.0))
        >>> float(bimodal.mean), float(bimodal.variance)
        (3.0, 4.0)
        >>> rain = jaxrv.Mixture([0.3, 0.7], [jaxrv.Discrete([1], [0]), jaxrv.Gamma(2.0)])
        >>> float(rain.quantile(0.2))
        0.0
    """

    weights: Array  # on the sanitized copy they sum to 1
    components: Any

    def __init__(self, weights: Numbers, components: Distribution | Sequence[Distribution]) -> None:
        weights = arguments.as_floats("Mixture", "weights", weights)
        components = tuple(components) if isinstance(components, list | tuple) else components
        _check_components(components, np.shape(weights))
        vars(self).update(weights=weights, components=components)
        arguments.broadcast_shape("Mixture", self._part_shapes)
        dtype = arguments.working_dtype(self._float_dtype)
        check_concrete("Mixture", _RULES, {"weights": weights}, dtype)
        self._note_ranks()

    def __getattribute__(self, name: str) -> Any:
        if name in SCALAR_METHODS and not self._domain.scalar:
            raise AttributeError(f"Mixture: only a law of one number has {name}")
        return super().__getattribute__(name)

    @property
    def event_shape(self) -> Shape:
        """The shape of one draw."""
        return laws_of(self.components)[0].event_shape

    @property
    def dtype(self) -> np.dtype:
        """The dtype of the draws: one of integers only if all the components have one."""
        return parts.draws_dtype(self, self.components)

    @property
    def _float_dtype(self) -> np.dtype:
        return parts.float_dtype(self, self.components)

    @property
    def _domain(self) -> Domain:
        domains = [law._domain for law in laws_of(self.components)]
        spaces, kinds = ({domain[i] for domain in domains} for i in (0, 1))
        atoms: Any = "some" if kinds & {"only", "some"} else "possible"
        atoms = kinds.pop() if len(kinds) == 1 else atoms
        if domains[0].scalar:
            return Domain("line", atoms).in_dtype(self.dtype)
        return Domain(
            domains[0].space if len(spaces) == 1 and "box" not in spaces else "vectors", atoms
        )

    @property
    def _part_shapes(self) -> dict[str, Shape]:
        shapes = {"weights": np.shape(self.weights)[:-1]}
        if not isinstance(self.components, tuple):
            return shapes | {"components": self.components.batch_shape[:-1]}
        return shapes | {f"components[{k}]": x.batch_shape for k, x in enumerate(self.components)}

    @property
    def _table_shape(self) -> Shape:
        """The batch shape, and then the number of components."""
        return (*self.batch_shape, self.weights.shape[-1])

    def _aligned(self) -> Self:
        gaps = stacking.gaps(self._part_shapes, self._ranks).values()
        if not gaps:
            return self._replace(_ranks=None)
        weights, *laws = map(stacking.widen, (self.weights, *laws_of(self.components)), gaps)
        components = tuple(laws) if isinstance(self.components, tuple) else laws[0]
        return self._replace(weights=weights, components=components, _ranks=None)

    def _current(self) -> Self:
        return self._replace(components=mapped(lambda law: law._current(), self.components))

    def _cast(self, dtype: np.dtype) -> Self:
        components = mapped(lambda law: law._cast(dtype), self.components)
        return self._replace(weights=jnp.asarray(self.weights, dtype), components=components)

    def _sanitized(self) -> tuple[Self, Array]:
        self = self._aligned()
        safe, valid = check_traced("Mixture", _RULES, {"weights": self.weights}, {"weights": 1})
        components = parts.merged(self.components)
        if isinstance(components, tuple):
            components, masks = zip(*(law._sanitized() for law in components), strict=True)
            for mask in masks:
                valid &= mask
        else:
            components, mask = components._sanitized()
            valid &= jnp.atleast_1d(mask).all(axis=-1)
        return self._replace(weights=normalized(safe["weights"]), components=components), valid

    def _point(self, x: Array, dtype: np.dtype) -> Array:
        return x  # each component has its own form

    def _draw(self, stream: Stream) -> Array:
        if 0 in stream.shape:
            return jnp.zeros(stream.shape, self.dtype)
        picks = stream
        for _ in self.event_shape:
            picks = picks.without_last_axis()
        picks = dataclasses.replace(picks.fork(), dtype=self.weights.dtype)
        index = with_replacement(picks, lax.stop_gradient(self.weights), logits=False)
        return with_weight_gradient(self, parts.draw(self.components, stream, index))

    def _dtype_with(self, x: Array) -> np.dtype:
        return arguments.working_dtype(arguments.float_dtype([self.weights, x]))

    def _at(self, hook: str, x: Array) -> Any:
        """A hook of each component at `x`, along a new last axis."""
        dtype = self._dtype_with(x)
        return each(lambda law, x: getattr(law, hook)(law._point(x, dtype)), self.components, x)

    def _log_prob(self, x: Array) -> Array:
        def beside_atoms(law: Any, x: Array, on_atom: Array) -> Array:
            """Beside a mass a density counts for nothing, and it may have a pole there."""
            x = law._point(x, self._dtype_with(x))
            hidden = on_atom.reshape(on_atom.shape[: x.ndim - rank]) & ~law._is_atom(x)
            if not law._domain.discrete:
                x = jnp.where(hidden.reshape(hidden.shape + (1,) * rank), jnp.inf, x)
            return jnp.where(hidden, -jnp.inf, law._log_prob(x))

        def at(x: Array) -> Array:
            if self._domain.atoms != "some":
                return log_sum(self.weights, self._at("_log_prob", x))
            on_atom = self._is_atom(x)
            on_atom = on_atom.reshape(on_atom.shape + (1,) * rank)
            x = jnp.broadcast_to(x, jnp.broadcast_shapes(x.shape, on_atom.shape))
            return log_sum(self.weights, each(beside_atoms, self.components, x, on_atom))

        rank = len(self.event_shape)
        return by_blocks(at, self._table_shape, rank, x)

    def _is_atom(self, x: Array) -> Array:
        return jnp.any(self._at("_is_atom", x) & (self.weights > 0), axis=-1)

    def _levels(self, x: Array) -> Probability:
        """The CDF of each component."""
        return self._at("_cdf", x)

    def _cdf(self, x: Array) -> Probability:
        def at(x: Array) -> Probability:
            return mixed_level(self.weights, self._levels(x))

        return by_blocks(at, self._table_shape, 0, x)

    def _quantile(self, level: Probability, given: Array | None = None) -> Array:
        shape = jnp.broadcast_shapes(level.p.shape, self.batch_shape)
        level = Probability(*(jnp.broadcast_to(x, shape) for x in level))
        low, high = self._atoms_within(*(jnp.asarray(end) for end in (-jnp.inf, jnp.inf)))
        return with_ends(lambda level: quantile(self, level, given), level, low, high)

    def _bounds(self) -> Bounds:
        def ends(law: Any) -> tuple[Array, ...]:
            return tuple(jnp.asarray(end, self.weights.dtype) for end in law._bounds())

        return self._outermost(self.weights > 0, *each(ends, self.components))

    def _atoms_within(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        def within(law: Any, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
            lower, upper = (law._point(end, self.weights.dtype) for end in (lower, upper))
            first, last = law._atoms_within(lower, upper)
            if law._domain.integers:
                first, last, lower, upper = map(floor_to_int, (first, last, lower, upper))
            found = (first <= last) & (first <= upper) & (last > lower)
            return found, self._as_point(first), self._as_point(last)

        found, first, last = each(within, self.components, lower, upper)
        return self._outermost(found & (self.weights > 0), first, last)

    def _as_point(self, x: Array) -> Array:
        """A component's point as one of the mixture. The last integers stand for infinity."""
        if self._domain.integers:
            return x
        if not jnp.issubdtype(x.dtype, jnp.floating):
            x = jnp.where(abs(x) < jnp.iinfo(x.dtype).max, x, x * jnp.inf)
        return x.astype(self.weights.dtype)

    @staticmethod
    def _outermost(present: Array, low: Array, high: Array) -> tuple[Array, Array]:
        far = jnp.inf if jnp.issubdtype(low.dtype, jnp.floating) else jnp.iinfo(low.dtype).max
        return jnp.where(present, low, far).min(axis=-1), jnp.where(present, high, -far).max(-1)

    def _log_tail_errors(self) -> tuple[Array, Array] | None:
        if all(law._log_tail_errors() is None for law in laws_of(self.components)):
            return None

        def errors(law: Any) -> tuple[Array, ...]:
            own = law._log_tail_errors() or (-jnp.inf, -jnp.inf)
            return tuple(jnp.asarray(x, self.weights.dtype) for x in own)

        below, above = (log_sum(self.weights, x) for x in each(errors, self.components))
        return below, above

    def _moments(self) -> tuple[Array, Array]:
        rank = len(self.event_shape)
        own = parts.moments(lambda law: law._moments(), self.components, self.event_shape)
        mean, variance = pooled(self.weights, rank, *own)
        return mean, variance

    def _expect(self, f: Integrand, order: int) -> Moments:
        columns = jax.eval_shape(f, jax.ShapeDtypeStruct((), f.dtype)).shape
        own = parts.moments(lambda law: law._expect(f, order), self.components, columns)
        return pooled(self.weights, 1, *own)


def _check_components(components: Any, weights: Shape) -> None:
    """Check their kind, their event shapes, and their number against the shape of the weights."""
    for law in laws_of(components):
        foreign.refuse_foreign("Mixture", law, "Each component must be jaxrv's own.")
        if not isinstance(law, Distribution):
            raise TypeError(
                "Mixture: components must be a jaxrv distribution or a list of them, got "
                f"{law!r}. For the point mass at c, use jaxrv.Discrete([1], [c])."
            )
    events = [law.event_shape for law in laws_of(components)]
    if len(set(events)) > 1:
        raise ValueError(f"Mixture: the components must have one event shape, got {events}")
    listed = isinstance(components, tuple)
    count = (len(components),) if listed else components.batch_shape[-1:]
    if not weights or not weights[-1] or count != weights[-1:]:
        found = f"a list of {count[0]}" if listed else f"batch shape {components.batch_shape}"
        raise ValueError(
            "Mixture: the last axis of weights must have one entry for each component, and at "
            f"least one, but weights has shape {weights} and components is "
            f"{found if listed else 'one distribution of ' + found}"
        )
