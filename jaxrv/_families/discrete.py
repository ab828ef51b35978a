"""A finite table of values with unnormalised weights."""

from __future__ import annotations

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments, stacking
from jaxrv._base.arguments import Numbers, Shape, default_int
from jaxrv._base.finite_table import NO_MASS, FiniteTable, guarded_log
from jaxrv._base.leaves import bits_of
from jaxrv._base.precomputed import Precomputed
from jaxrv._base.reporting import report
from jaxrv._base.rules import Rule, check_concrete, check_traced, finite, flushed, is_positive
from jaxrv._base.stepped import check_integers_fit
from jaxrv._jax.control import when
from jaxrv._jax.sharding import on_every_device
from jaxrv._jax.sizes import known_at_least
from jaxrv._numerics.count import Count, opaque
from jaxrv._numerics.elementary import log, underflowed
from jaxrv._numerics.lookup import entries
from jaxrv._random.alias import AliasTable, summable
from jaxrv._random.stream import Stream


def weight_rules(name: str) -> tuple[Rule, ...]:
    """What weights along the last axis must be."""

    def any_positive(weights: Any) -> Any:
        return is_positive(weights).any(axis=-1, keepdims=True) & (weights >= 0)

    return (
        Rule((name,), "non-negative and finite", lambda w: (w >= 0) & (w < np.inf), (1,)),
        Rule((name,), "positive in at least one entry, not all zero", any_positive, (1,)),
    )


_RULES = (*weight_rules("weights"), finite("values"))


class Discrete(Precomputed, FiniteTable):
    """The law of a finite table of values and weights.

        P(X = values[k]) = weights[k] / sum(weights)

    Making the distribution builds Walker's alias table, after which a draw takes constant time.

    Args:
        weights: finite and at least 0 along the last axis, not all 0. Other axes are a batch.
        values: one for each weight, by default 0, 1, and so on. They may come in any order, and may
            repeat.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN or -1.

    References:
        Walker (1977), "An efficient method for generating discrete random variables with general
        distributions".

        Hübschle-Schneider and Sanders (2019), "Parallel weighted random sampling".

    Examples:
        >>> import jaxrv
        >>> die = jaxrv.Discrete([1, 0, 3], values=[10, 20, 5])
        >>> die.quantile([0.75, 0.76]).tolist()
        [5, 10]
    """

    weights: Array
    values: Array | None
    _order: Array | None  # sorts the values
    _valid: Array
    _computed = ("_table", "_order", "_valid")
    _derives_batches = True

    def __init__(self, weights: Numbers, values: Numbers | None = None) -> None:
        given = {"weights": arguments.as_floats("Discrete", "weights", weights)}
        if values is not None:
            given["values"] = arguments.as_numbers("Discrete", "values", values)
            check_integers_fit("Discrete", "values", given["values"])
        shapes = {name: np.shape(x) for name, x in given.items()}
        for name, shape in shapes.items():
            if not shape or not shape[-1] or shape[-1] != shapes["weights"][-1]:
                wanted = "a non-empty vector" if name == "weights" else "one for each weight"
                raise ValueError(
                    f"Discrete: {name} must be {wanted}, or a batch of such, got shape {shape}"
                    + (f" for weights of shape {shapes['weights']}" * (name == "values"))
                )
        arguments.broadcast_shape("Discrete", shapes)
        arguments.check_entries("Discrete", "weights", shapes["weights"][-1])
        dtype = arguments.working_dtype(arguments.float_dtype(given.values()))
        check_concrete("Discrete", _RULES, given, dtype)
        vars(self).update({"values": None, **given})
        self._note_ranks()
        self._build()

    def _stored(self) -> dict[str, Any]:
        """What a pickle holds."""
        return {"weights": self.weights, "values": self.values, "_ranks": self._ranks}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_seal" not in state:  # version 1 stored a table too, which may be stale
            self._build()

    def _build(self) -> None:
        bare = self._replace(**dict.fromkeys(("_seal", *self._computed)))
        vars(self).update(vars(bare._rebuilt()._sealed()))

    def _derive(self) -> dict[str, Any]:
        def checked(name: str, x: Array) -> tuple[Array, Array]:
            safe, valid = check_traced("Discrete", _RULES, {name: opaque(x)}, {name: 1})
            gap = stacking.gaps(self._part_shapes, self._ranks).get(name, (0, 0))
            return safe[name], stacking.widen(valid, gap)

        dtype = arguments.working_dtype(self._float_dtype)
        weights, valid = checked("weights", self.weights.astype(dtype))
        values, finite = (None, True) if self.values is None else checked("values", self.values)
        order = None if values is None else _sorting(values)
        return {"_table": AliasTable.of(weights), "_order": order, "_valid": valid & finite}

    def _changed_where_drawn(self, before: list[Array], key: Array, shape: Shape) -> Array:
        if known_at_least(math.prod(shape), self.weights.size):  # then all have been compared
            return jnp.asarray(False)
        table = self._aligned()._table
        index = table.draw(Stream.open(key, shape, table.share.dtype, self.dtype, None))
        now, then = (self._replace(weights=x)._aligned().weights for x in (self.weights, before[0]))
        return jnp.any(bits_of(entries(now, index)) != entries(then, index))

    @property
    def _part_shapes(self) -> dict[str, Shape]:
        shapes = dict.fromkeys(("weights", "_table"), np.shape(self.weights)[:-1])
        if self.values is not None:
            shapes |= dict.fromkeys(("values", "_order"), self.values.shape[:-1])
        return shapes

    @property
    def dtype(self) -> np.dtype:
        """The dtype of the draws: that of the values."""
        return default_int() if self.values is None else np.dtype(self.values.dtype)

    def _members(self, index: Array) -> Self | None:
        return self._members_of_parts(index)

    def _cast(self, dtype: np.dtype) -> Self:
        return self._replace(weights=self.weights.astype(dtype))

    def _sanitized(self) -> tuple[Self, Array]:
        self = self._aligned()
        values, order = opaque(self.values), opaque(self._order)
        weights = jnp.where(self._valid[..., None], flushed(opaque(self.weights)), 1)
        return self._replace(weights=weights, values=values, _order=order), self._valid

    def _point(self, x: Array, dtype: np.dtype) -> Array:
        if jax.typeof(x).weak_type and jnp.issubdtype(self.dtype, jnp.floating):
            x = x.astype(self.dtype)  # so that 0.1 is the value that was given as 0.1
        return super()._point(x, dtype)

    def _draw(self, stream: Stream) -> Array:
        index = self._table.draw(stream)
        return index.astype(self.dtype) if self.values is None else entries(self.values, index)

    def _between(self, lower: Any, upper: Any) -> Self:
        result, has_mass = on_every_device(_masked, self._current(), lower, upper)
        if not arguments.is_traced(has_mass) and not has_mass:
            raise ValueError(NO_MASS.format(lower, upper))
        return result._sealed()

    def _ascending(self) -> tuple[Array, Array]:
        if self.values is None or self._order is None:
            return lax.iota(self.dtype, self.weights.shape[-1]), self.weights
        weights, values, order = jnp.broadcast_arrays(self.weights, self.values, self._order)
        return jnp.take_along_axis(values, order, -1), jnp.take_along_axis(weights, order, -1)

    def _rank(self, x: Array) -> Array:
        if self.values is not None:
            return super()._rank(x)
        size = self.weights.shape[-1]
        whole = x if jnp.issubdtype(x.dtype, jnp.integer) else jnp.floor(x)
        rank = jnp.minimum(Count.of(whole).astype(jnp.int32), size - 1) + 1
        return jnp.where(x >= 0, rank, 0)

    def _log_prob(self, x: Array) -> Array:
        values, weights = self._ascending()
        weights = summable(weights)
        index = jnp.maximum(self._rank(x) - 1, 0)
        mass = entries(weights if self.values is None else _pooled(values, weights), index)
        total = weights.sum(axis=-1)
        # The quotient is the more precise, and the difference survives its underflow.
        share = mass / total
        value = jnp.where(underflowed(share), guarded_log(mass) - log(total), guarded_log(share))
        present = Count.of(entries(values, index)).minus(Count.of(x)) == 0
        return jnp.where(present & (mass > 0), value, -jnp.inf)


def _masked(dist: Discrete, lower: Array, upper: Array) -> tuple[Discrete, Array]:
    values = lax.iota(jnp.int32, dist.weights.size) if dist.values is None else opaque(dist.values)
    start, end = (Count.of(dist._point(x, dist._float_dtype)) for x in (lower, upper))
    inside = (Count.of(values).minus(start) > 0) & (Count.of(values).minus(end) <= 0)
    weights = jnp.where(inside, opaque(dist.weights), 0)
    has_mass = report(
        ~dist._valid | is_positive(weights.astype(float)).any(), NO_MASS, lower, upper
    )
    valid = dist._valid & has_mass
    table = AliasTable.of(jnp.where(valid, weights, 1).astype(dist._table.share.dtype))
    return dist._replace(weights=weights, _table=table, _valid=valid), has_mass


def _sorting(values: Array) -> Array:
    places = lax.broadcasted_iota(jnp.int32, values.shape, values.ndim - 1)
    descents = values[..., 1:] < values[..., :-1]
    return when(descents, lambda: lax.sort((values, places), num_keys=1)[1], places)


def _pooled(values: Array, weights: Array) -> Array:
    """At the last of each run of equal values, the run's weight. It is summed pairwise."""
    places = lax.iota(jnp.int32, values.shape[-1])

    def add(sums: Array, distance: Array) -> tuple[Array, None]:
        same = (jnp.roll(values, distance, -1) == values) & (places >= distance)
        return sums + jnp.where(same, jnp.roll(sums, distance, -1), 0), None

    distances = 2 ** np.arange((places.size - 1).bit_length(), dtype=np.int32)
    return lax.scan(add, weights, jnp.asarray(distances))[0]
