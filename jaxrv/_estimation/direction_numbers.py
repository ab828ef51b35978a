"""The direction numbers of the Sobol' sequence.

`joe_kuo.npz` holds the set of Joe and Kuo, "Constructing Sobol sequences with better
two-dimensional projections" (2008), under the licence in `joe_kuo_licence.txt`. For each dimension,
`polynomial` is a primitive polynomial with its coefficients as bits, and `initial` has as many odd
integers as its degree. `tests/estimation/write_joe_kuo.py` writes the file.
"""

import functools
import importlib.resources

import numpy as np

MAX_DIMENSIONS = 21201
DIGITS = 32  # binary ones, of a point's index


@functools.lru_cache(8)
def direction_numbers(dim: int) -> np.ndarray:
    """Binary fractions as uint32, in the shape (DIGITS, dim), by Sobol's recurrence."""
    source = importlib.resources.files(__package__) / "joe_kuo.npz"
    with source.open("rb") as file, np.load(file) as data:
        polynomial, initial = (
            data[name][:dim].astype(np.int64) for name in ("polynomial", "initial")
        )
    degree, columns = np.frexp(polynomial)[1] - 1, np.arange(dim)
    m = np.zeros((DIGITS, dim), np.int64)
    m[: initial.shape[1]] = initial.T
    for j in range(1, DIGITS):
        following = m[np.maximum(j - degree, 0), columns]
        for k in range(1, j + 1):
            coefficient = (polynomial >> np.maximum(degree - k, 0)) & 1 & (k <= degree)
            following ^= coefficient * (m[j - k] << k)
        m[j] = np.where(j < degree, m[j], following)
    m[:, 0] = 1  # the van der Corput sequence, which has no polynomial
    return (m << np.arange(DIGITS - 1, -1, -1)[:, None]).astype(np.uint32)
