import jax
import numpy as np
import pytest

from jaxrv._numerics.running import running_min, running_sum


@pytest.mark.parametrize("shape", [(5,), (3, 513), (2**13,)], ids=str)
def test_running_results_are_numpys(shape):
    x = np.random.default_rng(0).integers(0, 2**32, shape, np.uint32)
    sums, least = jax.jit(lambda x: (running_sum(x), running_min(x)))(x)
    np.testing.assert_array_equal(sums, x.cumsum(-1, np.uint32))
    np.testing.assert_array_equal(least, np.minimum.accumulate(x, -1))
