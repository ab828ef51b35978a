"""From a target and some starts to a mixture, its bound, and what can go wrong."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._jax.control import settle
from jaxrv._multivariate.fitted import modes, tuning
from jaxrv._multivariate.fitted.climb import Climbers, Function, climb
from jaxrv._multivariate.fitted.coordinates import Coordinates
from jaxrv._multivariate.fitted.t_mixture import TAILS, Ellipses, TMixture
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import by_precision, log, log1p
from jaxrv._numerics.quadrature import product
from jaxrv._rejection.bound import Bound

MAX_DIMENSIONS = 64  # a round of the search evaluates the target at 16 times their square
_DRAWS, _ROUNDS = 2048, 3  # of importance sampling
_PROBES, _PROBE_RADII = 512, 2.0 ** np.arange(1, 17)  # far points, and their distances in widths
_SEARCHES = 2  # for the bound: the weights are chosen again after the first
_SECTORS = 32  # and so climbers, in each
_MAGNIFIED = 50.0  # times, so that the search settles to a thousandth of the log ratio
_MARGIN = 0.02  # on the log bound: a search in many dimensions can stop a little short
_EXPLORING = np.array([0.6, 0.3, 0.1])  # the tails' shares, while the target is being learnt
_SPARE_TAIL = 0.04  # the least weight of the middle tails, for bulges that the fit has not seen
_SPARE_PRIOR = 0.02
_NEGLIGIBLE = -30.0  # the log of a share of the mass that no run will meet
_REMOTE = 10.0  # widths beyond the bulk of every ellipse
_LEAST_ACCEPTANCE = 2e-4  # twice what the default budget needs
_MOST_AT_EDGE = 1e-3, 1e-5  # the density at the last float over that at the mode, by precision


_Exchange = tuple[Array, Array, Array]  # the weights, the worst points, and their log covers


class Fitted(NamedTuple):
    """A mixture in free coordinates. A prior, if there is one, has the rest of the weight."""

    coordinates: Coordinates
    mixture: TMixture
    prior_weight: Array

    def sample(self, key: Array, count: int) -> Array:
        """Rows from the mixture."""
        return self.coordinates.point(self.mixture.sample(key, count))

    def log_density(self, x: Array) -> Array:
        """That of the mixture, at rows."""
        y, log_jacobian = self.coordinates.free(x)
        within = jnp.all((x > self.coordinates.low) & (x < self.coordinates.high), axis=-1)
        return jnp.where(within, self.mixture.log_density(y) - log_jacobian, -jnp.inf)

    def screened(self, x: Array, values: Array) -> Array:
        """A target's `values` at rows, with no mass where heavy tails have outrun the floats.

        The last float before an end stands for all that lies beyond, so it has no density. And
        far from all the mass a formula may overflow into NaN.
        """
        nearest = self.mixture.ellipses.squares(self.coordinates.free(x)[0]).min(axis=1)
        remote = jnp.sqrt(nearest) > x.shape[-1] ** 0.5 + _REMOTE
        usable = self.coordinates.is_inside(x) & ~(remote & jnp.isnan(values))
        return jnp.where(usable | jnp.isnan(x).any(axis=-1), values, -jnp.inf)


def _in_free_coordinates(function: Function, coordinates: Coordinates) -> Function:
    def free(y: Array) -> Array:
        x = coordinates.point(y)
        value = function(x).astype(y.dtype) + coordinates.free(x)[1]
        return jnp.where(coordinates.is_inside(x) & (value < jnp.inf), value, -jnp.inf)

    return free


def fit(
    key: Array,
    log_target: Function,
    coordinates: Coordinates,
    choices: Array,
    log_prior: Function | None = None,
) -> tuple[Fitted, Bound]:
    """The functions take rows, and hold no gradient. `choices` are the starts, from `modes`."""
    keys, target = jax.random.split(key, 4), _in_free_coordinates(log_target, coordinates)
    summits = modes.find_summits(keys[0], target, choices)
    peak, (laplace, log_mass) = summits.value.max(), modes.distinct(summits)
    mixture, y, values, log_total = _learn(keys[1], target, laplace, log_mass)

    def weighty(y: Array, values: Array) -> Array:
        """The normalised target, where there is enough of it to matter."""
        distance = jnp.sqrt(mixture.ellipses.squares(y).min(axis=1))
        room = mixture.ellipses.log_volume.max() + y.shape[-1] * log1p(distance)
        return jnp.where(values - log_total + room > _NEGLIGIBLE, values - log_total, -jnp.inf)

    def log_covers(y: Array, values: Array) -> Array:
        components = mixture.log_components(y)
        prior = _in_free_coordinates(log_prior, coordinates)(y) if log_prior else -jnp.inf
        components = jnp.hstack([components, jnp.broadcast_to(prior, len(y))[:, None]])
        values = weighty(y, values)[:, None]
        return jnp.where(values > -jnp.inf, components - values, jnp.inf)

    far, edges = _probes(keys[2], laplace), _edges(coordinates, laplace.center[0])
    at_far, at_edges = jnp.split(target(jnp.vstack([far, edges])), [len(far)])
    y, values = jnp.vstack([y, far, summits.point]), jnp.hstack([values, at_far, summits.value])
    noise = 8 * jnp.finfo(y.dtype).eps * (2 * abs(peak) + y.shape[-1])
    least = _least_weights(mixture.weights, _SPARE_PRIOR if log_prior else 0)
    weights, excess = _tighten(
        keys[3], lambda y: log_covers(y, target(y)), y, log_covers(y, values), mixture, least, noise
    )
    weights = weights if log_prior else weights.at[-1].set(0)
    fitted = Fitted(
        coordinates, mixture._replace(weights=weights[:-1] / weights[:-1].sum()), weights[-1]
    )
    at_edge = jnp.where(jnp.tile(coordinates.bounded, 2), at_edges - peak, -jnp.inf)
    return fitted, _judged(log_total + excess + _MARGIN + noise, excess, peak, at_edge, noise)


def _learn(
    key: Array, target: Function, laplace: Ellipses, log_mass: Array
) -> tuple[TMixture, Array, Array, Array]:
    """A mixture, its last draws with the target there, and the log of the target's integral."""
    dtype = log_mass.dtype
    by_mode = (jax.nn.softmax(jnp.maximum(log_mass, jnp.finfo(dtype).min)) + 1 / modes.MODES) / 2

    def joined(refined: Ellipses, shares: Array) -> TMixture:
        ellipses = jax.tree.map(lambda *x: jnp.concatenate(x), laplace, refined)
        weights = jnp.outer(jnp.append(by_mode, shares), jnp.asarray(_EXPLORING, dtype))
        weights = jnp.append(weights, weights.mean())
        return TMixture(ellipses, weights / weights.sum())

    def improve(state: tuple[Ellipses, Array], key: Array) -> tuple[tuple, tuple]:
        mixture = joined(*state)
        y = mixture.sample(key, _DRAWS)
        values = target(y)
        log_weights = jnp.where(values > -jnp.inf, values - mixture.log_density(y), -jnp.inf)
        log_total = accurate.logsumexp(log_weights) - np.log(_DRAWS).item()
        return tuning.refit(state[0], y, log_weights), (y, values, log_total)

    shares = jnp.full(1 + tuning.PARTS, 1 / (1 + tuning.PARTS), dtype)
    start = settle(lambda x: improve(x, key)[0], (tuning.first_ellipses(laplace), shares))
    state, (y, values, log_total) = lax.scan(improve, start, jax.random.split(key, _ROUNDS))
    return joined(*tuning.with_a_wide_one(*state)), y[-1], values[-1], log_total[-1]


def _probes(key: Array, laplace: Ellipses) -> Array:
    """Points far from the highest mode: along the axes, and in random directions."""
    center, size = laplace.center[0], laplace.center.shape[-1]
    unit = modes.directions(key, (_PROBES // len(_PROBE_RADII), size), center.dtype)
    axes = jnp.diag(laplace.spread[0])
    rays = jnp.vstack([axes, -axes, product(unit, laplace.factor[0].T)])
    return (center + _PROBE_RADII.astype(center.dtype)[:, None] * rays[:, None]).reshape(-1, size)


def _edges(coordinates: Coordinates, mode: Array) -> Array:
    """The mode with each coordinate in turn moved next to its first float, and then to its last."""
    first, last = (coordinates.free(x)[0] for x in coordinates.edges)
    alone = jnp.eye(mode.size, dtype=bool)
    return jnp.vstack([jnp.where(alone, first + 1, mode), jnp.where(alone, last - 1, mode)])


def _least_weights(weights: Array, prior: float) -> Array:
    middle = jnp.where(jnp.arange(weights.size) % TAILS == 1, weights, 0)
    return jnp.append(_SPARE_TAIL * middle / middle.sum(), prior)


def _tighten(
    key: Array,
    log_covers: Callable[[Array], Array],
    y: Array,
    known: Array,
    mixture: TMixture,
    least: Array,
    noise: Array,
) -> tuple[Array, Array]:
    """The weights, and the largest log ratio of the normalised target to the mixture.

    The weights are best for the points `y`, whose `log_covers` are `known`. A search then finds
    where the ratio is higher still, and those points join the others, as in Remez's exchange.
    """
    count, ellipses = _SECTORS, mixture.ellipses
    bearings = modes.directions(key, (count, y.shape[-1]), y.dtype)

    def exchange(state: _Exchange, _: None) -> tuple[_Exchange, Array]:
        weights, worst, worst_covers = state
        points, covers = jnp.vstack([y, worst]), jnp.vstack([known, worst_covers])
        weights = tuning.minimax_weights(covers, weights, least)

        def height(covers: Array) -> Array:
            ratio = -jax.nn.logsumexp(covers + log(weights), axis=1)
            return jnp.where(ratio < jnp.inf, _MAGNIFIED * ratio, -jnp.inf)

        heights = height(covers)
        # A climber starts from the highest point of each sector, seen from the nearest ellipse.
        z, nearest = ellipses.standardized(points), jnp.argmin(ellipses.squares(points), axis=1)
        sector = jnp.argmax(product(z[nearest, :, jnp.arange(len(points))], bearings.T), axis=1)
        best = jnp.argmax(
            jnp.where(sector == jnp.arange(count)[:, None], heights, -jnp.inf), axis=1
        )
        frames = ellipses.factor[nearest[best]] / 4
        start = Climbers(points[best], heights[best], frames)
        ends = climb(lambda y: height(log_covers(y)), start, _MAGNIFIED * noise)
        return (weights, ends.point, log_covers(ends.point)), ends.value.max() / _MAGNIFIED

    weights = jnp.append(mixture.weights, least[-1])
    start = settle(lambda x: exchange(x, None)[0], (weights, y[:count], known[:count]))
    (weights, _, _), excess = lax.scan(exchange, start, length=_SEARCHES)
    return weights, excess[-1]


def _judged(log_bound: Array, excess: Array, peak: Array, at_edge: Array, noise: Array) -> Bound:
    acceptance = accurate.exp(-excess)
    return Bound.unless(
        [
            (
                "no_mass",
                ~(peak > -jnp.inf),
                "the target is 0 or NaN at every start tried. Check that the function returns a "
                "logarithm, and give a start where it is finite, or its support.",
                0,
            ),
            (
                "rounding",
                noise > 0.1,
                "the log target is about {} at its mode, where rounding hides its shape. If its "
                "integral is finite, take a constant off inside its sums, or use float64.",
                peak,
            ),
            (
                "pole",
                at_edge.max() > np.log(by_precision(at_edge, *_MOST_AT_EDGE)),
                "in coordinate {}, counted from 0, the target has mass beyond the last float "
                "before an end of the support. If its integral is finite, write it in the "
                "logarithm of the distance from that end, or use float64.",
                jnp.argmax(at_edge) % (at_edge.size // 2),
            ),
            (
                "poor_fit",
                ~(acceptance > _LEAST_ACCEPTANCE) | ~jnp.isfinite(log_bound),
                "no mixture of t laws was found that covers the target: the best would accept {} "
                "of its candidates. That happens with a funnel, a thin curved ridge, a pole, tails "
                "heavier than Cauchy's, and too many dimensions. Write a funnel in its non-centred "
                "form, state the support, or use MCMC.",
                jnp.where(excess > -jnp.inf, acceptance, 0),
            ),
        ],
        log_bound,
    )
