"""Proposals: anything that can be sampled and evaluated, or a pytree of such things."""

from __future__ import annotations

import contextlib
import inspect
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._base import arguments
from jaxrv._base.arguments import ShapeLike
from jaxrv._base.closure import Adapter, Closure
from jaxrv._base.display import describe
from jaxrv._base.distribution import Distribution
from jaxrv._base.reporting import UnavailableError
from jaxrv._base.univariate import open_interval
from jaxrv._derived import foreign
from jaxrv._jax.tracers import eagerly
from jaxrv._numerics.derivatives import clip_value
from jaxrv._random.stream import Stream

_BOUNDS = {"lower_bound": -np.inf, "upper_bound": np.inf}  # of NumPyro's constraints


@jax.tree_util.register_static
class Proposal:
    """A proposal for `rejection`, from two functions.

    Args:
        sample: `sample(key, sample_shape)` returns draws with `sample_shape` in front. A function
            of the key alone that returns one draw also serves.
        log_prob: the log density at one point, which may be unnormalised.

    Raises:
        TypeError: if an argument is not a function.

    Examples:
        >>> import jax, jax.numpy as jnp, jaxrv
        >>> key = jax.random.key(0)
        >>> cauchy = jaxrv.Proposal(jaxrv.cauchy, lambda x: -jnp.log1p(x**2))
        >>> cauchy.sample(key, (3,)).shape
        (3,)
    """

    def __init__(self, sample: Callable[..., Any], log_prob: Callable[[Any], Array]) -> None:
        self._sample = arguments.as_function("Proposal", "sample", sample)
        self._log_prob = arguments.as_function("Proposal", "log_prob", log_prob)

    def __repr__(self) -> str:
        return describe("Proposal", sample=self._sample, log_prob=self._log_prob)

    def sample(self, key: Array, sample_shape: ShapeLike = ()) -> Any:
        """Draws, with `sample_shape` in front."""
        key = arguments.as_key("Proposal.sample", key)
        shape = arguments.as_shape("Proposal.sample", sample_shape, "sample_shape")
        sample = foreign.keyed(self._sample)
        try:
            inspect.signature(sample).bind(key, shape)
        except TypeError:
            draws = jax.vmap(sample)(jax.random.split(key, math.prod(shape)))
            return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), draws)
        return sample(key, shape)

    def log_prob(self, x: Any) -> Array:
        """The log density at one point, up to the constant that the given function leaves out."""
        return self._log_prob(x)


class Tailored:
    """The base of a normalised proposal that jaxrv has made for one target."""

    log_bound: Array  # found by a search, so a run may raise it

    @property
    def _ends(self) -> tuple[Array, Array]:
        """The lowest and highest value of each coordinate. `log_prob` is -inf outside them."""
        raise NotImplementedError

    def _screened(self, point: Any, value: Array) -> Array:
        """A target's `value` at a point, or -inf where that candidate must not count."""
        raise NotImplementedError


def _on_device(x: Any) -> Any:
    if isinstance(x, Array) or not arguments.can_compute():
        return x
    with eagerly():
        return jax.device_put(x)


class Joint:
    """The user's proposal, read as one law whose components are independent."""

    def __init__(self, caller: str, name: str, proposal: Any) -> None:
        self.caller, self.name = caller, name
        self._tree: Any
        parts, self._tree = jax.tree.flatten(proposal, is_leaf=foreign.is_distribution)
        if not parts or not all(map(foreign.is_distribution, parts)):
            raise TypeError(
                f"{caller}: {name} must have the methods sample(key, sample_shape) and "
                f"log_prob(x), or be a pytree of such objects, got {proposal!r}. Pass a "
                "distribution such as jaxrv.Normal(), or jaxrv.Proposal(sample, log_prob)."
            )
        for part in parts:
            foreign.check_complete(caller, part)
        # As arrays, parameters are traced as inputs: a new value compiles nothing.
        self._parts = [
            jax.tree.map(_on_device, part._current()) if foreign.is_native(part) else part
            for part in parts
        ]
        one = self.sampler(1).result
        self.point = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), one)

    def sampler(self, size: int) -> Closure:
        """The function from a key to `size` points."""

        def sample(key: Array) -> Any:
            keys = [key] if len(self._parts) == 1 else jax.random.split(key, len(self._parts))
            draws = [_sample(part, key, size) for part, key in zip(self._parts, keys, strict=True)]
            return jax.tree.unflatten(self._tree, draws)

        closure = Closure.of(
            self.caller, f"{self.name}.sample", self.adapt(sample), Stream.key_type()
        )
        shapes = [x.shape for x in jax.tree.leaves(closure.result)]
        if not shapes or any(shape[:1] != (size,) for shape in shapes):
            raise ValueError(
                f"{self.caller}: {self.name}.sample(key, ({size},)) must put that shape in front "
                f"of its draws, but returned {closure.result}"
            )
        return closure

    def adapt(self, function: Callable[..., Any]) -> Adapter:
        """Mark a function as made from the foreign components. The others are jitted already."""
        sources = [
            vars(part).values() if isinstance(part, Proposal) else [part] for part in self._parts
        ]
        return Adapter(function, [x for own in sources for x in own if not foreign.is_native(x)])

    def log_prob(self, point: Any) -> Array:
        """The log density at one point."""
        pairs = zip(self._parts, self._tree.flatten_up_to(point), strict=True)
        terms = [jnp.sum(part.log_prob(x)).astype(float) for part, x in pairs]
        return sum(terms[1:], terms[0])

    @property
    def is_native(self) -> bool:
        """Whether every `log_prob` is known to be -inf outside its support."""
        return all(foreign.is_native(x) or isinstance(x, Tailored) for x in self._parts)

    def has_found(self, log_bound: Any) -> bool:
        """Whether this is the very bound that came with the proposal."""
        return any(isinstance(x, Tailored) and x.log_bound is log_bound for x in self._parts)

    def screened(self, target: Closure) -> Closure:
        """The target as the proposal's components want it evaluated."""
        if not any(isinstance(part, Tailored) for part in self._parts):
            return target

        def screened(point: Any) -> Array:
            value = target(point).astype(float)
            for part, x in zip(self._parts, self._tree.flatten_up_to(point), strict=True):
                value = part._screened(x, value) if isinstance(part, Tailored) else value
            return value

        return Closure.scalar(self.caller, "the target", screened, self.point)

    @property
    def is_normalised(self) -> bool:
        """Whether no `log_prob` may have left out a constant."""
        return not any(
            isinstance(part, Proposal | Distribution) and not foreign.is_native(part)
            for part in self._parts
        )

    @property
    def is_discrete(self) -> bool:
        """Whether any component is known to have atoms."""
        whole = (not jnp.issubdtype(x.dtype, jnp.floating) for x in jax.tree.leaves(self.point))
        return any(whole) or any(
            foreign.is_native(part) and part._domain.atoms in ("some", "only")
            for part in self._parts
        )

    def box(self) -> tuple[Array, Array]:
        """The lowest and highest value of each coordinate, where the components state them."""
        lows, highs = [], []
        for part, point in zip(self._parts, self._tree.flatten_up_to(self.point), strict=True):
            size = sum(x.size for x in jax.tree.leaves(point))
            ends = stated_ends(part) or _support(part)
            low, high = (
                jnp.broadcast_to(jnp.asarray(end).ravel(), size).astype(float) for end in ends
            )
            lows.append(low)
            highs.append(high)
        return jnp.concatenate(lows), jnp.concatenate(highs)


def stated_ends(part: Any) -> tuple[Any, Any] | None:
    """The ends of a tailored proposal, or of a continuous NumPyro law on a box. Else None."""
    if isinstance(part, Tailored):
        return part._ends
    if not type(part).__module__.startswith("numpyro."):
        return None
    support = part.support
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    on_a_box = type(support).__name__ == "_Real" or any(hasattr(support, x) for x in _BOUNDS)
    if support.is_discrete or not on_a_box:
        return None
    low, high = (
        jnp.broadcast_to(getattr(support, *pair), part.shape()) for pair in _BOUNDS.items()
    )
    return low, high


def _support(part: Any) -> tuple[Any, Any]:
    """The stated ends of a component, or the whole line."""
    if foreign.is_native(part):
        with contextlib.suppress(UnavailableError):
            return part._stated_support()
    return -np.inf, np.inf


def _sample(part: Any, key: Array, size: int) -> Any:
    draws = foreign.keyed(part.sample)(key, (size,))
    ends = _support(part)
    whole_line = all(isinstance(end, float) and math.isinf(end) for end in ends)
    if whole_line or part._domain.atoms in ("some", "only"):
        return draws
    # A draw that rounds onto an end of the support may sit on a pole of both densities.
    low, high = (jnp.asarray(end, draws.dtype) for end in ends)
    return clip_value(draws, *open_interval(low, high, draws.dtype))


def flatten(points: Any) -> Array:
    """A batch of points as the rows of one float matrix."""
    leaves = jax.tree.leaves(points)
    return jnp.concatenate([x.reshape(len(x), -1).astype(float) for x in leaves], axis=1)


def unflatten(rows: Array, point: Any) -> Any:
    """The inverse of `flatten`, for points with the shapes and dtypes of `point`."""
    kinds, tree = jax.tree.flatten(point)
    columns = jnp.split(rows, np.cumsum([kind.size for kind in kinds])[:-1], axis=1)
    leaves = [
        x.reshape(len(x), *k.shape).astype(k.dtype) for x, k in zip(columns, kinds, strict=True)
    ]
    return jax.tree.unflatten(tree, leaves)


def whole_coordinates(point: Any) -> np.ndarray:
    """Which columns of `flatten` hold integers."""
    kinds = jax.tree.leaves(point)
    whole = [not jnp.issubdtype(kind.dtype, jnp.floating) for kind in kinds]
    return np.repeat(whole, [kind.size for kind in kinds])
