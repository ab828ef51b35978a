"""`fit_proposal`, and the proposal that it returns."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments, rules
from jaxrv._base.arguments import Shape, ShapeLike
from jaxrv._base.closure import Closure
from jaxrv._base.display import describe
from jaxrv._base.status import Status
from jaxrv._derived import foreign
from jaxrv._jax.control import compiled
from jaxrv._jax.sharding import on_every_device
from jaxrv._multivariate.fitted import modes
from jaxrv._multivariate.fitted.coordinates import Coordinates
from jaxrv._multivariate.fitted.fit import MAX_DIMENSIONS, Fitted, fit
from jaxrv._numerics.markers import mark_invalid
from jaxrv._random.stream import Stream
from jaxrv._rejection.proposal import Joint, Tailored, flatten, unflatten

_NAME = "fit_proposal"
_ORDERED = rules.Rule(
    ("low", "high"), "in increasing order in `support`", lambda low, high: low < high, (0, 1)
)
_FINITE_START = rules.finite("start")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FittedProposal(Tailored):
    """What `fit_proposal` returns: a proposal for `rejection`, with its bound.

    Attributes:
        log_bound: the `log_bound` for the target that it was fitted to, or NaN after a failure.
        status: how the fit ended.

    Examples:
        >>> import jax, jax.numpy as jnp, jaxrv
        >>> key = jax.random.key(0)
        >>> proposal = jaxrv.fit_proposal(key, lambda x: -x @ x, jnp.ones(2))
        >>> proposal.status, proposal.sample(key, 5).shape
        (Status('ok'), (5, 2))
    """

    log_bound: Array
    status: Status
    _fitted: Fitted
    _tree: Any = dataclasses.field(metadata={"static": True})  # of a point, and its leaves' shapes
    _shapes: tuple[Shape, ...] = dataclasses.field(metadata={"static": True})

    def __repr__(self) -> str:
        return describe("FittedProposal", log_bound=self.log_bound, status=self.status)

    @property
    def ok(self) -> Array:
        """Whether the proposal can be used. If not, its draws are NaN."""
        return self.status.ok

    def sample(self, key: Array, sample_shape: ShapeLike = ()) -> Any:
        """Draws of the proposal, with `sample_shape` in front of each array of a point."""
        key = arguments.as_key("FittedProposal.sample", key)
        shape = arguments.as_shape("FittedProposal.sample", sample_shape, "sample_shape")
        return _sample(self, key, shape)

    def log_prob(self, x: Any) -> Array:
        """The normalised log density at a point, or at points with the same axes in front."""
        leaves = [jnp.asarray(leaf) for leaf in self._tree.flatten_up_to(x)]
        batch = leaves[0].shape[: leaves[0].ndim - len(self._shapes[0])]
        if [leaf.shape for leaf in leaves] != [batch + shape for shape in self._shapes]:
            raise ValueError(
                f"FittedProposal.log_prob: the shapes of x must end in {list(self._shapes)}, after "
                f"the same axes, got {[leaf.shape for leaf in leaves]}"
            )
        return _log_prob(self, leaves, batch)

    @property
    def _point(self) -> Any:
        dtype = self.log_bound.dtype
        return self._tree.unflatten(jax.ShapeDtypeStruct(shape, dtype) for shape in self._shapes)

    @property
    def _ends(self) -> tuple[Array, Array]:
        return self._fitted.coordinates

    def _screened(self, point: Any, value: Array) -> Array:
        return lax.stop_gradient(self._fitted).screened(as_row(point), value[None])[0]


def as_row(point: Any) -> Array:
    """One point, as a matrix of one row."""
    return flatten(jax.tree.map(lambda x: x[None], point))


@compiled(2)
def _sample(proposal: FittedProposal, key: Array, shape: Shape) -> Any:
    def draw(proposal: FittedProposal, key: Array) -> Any:
        rows = lax.stop_gradient(proposal._fitted).sample(key, max(math.prod(shape), 1))
        points = unflatten(mark_invalid(proposal.status.reported(), rows), proposal._point)
        return jax.tree.map(lambda x: x[: math.prod(shape)].reshape(shape + x.shape[1:]), points)

    return on_every_device(draw, proposal, key)


@compiled(2)
def _log_prob(proposal: FittedProposal, leaves: list[Array], batch: Shape) -> Array:
    pairs = zip(leaves, proposal._shapes, strict=True)
    rows = jnp.hstack([x.reshape(math.prod(batch), math.prod(shape)) for x, shape in pairs])
    rows = rows.astype(proposal.log_bound.dtype)
    values = lax.stop_gradient(proposal._fitted).log_density(rows)
    return mark_invalid(proposal.ok & ~jnp.isnan(rows).any(axis=1), values).reshape(batch)


def check_point(caller: str, point: Any) -> None:
    """Refuse a problem that no mixture of t laws can serve."""
    leaves = jax.tree.leaves(point)
    size = sum(x.size for x in leaves)
    if not all(jnp.issubdtype(x.dtype, jnp.floating) for x in leaves):
        raise TypeError(
            f"{caller}: a fitted proposal needs continuous coordinates, but a point is {point}. "
            "Sum the discrete ones out of the target."
        )
    if not 1 <= size <= MAX_DIMENSIONS:
        raise ValueError(
            f"{caller}: a point must have from 1 to {MAX_DIMENSIONS} numbers, got {size}. "
            "Rejection cannot serve so many dimensions: use MCMC."
        )


def _is_vector(x: Any) -> bool:
    return isinstance(x, list) and all(isinstance(y, int | float) or _is_vector(y) for y in x)


def _read_arrays(name: str, tree: Any) -> Any:
    """A list of numbers is one array, and not a pytree of scalars."""
    return jax.tree.map(lambda x: arguments.as_floats(_NAME, name, x), tree, is_leaf=_is_vector)


def _read_support(support: Any, point: Any) -> list[Any]:
    """The two ends, each as a list of arrays like those of a point."""
    if not (isinstance(support, tuple | list) and len(support) == 2):
        raise TypeError(f"{_NAME}: support must be (low, high), each like a point, got {support!r}")

    def spread(end: Any, part: Any) -> Any:
        library = jnp if arguments.is_traced(end) else np
        return jax.tree.map(lambda x: library.broadcast_to(end, x.shape), part)

    ends = [_read_arrays("support", end) for end in support]
    try:
        return [jax.tree.leaves(jax.tree.map(spread, end, point)) for end in ends]
    except (ValueError, TypeError):
        raise ValueError(
            f"{_NAME}: each end of support must be one number, or have the structure and the "
            f"shapes of a point, {point}, got {support!r}"
        ) from None


def fit_proposal(
    key: Array,
    log_target: Callable[[Any], Array],
    start: Any,
    *,
    support: tuple[Any, Any] | None = None,
    throw: bool = True,
) -> FittedProposal:
    """Fit a proposal for `rejection` to an unnormalised target in a few dimensions.

        g(y) = sum of w_k t(y; center_k, scale_k, df_k),  y = x, log(x - low) or logit(x)

    It finds the modes from several starts, refines the mixture with importance weights, and
    searches for the bound. A search is no proof, so `rejection` still checks every candidate, and
    starts again with a higher bound if one exceeds it. It cannot check a mode that neither the
    search nor any candidate comes near.

    Args:
        key: a PRNG key.
        log_target: the log density at one point, up to a constant. It need not be differentiable.
        start: a point, as an array or a pytree, or a distribution or a pytree of them to draw
            starts from. A distribution that spans all the modes is the surest way to find them.
        support: `(low, high)`, each like a point or one number for all coordinates. By default it
            is that of a distribution `start`, and else the whole space.
        throw: whether a failure outside `jit` raises, or only sets `ok` and `status`.

    Returns:
        A `FittedProposal`. Pass it to `rejection` with its `log_bound`.

    Raises:
        SamplingError: if the target has no mass at the starts, or the mixture cannot cover it.
        TypeError: if a coordinate is discrete.
        ValueError: if a concrete argument is invalid, or a point has over 64 numbers.

    References:
        Cappé, Douc, Guillin, Marin and Robert (2008), "Adaptive importance sampling in general
        mixture classes".

    Examples:
        >>> import jax, jax.numpy as jnp, jaxrv
        >>> key, other = jax.random.split(jax.random.key(0))
        >>> log_target = lambda x: -x @ x
        >>> proposal = jaxrv.fit_proposal(key, log_target, jnp.ones(2))
        >>> x, info = jaxrv.rejection(other, log_target, proposal, 99, log_bound=proposal.log_bound)
        >>> x.shape, bool(info.acceptance_rate > 0.7)
        ((99, 2), True)
    """
    key, dtype = arguments.as_key(_NAME, key), arguments.default_float()
    ends: Any = None
    if any(map(foreign.is_distribution, jax.tree.leaves(start, is_leaf=foreign.is_distribution))):
        joint = Joint(_NAME, "start", start)
        point, starts, ends = (
            joint.point,
            joint.sampler(modes.CLIMBERS * modes.CHOICES),
            joint.box(),
        )
    else:
        starts = _read_arrays("start", start)
        point = jax.tree.map(lambda x: jax.ShapeDtypeStruct(np.shape(x), dtype), starts)
        for x in jax.tree.leaves(starts):
            rules.check_concrete(_NAME, [_FINITE_START], {"start": x}, dtype)
    check_point(_NAME, point)
    point = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, dtype), point)
    if support is not None or ends is None:
        ends = _read_support((-np.inf, np.inf) if support is None else support, point)
        for low, high in zip(*ends, strict=True):
            rules.check_concrete(_NAME, [_ORDERED], {"low": low, "high": high}, dtype)
    target = Closure.scalar(_NAME, "log_target", log_target, point)
    kinds, tree = jax.tree.flatten(point)
    proposal = _fit(tree, tuple(x.shape for x in kinds), key, target, starts, *ends)
    if throw:
        proposal.status.throw()
    return proposal


@compiled(0, 1)
def _fit(tree: Any, shapes: tuple[Shape, ...], *operands: Any) -> FittedProposal:
    dtype = arguments.default_float()
    point = tree.unflatten(jax.ShapeDtypeStruct(shape, dtype) for shape in shapes)

    def run(key: Array, target: Closure, starts: Any, *ends: Any) -> FittedProposal:
        stream, box = Stream.open(key, (), dtype), Coordinates(*(as_row(x)[0] for x in ends))
        target, starts, fixed = lax.stop_gradient((target, starts, box))
        if isinstance(starts, Closure):
            choices = modes.among_draws(fixed.free(flatten(starts(stream.key())))[0])
        else:
            x = as_row(jax.tree.map(jnp.asarray, starts))[0]
            # A start on an end, as zeros are for positive numbers, is moved well inside.
            y = jnp.where((x <= fixed.low) | (x >= fixed.high), 0, fixed.free(x)[0])
            choices = modes.around_a_point(stream.key(), y)
        fitted, bound = fit(
            stream.key(), lambda rows: target.map_points(unflatten(rows, point)), fixed, choices
        )
        disordered = ~jnp.all(fixed.low < fixed.high)
        misuse = ("bad_argument", disordered, "needs `support` with low < high.", 0)
        status = Status.first_of(_NAME, [misuse, *bound.failures])
        log_bound = mark_invalid(status.reported(), bound.log)
        # The ends keep their gradients, which that of a normalising constant needs.
        return FittedProposal(log_bound, status, fitted._replace(coordinates=box), tree, shapes)

    return on_every_device(run, *operands)
