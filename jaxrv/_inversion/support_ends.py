"""The arguments that `from_logpdf` and `from_cdf` share."""

from typing import Any

import jax
import numpy as np

from jaxrv._base.arguments import as_support, default_float, is_traced
from jaxrv._base.leaves import frozen
from jaxrv._base.rules import Rule

ORDERED_ENDS = Rule(
    ("low", "high"),
    "the ends of `support`, with low < high",
    lambda low, high: low < high,
    (0, 1),
)


def in_default_float(value: Any) -> Any:
    """The value as an array of the default float. A concrete one stays concrete."""
    if is_traced(value):
        return value.astype(default_float())
    with np.errstate(over="ignore"):
        return np.asarray(value, default_float())


def as_written(given: Any, array: Any) -> Any:
    """The leaf for an argument that became `array`. Only one `given` as a JAX array is trained."""
    if any(isinstance(x, jax.Array) for x in jax.tree.leaves(given)):
        return array
    return frozen(np.asarray(array)) if np.ndim(array) else float(array)


def read_support(caller: str, support: Any) -> dict[str, Any]:
    """`low` and `high`."""
    low, high = map(in_default_float, as_support(caller, support))
    return {"low": low, "high": high}
