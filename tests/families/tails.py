"""A check of far tails, and quadrature in float64 as its oracle where SciPy has none."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

LEVELS = np.float32([1e-30, 1e-8, 1e-3, 0.2, 0.5])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)
_EDGES = np.append(0, 2.0 ** np.arange(-130, 0.1))


def rule(length):
    """Nodes and weights on (0, length), in panels that halve towards 0."""
    widths = np.diff(_EDGES)[:, None] * length
    nodes = _EDGES[:-1, None] * length + widths * (_NODES + 1) / 2
    return nodes.ravel(), (widths * _WEIGHTS / 2).ravel()


def log_integral(log_f, low, high):
    """The log of the integral of a function that is steep only near the ends."""
    if not high > low:
        return -np.inf
    nodes, weights = rule((high - low) / 2)
    return special.logsumexp(np.log(weights) + np.array([log_f(low + nodes), log_f(high - nodes)]))


def column(*values):
    """Values that float32 holds exactly."""
    return np.float32(values)[:, None]


def assert_tails(build, parameters, exact):
    """At quantiles in both tails, the log CDF, log survival and log density are `exact(x, *row)`.

    A level may be off by what a few floats of x amount to.
    """

    @jax.jit
    def run(*parameters):
        dist = build(*parameters)
        x = jnp.concatenate([dist.quantile(LEVELS), dist.isf(LEVELS)], axis=-1)
        return x, dist.log_cdf(x), dist.log_sf(x), dist.log_prob(x), *dist.support

    results = np.broadcast_arrays(*(np.asarray(x, float) for x in run(*parameters)))
    rows = np.hstack(parameters).astype(float)
    for row, *values in zip(rows, *results, strict=True):
        for place, (x, *actual, low, high) in enumerate(zip(*values, strict=True)):
            assert low <= x <= high
            if abs(x) == np.inf or min(x - low, high - x) <= 1e-5 * abs(x):
                continue
            expected = exact(x, *row)
            log_tail = expected[place // LEVELS.size]
            blur = 5e-7 * abs(x) * np.exp(expected[2] - log_tail)
            close = {"rtol": 3e-6, "atol": 3e-6 + blur, "err_msg": f"{row} at {x}"}
            np.testing.assert_allclose(actual, expected, **close)
            np.testing.assert_allclose(log_tail, np.log(LEVELS[place % LEVELS.size]), **close)
