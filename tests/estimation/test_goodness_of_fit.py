import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrv
from tests import checks


def test_a_continuous_law_gets_scipys_ks_test():
    x = np.random.default_rng(0).exponential(size=5000)
    np.testing.assert_allclose(
        jaxrv.goodness_of_fit(x, jaxrv.Exponential()), stats.kstest(x, "expon")[:2], rtol=1e-3
    )


RATES = np.linspace(0.1, 0.9, 2000)
CASES = {  # draws from NumPy, the right law, and a wrong one
    "continuous": (lambda rng: rng.normal(size=2000), jaxrv.Normal(), jaxrv.Normal(0.2)),
    "discrete": (lambda rng: rng.geometric(0.3, 2000), jaxrv.Geometric(0.3), jaxrv.Geometric(0.36)),
    "batched": (
        lambda rng: rng.geometric(RATES),
        jaxrv.Geometric(RATES),
        jaxrv.Geometric(RATES[::-1]),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_pvalues_are_calibrated_and_wrong_laws_are_rejected(name):
    draw, right, wrong = CASES[name]
    rng = np.random.default_rng(0)
    pvalues = np.array([jaxrv.goodness_of_fit(draw(rng), right).pvalue for _ in range(200)])
    checks.assert_frequency(np.sum(pvalues < 0.2), 200, 0.2)
    assert jaxrv.goodness_of_fit(draw(rng), wrong).pvalue < checks.FALSE_ALARM


def test_rounding_and_underflow_are_no_misfit(key):
    coarse = jaxrv.normal(key, 10**5, jnp.bfloat16, loc=30)
    assert jaxrv.goodness_of_fit(coarse, jaxrv.Normal(30)).pvalue > checks.FALSE_ALARM
    mostly_zero = jaxrv.power(key, 0.005, 10**5)
    assert jaxrv.goodness_of_fit(mostly_zero, jaxrv.Power(0.005)).pvalue > checks.FALSE_ALARM


def test_one_impossible_sample_is_enough():
    rng = np.random.default_rng(0)
    assert (
        jaxrv.goodness_of_fit(np.append(rng.exponential(size=4999), -1), jaxrv.Exponential()).pvalue
        == 0
    )
    assert (
        jaxrv.goodness_of_fit(np.append(rng.geometric(0.3, 1999), 1.5), jaxrv.Geometric(0.3)).pvalue
        == 0
    )


def test_bad_arguments():
    for samples in ([], [1.0, np.nan]):
        with pytest.raises(ValueError, match="at least one draw and no NaN"):
            jaxrv.goodness_of_fit(samples, jaxrv.Normal())
    with pytest.raises(TypeError, match="univariate"):
        jaxrv.goodness_of_fit([1.0], stats.norm())
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(jaxrv.goodness_of_fit)(jnp.ones(3), jaxrv.Normal())
