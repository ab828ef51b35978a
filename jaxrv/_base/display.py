"""Reprs that a person can read: plain numbers, and large arrays by their type alone."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxrv._base.arguments import is_real, is_traced

_MOST_SHOWN = 12  # elements of one array, which is about a line


class Record:
    """A base for dataclasses of results, which gives them such a repr."""

    def __repr__(self: Any) -> str:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return describe(type(self).__name__, **fields)


def describe(title: str, /, **fields: Any) -> str:
    """`title(field=value, ...)`."""
    return f"{title}({', '.join(f'{name}={brief(x)}' for name, x in fields.items())})"


def is_readable(x: Any) -> bool:
    """Whether `x` is an array whose values can be read now."""
    return isinstance(x, jax.Array | np.ndarray | np.generic) and not is_traced(x)


def brief(value: Any) -> str:
    """A value as it would be typed, but an array that is traced or large as `float32[3,100]`."""
    if type(value) is dict:
        return "{" + ", ".join(f"{name!r}: {brief(x)}" for name, x in value.items()) + "}"
    if type(value) is list:
        return f"[{', '.join(map(brief, value))}]"
    if type(value) is tuple:
        return f"({', '.join(map(brief, value))}{',' * (len(value) == 1)})"
    if not isinstance(value, jax.Array | np.ndarray | np.generic):
        return repr(value)
    if is_readable(value) and is_real(value) and value.size <= _MOST_SHOWN:
        return _listed(np.asarray(value))
    return f"{value.dtype}[{','.join(map(str, value.shape))}]"


def _listed(x: np.ndarray) -> str:
    return f"[{', '.join(map(_listed, x))}]" if x.ndim else str(x[()])
