"""The noncentral chi-square and F laws at their edges, and their gradients."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxrv
from tests import checks

DRAWS = 2**15
BOTH = pytest.mark.parametrize(
    "dtype", ["float32", pytest.param("float64", marks=pytest.mark.sweep)], indirect=True
)


def with_slopes(sampler, key, rows, dtype):
    """Draws for each row of parameters, and each draw's own derivative in each of them."""
    parameters = [np.tile(column, (DRAWS, 1)) for column in np.array(rows, dtype).T]

    @jax.jit
    def run(*parameters):
        draws, back = jax.vjp(lambda *x: sampler(key, *x), *parameters)
        return draws, back(jnp.ones_like(draws))

    draws, slopes = run(*parameters)
    return np.asarray(draws).T, np.transpose(np.asarray(slopes, float), (2, 0, 1))


def assert_unbiased(draws, slopes, law, row):
    """d/d parameter E g(X), for a g that is a smooth step in log X at the median."""
    middle = law(*row).median()

    def expected(index, step):
        moved = np.add(row, step * (np.arange(len(row)) == index))
        u, weights = np.polynomial.legendre.leggauss(200)
        return law(*moved).sf(middle * np.exp(special.logit((u + 1) / 2) / 2)) @ weights / 2

    x = np.clip(draws.astype(float), 1e-100, 1e100) / middle
    steepness = 2 * x / (1 + x * x) ** 2 / middle
    for index, slope in enumerate(slopes):
        step = 1e-4 * row[index] or 1e-6
        back = step if row[index] else 0
        exact = (expected(index, step) - expected(index, -back)) / (step + back)
        checks.assert_mean(steepness * slope, exact, 1e-3 * abs(exact))


@BOTH
def test_chisquare(dtype, key):
    rows = [
        (3, 2),
        (4, 0),
        (0.5, 0),
        (0.25, 25),
        (2.0**-20, 3),
        (1, 2.0**-20),
        (1e4, 1e3),
        (2, 1e6),
    ]
    huge = [(1, 1e10), (1e20, 1e30), (1e-30, 1e-30)]
    draws, slopes = with_slopes(jaxrv.noncentral_chisquare, key, rows + huge, dtype)
    assert np.isfinite(slopes).all()
    for (df, nonc), x, slope in zip(rows, draws, slopes, strict=False):
        checks.assert_law(x[: DRAWS // 4] if nonc > 100 else x, stats.ncx2(df, nonc))
        if nonc < 100:
            assert_unbiased(x, slope, stats.ncx2, (df, nonc))
        if 0 < nonc < 1e4 and df < 100:  # the quantile's slope, which has the least variance
            x, actual = x[x > 1e-30].astype(float), slope[1][x > 1e-30]
            z = np.sqrt(nonc * x)
            ratio = np.sqrt(x / nonc) * special.ive(df / 2, z) / special.ive(df / 2 - 1, z)
            np.testing.assert_allclose(actual, ratio, 2e-5 if dtype == np.float32 else 1e-9)
    checks.assert_law(draws[-3], stats.norm(1e10 + 1, 2e5))
    np.testing.assert_allclose(draws[-2], 1e30, 1e-6)
    np.testing.assert_allclose(slopes[-5:-1].mean(axis=-1), 1, 1e-3)


@pytest.mark.sweep
def test_f(dtype, key):
    rows = [(3, 20, 4.5), (0.25, 0.5, 1), (5, 3, 2.0**-20), (2.0**-10, 8, 3), (40, 1e4, 100)]
    huge = [(3e38, 3e38, 3e38), (1e-30, 1e-30, 1)]
    draws, slopes = with_slopes(jaxrv.noncentral_f, key, rows + huge, dtype)
    for row, x, slope in zip(rows, draws, slopes, strict=False):
        checks.assert_law(x, stats.ncf(*row))
        assert_unbiased(x, slope, stats.ncf, row)
    np.testing.assert_allclose(draws[-2], 2, 1e-5)
    assert np.isfinite(slopes[-2:]).all()


@pytest.mark.sweep
def test_second_derivatives_are_unbiased(key):
    """E X^2 = (df + nonc)^2 + 2 df + 4 nonc, whose second derivatives are all 2."""
    square = lambda x, key: jaxrv.noncentral_chisquare(key, x[0], x[1]) ** 2
    hessians = jax.jit(jax.vmap(jax.hessian(square), (None, 0)))
    for parameters in ([1.5, 2.0], [2.0, 0.0], [3.5, 1.0]):
        for entry in hessians(jnp.array(parameters), jax.random.split(key, DRAWS)).reshape(-1, 4).T:
            checks.assert_mean(entry, 2, 1e-4)
