"""The base of every distribution: an immutable pytree that can be sampled and evaluated."""

from __future__ import annotations

import inspect
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._base import arguments, stacking
from jaxrv._base.arguments import Numbers, OutSharding, Shape, ShapeLike
from jaxrv._base.display import describe
from jaxrv._base.domain import Domain
from jaxrv._base.draw import cast, finish
from jaxrv._base.reporting import UnavailableError
from jaxrv._jax.blocks import in_even_rows
from jaxrv._jax.control import compiled
from jaxrv._jax.sharding import as_sharding, partitioned
from jaxrv._numerics.markers import mark_invalid
from jaxrv._random.stream import Stream

_USE_FAMILY = (
    "{} subclasses jaxrv.Distribution, which has no {} to inherit. For a law of your own, decorate "
    "a function that returns one, such as jaxrv.from_logpdf(...), with @jaxrv.family."
)


class _Moment:
    """A read-only attribute that, unlike a `property`, gives way to a field of the same name."""

    def __init__(self, index: int, doc: str) -> None:
        self.index, self.__doc__ = index, doc

    def __get__(self, dist: Distribution | None, owner: type) -> Any:
        return self if dist is None else moments_of(dist._current())[self.index]


class Distribution:
    """The base class of every distribution.

    A distribution is an immutable pytree, so it passes through `jit`, `grad` and `vmap`. Parameters
    that are arrays broadcast to a batch of distributions.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> dist = jaxrv.Normal([0.0, 1.0], 2.0)
        >>> dist
        Normal(loc=[0.0, 1.0], scale=2.0)
        >>> dist.batch_shape, dist.sample(key, 3).shape
        ((2,), (3, 2))
    """

    # A subclass annotates its fields, which become pytree children unless `_static` names them,
    # and writes the private hooks. The public methods check their arguments, run the hooks under
    # jit on a `_sanitized` copy in the working dtype, and mark what was invalid.
    _fields: ClassVar[tuple[str, ...]] = ()
    _static: ClassVar[tuple[str, ...]] = ()
    _elementwise: ClassVar[bool] = (
        False  # whether each leaf has one entry for a member of the batch
    )
    _ranks: stacking.Ranks = None  # of `_part_shapes` when it was made

    def __init_subclass__(cls) -> None:
        own = [n for n, kind in inspect.get_annotations(cls).items() if "ClassVar" not in str(kind)]
        inherited = (name for base in cls.__bases__ for name in getattr(base, "_fields", ()))
        derived = {name for name, x in vars(cls).items() if isinstance(x, property)}
        cls._fields = tuple(n for n in dict.fromkeys((*inherited, *own)) if n not in derived)
        children = tuple(name for name in cls._fields if name not in cls._static)
        fixed = ("_ranks", *cls._static)

        def flatten(self: Distribution) -> tuple[Any, Any]:
            state = vars(self)
            return [state[name] for name in children], tuple(getattr(self, name) for name in fixed)

        def flatten_with_keys(self: Distribution) -> tuple[Any, Any]:
            values, static = flatten(self)
            return list(zip(map(jax.tree_util.GetAttrKey, children), values, strict=True)), static

        def unflatten(static: Any, values: Any) -> Distribution:
            return cls._of(**dict(zip(fixed + children, (*static, *values), strict=True)))

        jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)

    @classmethod
    def _of(cls, **fields: Any) -> Self:
        """An instance with these fields, unchecked."""
        self = object.__new__(cls)
        vars(self).update(fields)
        return self

    def _replace(self, **fields: Any) -> Self:
        return self._of(**{**vars(self), **fields})

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self) or type(self).sample is Distribution.sample:
            raise AttributeError(f"{self._name} is immutable: make a new one to change {name}")
        vars(self)[name] = value  # the `__init__` of a user's subclass, which samples by itself

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{self._name} is immutable")

    def __repr__(self) -> str:
        public = (name for name in self._fields if not name.startswith("_"))
        return describe(self._name, **{name: getattr(self, name) for name in public})

    @property
    def batch_shape(self) -> Shape:
        """The shape that the parameters broadcast to: one distribution an element."""
        shapes = self._part_shapes
        for name, gap in stacking.gaps(shapes, self._ranks).items():
            shapes[name] = stacking.widened(shapes[name], gap)
        return arguments.broadcast_shape(self._name, shapes)

    @property
    def event_shape(self) -> Shape:
        """The shape of one draw."""
        return ()

    @property
    def dtype(self) -> np.dtype:
        """The dtype of the draws."""
        return self._float_dtype

    mean: Any = _Moment(
        0, "E X, in each component of a vector. It is inf if infinite, and NaN if undefined."
    )
    variance: Any = _Moment(
        1, "E (X - E X)^2, in each component. It is inf if infinite, and NaN if undefined."
    )

    def sample(
        self, key: Array, sample_shape: ShapeLike = (), *, out_sharding: OutSharding = None
    ) -> Array:
        """Draw from the distribution.

        Args:
            key: a PRNG key.
            sample_shape: the shape of the draws from each member of the batch.
            out_sharding: how to shard the result over devices.

        Returns:
            An array of shape `sample_shape + batch_shape + event_shape`.
        """
        caller = f"{self._name}.sample"
        key = arguments.as_key(caller, key)
        shape = arguments.as_shape(
            caller, () if sample_shape is None else sample_shape, "sample_shape"
        )
        shape += self.batch_shape + self.event_shape
        arguments.check_size(caller, shape)
        return self._sample(key, shape, as_sharding(caller, out_sharding, shape))

    def log_prob(self, x: Numbers) -> Array:
        """The log density, or the log mass for a discrete law. It is -inf outside the support.

        Args:
            x: points whose shape ends in `event_shape`, and that broadcast with the batch.
        """
        return self._evaluate("log_prob", "_log_prob", x)

    @property
    def _name(self) -> str:
        """What error messages call this distribution."""
        return type(self).__name__

    @property
    def _domain(self) -> Domain:
        """What kind of set the law lives on."""
        return Domain("vectors")

    @property
    def _has_log_prob(self) -> bool:
        """Whether `log_prob` is on offer."""
        point = jax.ShapeDtypeStruct(self.event_shape, self.dtype)
        try:
            jax.eval_shape(_log_prob, self._current(), point)
        except UnavailableError:
            return False
        return True

    @property
    def _float_dtype(self) -> np.dtype:
        return arguments.float_dtype(jax.tree.leaves(self))

    @property
    def _part_shapes(self) -> dict[str, Shape]:
        """The batch shape of each field that takes part in broadcasting."""
        return {}

    def _note_ranks(self) -> None:
        """The last step of making a distribution that has `_part_shapes`."""
        vars(self)["_ranks"] = stacking.ranks_of(self._part_shapes)

    def _aligned(self) -> Self:
        """A copy whose parts broadcast as they should, even if they have been stacked."""
        gaps = stacking.gaps(self._part_shapes, self._ranks)
        parts = {name: stacking.widen(vars(self)[name], gap) for name, gap in gaps.items()}
        return self._replace(**parts, _ranks=None)

    def _members(self, index: Array) -> Self | None:
        """The members `self[..., index]` of a sanitized law, or None if it cannot be taken apart.

        `index` broadcasts with the other batch axes. What the members share is not copied.
        """
        return None if self.batch_shape else self

    def _members_of_parts(self, index: Array) -> Self | None:
        """`_members`, for a law whose batch lies wholly in the fields of `_part_shapes`."""
        parts = {}
        for name, shape in self._part_shapes.items():
            part = vars(self)[name]
            if not isinstance(part, Distribution):
                parts[name] = stacking.members(part, index, shape)
            elif (inner := part._members(index)) is None:
                return None
            else:
                parts[name] = inner
        return self._replace(**parts)

    def _current(self) -> Self:
        """The form that the hooks run on, with no stale table in it: see `Precomputed`."""
        inner = {
            name: x._current() for name, x in vars(self).items() if isinstance(x, Distribution)
        }
        return self._replace(**inner) if inner else self

    def _sample(self, key: Array, shape: Shape, sharding: Any) -> Array:
        """`sample`, for checked arguments and the shape of the whole result."""
        return _sample(self._current(), key, shape, sharding)

    def _sanitized(self) -> tuple[Self, Array]:
        """A copy that is safe to compute with, and where in `batch_shape` it was valid."""
        return self, jnp.asarray(True)

    def _draw(self, stream: Stream) -> Array:
        """Draws in the shape of the stream."""
        raise UnavailableError(_USE_FAMILY.format(self._name, "sample"))

    def _log_prob(self, x: Array) -> Array:
        """`log_prob` for any `x` that broadcasts with the batch."""
        raise UnavailableError(_USE_FAMILY.format(self._name, "log_prob"))

    def _is_atom(self, x: Array) -> Array:
        """Where `_log_prob` is the log of a positive mass, and not of a density."""
        return self._log_prob(x) > -jnp.inf if self._domain.discrete else jnp.asarray(False)

    def _stated_support(self) -> tuple[Array | float, Array | float]:
        """The ends of each coordinate, with a Python float for one that no parameter can move."""
        return -np.inf, np.inf

    def _moments(self) -> tuple[Array, Array]:
        """The mean and the variance, which broadcast to `batch_shape + event_shape`."""
        raise UnavailableError(
            f"{self._name} has no formula for its mean and variance. Estimate them from draws."
        )

    def _point(self, x: Array, dtype: np.dtype) -> Array:
        """`x` in the form that the hooks take."""
        return x.astype(dtype)

    def _read(self, method: str, name: str, x: Any) -> Any:
        """The argument of a public method, checked against the shapes."""
        caller = f"{self._name}.{method}"
        x = arguments.as_points(caller, name, x)
        shape, event = np.shape(x), self.event_shape
        split = len(shape) - len(event)
        if split < 0 or shape[split:] != event:
            raise ValueError(f"{caller}: the shape of {name} must end in {event}, got {shape}")
        arguments.broadcast_shape(caller, {name: shape[:split], "the batch": self.batch_shape})
        return x

    def _evaluate(self, method: str, hook: str, x: Any, field: str | None = None) -> Array:
        """A public `method`, as the result of a `hook` at `x`, or one `field` of it."""
        self = self._current()
        return evaluate(self, hook, self._read(method, "x", x), field)

    def _prepared(self, *others: Any) -> tuple[Self, Array, np.dtype]:
        """The sanitized copy, where it is valid, and the dtype of a result that uses `others`."""
        dist: Self = arguments.without_wrappers(self._current())
        dtype = arguments.float_dtype([*jax.tree.leaves(dist), *others])
        return *dist._cast(arguments.working_dtype(dtype))._sanitized(), dtype

    def _cast(self, dtype: np.dtype) -> Self:
        """A copy whose parameters are arrays of `dtype`."""
        return cast(self, dtype)


@compiled(2, 3)
def _sample(dist: Distribution, key: Array, shape: Shape, out_sharding: Any) -> Array:
    def fill(sharding: Any, dist: Distribution, key: Array) -> Array:
        safe, valid, dtype = dist._prepared()
        valid = valid.reshape(valid.shape + (1,) * len(dist.event_shape))

        def of_shape(shape: Shape) -> Array:
            stream = Stream.open(key, shape, arguments.working_dtype(dtype), dist.dtype, sharding)
            return finish(safe._draw(stream), valid, shape, dist.dtype)

        if sharding or not dist._domain.by_formula:
            return of_shape(shape)
        return in_even_rows(of_shape, shape, len(dist.batch_shape))

    return partitioned(fill, (dist, key), shape, out_sharding)


@compiled(1, 3)
def evaluate(dist: Distribution, hook: str, x: Array, field: str | None = None) -> Array:
    """Run a hook at the points `x`, and return its result or one `field` of it."""
    rank = len(dist.event_shape)
    shape = jnp.broadcast_shapes(x.shape[: x.ndim - rank], dist.batch_shape)

    def compute(_: Any, dist: Distribution, x: Array) -> Array:
        safe, valid, dtype = dist._prepared(x)
        result = getattr(safe, hook)(safe._point(x, arguments.working_dtype(dtype)))
        result = result if field is None else getattr(result, field)
        valid &= ~jnp.isnan(x).any(axis=tuple(range(-rank, 0)))
        return mark_invalid(valid, jnp.broadcast_to(result, shape).astype(dtype))

    return partitioned(compute, (dist, x), shape)


@compiled()
def moments_of(dist: Distribution) -> tuple[Array, Array]:
    """The mean and the variance of a current form."""
    shape = dist.batch_shape + dist.event_shape

    def compute(_: Any, dist: Distribution) -> tuple[Array, ...]:
        safe, valid, dtype = dist._prepared()
        valid = valid.reshape(valid.shape + (1,) * len(dist.event_shape))
        both = (jnp.broadcast_to(x, shape).astype(dtype) for x in safe._moments())
        return tuple(mark_invalid(valid, x) for x in both)

    return partitioned(compute, (dist,), shape)


def _log_prob(dist: Distribution, x: Array) -> Array:
    return evaluate(dist, "_log_prob", x)
