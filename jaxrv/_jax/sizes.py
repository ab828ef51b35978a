"""Sizes that may be symbolic, as under `jax.export`, where a comparison can have no answer."""

from typing import Any

import jax

Shape = tuple[int, ...]


def is_symbolic(*sizes: Any) -> bool:
    """Whether any of the sizes is known only when an exported program is called."""
    return any(type(size) is not int and jax.export.is_symbolic_dim(size) for size in sizes)


def known_at_least(size: Any, least: int) -> bool:
    """Whether `size` is a number, and at least `least`. It suits choices that change no result."""
    return not is_symbolic(size) and size >= least
