"""The Bernoulli, geometric, Poisson and binomial samplers."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import stats

import jaxrv
from jaxrv._families import events
from jaxrv._families.binomial import _Events as BinomialEvents
from jaxrv._families.poisson import _Events as PoissonEvents
from jaxrv._numerics.count import Count
from jaxrv._random import stream
from tests import checks

EACH = 400_000
MOST = 2**31 - 1


def assert_no_digit_is_favoured(draws):
    checks.assert_counts(np.bincount(np.asarray(draws) % 512, minlength=512), np.ones(512))


def test_poisson(dtype, key):
    rates = np.array([0, 1e-3, 0.7, 9.99, 10, 33.3, 6e4, 7e4, 1e6, 1e8, 2.147e9], dtype)
    draws = np.asarray(jaxrv.poisson(key, rates, (EACH, rates.size))).T
    assert not draws[0].any()
    for rate, x in zip(rates[1:].astype(float), draws[1:], strict=True):
        checks.assert_discrete_law(x, stats.poisson(rate))
        checks.assert_mean((x - rate) ** 2 / rate, 1)
    assert_no_digit_is_favoured(draws[-3:].ravel())


def test_binomial(dtype, key):
    cases = [(1, 0.3), (19, 0.5), (20, 0.5), (25, 0.62), (1000, 0.999), (MOST, 2e-9), (MOST, 1e-8)]
    cases += [(10**8, 0.3), (10**9 + 1, 1 - 2**-24), (MOST, 0.5), (MOST, 0.9)]
    n, p = np.array([n for n, _ in cases]), np.array([p for _, p in cases], dtype)
    draws = np.asarray(jaxrv.binomial(key, n, p, (EACH, n.size))).T
    for trials, chance, x in zip(n, p.astype(float), draws, strict=True):
        law = stats.binom(trials, chance)
        checks.assert_discrete_law(x, law)
        checks.assert_mean((x - law.mean()) ** 2, law.var(), rounding=1e-9)
    assert_no_digit_is_favoured(draws[-2:].ravel())


def test_constant_parameters_are_not_folded_into_rounder_ones(key):
    draw = lambda key: jaxrv.poisson(key, 2e9, 255)
    np.testing.assert_array_equal(jax.jit(draw)(key), draw(key))


def test_counts_past_the_last_integer_of_float64(x64, key):
    x = np.asarray(jaxrv.poisson(key, np.full(11, 9e18), (EACH, 11)))[:, 0] - 9 * 10**18
    checks.assert_law(x / 3e9, stats.norm())
    assert_no_digit_is_favoured(x)


def test_the_hat_lies_above_the_masses_and_accepts_most_candidates(x64):
    """For every candidate within 8 deviations, and every count of its block."""
    means = np.concatenate([np.arange(10, 40, 0.13), np.geomspace(40, 2e9, 120), [2**16, 2**18]])
    p = np.array([0, 0.01, 0.1, 0.2, 0.3, 0.4, 0.45, 0.5])[:, None]
    n = np.ceil(means / np.where(p > 0, p, 1))
    p = np.where(p > 0, means / n, 0)
    means, n, p = (x.reshape(-1, 1) for x in np.broadcast_arrays(means, n, p))
    hat = jax.tree.map(np.asarray, jax.jit(events.Hat.of)(means, p))
    spread = np.sqrt(means * (1 - p))
    k = np.floor(means + spread * np.linspace(-8, 8, 201))
    mass = np.where(p > 0, stats.binom.pmf(k, n, p), stats.poisson.pmf(k, means))

    # The hat is lowest at the end of the block that is farther from the mean.
    start = np.floor(means) + (k - np.floor(means)) // hat.block * hat.block
    x = np.maximum(abs(start - means - 0.5), abs(start + hat.block - means - 0.5))
    half = (x + 2 * hat.a) / (2 * hat.b) + 0.25
    distance, height = hat.transform(half - np.sqrt(half**2 - x / (2 * hat.b)))
    np.testing.assert_allclose(distance, x, rtol=1e-9)
    scale = np.sqrt(2 * np.pi) * spread
    assert np.all(mass * scale < height)
    assert np.all(scale / hat.height > 0.7)


def test_the_masses_of_the_acceptance_test(dtype):
    n = np.array([20, 25, 100, 10**4, 10**8 + 1, MOST])[:, None]
    p = np.array([0.5, 0.41, 0.3, 0.0011, 0.3, 0.4999], dtype)[:, None]
    mean = (n * p).astype(dtype)
    k = np.clip(mean + np.sqrt(mean.astype(float)) * np.linspace(-6, 6, 41), 0, n).astype(int)

    @jax.jit
    def heights(n, p, mean, k):
        return [law.log_height(Count.of(k)) for law in (PoissonEvents(mean), BinomialEvents(n, p))]

    @np.vectorize
    def exact(n, p, mean, k):
        with mpmath.workdps(40):
            n, p, mean, k = (mpmath.mpf(float(x)) for x in (n, p, mean, k))
            poisson = mean**k * mpmath.exp(-mean) / mpmath.factorial(k) * mpmath.sqrt(mean)
            binomial = mpmath.binomial(n, k) * p**k * (1 - p) ** (n - k)
            both = poisson, binomial * mpmath.sqrt(n * p * (1 - p))
            return tuple(float(mpmath.log(x * mpmath.sqrt(2 * mpmath.pi))) for x in both)

    eps = np.finfo(dtype).eps
    np.testing.assert_allclose(heights(n, p, mean, k), exact(n, p, mean, k), 16 * eps, 16 * eps)


def test_binomial_with_one_outcome_among_ordinary_elements(key):
    n, p = jnp.array([0, 7, 7, 10**9 + 1, 50, -1]), jnp.array([0.5, 0, 1, 1, 0.5, 0.5])
    draws = jax.vmap(jaxrv.binomial)(jax.random.split(key, 6), n, p).tolist()
    assert draws[:4] == [0, 0, 7, 10**9 + 1]
    assert 5 < draws[4] < 45
    assert draws[5] == -1


def test_other_dtypes(key):
    draws = jaxrv.binomial(key, 10**12, 0.25, 10**5, jnp.float32)
    checks.assert_law(draws, stats.norm(np.float32(1e12) / 4, np.sqrt(3e12) / 4))
    assert jaxrv.binomial(key, 2**32 - 1.0, 1.0, dtype=jnp.uint32) == np.uint32(2**32 - 1)
    assert jaxrv.geometric(key, 1e-6, dtype=jnp.int8) == 127


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda key: jaxrv.poisson(key, 3e9), "poisson: lam .* int32"),
        (lambda key: jaxrv.poisson(key, [1, 200], dtype=jnp.int8), r"int8.* 200.0 at index \[1\]"),
        (lambda key: jaxrv.Poisson(3e9), "Poisson: lam .* int32"),
        (lambda key: jaxrv.binomial(key, 2**31, 0.5), "binomial: n .* int32, got 2147483648"),
        (lambda key: jaxrv.binomial(key, np.array([2**32 + 5]), 0.5), "int32"),
        (lambda key: jaxrv.binomial(key, 10**30, 0.5), "int32"),
        (lambda key: jaxrv.binomial(key, 128, 0.5, dtype=jnp.int8), "int8"),
        (lambda key: jaxrv.binomial(key, np.inf, 0.5), "whole number"),
        (lambda key: jaxrv.Binomial(5, 1.5), "Binomial: p must be between 0 and 1"),
        (lambda key: jaxrv.geometric(key, 0.5, start=2), "start must be one of 0, 1"),
        (lambda key: jaxrv.bernoulli(key, mode="best"), "mode must be one of"),
    ],
)
def test_refusals(call, message, key):
    with pytest.raises(ValueError, match=message):
        call(key)


def test_geometric(dtype, key):
    p = np.array([1, 0.9, 0.01, 2**-10, 9e-4, 1e-5, 3e-7, 1e-8, 1e-10, 1e-12], dtype)
    draws = np.asarray(jaxrv.geometric(key, p, (EACH, p.size), start=0)).T
    most = np.iinfo(draws.dtype).max
    assert not draws[0].any()
    for chance, x in zip(p[1:].astype(float), draws[1:], strict=True):
        law = stats.geom(chance, loc=-1)
        edges = np.unique(np.minimum(law.ppf(np.linspace(1e-4, 1 - 1e-4, 1000)), most - 1.0))
        observed = np.bincount(np.searchsorted(edges, x), minlength=edges.size + 1)
        checks.assert_counts(observed, np.diff(law.cdf(edges), prepend=0, append=1))
    assert draws.min() == 0
    checks.assert_frequency(np.sum(draws[-2] == most), EACH, stats.geom(p[-2]).sf(float(most)))
    assert_no_digit_is_favoured(draws[-3][draws[-3] < most])


def test_rare_events_have_their_probability(key, monkeypatch):
    """Feeds in uniforms just either side of 1 - 1e-12, which no run of draws would reach."""
    steps = (np.array([0.999e-12, 1.001e-12]) * 2**63).astype(np.uint32)
    words = lambda key, high, position: (jnp.ones_like(position), jnp.asarray(2 * steps)[position])
    monkeypatch.setattr(stream, "threefry", words)
    shape = (1, 1, 2)  # that no other test compiles
    assert jaxrv.bernoulli(key, 1e-12, shape).ravel().tolist() == [True, False]
    assert jaxrv.poisson(key, 1e-12, shape).ravel().tolist() == [1, 0]


@pytest.mark.core
@pytest.mark.parametrize("size", [10**6, 10**6 + 1])
def test_temporaries_are_within_six_outputs(size, key):
    each = jax.ShapeDtypeStruct((size,), jnp.float32)
    memory = jax.jit(jaxrv.binomial).lower(key, each, each).compile().memory_analysis()
    assert memory.temp_size_in_bytes <= 6 * memory.output_size_in_bytes
