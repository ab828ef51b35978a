"""Integer overflow is seen in any operation, and inside loops and branches."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxrv._base.closure import Closure
from jaxrv._jax.overflow import overflows

SQUARES = {
    "prod": lambda n: jnp.prod(jnp.stack([n, n])),
    "cumprod": lambda n: jnp.cumprod(jnp.stack([n, n]))[1],
    "scatter": lambda n: jnp.full(2, n).at[0].multiply(n)[0],
    "scatter add": lambda n: jnp.full(2, n * 15_000).at[0].add(n * 15_000)[0],
    "shift": lambda n: n << 16,
    "narrowing": lambda n: n.astype(jnp.int16),
    "scan": lambda n: lax.scan(lambda total, x: (total + n * n * x, x), 0.0, np.ones(2, "f"))[0],
    "while": lambda n: lax.while_loop(
        lambda s: s[0] < 2, lambda s: (s[0] + 1, s[1] * n), (0, jnp.ones_like(n))
    )[1],
    "custom_jvp": lambda n: jax.nn.relu(n * n),
}


def flags(function, points, wary):
    closure = Closure.scalar("test", "f", function, jax.ShapeDtypeStruct((), jnp.int32))
    at = lambda k: overflows(closure.program, closure.captured, k, wary=wary)
    return jax.jit(jax.vmap(at))(jnp.array(points)).tolist()


@pytest.mark.parametrize("name", SQUARES)
def test_overflow_is_seen(name):
    assert flags(SQUARES[name], [3, -1000, 100_000], False) == [False, False, True]


def test_what_is_discarded_counts_only_when_wary():
    guarded = lambda n: jnp.where(n < 100, n * n, 0)
    assert flags(guarded, [3, 100_000], False) == [False, False]
    assert flags(guarded, [3, 100_000], True) == [False, True]
    assert flags(lambda n: 2**n, [64], True) == [True]
