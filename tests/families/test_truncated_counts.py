"""`truncate` on discrete laws: lower < X <= upper."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import gammaln
from scipy import special, stats

import jaxrv
from tests import checks

DRAWS = 20_000
MOST = 2**31 - 1


def assert_conditioned(draws, log_mass, lower, upper):
    k = np.arange(lower + 1, min(upper, lower + 3000) + 1)
    draws = np.asarray(draws)
    assert k[0] <= draws.min() <= draws.max() <= k[-1]
    checks.assert_counts(np.bincount(draws - k[0], minlength=k.size), special.softmax(log_mass(k)))


@pytest.mark.parametrize(
    ("name", "family", "cases"),
    [
        (
            "Poisson",
            stats.poisson,
            [(0, MOST, 0.01), (3, 6, 5), (200, MOST, 20), (-1, 100, 1000), (10**8, 10**8 + 9, 1e8)],
        ),
        ("Binomial", stats.binom, [(900, MOST, 1000, 0.5), (0, 5, 1000, 0.2), (4, 7, 10, 0.5)]),
        (
            "Geometric",
            stats.geom,
            [(10**7, MOST, 0.5), (0, 100, 1e-12), (10**9, 10**9 + 2500, 1e-3), (5, 10, 1e-30)],
        ),
    ],
)
def test_families(name, family, cases, key):
    lower, upper, *parameters = map(np.array, zip(*cases, strict=True))

    @jax.jit
    def draw(lower, upper, *parameters):
        return jaxrv.truncate(getattr(jaxrv, name)(*parameters), lower, upper).sample(key, DRAWS)

    for x, (low, high, *values) in zip(draw(lower, upper, *parameters).T, cases, strict=True):
        assert_conditioned(x, family(*values).logpmf, low, high)


def test_long_geometric_tails(key):
    """Past int32 they saturate, as the law itself does."""
    p, upper = np.array([1e-7, 1e-10, 1e-12, 1]), np.array([np.inf, np.inf, 1e10, np.inf])
    draw = jax.jit(lambda p, upper: jaxrv.truncate(jaxrv.Geometric(p), 0, upper).sample(key, DRAWS))
    draws = np.asarray(draw(p, upper)).T
    checks.assert_discrete_law(draws[0], stats.geom(p[0]))
    checks.assert_counts(np.bincount(draws[0] % 64), np.ones(64))
    for x, law, end in zip(draws[1:3], map(stats.geom, p[1:]), upper[1:], strict=False):
        checks.assert_frequency(np.sum(x < MOST), DRAWS, law.cdf(MOST - 1) / law.cdf(end))
    assert np.all(draws[3] == 1)


def test_the_mean_of_a_rare_count_above_zero():
    k = np.arange(8)
    mass = np.exp(jax.jit(lambda lam: jaxrv.truncate(jaxrv.Poisson(lam), 0).log_prob(k))(0.01))
    np.testing.assert_allclose(mass @ k, 1.005008, rtol=2e-6)


def test_a_light_window_in_the_middle_of_a_table(key):
    dist = jaxrv.Discrete([1, 1e-20, 0, 3e-20, 1], [0.5, 0.2, 0.15, 0.1, 0.0])
    draws = jaxrv.truncate(dist, 0, 0.2).sample(key, DRAWS)
    np.testing.assert_array_equal(np.unique(draws), np.float32([0.1, 0.2]))
    checks.assert_frequency(np.sum(draws < 0.15), DRAWS, 0.75)
    with pytest.raises(ValueError, match=r"^truncate: .* no mass"):
        jaxrv.truncate(dist, 0.1, 0.19)


def test_a_table_with_gaps_and_array_bounds(key):
    weights = np.array([1, 0, 0, 2, 1, 0, 3, 0])
    lower, upper = np.array([0, -5, 3]), np.array([5, 3, 100])
    dist = jax.jit(jaxrv.truncate)(jaxrv.Discrete(weights), lower, upper)
    np.testing.assert_array_equal(dist.support, [[3, 0, 4], [4, 3, 6]])
    k = np.arange(weights.size)
    for x, low, high in zip(dist.sample(key, DRAWS).T, lower, upper, strict=True):
        checks.assert_counts(np.bincount(x, minlength=k.size), weights * (k > low) * (k <= high))


def test_a_log_mass_beyond_its_table(key):
    dist = jaxrv.from_logpmf(lambda k: k * jnp.log(500.0) - gammaln(k + 1), max_size=1024)
    draws = jaxrv.truncate(dist, 2000.5).sample(key, DRAWS)
    assert_conditioned(draws, stats.poisson(500).logpmf, 2000, MOST)
    for lower, upper in [(3.2, 3.8), (-50.0, -1.0)]:
        with pytest.raises(ValueError, match=r"^truncate: .* no mass"):
            jaxrv.truncate(dist, lower, upper)
