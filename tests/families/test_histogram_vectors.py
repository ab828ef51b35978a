"""`Histogram` in several dimensions."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify

import jaxrv
from tests import checks

EDGES = (np.array([0, 1, 3.0]), np.array([-2, -1, 0, 4.0]), np.array([5, 5.5, 7]))
VOLUMES = np.einsum("i,j,k->ijk", *map(np.diff, EDGES))
COUNTS = np.random.default_rng(0).integers(1, 9, VOLUMES.shape).astype(float)


def centres(edges):
    return jnp.stack(jnp.meshgrid(*((x[1:] + x[:-1]) / 2 for x in edges), indexing="ij"), -1)


@pytest.mark.parametrize("density", [False, pytest.param(True, marks=pytest.mark.sweep)])
def test_the_law(density, key):
    """A batch of two, the second with empty cells. The middle edges fall."""
    counts = np.stack([COUNTS, COUNTS * (COUNTS > 3)])
    points = np.asarray(centres(EDGES)).reshape(-1, 3)

    @jax.jit
    def run(heights, a, b, c):
        dist = jaxrv.Histogram(heights[:, :, ::-1], [a, b[::-1], c], density=density)
        at = np.vstack([points, [0.5, 9, 6], [0.5, np.nan, 6]])[:, None]
        return dist.sample(key, 100_000), dist.log_prob(at), dist.mean, dist.variance

    results = jax.device_get(run(counts / VOLUMES * 1e30 if density else counts, *EDGES))
    for row, own in enumerate(counts):
        draws, log_prob = (x[:, row] for x in results[:2])
        mean, variance, p = results[2][row], results[3][row], own.ravel() / own.sum()
        checks.assert_counts(np.histogramdd(draws, EDGES)[0].ravel(), p)
        checks.assert_independent(draws[:, 0] % 1, draws[:, 1] % 1)
        np.testing.assert_allclose(np.exp(log_prob), [*p / VOLUMES.ravel(), 0, np.nan], 1e-5)
        np.testing.assert_allclose(mean, p @ points, 1e-5, 1e-6)
        for k in range(3):
            checks.assert_mean((draws[:, k] - mean[k]) ** 2, variance[k])


def test_it_takes_what_histogramdd_returns(key):
    points = np.random.default_rng(0).normal(size=(500, 2))
    counts, edges = np.histogramdd(points, (4, 5))
    dist = pickle.loads(pickle.dumps(jaxrv.Histogram(counts, edges)))
    assert (dist.batch_shape, dist.event_shape, hasattr(dist, "cdf")) == ((), (2,), False)
    assert repr(dist).startswith("Histogram(counts=")
    support = jaxrv.interop.to_numpyro(dist).support.base_constraint
    np.testing.assert_allclose(support.upper_bound, points.max(axis=0), 1e-6)
    assert jax.eval_shape(lambda: dist.sample(key, (2, 0))).shape == (2, 0, 2)


@pytest.mark.parametrize(
    ("counts", "edges", "cause"),
    [
        ([[1, 1], [-1, 1]], [[0, 1, 2], [0, 1, 2]], r"counts must be non-neg.*\[1, 0\]"),
        ([[1, 1], [1, 1]], [[0, 1, 2], [0, 2, 1]], r"edges\[1\] must be in increasing.*\[2\]"),
        ([[1, 1], [1, 1]], [[0, 1, 2], 1e9 + np.arange(3)], r"cannot tell apart the edges\[1\]"),
        ([[1, 1], [1, 1]], [[0, 1, 2]] * 3, "pass edges as one array"),
        ([[0, 0], [0, 0]], [[0, 1, 2]] * 2, "not all zero"),
    ],
)
def test_an_error_names_the_entry(counts, edges, cause):
    with pytest.raises(ValueError, match=f"^Histogram: .*{cause}"):
        jaxrv.Histogram(counts, edges)


def test_gradients_of_draws_are_unbiased_or_nan(key):
    """The mean of x y z is that over the centres of the cells."""

    def estimate(counts, edges, key):
        return jaxrv.Histogram(counts, edges).sample(key, 2000).prod(axis=-1).mean()

    def mean(counts, edges):
        return jnp.sum(counts * centres(edges).prod(axis=-1)) / counts.sum()

    slopes = jax.jit(checkify.checkify(jax.vmap(jax.grad(estimate, (0, 1)), (None, None, 0))))
    keys = jax.random.split(key, 200)
    error, found = slopes(COUNTS, EDGES, keys)
    assert error.get() is None
    exact = jax.jit(jax.grad(mean, (0, 1)))(COUNTS, EDGES)
    for estimates, values in zip(jax.tree.leaves(found), jax.tree.leaves(exact), strict=True):
        for column, value in zip(np.reshape(estimates, (200, -1)).T, np.ravel(values), strict=True):
            checks.assert_mean(column, value, 1e-5)

    for small in (0, 1e-9):
        error, (in_counts, in_edges) = slopes(np.where(COUNTS > 3, COUNTS, small), EDGES, keys)
        assert "moves mass across" in error.get()
        assert np.isnan(in_counts).all()
        assert np.isfinite(np.hstack(in_edges)).all()
