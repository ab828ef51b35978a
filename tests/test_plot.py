import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxrv
from tests import checks

RNG = np.random.default_rng(0)


@pytest.fixture
def ax():
    return Figure().subplots()


def test_histogram_of_a_heavy_tailed_law(ax):
    assert jaxrv.plot.histogram(RNG.standard_cauchy(10**5), jaxrv.Cauchy(), ax) is ax
    x, density = ax.lines[0].get_data()
    np.testing.assert_allclose(density, stats.cauchy.pdf(x), rtol=1e-5)
    heights, edges, _ = ax.patches[0].get_data()
    np.testing.assert_allclose(
        heights, np.diff(stats.cauchy.cdf(edges)) / np.diff(edges), atol=0.01
    )
    assert edges[-1] < 20


def test_histogram_of_counts(ax):
    jaxrv.plot.histogram(RNG.geometric(0.4, 10**5), jaxrv.Geometric(0.4), ax)
    np.testing.assert_allclose(
        [bar.get_height() for bar in ax.patches], ax.lines[0].get_ydata(), atol=0.01
    )


def test_qq_keeps_the_extremes(ax):
    draws = RNG.exponential(size=10**4)
    points = jaxrv.plot.qq(draws, jaxrv.Exponential(), ax).collections[0].get_offsets()
    np.testing.assert_allclose(points[-1], [np.log(2e4), draws.max()], rtol=1e-3)


def test_rejection(ax, key):
    jaxrv.plot.rejection(
        key, lambda x: -(x**2) / 2, jaxrv.Cauchy(), ax, log_bound=np.log(2 * np.pi) - 0.5
    )
    x, y = ax.collections[0].get_offsets().T
    assert np.all(y <= np.exp(-(x**2) / 2) * 1.0001)
    checks.assert_frequency(len(x), 2000, 0.657745)


def test_ratio_of_uniforms_shows_the_half_disc(ax, key):
    jaxrv.plot.ratio_of_uniforms(key, lambda x: -jnp.log1p(x**2), ax, box=(1, -1, 1))
    np.testing.assert_allclose(np.hypot(*ax.lines[0].get_data()), 1, rtol=1e-4)
    checks.assert_frequency(len(ax.collections[0].get_offsets()), 2000, np.pi / 4)


def test_pairs_of_a_pytree():
    beta, count = RNG.normal(size=(5000, 2)), RNG.poisson(2, 5000)
    grid = Figure().subplots(3, 3)
    axes = jaxrv.plot.pairs({"beta": beta * [1, 10], "count": count}, grid)
    assert [ax.get_xlabel() for ax in axes[-1]] == ["beta[0]", "beta[1]", "count"]
    assert [ax.get_visible() for ax in axes[1]] == [True, True, False]
    heights, edges, _ = axes[2, 2].patches[0].get_data()
    np.testing.assert_array_equal(heights, np.bincount(count)[: len(heights)])
    mesh = axes[2, 1].collections[0]
    across = mesh.get_coordinates()[0, :, 0]
    exact = np.histogram2d(count, 10 * beta[:, 1], (edges, across))[0]
    np.testing.assert_array_equal(mesh.get_array().filled(0), exact)


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (np.zeros((0, 2)), {}, "positive number of draws"),
        (np.zeros((2, 1000)), {}, "from 1 to 20 coordinates"),
        ([[0.0, np.nan], [1.0, 2.0]], {}, r"x\[1\] holds NaN"),
        (np.eye(2), {"labels": ["a"]}, "a list of 2 names"),
        (np.eye(2), {"axes": [None]}, "2 by 2 grid"),
    ],
)
def test_pairs_refuses(samples, options, message):
    with pytest.raises(ValueError, match=message):
        jaxrv.plot.pairs(samples, **options)
