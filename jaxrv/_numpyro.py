"""The NumPyro side of `interop.to_numpyro`. Importing it imports NumPyro."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution as NumPyroDistribution
from numpyro.distributions import constraints, transforms

from jaxrv._base.arguments import can_compute, is_traced
from jaxrv._base.distribution import moments_of
from jaxrv._base.univariate import Univariate, interior_point, open_interval
from jaxrv._jax.tracers import eagerly
from jaxrv._numerics.derivatives import clip_value

_SPACES = {
    "simplex": constraints.simplex,
    "sphere": constraints.sphere,
    "covariances": constraints.positive_definite,
    "correlation factors": constraints.corr_cholesky,
}


class _Between(constraints.Constraint):
    """An interval for which it is known only at run time, or by element, which ends are finite."""

    def __init__(self, lower_bound: Array, upper_bound: Array) -> None:
        self.lower_bound, self.upper_bound = lower_bound, upper_bound

    def __call__(self, x: Any) -> Any:
        return (x >= self.lower_bound) & (x <= self.upper_bound) & jnp.isfinite(x)

    def feasible_like(self, prototype: Any) -> Array:
        """Some point inside."""
        return jnp.broadcast_to(
            interior_point(self.lower_bound, self.upper_bound), jnp.shape(prototype)
        )

    def tree_flatten(self) -> Any:
        """NumPyro's pytree protocol."""
        return (self.lower_bound, self.upper_bound), (("lower_bound", "upper_bound"), {})


@transforms.biject_to.register(_Between)
class _OntoInterval(transforms.Transform):
    """From the line: a sigmoid between two finite ends, an exponential from one, or nothing."""

    def __init__(self, interval: _Between) -> None:
        self.interval = interval

    @property
    def codomain(self) -> _Between:
        """The interval."""
        return self.interval

    def _cases(self) -> tuple[Array, Array, Array, Array]:
        """Whether both ends are finite, whether any is, the end to start from, and the stride."""
        low, high = self.interval.lower_bound, self.interval.upper_bound
        has_low, has_high = jnp.isfinite(low), jnp.isfinite(high)
        low, high = jnp.where(has_low, low, 0), jnp.where(has_high, high, 0)
        stride = jnp.where(has_low & has_high, high - low, jnp.where(has_high, -1, 1))
        return has_low & has_high, has_low | has_high, jnp.where(has_low, low, high), stride

    def __call__(self, x: Any) -> Array:
        both, some, origin, stride = self._cases()
        share = jnp.where(both, jax.nn.sigmoid(x), jnp.exp(jnp.where(some & ~both, x, 0)))
        y = jnp.where(some, origin + stride * share, x)
        ends = self.interval.lower_bound, self.interval.upper_bound
        return clip_value(y, *open_interval(*ends, y.dtype))

    def _inverse(self, y: Any) -> Array:
        both, some, origin, stride = self._cases()
        share = jnp.where(some, (y - origin) / stride, 1)
        return jnp.where(some, jnp.log(share) - jnp.log1p(-jnp.where(both, share, 0)), y)

    def log_abs_det_jacobian(self, x: Any, y: Any, intermediates: Any = None) -> Array:
        """log |dy / dx|."""
        both, some, _, stride = self._cases()
        slope = jnp.where(both, jax.nn.log_sigmoid(x) + jax.nn.log_sigmoid(-x), x)
        return jnp.where(some, slope + jnp.log(abs(stride)), 0)

    def tree_flatten(self) -> Any:
        """NumPyro's pytree protocol."""
        return (self.interval,), (("interval",), {})


def _ends(dist: Univariate) -> tuple[Any, Any]:
    """The ends of the support, concrete if they can be known while the parameters are traced."""
    if can_compute(*jax.tree.leaves(dist)):
        with eagerly():
            return jax.device_get(dist.support)
    return dist._stated_support()


def _support(dist: Any) -> Any:
    if dist._domain.space in _SPACES:
        return _SPACES[dist._domain.space]
    if dist._domain.space == "box":
        kind = _Atoms if dist._domain.discrete else _Between
        ends = (jnp.asarray(end, float) for end in dist._stated_support())
        return constraints.independent(kind(*ends), 1)
    if not dist._domain.scalar:
        return constraints.independent(constraints.real, len(dist.event_shape))
    if dist.dtype == bool:
        return constraints.boolean
    low, high = _ends(dist)
    open_below, open_above = (
        not is_traced(end) and bool(np.all(np.isinf(end))) for end in (low, high)
    )
    if dist._domain.integers:
        if open_above and not open_below:
            return constraints.integer_greater_than(low)
        return constraints.integer_interval(low, high)
    mixed = any(is_traced(end) or 0 < np.isinf(end).sum() < np.size(end) for end in (low, high))
    if mixed or dist._domain.discrete:
        return (_Atoms if dist._domain.discrete else _Between)(
            *(jnp.asarray(end, float) for end in (low, high))
        )
    if open_below:
        return constraints.real if open_above else constraints.less_than(high)
    if open_above:
        return constraints.greater_than(low) if np.any(low) else constraints.positive
    return constraints.interval(low, high)


class _Atoms(_Between):
    """Real values with mass on single points, which gradient-based inference cannot move."""

    is_discrete = True


class Wrapped(NumPyroDistribution):
    """A jaxrv distribution, `dist`, as a NumPyro one."""

    pytree_data_fields = ("dist",)

    def __init__(self, dist: Any) -> None:
        self.dist = dist
        super().__init__(dist.batch_shape, dist.event_shape, validate_args=False)

    @property
    def support(self) -> Any:
        """The constraint from which NumPyro derives its change of variables."""
        return _support(self.dist)

    @property
    def has_rsample(self) -> bool:
        """Whether the draws carry gradients."""
        return not self.dist._domain.discrete

    @property
    def has_enumerate_support(self) -> bool:
        """Whether the support is a finite range of integers that is known outside jit."""
        if not self.dist._domain.integers:
            return False
        ends = _ends(self.dist)
        return not is_traced(*ends) and bool(
            np.isfinite(ends[0]).all() & np.isfinite(ends[1]).all()
        )

    def enumerate_support(self, expand: bool = True) -> Array:
        """Every integer in the support, along a new first axis."""
        low, high = _ends(self.dist)
        values = jnp.arange(int(np.min(low)), int(np.max(high)) + 1)
        values = values.reshape(-1, *[1] * len(self.batch_shape))
        return jnp.broadcast_to(values, (len(values), *self.batch_shape)) if expand else values

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draws. Booleans become 0 and 1, as NumPyro's own are."""
        draws = self.dist.sample(key, sample_shape)
        return draws.astype(int) if draws.dtype == bool else draws

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        """The log density or mass."""
        return self.dist.log_prob(value)

    @property
    def mean(self) -> Array:
        """The mean."""
        return self._moment(0)

    @property
    def variance(self) -> Array:
        """The variance."""
        return self._moment(1)

    def _moment(self, index: int) -> Array:
        """Not the attribute, which may be an argument of a user's family."""
        return moments_of(self.dist._current())[index]

    def cdf(self, value: Any) -> Array:
        """P(X <= value)."""
        return self.dist.cdf(value)

    def icdf(self, q: Any) -> Array:
        """The quantile."""
        return self.dist.quantile(q)
