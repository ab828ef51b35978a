"""Distributions that are not jaxrv's own: another library's, or a user's subclass."""

import inspect
from collections.abc import Callable
from typing import Any

from jax import Array

from jaxrv._base.arguments import Shape
from jaxrv._base.distribution import Distribution

_REBUILD = (
    "{caller}: dist must be a jaxrv distribution, but a {kind} has its own sample or log_prob. Use "
    "jaxrv's class for that law, or rebuild it as jaxrv.from_logpdf(dist.log_prob, (low, high)) "
    "with the ends of its support, or by from_logpmf if it is discrete. {otherwise}"
)
_INCOMPLETE = (
    "{caller}: {kind} subclasses jaxrv.Distribution, so it must define both "
    "sample(key, sample_shape) and log_prob(x). Or make the class with @jaxrv.family, from a "
    "function that returns a distribution such as jaxrv.from_logpdf(...)."
)
_HOOKS = {"sample": "_draw", "log_prob": "_log_prob"}


def is_distribution(x: Any) -> bool:
    """Whether `x` can be sampled and evaluated, whoever made it."""
    return all(callable(getattr(x, method, None)) for method in _HOOKS)


def _inherits(x: Distribution, method: str) -> bool:
    return getattr(type(x), method) is getattr(Distribution, method)


def is_native(x: Any) -> bool:
    """Whether `x` is a jaxrv distribution whose private methods agree with its public ones."""
    return isinstance(x, Distribution) and all(_inherits(x, method) for method in _HOOKS)


def check_complete(caller: str, x: Any) -> None:
    """Refuse a user's subclass that cannot be sampled, or cannot be evaluated."""
    own = isinstance(x, Distribution) and _inherits(x, "_current")  # or it stands for another law
    if own and any(all(_inherits(x, m) for m in pair) for pair in _HOOKS.items()):
        raise TypeError(_INCOMPLETE.format(caller=caller, kind=type(x).__name__))


def refuse_foreign(caller: str, x: Any, otherwise: str) -> None:
    """Say how to rebuild a foreign distribution, and what can be done `otherwise`."""
    if is_distribution(x) and not is_native(x):
        kind = f"{type(x).__module__.partition('.')[0]} {type(x).__name__}"
        raise TypeError(_REBUILD.format(caller=caller, kind=kind, otherwise=otherwise))


def keyed(sample: Callable[..., Any]) -> Callable[..., Any]:
    """`sample` as a function of (key, shape), if it names them as TFP and Distrax do."""
    try:
        names = inspect.signature(sample).parameters
    except ValueError:  # an extension's function may have no signature
        return sample
    if "seed" not in names or "sample_shape" not in names:
        return sample
    if names["seed"].kind is inspect.Parameter.POSITIONAL_ONLY:
        return sample

    def by_name(key: Array, shape: Shape) -> Any:
        return sample(sample_shape=shape, seed=key)

    return by_name
