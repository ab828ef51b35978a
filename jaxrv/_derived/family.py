"""`family`: a distribution class from a function that returns a distribution.

An instance holds the function's arguments and nothing else. Its `_current` form is the law that the
function returns, so every method runs on that law, or on a `Batch` of them.
"""

from __future__ import annotations

import functools
import inspect
import math
import operator
from collections.abc import Callable, Collection
from typing import Any, ClassVar, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental import checkify

from jaxrv._base import arguments
from jaxrv._base.arguments import Shape
from jaxrv._base.distribution import Distribution
from jaxrv._base.precomputed import Remembering
from jaxrv._base.reporting import SamplingError
from jaxrv._base.univariate import Bounds
from jaxrv._derived import foreign
from jaxrv._derived.batch import Batch, Delegating
from jaxrv._jax.control import compiled
from jaxrv._jax.tracers import eagerly

SCALAR_METHODS = ("support", "cdf", "sf", "log_cdf", "log_sf", "quantile", "isf", "expect")
_MOMENTS = ("mean", "variance", "expect")  # an argument may have these names, and then wins


class UserFamily(Remembering, Delegating):
    """The base of the classes that `family` makes."""

    _function: ClassVar[Callable[..., Distribution]]
    _shared: ClassVar[frozenset[str]]
    _signature: ClassVar[inspect.Signature]
    _shared_ranks: tuple[int, ...]  # of the shared leaves, by which to tell that they were stacked
    _static = ("_shared_ranks",)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        try:
            given = self._signature.bind(*args, **kwargs)
        except TypeError as error:
            raise TypeError(f"{self._name}: {error}") from None
        given.apply_defaults()
        for name, value in given.arguments.items():
            whole = name in self._shared or value is None
            vars(self)[name] = value if whole else self._numbers(name, value)
        vars(self)["_shared_ranks"] = self._ranks_of_shared()
        arguments.broadcast_shape(self._name, self._part_shapes)
        self._note_ranks()
        # Building now raises for a bad argument, and serves each use until a leaf changes.
        self._remember(self._built())

    def _numbers(self, name: str, value: Any) -> Any:
        try:
            value = arguments.as_numbers(self._name, name, value)
        except TypeError as error:
            raise TypeError(f"{error}. To pass it whole, use family(shared=({name!r},)).") from None
        return value.copy() if isinstance(value, np.ndarray) else value

    def _ranks_of_shared(self) -> tuple[int, ...]:
        shared = [vars(self)[name] for name in sorted(self._shared)]
        return tuple(getattr(x, "ndim", 0) for x in jax.tree.leaves(shared))

    @property
    def _part_shapes(self) -> dict[str, Shape]:
        names = (name for name in self._signature.parameters if name not in self._shared)
        return {name: np.shape(vars(self)[name]) for name in names if vars(self)[name] is not None}

    @property
    def _member(self) -> Any:
        if not arguments.is_traced(*jax.tree.leaves(self)):
            return self._current()
        return self._recalled() or jax.eval_shape(self._built)

    @property
    def batch_shape(self) -> Shape:
        """The shape that the arguments broadcast to, then that of the law which they give."""
        return self._member.batch_shape

    @property
    def info(self) -> Any:
        """The `info` of the law that the function returns, if it has one."""
        return self._current().info

    def _current(self) -> Any:
        return self._recalled_or(self._built)

    def _stated_support(self) -> Bounds:
        return self._current()._stated_support()

    def _call(self, numbers: dict[str, Any]) -> Any:
        given = self._signature.bind_partial()
        given.arguments.update({name: vars(self)[name] for name in self._signature.parameters})
        given.arguments.update(numbers)
        law = type(self)._function(*given.args, **given.kwargs)
        if not foreign.is_native(law):
            raise TypeError(
                f"{self._name}: a family's function must return a jaxrv distribution, such as "
                f"jaxrv.from_logpdf(...), got {law!r}"
            )
        return law._current()

    def _built(self) -> Any:
        """The law, or a batch. Numbers reach the function as arrays: a new one compiles nothing."""
        ranks, before = self._ranks_of_shared(), self._shared_ranks
        if ranks and len(ranks) == len(before) and all(map(operator.gt, ranks, before)):
            raise ValueError(
                f"{self._name}: its shared arguments were stacked by jax.vmap, so use it under "
                "jax.vmap too."
            )
        plain = self._replace(
            **arguments.without_wrappers({n: vars(self)[n] for n in self._part_shapes})
        )
        numbers = {name: _as_array(vars(plain._aligned())[name]) for name in self._part_shapes}
        shape = arguments.broadcast_shape(self._name, {n: x.shape for n, x in numbers.items()})
        if not shape:
            return self._call(numbers)

        def element(varying: dict[str, Array]) -> Any:
            return self._call(numbers | varying)

        varying = {n: jnp.broadcast_to(x, shape).ravel() for n, x in numbers.items() if x.ndim}
        batch = Batch._of(members=jax.vmap(element)(varying), _shape=shape, _label=self._name)
        if arguments.can_compute(*jax.tree.leaves((batch, varying))):
            with eagerly():
                _raise_first_failure(batch, element, varying)
        return batch

    def __getattribute__(self, name: str) -> Any:
        if name in SCALAR_METHODS and name not in vars(self) and not self._domain.scalar:
            raise AttributeError(f"{self._name}: only a law of one number has {name}")
        return super().__getattribute__(name)


def _as_array(x: Any) -> Array:
    """A concrete number stays concrete inside jit, so that a bad one raises there too."""
    if not arguments.can_compute(x):
        return jnp.asarray(x)
    with eagerly():
        return jnp.asarray(x)


@compiled()
def _valid(batch: Batch) -> Array:
    return batch._prepared()[1]


def _raise_first_failure(batch: Batch, element: Callable[..., Any], varying: Any) -> None:
    """Under `vmap` a failure is only marked, so the first bad element is built again by itself."""
    valid = np.asarray(_valid(batch))
    if valid.all():
        return
    first = int(np.argmin(valid.reshape(math.prod(batch._shape), -1).all(axis=1)))
    alone = element({name: x[first] for name, x in varying.items()})
    if np.all(_valid(alone)):  # its table could grow, which it cannot in a batch
        error, _ = checkify.checkify(_valid)(batch)
        raise SamplingError(f"{batch._name}: {error.get()}")


@overload
def family(
    function: Callable[..., Distribution], *, shared: str | Collection[str] = ()
) -> type[UserFamily]: ...
@overload
def family(
    *, shared: str | Collection[str] = ()
) -> Callable[[Callable[..., Distribution]], type[UserFamily]]: ...
def family(
    function: Callable[..., Distribution] | None = None, *, shared: str | Collection[str] = ()
) -> Any:
    """Turn a function that returns a distribution into a distribution class.

    The arguments become the fields, and are the only leaves, so an instance can be trained,
    pickled and checkpointed. Write the function for single numbers: arrays broadcast to a batch.

    Args:
        function: Takes named parameters, and returns any jaxrv distribution. Numbers reach it as
            JAX arrays, which may be traced.
        shared: The names of arguments that are passed whole, such as a vector or a network.

    Returns:
        A subclass of `Distribution` with the function's name, signature and docstring. Without
        `function`, a decorator that makes one.

    Raises:
        TypeError: If `function` takes `*args` or `**kwargs`, or an argument has the name of a
            distribution's method.
        ValueError: If `shared` names no argument of `function`.

    Examples:
        >>> import jax, jax.numpy as jnp, jaxrv
        >>> @jaxrv.family
        ... def HalfNormal(scale=1.0):
        ...     return jaxrv.truncate(jaxrv.Normal(0.0, scale), 0.0)
        >>> HalfNormal(jnp.array([0.5, 2.0])).sample(jax.random.key(0), 10).shape
        (10, 2)
    """
    if function is None:
        return functools.partial(family, shared=shared)
    arguments.as_function("family", "function", function)
    signature, whole = (
        inspect.signature(function),
        {shared} if isinstance(shared, str) else {*shared},
    )
    for name, parameter in signature.parameters.items():
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            raise TypeError(
                f"family: each argument becomes a field, so it needs a name, got {parameter}"
            )
        if name.startswith("_") or (hasattr(UserFamily, name) and name not in _MOMENTS):
            raise TypeError(
                f"family: a distribution has its own use for {name!r}, so rename that argument"
            )
    if unknown := whole - set(signature.parameters):
        raise ValueError(
            f"family: shared must name arguments of the function, {list(signature.parameters)}, "
            f"got {sorted(unknown)}"
        )
    name = getattr(function, "__name__", "Family")
    members = {
        "__annotations__": dict.fromkeys(signature.parameters, Any),
        "__module__": function.__module__,
        "__qualname__": getattr(function, "__qualname__", name),
        "__doc__": function.__doc__,
        "__signature__": signature.replace(return_annotation=signature.empty),
        "_function": staticmethod(function),
        "_shared": frozenset(whole),
        "_signature": signature,
    }
    return type(name, (UserFamily,), members)
