"""Pictures of draws and of rejection methods. They need the `plot` extra.

Each function draws on the axes that it is given, by default a new figure's, and returns them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from jaxrv._base import arguments
from jaxrv._base.arguments import Numbers
from jaxrv._base.extras import require
from jaxrv._base.univariate import Univariate
from jaxrv._estimation.columns import named_columns
from jaxrv._estimation.goodness_of_fit import as_samples
from jaxrv._families.uniform import uniform
from jaxrv._rejection.bound import find_bound
from jaxrv._rejection.problem import Problem
from jaxrv._rejection.proposal import Joint, unflatten
from jaxrv._rejection.ratio_of_uniforms import ratio_of_uniforms as _ratio_of_uniforms

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["histogram", "pairs", "qq", "ratio_of_uniforms", "rejection"]

_DRAWS, _EXACT, _HAT, _REJECTED = "#4c8fc4", "#1a1a1a", "#d9822b", "#b5b5b5"
_GRID = 600
_MOST_PAIRED = 20  # coordinates, whose 210 panels are as many as can be read


def _axes(ax: Axes | None) -> Axes:
    return (
        ax or require("matplotlib.pyplot", "plot", "jaxrv.plot").subplots(layout="constrained")[1]
    )


def _finish(ax: Axes, x: str, y: str, **legend: Any) -> Axes:
    ax.set(xlabel=x, ylabel=y)
    ax.legend(framealpha=0.9, edgecolor="none", **legend)
    return ax


def _one_law(caller: str, samples: Numbers, dist: Univariate) -> np.ndarray:
    samples = as_samples(caller, samples, dist)
    if dist.batch_shape:
        raise ValueError(
            f"{caller}: dist must have scalar parameters, got shape {dist.batch_shape}"
        )
    return samples.ravel().astype(float)


def _window(x: np.ndarray) -> tuple[float, float]:
    """A range that shows the bulk of `x`, however heavy its tails."""
    first, low, high, last = np.quantile(x[np.isfinite(x)], [0.0005, 0.1, 0.9, 0.9995])
    room = 1.5 * (high - low) or np.inf
    start, end = max(first, low - room), min(last, high + room)
    return (start, end) if start < end else (start - 0.5, end + 0.5)


def _scatter(ax: Axes, x: np.ndarray, y: np.ndarray, accepted: np.ndarray) -> None:
    for mask, color, name in ((accepted, _DRAWS, "accepted"), (~accepted, _REJECTED, "rejected")):
        ax.scatter(
            x[mask], y[mask], s=6, color=color, linewidths=0, label=f"{name}, {mask.mean():.0%}"
        )


def histogram(
    samples: Numbers, dist: Univariate, ax: Axes | None = None, *, bins: int = 80
) -> Axes:
    """Plot the draws against the density, or against the masses of a discrete law.

    Args:
        samples: concrete draws.
        dist: a univariate distribution with scalar parameters.
        ax: the Matplotlib axes to draw on, by default those of a new figure.
        bins: the number of bins.

    Returns:
        The axes.

    Raises:
        ImportError: if the `plot` extra is not installed.
        ValueError: if `samples` is empty or holds NaN, or `dist` is a batch.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.plot.histogram(jaxrv.normal(key, 1000), jaxrv.Normal()).get_ylabel()
        'density'
    """
    x, ax = _one_law("plot.histogram", samples, dist), _axes(ax)
    bins = arguments.as_count("plot.histogram", "bins", bins, 10**6)
    low, high = _window(x)
    values, counts = np.unique(x[(x >= low) & (x <= high)], return_counts=True)
    if dist._domain.discrete and values.size <= bins:
        width = 0.8 * np.diff(values).min() if values.size > 1 else 0.8
        ax.bar(values, counts / x.size, width, color=_DRAWS, alpha=0.7, label="draws")
        ax.plot(
            values, np.exp(dist.log_prob(values)), "o", color=_EXACT, markersize=4, label="exact"
        )
        ax.locator_params(axis="x", integer=dist._domain.integers)
        return _finish(ax, "x", "probability")

    edges = np.linspace(low, high, bins + 1)
    if dist._domain.integers:  # every bin holds the same number of integers
        step = np.ceil((high - low) / bins)
        edges = np.floor(low) - 0.5 + step * np.arange(bins + 1)
    heights = np.histogram(x, edges)[0] / (x.size * np.diff(edges))
    ax.stairs(heights, edges, fill=True, color=_DRAWS, alpha=0.7, label="draws")
    if dist._domain.discrete:
        ax.stairs(np.diff(dist.cdf(edges)) / np.diff(edges), edges, color=_EXACT, label="exact")
    elif dist._domain.atoms == "some":  # as in the histogram, a bin holds an atom on its left edge
        levels = dist.cdf(np.append(edges[:-1] - 1e-3 * np.diff(edges), edges[-1]))
        ax.stairs(np.diff(levels) / np.diff(edges), edges, color=_EXACT, label="exact")
    else:
        grid = np.linspace(low, high, _GRID)
        ax.plot(grid, np.exp(dist.log_prob(grid)), color=_EXACT, label="exact")
        ax.set_ylim(0, min(ax.get_ylim()[1], 1.5 * heights.max()))  # a pole would flatten the rest
    return _finish(ax, "x", "density")


def qq(samples: Numbers, dist: Univariate, ax: Axes | None = None) -> Axes:
    """Plot the sorted draws against the law's quantiles.

    The i-th of n draws is set against the quantile at (i - 1/2) / n. The points are thinned in the
    bulk, but not in the tails.

    Args:
        samples: concrete draws.
        dist: a univariate distribution with scalar parameters.
        ax: the Matplotlib axes to draw on, by default those of a new figure.

    Returns:
        The axes.

    Raises:
        ImportError: if the `plot` extra is not installed.
        ValueError: if `samples` is empty or holds NaN, or `dist` is a batch.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.plot.qq(jaxrv.normal(key, 1000), jaxrv.Normal()).get_xlabel()
        'quantile of the law'
    """
    x, ax = np.sort(_one_law("plot.qq", samples, dist)), _axes(ax)
    half = np.geomspace(1, (x.size + 1) / 2, 200).astype(int) - 1
    ranks = np.unique(np.concatenate([half, x.size - 1 - half]))
    exact = np.asarray(dist.quantile((ranks + 0.5) / x.size), float)
    ax.plot(exact[[0, -1]], exact[[0, -1]], color=_EXACT, linewidth=1, label="exact")
    ax.scatter(exact, x[ranks], s=10, color=_DRAWS, linewidths=0, label="draws")
    return _finish(ax, "quantile of the law", "sorted draw")


def _edges(x: np.ndarray, bins: int) -> np.ndarray:
    """Bins over the bulk of `x`. For whole numbers, each holds equally many of them."""
    low, high = _window(x)
    if np.any(x != np.floor(x)):
        return np.linspace(low, high, bins + 1)
    low, high = np.ceil(low), np.floor(high)
    step = np.ceil((high - low + 1) / bins)
    return low - 0.5 + step * np.arange(np.ceil((high - low + 1) / step) + 1)


def pairs(
    samples: Any, axes: Any = None, *, labels: Sequence[str] | None = None, bins: int = 40
) -> np.ndarray:
    """Make a corner plot: a histogram of each coordinate, and below them one of each pair.

    Args:
        samples: concrete draws along the first axis: an array, or a pytree of arrays.
        axes: a square grid of Matplotlib axes to draw on, by default those of a new figure.
        labels: a name for each coordinate. By default they come from the pytree's keys.
        bins: the number of bins along each coordinate.

    Returns:
        The axes, as a square array. Those above the diagonal are hidden.

    Raises:
        ImportError: if the `plot` extra is not installed.
        ValueError: if `samples` is empty, holds NaN or has over 20 coordinates, or if `axes` or
            `labels` do not fit it.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> draws = {"weights": jaxrv.dirichlet(key, [2, 3, 4], (1000,))}
        >>> jaxrv.plot.pairs(draws)[2, 0].get_xlabel()
        'weights[0]'
    """
    names, columns = named_columns("plot.pairs", samples, labels, _MOST_PAIRED)
    size, bins = len(names), arguments.as_count("plot.pairs", "bins", bins, 10**3)
    if axes is None:
        pyplot, side = require("matplotlib.pyplot", "plot", "jaxrv.plot"), 1.5 + 1.5 * size
        axes = pyplot.subplots(size, size, figsize=(side, side), layout="constrained")[1]
    axes = np.atleast_2d(axes)
    if axes.shape != (size, size):
        raise ValueError(f"plot.pairs: axes must be a {size} by {size} grid, got {axes.shape}")
    edges = [_edges(x, bins) for x in columns]
    for (row, column), ax in np.ndenumerate(axes):
        x, y, across, up = columns[column], columns[row], edges[column], edges[row]
        if column > row:
            ax.set_visible(False)
            continue
        if column == row:
            ax.stairs(np.histogram(x, across)[0], across, fill=True, color=_DRAWS, alpha=0.7)
            ax.set_yticks([])
        else:
            counts = np.ma.masked_equal(np.histogram2d(y, x, (up, across))[0], 0)
            ax.pcolormesh(across, up, counts, cmap="Blues", vmin=-0.15 * counts.filled(1).max())
            ax.set_ylabel(names[row] if column == 0 else "")
        ax.set(xlim=across[[0, -1]], xlabel=names[column] if row == size - 1 else "")
        ax.tick_params(labelbottom=row == size - 1, labelleft=column == 0)
    return axes


def rejection(
    key: Array,
    log_target: Callable[[Array], Array],
    proposal: Any,
    ax: Axes | None = None,
    *,
    log_bound: Numbers | None = None,
    n: int = 2000,
) -> Axes:
    """Plot a scalar target under M times its proposal, with accepted and rejected candidates.

    Args:
        key: a PRNG key.
        log_target: the log density at one scalar, up to a constant.
        proposal: a continuous scalar proposal, as in `jaxrv.rejection`.
        ax: the Matplotlib axes to draw on, by default those of a new figure.
        log_bound: log M. The default is the proposal's own if it has one, or that of `find_bound`.
        n: the number of candidates.

    Returns:
        The axes.

    Raises:
        ImportError: if the `plot` extra is not installed.
        ValueError: if the proposal does not draw continuous scalars.
        SamplingError: if the search finds no bound.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> ax = jaxrv.plot.rejection(key, lambda x: -x**2 / 2, jaxrv.Cauchy(), log_bound=1.34)
    """
    caller, ax = "plot.rejection", _axes(ax)
    n = arguments.as_count(caller, "n", n, 10**7)
    keys = jax.random.split(arguments.as_key(caller, key), 3)
    joint = Joint(caller, "proposal", proposal)
    problem = Problem.of(joint, "log_target", log_target)
    if not problem.scalar:
        raise ValueError(f"{caller}: proposal must draw continuous scalars, got {problem.point}")
    if log_bound is None:
        log_bound = getattr(proposal, "log_bound", None)
    log_bound = float(
        find_bound(keys[0], log_target, proposal)
        if log_bound is None
        else arguments.as_scalar(caller, "log_bound", log_bound)
    )

    candidates = np.asarray(jax.tree.leaves(joint.sampler(n)(keys[1]))[0], float)
    x = np.concatenate([candidates, np.linspace(*_window(candidates), _GRID)])
    points = unflatten(jax.numpy.asarray(x[:, None]), problem.point)
    target = np.asarray(problem.log_target.map_points(points), float)
    hat = np.asarray(problem.log_proposal.map_points(points), float) + log_bound
    top = np.nanmax(hat[n:])
    shift = top if abs(top) > 30 else 0
    target, hat = np.exp(target - shift), np.exp(hat - shift)
    height = hat[:n] * np.asarray(uniform(keys[2], n))
    _scatter(ax, candidates, height, height <= target[:n])
    ax.plot(x[n:], hat[n:], color=_HAT, label="M times proposal")
    ax.plot(x[n:], target[n:], color=_EXACT, label="target")
    ax.set(xlim=x[[n, -1]], ylim=(0, 1.05 * np.nanmax(hat[n:])))
    return _finish(ax, "x", f"density / exp({shift:.4g})" if shift else "density")


def ratio_of_uniforms(
    key: Array,
    logpdf: Callable[[Array], Array],
    ax: Axes | None = None,
    *,
    support: tuple[Numbers, Numbers] = (-np.inf, np.inf),
    box: tuple[Numbers, Numbers, Numbers] | None = None,
    center: Numbers | None = None,
    n: int = 2000,
) -> Axes:
    """Plot the region u <= sqrt(f(center + v / u)) in its box, with accepted and rejected points.

    Args:
        key: a PRNG key.
        logpdf: log f at one scalar, up to a constant.
        ax: the Matplotlib axes to draw on, by default those of a new figure.
        support: `(low, high)`, outside which the density is 0.
        box: `(u_max, v_min, v_max)`. By default it is searched for.
        center: as in `jaxrv.ratio_of_uniforms`.
        n: the number of candidates.

    Returns:
        The axes.

    Raises:
        ImportError: if the `plot` extra is not installed.
        SamplingError: if the box is too small, or none exists.

    Examples:
        >>> import jax, jax.numpy as jnp, jaxrv
        >>> key = jax.random.key(0)
        >>> ax = jaxrv.plot.ratio_of_uniforms(key, lambda x: -jnp.log1p(x**2), box=(1, -1, 1))
    """
    caller, ax = "plot.ratio_of_uniforms", _axes(ax)
    n = arguments.as_count(caller, "n", n, 10**7)
    keys = jax.random.split(arguments.as_key(caller, key))
    _, info = _ratio_of_uniforms(
        keys[0], logpdf, 0, support=support, box=box, center=center, gradient="none"
    )
    u_max, v_min, v_max = map(float, info.box)

    def edge(slope: np.ndarray) -> np.ndarray:
        """The region's largest u on the line v = slope * u."""
        x = float(info.center) + slope
        with np.errstate(invalid="ignore"):
            height = np.exp((np.asarray(jax.vmap(logpdf)(x), float) - float(info.log_scale)) / 2)
        return np.where((x > support[0]) & (x < support[1]), np.nan_to_num(height), 0)

    u, v = np.asarray(uniform(keys[1], (n, 2), minval=[0, v_min], maxval=[u_max, v_max]), float).T
    _scatter(ax, v, u, u <= edge(v / u))
    slope = (v_max - v_min) / u_max / 2 * np.tan(np.linspace(-1, 1, 4 * _GRID) * 0.4999 * np.pi)
    ax.plot(slope * edge(slope), edge(slope), color=_EXACT, label="region")
    ax.plot([v_min, v_min, v_max, v_max, v_min], [0, u_max, u_max, 0, 0], color=_HAT, label="box")
    ax.set_ylim(top=1.22 * u_max)  # room for the legend
    return _finish(ax, "v", "u", loc="upper center", ncols=2)
