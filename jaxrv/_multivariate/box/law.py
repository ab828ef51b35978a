"""The normal law on a box as a distribution. Its only leaves are the normal's and the bounds."""

from __future__ import annotations

import dataclasses
import math
from contextlib import nullcontext
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments, stacking
from jaxrv._base.arguments import Numbers, Shape
from jaxrv._base.display import Record
from jaxrv._base.domain import Domain
from jaxrv._base.draw import cast
from jaxrv._base.precomputed import Remembering
from jaxrv._base.reporting import SamplingError, UnavailableError, report
from jaxrv._base.rules import NOT_EMPTY, check_concrete, check_traced
from jaxrv._base.status import Status
from jaxrv._base.univariate import open_interval
from jaxrv._families.covariance import inverse_factor, multiply
from jaxrv._families.multivariate_normal import MultivariateNormal
from jaxrv._families.semidefinite import has_full_rank, or_identity
from jaxrv._jax.sharding import on_every_device
from jaxrv._jax.tracers import eagerly
from jaxrv._multivariate.box import candidates
from jaxrv._multivariate.box.tilt import Tilt, minimax_tilt
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import spoiled_unless
from jaxrv._numerics.markers import mark_invalid
from jaxrv._random.stream import Stream

_LEAST_ACCEPTANCE = 1e-5  # the budget then gives ten draws, and the lattice sees too little
_REMEDY = "Use fewer dimensions or weaker correlations, or MCMC."
_FAULTS = {
    "bad_argument": "the mean, the covariance or the bounds are invalid: lower must be below upper "
    "in every coordinate, and the normal's parameters must be as MultivariateNormal asks.",
    "singular": "cov must be positive definite, but it is singular to within rounding. Add a "
    "small multiple of the identity, or use float64.",
    "out_of_range": "the box is too far from the mean, or too thin, for the floats to hold the "
    "logarithm of its probability. Rescale the problem, or use float64.",
}
_TOO_RARE = f"even the best tilt accepts only a share of about {{}} of its candidates. {_REMEDY}"
_SPENT = (
    "truncate: the budget of 10^6 candidates, and 10^4 more a draw, ran out: see "
    f"info.acceptance_rate. Ask for fewer draws at a time. {_REMEDY}"
)
_NO_PATHWISE = (
    "truncate: draws of a normal vector on a box have no pathwise gradient. Draw them from "
    "jax.lax.stop_gradient(dist), and average with jaxrv.expectation(f, samples, dist.log_prob), "
    "whose score-function gradient is unbiased."
)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class BoxInfo(Record):
    """The `info` of a `MultivariateNormal` that `truncate` has cut to a box.

    Attributes:
        ok: whether the law can be sampled and evaluated.
        status: how the set-up ended.
        log_normalizer: an estimate of the log of the box's probability under the whole normal. It
            has gradients in the mean, the covariance and the bounds.
        log_normalizer_stderr: the standard error of that estimate, and so of `log_prob`.
        acceptance_rate: the share of the candidates that will be kept.

    Examples:
        >>> import jaxrv
        >>> normal = jaxrv.MultivariateNormal([0, 0], [[1, 0.5], [0.5, 1]])
        >>> round(float(jaxrv.truncate(normal, lower=0).info.log_normalizer), 2)  # log(1 / 3)
        -1.1
    """

    ok: Array
    status: Status
    log_normalizer: Array
    log_normalizer_stderr: Array
    acceptance_rate: Array

    @property
    def message(self) -> str:
        """The cause of a failure and its remedy, or "ok"."""
        return self.status.message


class _Density(NamedTuple):
    """log f(anchor + d) = height - slope' d - |whitening d + offset|^2 / 2.

    The normal's own log density and the box's log probability can both be huge, and would cancel.
    """

    anchor: Array
    height: Array
    slope: Array
    whitening: Array
    offset: Array

    @staticmethod
    def of(tilt: Tilt, log_acceptance: Array) -> _Density:
        frame, reference, places = tilt.frame, tilt.reference, jnp.argsort(tilt.frame.order)
        inverse = inverse_factor(frame.factor)
        heights = reference.mean**2 / 2 - reference.log_mass - accurate.log(frame.unit)
        return _Density(
            reference.anchor[places],
            heights.sum() - log_acceptance,
            (reference.slope / frame.unit)[places],
            (inverse / frame.unit)[:, places],
            multiply(inverse, tilt.residual - reference.mean),
        )


class _SetUp(NamedTuple):
    """What is derived from the parameters. Every array has the batch's axes in front."""

    tilt: Tilt
    density: _Density
    log_acceptance: Array
    stderr: Array
    faults: Array  # in the order of `_FAULTS`


class Box(Remembering):
    """A normal vector, given that lower < X <= upper in every coordinate."""

    base: MultivariateNormal
    lower: Array
    upper: Array
    _shared: tuple[bool, bool]  # whether each bound is one number for all coordinates
    _set_up: Any  # a `_SetUp` on the current form, and None on the one that users hold
    _static = ("_shared",)

    @property
    def info(self) -> BoxInfo:
        """The box's probability, and how the set-up ended."""
        return on_every_device(_info, self._current()._set_up)

    @property
    def event_shape(self) -> Shape:
        """The shape of one draw."""
        return self.base.event_shape

    @property
    def _name(self) -> str:
        return "truncate"

    @property
    def _float_dtype(self) -> np.dtype:
        return arguments.float_dtype(jax.tree.leaves((self.base, self.lower, self.upper)))

    @property
    def _part_shapes(self) -> dict[str, Shape]:
        shapes = {"base": self.base.batch_shape}
        for name, shared in zip(("lower", "upper"), self._shared, strict=True):
            shapes[name] = np.shape(vars(self)[name])[: None if shared else -1]
        return shapes

    def _ends(self) -> tuple[Any, Any]:
        """The bounds of an aligned copy, which broadcast with a draw."""
        pairs = zip((self.lower, self.upper), self._shared, strict=True)
        lower, upper = (x[..., None] if shared and np.ndim(x) else x for x, shared in pairs)
        return lower, upper

    @property
    def _domain(self) -> Domain:
        return Domain("box")

    def _stated_support(self) -> tuple[Array, Array]:
        """The lowest and the highest value of each coordinate."""
        lower, upper = arguments.without_wrappers(self)._aligned()._ends()
        shape = self.batch_shape + self.event_shape
        return jnp.broadcast_to(lower, shape), jnp.broadcast_to(upper, shape)

    def _current(self) -> Self:
        return self if self._set_up is not None else self._recalled_or(self._built)

    def _built(self) -> Self:
        plain = arguments.without_wrappers(self)
        with eagerly() if arguments.can_compute(*jax.tree.leaves(plain)) else nullcontext():
            return plain._replace(_set_up=on_every_device(_set_up, plain))

    def _prepared(self, *others: Any) -> tuple[Self, Array, np.dtype]:
        dtype = arguments.float_dtype([np.zeros((), self._float_dtype), *others])
        return *self._current()._cast(arguments.working_dtype(dtype))._sanitized(), dtype

    def _sanitized(self) -> tuple[Self, Array]:
        valid = jnp.asarray(True)
        for number, message in enumerate(_FAULTS.values()):
            valid &= report(~self._set_up.faults[..., number], f"truncate: {message}")
        return self._aligned(), valid

    def _sample(self, key: Array, shape: Shape, sharding: Any) -> Array:
        draws = super()._sample(key, shape, sharding)
        if arguments.can_compute(draws):
            faults = self._current()._set_up.faults
            if on_every_device(_fell_short, draws, faults):
                raise SamplingError(_SPENT)
        return draws

    def _draw(self, stream: Stream) -> Array:
        tilt = lax.stop_gradient(self._set_up.tilt)
        # The stream's axes along which the law differs go in front, and each member is one run.
        *shape, size = stream.shape
        batch = stacking.widened(tilt.log_bound.shape, (0, len(shape) - tilt.log_bound.ndim))
        axes = sorted(range(len(shape)), key=lambda axis: batch[axis] == 1)
        members = math.prod(batch)
        count = math.prod(n for n, own in zip(shape, batch, strict=True) if own == 1)
        rank = tilt.log_bound.ndim
        tilts = jax.tree.map(lambda x: x.reshape(members, *x.shape[rank:]), tilt)
        keys = jax.random.split(stream.key(), members)
        if members == 1:
            x = candidates.draws(keys[0], jax.tree.map(lambda x: x[0], tilts), count)
        else:
            x = jax.vmap(candidates.draws, (0, 0, None))(keys, tilts, count)
        x = x.reshape(*(shape[axis] for axis in axes), size)
        x = x.transpose(*np.argsort(axes).tolist(), len(shape))

        lower, upper = (end.astype(x.dtype) for end in lax.stop_gradient(self._ends()))
        x = jnp.clip(x, *open_interval(lower, upper, stream.result_dtype))
        whole = report(~_fell_short(x, self._set_up.faults), _SPENT)
        x = mark_invalid(whole | ~jnp.isnan(x), x)  # which keeps the report alive
        return _without_gradient(x, (self.base, self.lower, self.upper))

    def _log_prob(self, x: Array) -> Array:
        (lower, upper), density = self._ends(), self._set_up.density
        inside = (x >= lower) & (x <= upper) & jnp.isfinite(x)
        away = jnp.where(inside, x - density.anchor, 0)
        z = multiply(density.whitening, away) + density.offset
        value = density.height - jnp.sum(density.slope * away + z * z / 2, axis=-1)
        value = jnp.where(
            inside.all(axis=-1) & (jnp.sum(z * z, axis=-1) < jnp.inf), value, -jnp.inf
        )
        return mark_invalid(_status(self._set_up).reported(), value)


def on_box(base: MultivariateNormal, lower: Numbers, upper: Numbers) -> Box:
    """Check the bounds, and set the law up."""
    given = {"lower": lower, "upper": upper}
    ends = {name: arguments.as_floats("truncate", name, x) for name, x in given.items()}
    for name, end in ends.items():
        if np.shape(end)[-1:] not in ((), (1,), base.event_shape):
            raise ValueError(
                f"truncate: {name} must be a number, or have one entry for each of the "
                f"{base.event_shape[0]} coordinates along its last axis, got shape {np.shape(end)}"
            )
    shared = tuple(np.ndim(end) == 0 for end in ends.values())
    law = Box._of(base=base, **ends, _shared=shared, _set_up=None)
    arguments.broadcast_shape("truncate", law._part_shapes)
    law._note_ranks()
    check_concrete("truncate", [NOT_EMPTY], ends, arguments.working_dtype(law._float_dtype))
    current = law._current()
    if arguments.is_traced(*jax.tree.leaves(law)):
        law._remember(current)  # so that its methods share one set-up
    elif arguments.can_compute(*jax.tree.leaves(current)):
        with eagerly():
            status = law.info.status
        if status.name == "singular":
            raise ValueError(status.message)
        status.throw()
    return law


def _set_up(law: Box) -> _SetUp:
    batch, event = law.batch_shape, law.event_shape
    law = cast(law, arguments.working_dtype(law._float_dtype))._aligned()
    base, valid = law.base._sanitized()
    lower, upper = (jnp.broadcast_to(end, batch + event) for end in law._ends())
    ranks = {"lower": 1, "upper": 1}
    ends, ordered = check_traced("truncate", [NOT_EMPTY], {"lower": lower, "upper": upper}, ranks)
    regular = has_full_rank(base.cov)

    def member(mean: Array, cov: Array, lower: Array, upper: Array) -> tuple[Any, ...]:
        tilt = minimax_tilt(mean, cov, lower, upper)
        log_acceptance, stderr = candidates.log_acceptance(tilt)
        return tilt, _Density.of(tilt, log_acceptance), log_acceptance, stderr

    for _ in batch:
        member = jax.vmap(member)
    mean = jnp.broadcast_to(base.mean, batch + event)
    cov = or_identity(regular, spoiled_unless(regular[..., None, None], base.cov))
    tilt, *rest = member(mean, jnp.broadcast_to(cov, batch + event + event), *ends.values())
    singular = ~regular | ~jnp.isfinite(tilt.frame.unit).all(axis=-1)
    faults = jnp.broadcast_arrays(~(valid & ordered), singular, ~jnp.isfinite(tilt.log_bound))
    return _SetUp._make((tilt, *rest, jnp.stack(faults, axis=-1)))


def _status(set_up: _SetUp) -> Status:
    rate = accurate.exp(set_up.log_acceptance)
    failures = [(name, set_up.faults[..., k], _FAULTS[name], 0) for k, name in enumerate(_FAULTS)]
    too_rare = ("budget_spent", ~(rate >= _LEAST_ACCEPTANCE), _TOO_RARE, rate)
    return Status.first_of("truncate", [*failures, too_rare])


def _info(set_up: _SetUp) -> BoxInfo:
    status, rate = _status(set_up), accurate.exp(lax.stop_gradient(set_up.log_acceptance))
    ok, value = status.reported(), set_up.tilt.log_bound + set_up.log_acceptance
    # With independent coordinates the estimate is exact, and all that is left is rounding.
    terms = abs(lax.stop_gradient(value)) + set_up.tilt.residual.shape[-1]
    stderr = jnp.hypot(set_up.stderr, 2 * jnp.finfo(value.dtype).eps * terms)
    value = spoiled_unless(ok, mark_invalid(ok, value))
    return BoxInfo(ok, status, value, mark_invalid(ok, stderr), jnp.minimum(rate, 1))


def _fell_short(draws: Array, faults: Array) -> Array:
    """Whether a law that is sound has places that were not filled."""
    return jnp.any(jnp.isnan(draws[..., 0]) & ~faults.any(axis=-1))


@jax.custom_jvp
def _without_gradient(draws: Array, parameters: Any) -> Array:
    return draws


@_without_gradient.defjvp
def _refuse(primals: Any, tangents: Any) -> Any:
    raise UnavailableError(_NO_PATHWISE)
