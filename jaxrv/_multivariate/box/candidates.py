"""Candidates from a tilted proposal: random ones for draws, a lattice for the probability."""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._families.truncated_normal import between
from jaxrv._jax.control import settle
from jaxrv._multivariate.box.interval import Interval
from jaxrv._multivariate.box.tilt import Tilt, log_mass_at
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import clip_value
from jaxrv._numerics.probability import Probability
from jaxrv._numerics.quadrature import product
from jaxrv._random.stream import Stream, fixed_key
from jaxrv._rejection import engine

_SHIFTS, _POINTS = 16, 1024  # copies of the lattice, and the points in each


def _candidates(tilt: Tilt, kind: type[Stream], words: Array, size: int) -> tuple[Array, Array]:
    """Candidates in the columns, in units from the anchor, and their log chances of acceptance.

    Each coordinate takes its uniforms from a stream of that `kind`, with one row of the `words`.
    """
    frame, reference, dtype = tilt.frame, tilt.reference, tilt.log_bound.dtype

    def step(state: tuple[Array, Array], row: Any) -> tuple[tuple[Array, Array], Array]:
        moves, log_chance = state  # how far each z is from its reference
        k, words, coupling, (low, high), own, residual = row
        shift = product(coupling, moves) - residual
        each = Interval(own.centre + shift, low, high)
        x = between(kind(words, (size,), dtype, dtype), low, high, each.centre, jnp.ones((), dtype))
        gap = log_mass_at(each, own.centre) - own.log_mass - own.mean * shift
        moves = lax.dynamic_update_index_in_dim(moves, x - own.mean - shift, k, 0)
        return (moves, log_chance + clip_value(gap, -jnp.inf, 0)), x

    ends, couplings = frame.ends(reference.anchor), jnp.tril(frame.factor, -1)
    rows = jnp.arange(len(words)), words, couplings, ends, reference, tilt.residual
    start = jnp.zeros((len(words), size), dtype), jnp.zeros(size, dtype)
    start = settle(lambda state: step(state, jax.tree.map(lambda x: x[0], rows))[0], start)
    (_, log_chance), x = lax.scan(step, start, rows)
    return x, log_chance


class _Judged(NamedTuple):
    """For the engine: a candidate is a vector and its own log ratio."""

    point: Any
    scalar: bool = False
    relative: bool = True

    def log_ratio(self, points: Any) -> tuple[Array, Array]:
        return points[1], jnp.zeros_like(points[1])


def draws(key: Array, tilt: Tilt, count: int) -> Array:
    """Exact draws in the rows. Those that the budget did not reach are NaN."""
    frame, dtype, size = tilt.frame, tilt.log_bound.dtype, tilt.residual.size
    block, budget = engine.block_size(count, size), engine.default_budget(count)
    plan = engine.Plan(count, block, budget, raises_bound=False, gives_up=True)

    def propose(key: Array) -> tuple[Array, Array]:
        words = jax.random.bits(key, (size, 2), jnp.uint32)
        x, log_chance = _candidates(tilt, Stream, words, block)
        x = tilt.reference.anchor[:, None] + frame.unit[:, None] * x
        return x[jnp.argsort(frame.order)].T, log_chance

    problem = _Judged((jax.ShapeDtypeStruct((size,), dtype), jax.ShapeDtypeStruct((), dtype)))
    log_bound = jnp.where(jnp.isfinite(tilt.log_bound), 0, jnp.nan).astype(dtype)
    return engine.run(Stream.open(key, (), dtype), problem, propose, log_bound, plan)[0][0]


class _Lattice(Stream):
    """One coordinate of a lattice, folded at 1/2. The words are its step and its shift."""

    def uniform(self, staged: bool = True) -> Probability:
        def folded(turns: Array) -> Array:
            return (
                abs(lax.bitcast_convert_type(turns, jnp.int32).astype(self.dtype) + 0.5) / 2.0**31
            )

        turns = self.locate(self.positions) * self.words[0] + self.words[1]
        return Probability.from_pair(folded(turns), folded(turns + np.uint32(2**31)))


@functools.cache
def _steps(size: int) -> np.ndarray:
    """Richtmyer's: the fractional parts of the square roots of the primes, in 32 bits."""
    primes = (n for n in itertools.count(2) if all(n % k for k in range(2, math.isqrt(n) + 1)))
    roots = [math.isqrt(prime << 64) % 2**32 for prime in itertools.islice(primes, size)]
    return np.array(roots, np.uint32)


def log_acceptance(tilt: Tilt) -> tuple[Array, Array]:
    """The log of the mean chance of acceptance, and its standard error.

    The shifts of the lattice are fixed, so this is a smooth function of the tilt.
    """
    size = tilt.residual.size

    @jax.checkpoint  # a gradient then has the memory of one copy
    def one_copy(shift: Array) -> Array:
        words = jnp.stack([_steps(size), shift], axis=-1)
        return accurate.logsumexp(
            _candidates(tilt, _Lattice, words, _POINTS)[1] - math.log(_POINTS)
        )

    copies = lax.map(one_copy, jax.random.bits(fixed_key(), (_SHIFTS, size), jnp.uint32))
    log_mean = accurate.logsumexp(copies - math.log(_SHIFTS))
    ratios = lax.stop_gradient(accurate.expm1(copies - log_mean))
    return log_mean, jnp.sqrt(jnp.mean(ratios**2) / (_SHIFTS - 1))
