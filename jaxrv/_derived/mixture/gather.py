"""Members of a batch of laws, chosen along its last axis."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.arguments import Shape
from jaxrv._base.parametric import Family
from jaxrv._derived.batch import Batch
from jaxrv._derived.order_statistic import OrderStatistic
from jaxrv._derived.transformed import Transformed
from jaxrv._derived.truncated import Truncated
from jaxrv._families.discrete import Discrete


def gather(law: Any, index: Array) -> Any:
    """The members `law[..., index]` of a sanitized law, or None if it cannot be taken apart.

    `index` broadcasts with the other batch axes. What the members share is not copied.
    """
    if not law.batch_shape:
        return law
    if isinstance(law, Batch):
        return _from_batch(law, index)
    if isinstance(law, Transformed):
        base = gather(law.base, index) if law.batch_shape == law.base.batch_shape else None
        direction = None if law._direction is None else _entries(law._direction, None, index)
        return base and law._replace(base=base, _direction=direction)
    if isinstance(law, Truncated | OrderStatistic):
        own = {name: vars(law)[name] for name in law._fields if name != "base"}
        base = gather(law.base, index)
        return base and law._replace(base=base, **_entries(own, None, index))
    if isinstance(law, Family | Discrete):
        parts = law._part_shapes.items()
        return law._replace(**{n: _entries(vars(law)[n], shape, index) for n, shape in parts})
    return None


def numbers_gathered(law: Any) -> float:
    """How many numbers `gather` copies for each index."""

    def size(count: int) -> float:
        shape = (count, *law.batch_shape[:-1])
        members = jax.eval_shape(gather, law, jax.ShapeDtypeStruct(shape, jnp.int32))
        return sum(x.size for x in jax.tree.leaves(members)) if members else math.inf

    one = size(1)
    return (size(2) - one) / max(math.prod(law.batch_shape[:-1]), 1) if one < math.inf else one


def _entries(part: Any, batch: Shape | None, index: Array) -> Any:
    """For a pytree whose leaves begin with the axes `batch`, by default all of theirs."""

    def take(x: Array) -> Array:
        shape = x.shape if batch is None else batch
        if math.prod(shape) == 1:
            return x.reshape(x.shape[len(shape) :])
        if shape[-1] == 1:
            return lax.squeeze(x, [len(shape) - 1])
        rows = np.indices(shape[:-1], np.int32, sparse=True)
        return x.at[(*rows, index)].get(mode="promise_in_bounds", wrap_negative_indices=False)

    return jax.tree.map(take, part)


def _from_batch(law: Batch, index: Array) -> Batch | None:
    if law._member.batch_shape:
        return None
    shape = jnp.broadcast_shapes(index.shape, law._shape[:-1])
    numbers = jnp.arange(math.prod(law._shape)).reshape(law._shape)
    chosen = jnp.broadcast_to(_entries(numbers, None, index), shape).ravel()
    return law._replace(members=jax.tree.map(lambda x: x[chosen], law.members), _shape=shape)
