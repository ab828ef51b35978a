"""The shared checks reject samplers that are slightly wrong."""

import jax
import numpy as np
import pytest
from scipy import stats

from tests import checks

RNG = np.random.default_rng(0)
Z = RNG.standard_normal(checks.DRAWS)
K = RNG.poisson(20, checks.DRAWS)


@pytest.mark.parametrize(
    "wrong",
    [
        Z + 0.01,
        Z * 1.01,
        np.where(abs(Z) < 4, Z, 0),
        np.append(Z, 8),
        np.append(Z, np.nan),
        Z.round(1),
    ],
    ids=["shifted", "stretched", "no far tail", "one outlier", "one NaN", "coarse"],
)
def test_continuous(wrong):
    checks.assert_law(Z, stats.norm())
    with pytest.raises(AssertionError):
        checks.assert_law(wrong, stats.norm())


@pytest.mark.parametrize(
    "wrong",
    [
        RNG.poisson(20.05, K.size),
        np.minimum(K, 36),
        RNG.binomial(1000, 0.02, K.size),
        np.append(K, -1),
    ],
    ids=["shifted", "clipped", "2% less variance", "outside"],
)
def test_discrete(wrong):
    checks.assert_discrete_law(K, stats.poisson(20))
    with pytest.raises(AssertionError):
        checks.assert_discrete_law(wrong, stats.poisson(20))


def test_the_smaller_checks():
    for check, right, wrong in [
        (checks.assert_independent, (Z[1:], Z[:-1]), (Z[1:], Z[:-1] + 0.02 * Z[1:])),
        (checks.assert_mean, (Z, 0), (Z, 0.01)),
        (checks.assert_frequency, (1000, 10**6, 1e-3), (1200, 10**6, 1e-3)),
    ]:
        check(*right)
        with pytest.raises(AssertionError):
            check(*wrong)
    with pytest.raises(AssertionError), checks.assert_compiles_nothing():
        jax.jit(lambda x: x + 1)(1.0)


@pytest.mark.parametrize("function", [jax.numpy.exp, jax.numpy.log1p])
def test_a_rough_exponential_or_logarithm_is_seen(function):
    with pytest.raises(AssertionError):
        checks.assert_portable(jax.jit(function).lower(1.0).as_text())
