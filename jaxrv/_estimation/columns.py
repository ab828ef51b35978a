"""Draws of vectors or of pytrees, as named columns of numbers."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxrv._base import arguments


def _is_table(x: Any) -> bool:
    """Whether `x` is a list that holds numbers or rows of them, and so is one array."""
    return isinstance(x, list) and all(isinstance(y, int | float) for y in jax.tree.leaves(x))


def named_columns(
    caller: str, samples: Any, labels: Sequence[str] | None, most: int
) -> tuple[list[str], list[np.ndarray]]:
    """The name and the values of each coordinate, of which there may be `most`."""
    leaves = jax.tree.leaves_with_path(samples, is_leaf=_is_table)
    arrays = [arguments.as_numbers(caller, "samples", x) for _, x in leaves]
    if arguments.is_traced(*arrays):
        raise TypeError(f"{caller}: samples must be concrete, so call it outside jit and vmap")
    shapes = [np.shape(x) for x in arrays]
    counts = {shape[:1] for shape in shapes}
    if len(counts) != 1 or counts.pop() < (1,):
        raise ValueError(
            f"{caller}: samples must be an array, or a pytree of arrays, with the same positive "
            f"number of draws along the first axis, got shapes {shapes}"
        )
    size = sum(np.prod(shape[1:], dtype=int) for shape in shapes)
    if not 1 <= size <= most:
        raise ValueError(
            f"{caller}: a draw must have from 1 to {most} coordinates, got {size}. Choose some, as "
            "in samples[:, :5]."
        )
    names, columns = [], []
    for (path, _), array in zip(leaves, arrays, strict=True):
        name = jax.tree_util.keystr(path, simple=True, separator=".")
        name = name if name[:1].isalpha() else f"x{name}"
        for index in np.ndindex(array.shape[1:]):
            names.append(name + (str(list(index)) if index else ""))
            columns.append(np.asarray(array, float)[:, *index])
    if labels is not None:
        if isinstance(labels, str) or len(labels) != size:
            raise ValueError(f"{caller}: labels must be a list of {size} names, got {labels!r}")
        names = list(labels)
    for name, column in zip(names, columns, strict=True):
        if np.isnan(column).any() or np.isinf(column).all():
            raise ValueError(
                f"{caller}: {name} holds NaN, which marks a failed draw, or has no finite value"
            )
    return names, columns
