"""The rest of the names that `jax.random` has."""

import jax
import numpy as np
from scipy import stats

import jaxrv
from benchmarks.harness import Jitted, Peer, Row, row

RNG = np.random.default_rng(0)
TARGET = 1.5  # over the fastest peer


def _row(call, parameters=(), target=TARGET, **others):
    """`call(library, key, *parameters)` is the same for jaxrv and for jax.random."""

    def jitted(library):
        return Jitted(lambda *args: call(library, *args), jax.random.key(0), *parameters)

    rest = [Peer(name, run, TARGET if target == TARGET else None) for name, run in others.items()]
    return Row(jitted(jaxrv), [Peer("jax.random", jitted(jax.random), target), *rest])


@row("randint(0, 1000)")
def _(size):
    call = lambda library, key, low, high: library.randint(key, (size.n,), low, high)
    dtype = f"int{8 * size.dtype.itemsize}"
    return _row(call, (0, 1000), NumPy=lambda: RNG.integers(0, 1000, size.n, dtype))


@row("rademacher")
def _(size):
    call = lambda library, key: library.rademacher(key, (size.n,))
    dtype = f"int{8 * size.dtype.itemsize}"
    return _row(call, NumPy=lambda: 2 * RNG.integers(0, 2, size.n, dtype) - 1)


@row("permutation")
def _(size):
    call = lambda library, key: library.permutation(key, size.n)
    return _row(call, target=2, NumPy=lambda: RNG.permutation(size.n))


@row("permutation of each row of 8")
def _(size):
    x = np.zeros((size.n // 8, 8), size.dtype)
    call = lambda library, key, x: library.permutation(key, x, 1, True)
    return _row(call, (x,), target=None, NumPy=lambda: RNG.permuted(x, axis=1))


@row("multinomial, 10 classes, n = 100")
def _(size):
    p, rows = np.arange(1, 11) / 55, size.n // 10

    def call(library, key, n, p):
        return library.multinomial(key, n, jax.numpy.broadcast_to(p, (rows, 10)))

    numpy = lambda: RNG.multinomial(100, p, rows)
    return _row(call, (100, p.astype(size.dtype)), target=10, NumPy=numpy)


@row("maxwell")
def _(size):
    call = lambda library, key: library.maxwell(key, (size.n,))
    return _row(call, SciPy=lambda: stats.maxwell.rvs(size=size.n, random_state=RNG))


@row("double_sided_maxwell")
def _(size):
    call = lambda library, key, *values: library.double_sided_maxwell(key, *values, (size.n,))
    return _row(call, (1.0, 2.0))


@row("generalized_normal(1.5)")
def _(size):
    call = lambda library, key, p: library.generalized_normal(key, p, (size.n,))
    return _row(call, (1.5,), SciPy=lambda: stats.gennorm.rvs(1.5, size=size.n, random_state=RNG))


@row("wald(1.5)")
def _(size):
    call = lambda library, key, mean: library.wald(key, mean, (size.n,))
    return _row(call, (1.5,), NumPy=lambda: RNG.wald(1.5, 1, size.n))


@row("ball, 4 dimensions")
def _(size):
    return _row(lambda library, key, p: library.ball(key, 4, p, (size.n // 4,)), (2.0,))


@row("orthogonal, many 4 by 4")
def _(size):
    return _row(lambda library, key: library.orthogonal(key, 4, (size.n // 16,)))


@row("orthogonal, one 512 by 512", fixed=True)
def _(size):
    scipy = lambda: stats.ortho_group.rvs(512, random_state=RNG)
    return _row(lambda library, key: library.orthogonal(key, 512), SciPy=scipy)
