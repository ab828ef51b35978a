"""The parts of a distribution that `vmap` or `scan` has stacked.

Stacking puts new axes in front of every leaf. If the parts had batches of different ranks,
broadcasting from the right would then pair a new axis of one with an old axis of another. So a
distribution remembers those ranks, and the missing axes go in between the new and the old.
"""

import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from jaxrv._base.arguments import Shape

Ranks = tuple[int, ...] | None  # None if they were all the same


def ranks_of(shapes: Mapping[str, Shape]) -> Ranks:
    """What to remember of the batch shapes of the parts."""
    ranks = tuple(map(len, shapes.values()))
    return ranks if len(set(ranks)) > 1 else None


def gaps(shapes: Mapping[str, Shape], ranks: Ranks) -> dict[str, tuple[int, int]]:
    """For each part, after how many axes how many are missing. Nothing, if not stacked."""
    if ranks is None:
        return {}
    pairs = zip(shapes.values(), ranks, strict=True)
    front, *others = {shape[: max(len(shape) - rank, 0)] for shape, rank in pairs}
    if others or not front:
        return {}
    return {name: (len(front), max(ranks) - rank) for name, rank in zip(shapes, ranks, strict=True)}


def widened(shape: Shape, gap: tuple[int, int] = (0, 0)) -> Shape:
    """`shape` with the missing axes, each of size 1."""
    place, count = gap
    return (*shape[:place], *[1] * count, *shape[place:])


def widen(part: Any, gap: tuple[int, int]) -> Any:
    """Give every leaf of `part` the missing axes."""
    return jax.tree.map(lambda x: x.reshape(widened(x.shape, gap)), part)


def members(part: Any, index: Array, batch: Shape | None = None) -> Any:
    """`leaf[..., index]` along the last of the leading axes `batch`, by default all of a leaf's."""

    def take(x: Array) -> Array:
        shape = x.shape if batch is None else batch
        if math.prod(shape) == 1:
            return x.reshape(x.shape[len(shape) :])
        if shape[-1] == 1:
            return lax.squeeze(x, [len(shape) - 1])
        rows = np.indices(shape[:-1], np.int32, sparse=True)
        return x.at[(*rows, index)].get(mode="promise_in_bounds", wrap_negative_indices=False)

    return jax.tree.map(take, part)
