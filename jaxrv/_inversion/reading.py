"""The arguments that `from_logpdf` and `from_cdf` share."""

from typing import Any

import numpy as np

from jaxrv._core.arguments import as_floats, default_float, is_traced
from jaxrv._core.rules import Rule, check_concrete

ORDERED_ENDS = Rule(
    ("low", "high"),
    "the ends of `support`, with low < high",
    lambda low, high: low < high,
    (0, 1),
)


def read_scalar(caller: str, name: str, value: Any) -> Any:
    """One real number."""
    value = as_floats(caller, name, value)
    if np.ndim(value):
        raise ValueError(
            f"{caller}: {name} must be one number, got an array of shape {value.shape}. "
            "Use jax.vmap for a batch of separate problems."
        )
    return in_default_float(value)


def in_default_float(value: Any) -> Any:
    """The value as an array of the default float. A concrete one stays concrete."""
    if is_traced(value):
        return value.astype(default_float())
    with np.errstate(over="ignore"):
        return np.asarray(value, default_float())


def read_support(caller: str, support: Any) -> dict[str, Any]:
    """`low` and `high`."""
    try:
        low, high = support
    except (TypeError, ValueError):
        raise TypeError(f"{caller}: support must be a pair (low, high), got {support!r}") from None
    ends = {"low": low, "high": high}
    ends = {name: read_scalar(caller, "each end of support", end) for name, end in ends.items()}
    check_concrete(caller, [ORDERED_ENDS], ends, default_float())
    return ends
