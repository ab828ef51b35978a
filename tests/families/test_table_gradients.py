"""Gradients in the heights and the positions of a table: right, or NaN with a message."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify
from scipy import stats

import jaxrv
from tests.families.test_tables import HEIGHTS, KINDS, X, build, exact, over_kinds

POINTS = np.array([1.2, 3.0, 4.2, 15.0])
LEVELS = np.array([0.01, 0.4, 0.97])


def differences(function, table, step=1e-6):
    """The Jacobian in the logarithm of each entry."""
    steps = step * np.eye(table.size).reshape(-1, *table.shape)
    columns = [(function(table * (1 + h)) - function(table * (1 - h))) / 2 for h in steps]
    return np.stack(columns, -1) / step


@over_kinds("log")
def test_every_method_and_the_draws(kind, key):
    """In float32 and in reverse mode, at scales whose squares leave the floats."""

    def methods(table, scale):
        dist = build(kind, *(table * scale[:, None]))
        x, unit = POINTS * scale[0], scale[0]
        values = dist.log_prob(x), dist.log_sf(x), dist.quantile(LEVELS) / unit
        draws = dist.sample(key, 200_000) / unit
        return jnp.hstack([*values, dist.mean / unit, dist.variance / unit / unit, draws.mean()])

    def oracle(table):
        law = exact(kind, *table)
        mean, variance = law.stats()
        return np.hstack([law.logpdf(POINTS), law.logsf(POINTS), law.ppf(LEVELS), mean, variance])

    table, jacobian = np.stack([X[0], HEIGHTS[0]]), jax.jit(jax.jacrev(methods))
    expected = differences(oracle, table.astype(float))
    for scale in ([1, 1], [1e-9, 1e-25], [1e9, 1e25]):
        slopes = (jacobian(table, np.float32(scale)) * table).reshape(-1, table.size)
        np.testing.assert_allclose(slopes[:-1], expected, 2e-4, 2e-4, err_msg=str(scale))
        np.testing.assert_allclose(slopes[-1], expected[-2], 0.03, 0.03)


@pytest.mark.sweep
def test_at_a_fixed_key_draws_are_smooth(x64, key):
    draw = jax.jit(lambda table: build("loglog", *table).sample(key, 20))
    table = np.stack([X[0], HEIGHTS[0]]).astype(float)
    slopes = (jax.jit(jax.jacfwd(draw))(table) * table).reshape(20, -1)
    np.testing.assert_allclose(slopes, differences(draw, table), 1e-6, 1e-7)


@over_kinds(among=KINDS[:2])
def test_the_cdf_and_the_mean_have_gradients_in_empty_entries(kind):
    x, heights = np.arange(9.0), np.array([0, 0, 2, 0, 0, 0, 1, 0, 0.0])
    points = np.array([0.25, 1.5, 4.25, 7.5])

    def methods(heights):
        dist = build(kind, x, heights)
        return jnp.hstack([dist.cdf(points), dist.mean, dist.log_prob(2.5)])

    def oracle(heights):
        law = exact(kind, x, heights)
        return np.hstack([law.cdf(points), law.stats()[0], law.logpdf(2.5)])

    expected = np.stack([oracle(heights + 1e-7 * h) - oracle(heights) for h in np.eye(9)], -1)
    np.testing.assert_allclose(jax.jit(jax.jacrev(methods))(heights), expected / 1e-7, 1e-4, 1e-5)


@functools.cache
def slope_of_mean(kind, argument):
    def mean(x, heights):
        dist = jaxrv.Histogram(heights, x) if kind == "counts" else build(kind, x, heights)
        return dist.sample(jax.random.key(0), 20_000).mean()

    return jax.jit(checkify.checkify(jax.grad(mean, argument)))


@pytest.mark.parametrize(
    ("kind", "heights", "spoiled", "cause"),
    [
        ("counts", [1, 2, 1, 3, 1], [], None),
        ("counts", [1, 2, 0, 3, 1], range(5), "across an empty stretch"),
        ("counts", [1, 2, 1e-9, 3, 1], range(5), "a valley"),
        ("counts", [0, 0, 1, 3, 0], [0, 1, 4], "a height of 0"),
        ("linear", [0, 1, 0, 1, 2, 0], [], None),
        ("linear", [0, 0, 1, 2, 1, 0], [0, 1], "a height of 0"),
        ("linear", [1, 1, 0, 0, 1, 1], range(6), "across an empty stretch"),
        ("linear", [1, 2, 1e-12, 1e-30, 0, 0], [], None),  # a tail that has underflowed
        pytest.param("log", [1, 1, 1e-20, 1, 1, 1], range(6), "a valley", marks=pytest.mark.sweep),
        pytest.param("log", [1, 2, 1, 1e-20, 1e-30, 0], [], None, marks=pytest.mark.sweep),
        pytest.param("log", [1, 2, 1, 3, 0, 0], [4], "is infinite", marks=pytest.mark.sweep),
    ],
)
def test_what_draws_cannot_show_is_nan(kind, heights, spoiled, cause):
    error, slopes = slope_of_mean(kind, 1)(np.arange(6.0), np.array(heights, float))
    np.testing.assert_array_equal(np.flatnonzero(~np.isfinite(slopes)), spoiled)
    assert cause in error.get() if cause else error.get() is None


@pytest.mark.sweep
def test_edges_move_no_mass_across_a_gap():
    error, slopes = slope_of_mean("counts", 0)(np.arange(6.0), np.array([0, 1, 0, 3, 0.0]))
    assert error.get() is None
    np.testing.assert_allclose(slopes, [0, 1 / 8, 1 / 8, 3 / 8, 3 / 8, 0], atol=0.01)


@pytest.mark.sweep
def test_a_shallow_valley_and_a_heavy_tail_are_not_flagged(key):
    grid, wide = np.linspace(-5, 12, 200), np.geomspace(1, 1e8, 200)
    tables = [
        (grid, stats.norm.pdf(grid) + stats.norm.pdf(grid, 5)),
        (wide, wide**-1.5),
        (grid, stats.norm.pdf(grid, 0, 0.5) + stats.norm.pdf(grid, 7, 0.5)),
    ]
    mean = lambda x, pdf: jaxrv.Tabulated(x, pdf).sample(key, 1000).mean()
    slopes = jax.jit(jax.grad(mean, 1))(*np.transpose(tables, (1, 0, 2)))
    np.testing.assert_array_equal(np.isnan(slopes).any(axis=1), [False, False, True])


@pytest.mark.sweep
def test_second_derivatives_of_draws(key):
    def moment(kind, height):
        x = np.arange(3.0)
        dist = build(kind, x, jnp.array([1, height, 2]))
        return jnp.sum(dist.sample(key, 100_000) ** 2) / 100_000

    error, value = jax.jit(checkify.checkify(jax.hessian(functools.partial(moment, "flat"))))(1.0)
    assert np.isnan(value)
    assert "second derivatives" in error.get()
    value = jax.jit(jax.hessian(functools.partial(moment, "linear")))(1.0)
    means = [exact("linear", [0, 1, 2], [1, h, 2]).expect(np.square) for h in (0.99, 1, 1.01)]
    np.testing.assert_allclose(value, np.diff(means, 2)[0] / 1e-4, 0.03)


@pytest.mark.sweep
def test_gradients_in_the_bounds_of_a_truncation(key):
    def mean(lower):
        dist = jaxrv.Histogram([1, 0, 3], [0, 1, 2, 4])
        return jaxrv.truncate(dist, lower).sample(key, 20_000).mean(axis=0).sum()

    slope, lower = jax.jit(jax.grad(mean)), np.float32([0.5, 1.5, 3])
    for slopes in (slope(lower), [slope(x) for x in lower]):
        np.testing.assert_allclose(slopes, [np.nan, 0, 0.5], atol=0.01)


@over_kinds("linear")
def test_expect_has_exact_gradients_across_gaps_and_jumps_of_f(kind):
    """The second threshold lies on a point of the table."""

    @jax.jit
    def slopes(x, heights, threshold, changes):
        def means(x, heights):
            return build(kind, x, heights).expect(lambda y: jnp.stack([jnp.log(y), y > threshold]))

        return jax.jvp(means, (x, heights), changes)

    def oracle(x, heights, threshold):
        law = exact(kind, x, heights)
        return np.array([law.expect(np.log), law.sf(threshold)])

    for row, threshold in [(0, 3.0), (0, 4.0), (1, 4.5), (2, 1.5)]:
        x, heights = X[row].astype(float), HEIGHTS[row].astype(float)
        dx, dh = np.cos(x), (2 + np.sin(x)) * ((heights > 0) | (kind in KINDS[:2]))
        value, slope = slopes(x, heights, threshold, (dx, dh))
        here = oracle(x, heights, threshold)
        moved = [oracle(x + step * dx, heights + 1e-7 * dh, threshold) for step in (1e-7, -1e-7)]
        expected = (moved[0] - moved[1]) / 2 + (moved[0] + moved[1]) / 2 - here
        np.testing.assert_allclose(value, here, 1e-5)
        np.testing.assert_allclose(slope, expected / 1e-7, 1e-3, 1e-4)


@pytest.mark.sweep
def test_expect_with_poles_steps_and_many_bins():
    def means(counts, edges):
        f = lambda x: (jnp.log(x), jnp.floor(1000 * x), jnp.cos(20 * x), x > 0.3001)
        return jaxrv.Histogram(counts, edges).expect(f)

    for bins in (1000, 100_000):
        found = jax.jit(means)(np.ones(bins), np.linspace(0, 1, bins + 1))
        np.testing.assert_allclose(found, [-1, 499.5, np.sin(20) / 20, 0.6999], 2e-5, 1e-6)
    square = jaxrv.transform(jaxrv.Histogram([1, 0, 1], [0, 1, 2, 3]), jnp.square, jnp.sqrt)
    np.testing.assert_allclose([square.mean, square.variance], [10 / 3, 21.2 - 100 / 9], 1e-5)


@pytest.mark.sweep
def test_expect_of_a_batch_with_a_narrow_feature_and_a_divergence():
    def f(x):
        return jnp.stack([x**-0.5 + (x > 1.3), (x > 1.52) & (x < 1.53), 1 / x])

    found = jax.jit(lambda c: jaxrv.Histogram(c, [0, 1, 2]).expect(f))(np.eye(3)[:, :2] + [0, 1])
    second = 2 * (np.sqrt(2) - 1) + 0.7
    expected = [[1 + second / 2, 0.005, np.inf], *[[second, 0.01, np.log(2)]] * 2]
    np.testing.assert_allclose(found, expected, 5e-5)
