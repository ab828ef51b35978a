"""What values a parameter may take, stated once for concrete and for traced values."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.arguments import is_traced
from jaxrv._base.reporting import report
from jaxrv._numerics.derivatives import spoiled_unless

_TINY = {np.dtype(kind): np.finfo(kind).tiny for kind in (np.float32, np.float64)}


class Rule(NamedTuple):
    """A condition on some parameters.

    `holds` takes them in order, as NumPy or as JAX arrays, and is false for NaN. `fallback` has
    a harmless value for each, which stands in for a bad traced one so that loops end and the
    other elements' gradients stay finite; it may be a function of the bad array.
    """

    names: tuple[str, ...]
    allowed: str
    holds: Callable[..., Any]
    fallback: tuple[float | Callable[[Array], Array], ...]
    quoted: bool = True  # false for a condition on a whole matrix, where no one entry is to blame

    def message(self, caller: str) -> str:
        """The complaint, with one `{}` for each value."""
        if not self.quoted:
            return f"{caller}: {' and '.join(self.names)} must be {self.allowed}"
        if len(self.names) == 1:
            return f"{caller}: {self.names[0]} must be {self.allowed}, got {{}}"
        values = ", ".join(f"{name}={{}}" for name in self.names)
        return f"{caller}: {' and '.join(self.names)} must be {self.allowed}, got {values}"


def is_finite(x: Any) -> Any:
    """Neither infinite nor NaN. Unlike `jnp.isfinite`, XLA fuses it into each consumer."""
    return abs(x) < np.inf


def is_positive(x: Any) -> Any:
    """Finite and above 0. A subnormal number is not: a CPU flushes it to 0."""
    return (x >= _TINY[x.dtype]) & (x < np.inf)


def finite(name: str) -> Rule:
    """The parameter is a finite number."""
    return Rule((name,), "finite", is_finite, (0,))


def positive(name: str) -> Rule:
    """The parameter is positive and finite."""
    return Rule((name,), "positive and finite", is_positive, (1,))


def moderate(*names: str) -> Rule:
    """Shapes whose sum, and its reciprocal, leave room for the arithmetic of a CDF."""
    allowed = "under 1/256 of the largest float" + " in sum" * (len(names) > 1)
    return Rule(names, allowed, lambda *shapes: is_finite(sum(shapes) * 256), (1,) * len(names))


def not_all_zero(name: str) -> Rule:
    """A vector of weights, along the last axis, has some entry above 0."""

    def holds(x: Any) -> Any:
        return (x > 0).any(axis=-1, keepdims=True) | (x > 0)

    return Rule((name,), "above 0 in some entry", holds, (1,))


def probability(name: str) -> Rule:
    """The parameter lies in [0, 1]."""
    return Rule((name,), "between 0 and 1", lambda p: (p >= 0) & (p <= 1), (0.5,))


def log_probabilities(name: str, remark: str = "") -> tuple[Rule, Rule]:
    """Unnormalised ones, along the last axis. The `remark` is for a row with no mass."""

    def has_mass(x: Any) -> Any:
        return (x > -np.inf).any(axis=-1, keepdims=True) & (x < np.inf)

    return (
        Rule((name,), "finite or -inf", lambda x: x < np.inf, (0,)),
        Rule((name,), f"above -inf in at least one entry{remark}", has_mass, (0,)),
    )


def check_concrete(
    caller: str, rules: Sequence[Rule], parameters: Mapping[str, Any], dtype: np.dtype
) -> None:
    """Raise for the first rule that concrete values break once floats are rounded to `dtype`."""
    with np.errstate(all="ignore"):
        known = {name: _rounded(x, dtype) for name, x in parameters.items() if not is_traced(x)}
        for rule in rules:
            values = [known[name] for name in rule.names if name in known]
            holds = rule.holds(*values) if len(values) == len(rule.names) else np.True_
            if holds is not np.True_ and not holds.all():
                given = [parameters[name] for name in rule.names]
                raise ValueError(_complaint(caller, rule, given, holds, dtype))


def _rounded(x: Any, dtype: np.dtype) -> Any:
    """`x` as a sampler will see it: rounded, with subnormals flushed to 0."""
    if type(x) is float:  # NumPy scalars are ten times as quick as arrays, which small calls feel
        return dtype.type(0 if abs(x) < _TINY[dtype] else x)
    x = np.asarray(jax.device_get(x))  # explicitly, as a transfer guard asks
    if x.dtype.kind in "iu":
        return x
    x = x.astype(dtype, copy=False)
    return x * (abs(x) >= _TINY[dtype])


def _complaint(caller: str, rule: Rule, given: list[Any], holds: Any, dtype: np.dtype) -> str:
    if not rule.quoted:
        return f"{rule.message(caller)}, got {', '.join(str(np.asarray(x)) for x in given)}"
    first = np.unravel_index(np.argmin(holds), holds.shape)
    values = [np.broadcast_to(np.asarray(x), holds.shape)[first] for x in given]
    text = rule.message(caller).format(*map(str, values))
    if holds.ndim:
        text += f" at index [{', '.join(map(str, first))}]"
    if rule.holds(*(_rounded(x, np.dtype(float)) for x in given))[first]:
        text += f", which {dtype} cannot hold; rescale the problem or use float64"
    return text


def flushed(x: Array) -> Array:
    """`x` with 0 for a subnormal, as a CPU's arithmetic has it, but not its `floor` or a GPU."""
    if x.dtype not in _TINY:
        return x
    return jnp.where(abs(x) < _TINY[x.dtype], x - lax.stop_gradient(x), x)


def check_traced(
    caller: str,
    rules: Sequence[Rule],
    parameters: Mapping[str, Array],
    event_ranks: Mapping[str, int] | None = None,
) -> tuple[dict[str, Array], Array]:
    """Return the parameters with bad values replaced, and a mask of where all were good.

    The mask has none of the trailing axes that `event_ranks` counts for a parameter.
    A rule about a parameter that is absent is skipped, here and in `check_concrete`.
    """
    ruled = {name for rule in rules for name in rule.names}
    safe = {name: flushed(x) if name in ruled else x for name, x in parameters.items()}
    masks = []
    for rule in rules:
        if not all(name in safe for name in rule.names):
            continue
        values = [safe[name] for name in rule.names]
        holds = rule.holds(*map(lax.stop_gradient, values))
        holds = report(holds, rule.message(caller), *(values if rule.quoted else ()))
        for name, x, fallback in zip(rule.names, values, rule.fallback, strict=True):
            harmless = fallback(x) if callable(fallback) else jnp.asarray(fallback, x.dtype)
            rank = (event_ranks or {}).get(name, 0)
            whole = jnp.all(holds, axis=tuple(range(-rank, 0)), keepdims=True)
            shared = jnp.broadcast_shapes(whole.shape, x.shape) != x.shape  # with good elements
            safe[name] = jnp.where(whole, x if shared else spoiled_unless(whole, x), harmless)
        masks.append(whole.reshape(whole.shape[: whole.ndim - rank]))
    return safe, functools.reduce(jnp.logical_and, masks, jnp.asarray(True))


NOT_EMPTY = Rule(
    ("lower", "upper"),
    "in increasing order, or the interval lower < X <= upper is empty",
    lambda lower, upper: lower < upper,
    (0, 1),
)
