"""Exact arithmetic without x64, against Python's integers and fractions."""

from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrv._numerics.count import Count
from jaxrv._numerics.wide import Wide


def integers(dtype, kind="int", size=500):
    """Words of every magnitude, as wide as `dtype`, and the extreme ones."""
    word = np.dtype(f"{kind}{8 * dtype.itemsize}")
    rng, most = np.random.default_rng(0), np.iinfo(word).max
    x = rng.integers(most, size=size, dtype=word) >> rng.integers(16, size=size, dtype=word)
    return np.concatenate([x, np.array([0, 1, most - 1, most], word)])


@pytest.mark.parametrize("kind", ["int", "uint"])
def test_a_count_holds_every_integer(dtype, kind):
    x = integers(dtype, kind)
    back, step = jax.jit(
        lambda x: (Count.of(x).astype(x.dtype), Count.of(x | 1).minus(Count.of(x)))
    )(x)
    np.testing.assert_array_equal(back, x)
    np.testing.assert_array_equal(step, 1 - x % 2)


def test_a_count_saturates():
    count = Count(jnp.array([2.0**31, 2.0**31, 2.0**31, jnp.inf, 100]), jnp.arange(-2.0, 3))
    most = 2**31 - 1
    assert count.astype(jnp.int32).tolist() == [most - 1, most, most, most, 102]
    assert count.astype(jnp.int8).tolist() == [127, 127, 127, 127, 102]


def test_the_distance_from_a_product_has_no_rounding_error_of_its_size(dtype):
    n = integers(dtype)
    p = np.random.default_rng(1).uniform(size=n.size).astype(dtype)
    products = [int(a) * Fraction(float(b)) for a, b in zip(n, p, strict=True)]
    k = np.array([int(x) for x in products], n.dtype)
    actual = jax.jit(lambda k, n, p: Count.of(k).minus_product(Count.of(n), p))(k, n, p)
    exact = [float(int(x) - x) for x in products]
    np.testing.assert_allclose(actual, exact, atol=2048 * np.finfo(dtype).eps)


def test_wide_sums_and_products(dtype):
    bits = 8 * dtype.itemsize
    fraction = integers(dtype, "uint")
    x, first, second = Wide(fraction[::-1] >> 10, fraction), np.roll(fraction, 1), ~fraction

    def exact(whole, fraction):
        return np.array(np.asarray(whole), object) * 2**bits + np.array(
            np.asarray(fraction), object
        )

    sums, total, part = jax.jit(lambda x: (x.cumulative(), x.total(), x.part(first, second)))(x)
    assert list(exact(*sums)) == list(np.cumsum(exact(*x)))
    assert exact(*total) == exact(*x).sum()
    assert set(exact(*x) * exact(first, second) // 4**bits - exact(*part)) <= {0, 1, 2}
