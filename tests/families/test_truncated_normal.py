import numpy as np
import pytest
from scipy import stats

import jaxrv
from tests import checks


@pytest.mark.parametrize(("lower", "upper", "loc"), [(0, np.inf, 1), (0, np.inf, -5), (-2, 0, 3)])
def test_draws_keep_their_digits_beside_a_bound(lower, upper, loc, dtype, key):
    draws = np.asarray(jaxrv.truncated_normal(key, lower, upper, checks.DRAWS, loc=loc))
    checks.assert_law(draws[: 10**5], stats.truncnorm(lower - loc, upper - loc, loc))
    steps = np.sort(abs(draws))[:5] / np.finfo(dtype).epsneg  # whole, for a sum with the mean
    assert np.any(steps != np.round(steps))


def test_an_interval_whose_width_in_deviations_underflows(key):
    lower = np.float32([1e-10, -1])
    draws = jaxrv.truncated_normal(key, lower * 1e-10, 3e-10, (1000, 2), scale=1e30)
    checks.assert_law((draws * 1e10 - lower) / (3 - lower), stats.uniform())
