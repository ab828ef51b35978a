"""Fitting ellipses to weighted draws, and choosing the weights that make the bound low."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._jax.control import settle
from jaxrv._multivariate.fitted.t_mixture import Ellipses, squared_lengths
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import log, log1p
from jaxrv._numerics.quadrature import product

PARTS = 4  # ellipses that share the target among them, after one that covers all of it
_EM_STEPS = 8
_EM_DEGREES = 12.0  # of the t laws that are fitted, so that a far draw does not swell an ellipse
_WIDER = 3**0.5  # the normal law that best covers a cube has this many times its deviations
_ORDERS = np.geomspace(2, 32, 96)  # of the means that stand in for a maximum, one a step
_LARGE = 1e30  # a ratio of densities, with room for sums of them


def first_ellipses(modes: Ellipses) -> Ellipses:
    """The highest mode, and then the first modes, shifted so that repeats of one can part."""
    chosen = jax.tree.map(lambda x: x[np.append(0, np.arange(PARTS))], modes)
    size = chosen.center.shape[-1]
    shifts = np.zeros((1 + PARTS, size, 1), chosen.center.dtype)
    for k in range(PARTS):
        shifts[1 + k, k // 2 % size] = 0.7 * (-1) ** k
    return chosen._replace(center=chosen.center + product(chosen.factor, shifts)[..., 0])


def refit(ellipses: Ellipses, y: Array, log_weights: Array) -> tuple[Ellipses, Array]:
    """The EM algorithm for t laws, on importance-weighted rows. Also each ellipse's share."""
    size, dtype = y.shape[-1], y.dtype
    # Ionides (2008): a weight is cut at sqrt(n) times the mean, which bounds the variance.
    weights = accurate.exp(log_weights - jnp.maximum(log_weights.max(), jnp.finfo(dtype).min))
    weights = jnp.minimum(weights, weights.sum() / len(y) ** 0.5)
    weights /= jnp.maximum(weights.sum(), 1e-30)
    effective = 1 / jnp.maximum(jnp.sum(weights**2), 1 / len(y))

    def step(state: tuple[Ellipses, Array], _: None) -> tuple[tuple[Ellipses, Array], None]:
        ellipses, shares = state
        z = ellipses.standardized(y)
        z = jnp.where(abs(z) < 1e9, z, 1e9)
        squares, power = squared_lengths(z), _EM_DEGREES + size
        fit = (log(shares) - ellipses.log_volume)[:, None] - power / 2 * log1p(
            squares / _EM_DEGREES
        )
        owned = jnp.vstack([weights, weights * jax.nn.softmax(fit[1:], axis=0)])
        shares = jnp.maximum(owned.sum(axis=1), 1e-6)
        pull = (owned * power / (_EM_DEGREES + squares) * effective)[:, None]
        # The present ellipse counts as a few draws, so that one with next to none stays as it is.
        shift = (pull * z).sum(axis=-1, keepdims=True) / (pull.sum(axis=-1, keepdims=True) + 1)
        scatter = product(pull * (z - shift), (z - shift).mT) + size * jnp.eye(size, dtype=dtype)
        lower = jnp.linalg.cholesky(scatter / (shares * effective + size)[:, None, None])
        lower = jnp.where(jnp.isnan(lower).any((1, 2), keepdims=True), jnp.eye(size), lower)
        center = ellipses.center + product(ellipses.factor, shift)[..., 0]
        return (Ellipses.of(center, product(ellipses.factor, lower.astype(dtype))), shares), None

    start = settle(lambda x: step(x, None)[0], (ellipses, jnp.ones(1 + PARTS, dtype)))
    return lax.scan(step, start, length=_EM_STEPS)[0]


def with_a_wide_one(ellipses: Ellipses, shares: Array) -> tuple[Ellipses, Array]:
    """One more ellipse, for a target that is flat up to a wall, far beyond its deviations."""
    center, factor, inverse = jax.tree.map(lambda x: x[:1], ellipses)
    wide = Ellipses(center, factor * _WIDER, inverse / _WIDER)
    ellipses = jax.tree.map(lambda *x: jnp.concatenate(x), ellipses, wide)
    return ellipses, jnp.append(shares, shares[0] / PARTS)


def minimax_weights(log_covers: Array, weights: Array, least: Array) -> Array:
    """The weights, each no less than its `least`, for which the lowest cover of a row is highest.

    `log_covers` is log(component / normalised target), by row and component. A mean of the ratios
    target / mixture of rising order stands in for their maximum. It is convex in the weights, and
    falls as each is multiplied by a power of its derivative.
    """
    covers = jnp.where(log_covers < np.log(_LARGE), accurate.exp(log_covers), _LARGE) + 1 / _LARGE

    def mixed(weights: Array) -> Array:
        return least + (1 - least.sum()) * weights / weights.sum()

    def step(weights: Array, order: Array) -> tuple[Array, None]:
        cover = product(covers, mixed(weights))
        stress = accurate.exp((order + 1) * log(cover.min() / cover))
        derivative = product(stress / stress.sum(), covers)
        # No weight reaches 0, from which it could not come back.
        weights *= (derivative / derivative.max()) ** (1.5 / (1 + order))
        return jnp.maximum(weights / weights.sum(), 1e-12), None

    orders = jnp.asarray(_ORDERS, weights.dtype)
    return mixed(lax.scan(step, settle(lambda x: step(x, orders[0])[0], weights), orders)[0])
