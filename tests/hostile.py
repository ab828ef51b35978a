"""Values that break careless arithmetic."""

import numpy as np


def hostile_values(dtype):
    """NaN, infinities, zeros, a subnormal, the ends of the floats, and some ordinary numbers."""
    if dtype == np.float64:
        small, large = [1e-315, 2.3e-308, 1e-250, 1e-160], [1e160, 1e250, 1.7e308]
    else:
        small, large = [1e-42, 1.2e-38, 1e-30, 1e-20], [1e20, 1e30, 3e38]
    special = [np.nan, np.inf, -np.inf, 0, -0.0, -1, -large[-1]]
    return list(np.array([1, 0.5, 3, 1e-10, 1e10, *small, *large, *special], dtype))


def is_refused(call, arguments):
    try:
        call(*arguments)
    except ValueError:
        return True
    return False
