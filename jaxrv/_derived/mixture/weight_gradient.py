"""How a draw of a mixture moves with the weights.

A draw has the derivatives of its own component's draw, which are unbiased for the components'
parameters. For the weights it gets those of the mixture's quantile at the draw's level,
dx = -sum(F_k(x) dw_k) / f(x), as in Graves, "Stochastic backpropagation through mixture density
distributions" (2016). That accounts for all the mass that moves only if it flows through places
where there are draws.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.flags import flag
from jaxrv._base.reporting import report
from jaxrv._derived import gaps
from jaxrv._derived.mixture.components import laws_of
from jaxrv._derived.mixture.quantile import log_tail, log_tail_and_slope, reciprocal
from jaxrv._jax.tangents import is_perturbed, rule_of
from jaxrv._numerics.probability import Probability

_REACH = 5e-5  # draws reach this tail of a component of average weight: unit normals 8 apart meet
_CORE = 0.1  # whatever its weight, draws must reach this tail of each component
_EXACT = "Use dist.expect(f), which has the exact gradient, or jaxrv.expectation with log_prob."
_UNSEEN = (
    "Mixture: a change of the weights moves mass to an atom, across a gap, or to a component "
    f"that draws do not reach, and the gradient of a draw cannot show that. {_EXACT}"
)
_VECTORS = (
    "Mixture: a draw of a vector has no gradient in the weights. Use jaxrv.expectation with "
    "log_prob, or weight a mean under each component; a law of one number has dist.expect(f)."
)
_SECOND = f"Mixture: draws have no second derivatives that involve the weights. {_EXACT}"


def with_weight_gradient(mixture: Any, draws: Array) -> Array:
    """`draws` of a sanitized mixture, with their derivatives in the weights."""
    if not jnp.issubdtype(draws.dtype, jnp.floating):
        return draws
    if not mixture._domain.scalar:
        return draws + flag(_VECTORS, jnp.asarray(False), mixture.weights)
    if mixture._domain.atoms in ("some", "only"):
        return draws + flag(_UNSEEN, jnp.asarray(False), mixture.weights)
    return _moving(mixture.weights, draws, lax.stop_gradient(mixture))


@jax.custom_jvp
def _moving(weights: Array, draws: Array, mixture: Any) -> Array:
    return draws


@rule_of(_moving)
def _(primals: Any, tangents: Any) -> tuple[Array, Array]:
    x, never = _moving(*primals), jnp.asarray(False)
    weights_move, draws_move = is_perturbed(tangents[:2])
    change = tangents[1] if draws_move else jnp.zeros_like(x)
    if weights_move:  # this alone costs components times draws
        weights, point, mixture = lax.stop_gradient(primals)
        upper = mixture._cdf(point).upper
        per_level = reciprocal(log_tail_and_slope(mixture, point, upper)[1])
        per_level *= jnp.where(report(_is_connected(mixture), _UNSEEN), 1, jnp.nan).astype(x.dtype)
        _, lag = jax.jvp(
            lambda w: log_tail(mixture._replace(weights=w), point, upper), (weights,), tangents[:1]
        )
        change -= lag * per_level * (1 + flag(_SECOND, never, x))
    return x, change * (1 + flag(_SECOND, never, primals[0]))


def _is_connected(mixture: Any) -> Array:
    """Whether the stretches that draws reach form one interval, which holds every core."""
    weights = jnp.broadcast_to(mixture.weights, mixture._table_shape)
    size = weights.shape[-1]
    reach = _REACH / jnp.maximum(size * weights, 6 * _REACH)
    tails = jnp.stack([reach, 3 * reach, jnp.full_like(reach, _CORE)])
    upper = jnp.array([False, True]).reshape(2, *[1] * tails.ndim)
    level = Probability.from_tail(jnp.stack([tails, tails]), upper)
    if isinstance(mixture.components, tuple):
        own = [jax.tree.map(lambda x, k=k: x[..., k], level) for k in range(size)]
        pairs = zip(mixture.components, own, strict=True)
        points = jnp.stack([law._quantile(u).astype(weights.dtype) for law, u in pairs], -1)
    else:
        points = mixture.components._quantile(level).astype(weights.dtype)

    # A little beyond the outer quantile lies the end of a density that stops short.
    ends = points[:, 0] + 0.6 * (points[:, 0] - points[:, 1])
    ends = jnp.where(jnp.isnan(ends), points[:, 0], ends)
    slack = 4 * jnp.finfo(ends.dtype).eps * jnp.where(jnp.isfinite(ends), abs(ends), 0)
    drawn = size * weights >= 6 * _REACH
    starts = jnp.where(drawn, ends[0] - slack[0], jnp.inf)
    starts, stops = lax.sort((starts, jnp.where(drawn, ends[1] + slack[1], -jnp.inf)), num_keys=1)
    stops = lax.cummax(stops, stops.ndim - 1)
    joined = (starts[..., 1:] <= stops[..., :-1]) | (starts[..., 1:] == jnp.inf)
    covered = (points[0, 2] >= starts[..., :1]) & (points[1, 2] <= stops[..., -1:])
    connected = joined.all(axis=-1) & covered.all(axis=-1)
    if all(law._domain.smooth for law in laws_of(mixture.components)):
        return connected
    return connected & gaps.is_unbroken(mixture, atoms=True)  # a component may have its own
