"""A guide table gives the draws of plain inversion, which a shorter stream still uses."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrv
from jaxrv._random import guide_table
from tests import checks

MANY = 2 * guide_table.FEWEST_DRAWS
FEWER = guide_table.FEWEST_DRAWS - 1


@pytest.mark.parametrize(
    ("family", "cases"),
    [
        (jaxrv.Logistic, [(0, -np.inf, np.inf), (1e4, 0, 9999), (0, 0, 1e-20), (0, 50, np.inf)]),
        (jaxrv.Geometric, [(0.3, 2, np.inf), (1e-5, 0, 10**6), (0.5, 40, 43)]),
        pytest.param(
            jaxrv.Gamma, [(2.5, 1, 4), (0.1, 0, 9), (1e6, 0, 1e6)], marks=pytest.mark.sweep
        ),
        pytest.param(jaxrv.Poisson, [(2.5, 0, np.inf), (1e8, 1e8, 2e8)], marks=pytest.mark.sweep),
    ],
)
def test_truncated_draws_are_those_of_inversion(family, cases, dtype, key):
    @jax.jit
    def both(parameter, lower, upper):
        dist = jaxrv.truncate(family(parameter), lower, upper)
        draws = dist.sample(key, MANY)[:FEWER]
        return draws, dist.sample(key, FEWER)

    for case in np.array(cases, dtype):
        guided, plain = map(np.asarray, both(*case))
        assert np.all((guided > case[1]) & (guided <= case[2]) | (guided == plain))
        if guided.dtype.kind == "i":
            np.testing.assert_array_equal(guided, plain)
            continue
        # Roundings of x, and of the level, which moves x in proportion to the quantile's slope.
        order = np.argsort(plain)
        guided, plain = guided[order].astype(float), plain[order].astype(float)
        reach = np.convolve(np.gradient(plain), np.ones(101) / 101, "same") * FEWER
        assert np.all(abs(guided - plain) <= 16 * np.finfo(dtype).eps * (abs(plain) + reach))


def test_atoms_that_are_floats(key):
    halves = jaxrv.transform(jaxrv.Geometric(0.3), lambda k: k / 2 - 2, lambda x: 2 * x + 4)
    draws = np.asarray(jax.jit(lambda key: jaxrv.truncate(halves, -1.5).sample(key, MANY))(key))
    checks.assert_discrete_law((2 * draws + 3).astype(int), stats.geom(0.3))


def test_guided_draws_keep_their_law_and_their_gradient(key):
    @jax.jit
    def with_slopes(loc, lower):
        draw = lambda *args: jaxrv.truncate(jaxrv.Logistic(args[0]), args[1]).sample(key, MANY)
        return jax.jvp(draw, (loc, lower), (1.0, 1.0))

    draws, slopes = with_slopes(0.5, 0.5)
    checks.assert_law(draws, stats.halflogistic(0.5))
    np.testing.assert_allclose(slopes, 1, rtol=1e-4)
