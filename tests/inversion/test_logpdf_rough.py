"""`from_logpdf` on narrow lines, histograms and noisy tables."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrv

TOL = 1e-6
KNOTS = 3000  # every table is padded to this size, so that they share their programs


def tabulated(x, y, steps=False, **options):
    """The interpolant, or the step function. Only `options` make another program."""
    x, y = (np.pad(np.float32(v), (0, KNOTS - len(v)), "edge") for v in (x, y))
    ends, x, y, steps = (x[0], x[-1]), jnp.asarray(x), jnp.asarray(y), jnp.asarray(steps)

    def logpdf(t):
        step = y[jnp.searchsorted(x, t, side="right") - 1]
        return jnp.log(jnp.where(steps, step, jnp.interp(t, x, y)))

    return jaxrv.from_logpdf(logpdf, ends, **options)


def assert_tabulated(dist, x, y, steps=False, rounding=0.0):
    """The u-error is within the tolerance."""
    x, y = (np.float32(v).astype(float) for v in (x, y))
    slopes = np.zeros(len(x) - 1) if steps else np.diff(y) / np.diff(x)

    def integral(t):
        k = np.clip(np.searchsorted(x, t) - 1, 0, len(x) - 2)
        part = lambda k, d: d * (y[k] + slopes[k] * d / 2)
        return np.append(0, np.cumsum(part(np.arange(len(x) - 1), np.diff(x))))[k] + part(
            k, t - x[k]
        )

    u = np.linspace(0, 1, 10_001, dtype=np.float32)[1:-1]
    found = np.asarray(dist.quantile(u))
    below, above = (
        integral(np.nextafter(found, np.float32(side)).astype(float)) / integral(x[-1])
        for side in (-np.inf, np.inf)
    )
    assert np.maximum(below - u, u - above).max() <= TOL + rounding


def noisy(points):
    x = np.linspace(0, 10, points)
    return x, np.exp(-x / 3) * np.exp(0.3 * np.random.default_rng(0).normal(size=points))


def test_four_lines_in_a_table():
    x = np.arange(1.0, 2001)
    y = np.exp(-x / 500) + 100 * np.isin(x, [511, 662, 1173, 1332])
    assert_tabulated(tabulated(x, y), x, y)


def test_every_line_wider_than_the_resolution_is_found():
    """Peaks and dips, strong and faint, each 1 / 7,900 of the support wide."""
    rng = np.random.default_rng(1)
    for height in (0, 1.2, 3, 1e4):
        for middle in rng.uniform(2, 1999, 10):
            x, y = [1, *(middle + np.array([-1, 0, 1]) * 1999 / 15_800), 2000], [1, 1, height, 1, 1]
            dist = tabulated(x, y)
            rounding = min(dist.info.rounding_error, 2e-5)  # a line is only 2,000 floats wide
            assert_tabulated(dist, x, y, rounding=rounding)


@pytest.mark.parametrize("bins", [100, 1000])
def test_a_histogram_needs_no_options(bins):
    counts, edges = np.histogram(np.random.default_rng(0).normal(size=10_000), bins)
    counts = np.append(counts, 0)
    assert_tabulated(tabulated(edges, counts, True), edges, counts, True)


@pytest.mark.parametrize("points", [300, 3000])
def test_a_noisy_table_needs_no_options(points):
    assert_tabulated(tabulated(*noisy(points)), *noisy(points))


def test_a_table_of_a_given_size_says_which_would_do():
    with pytest.raises(jaxrv.SamplingError, match="too rough") as error:
        tabulated(*noisy(3000), max_intervals=1024)
    size = int(re.search(r"max_intervals=(\d+)", str(error.value))[1])
    assert_tabulated(tabulated(*noisy(3000), max_intervals=size), *noisy(3000))


def test_thousands_of_breakpoints():
    x, y = noisy(3000)
    assert_tabulated(tabulated(x, y, breakpoints=x), x, y)


def test_the_program_does_not_grow_with_the_breakpoints():
    def size(count):
        build = jax.jit(lambda points: jaxrv.from_logpdf(lambda x: -x * x, breakpoints=points))
        return len(build.lower(np.zeros(count, np.float32)).as_text())

    assert size(3000) < 1.2 * size(100)


@functools.partial(jax.jit, static_argnames="resolution")
def line_mass(support, middle, half_width, resolution):
    """That near a triangle of area 100 on exp(-x / 500)."""

    def logpdf(x):
        line = 100 / half_width * jnp.maximum(0, 1 - abs(x - middle) / half_width)
        return jnp.log(jnp.exp(-x / 500) + line)

    dist = jaxrv.from_logpdf(logpdf, support, resolution=resolution)
    return dist.cdf(middle + half_width) - dist.cdf(middle - half_width), dist.info.rounding_error


@pytest.mark.parametrize("high", [2000.0, np.inf])
@pytest.mark.parametrize("half_width", [1.75, 2.0**-3, 2.0**-7])
def test_a_higher_resolution_finds_narrower_lines(high, half_width):
    for middle in (118.0, 73.25, 301.5):
        around = -500 * np.diff(stats.expon(0, 500).sf([middle - half_width, middle + half_width]))
        total = 100 - 500 * np.diff(stats.expon(0, 500).sf([1, high]))
        found, rounding = line_mass((1.0, high), middle, half_width, resolution=400_000)
        assert abs(found - ((100 + around) / total)[0]) <= 2 * TOL + min(rounding, 1e-4)
