"""The incomplete gamma and beta functions and their inverses, alone and behind the classes."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

import jaxrv
from jaxrv._numerics.probability import Probability
from jaxrv._special import stirling
from jaxrv._special.incomplete_beta import incomplete_beta
from jaxrv._special.incomplete_gamma import incomplete_gamma
from jaxrv._special.incomplete_inverse import beta_inverse, gamma_inverse
from jaxrv._special.log_concave import cumulative
from tests.special import accuracy


@pytest.mark.parametrize("name", accuracy.LAWS)
def test_laws_match_mpmath(name, dtype):
    value, gradient = (2e-5, 1e-4) if dtype == np.float32 else (1e-12, 1e-9)
    for quantity, (error, case) in accuracy.law_errors(name, dtype, 60).items():
        assert error < (gradient if "gradient" in quantity else value), (quantity, case)


def test_stirling_forms_match_mpmath(dtype):
    a = np.array([1e-30, 1e-3, 0.5, 1, 2.99, 3, 7.99, 8, 1e3, 1e9], dtype)
    x = np.array([-0.99, -0.5, -0.49, -1e-4, 1e-12, 0.1, 0.99, 1, 30, 1e20], dtype)

    @jax.jit
    def forms(a, x):
        small = jnp.minimum(a, 1)
        return (
            stirling.log_peak(a),
            stirling.log_rising(1 + x * (x > 0), small),
            stirling.log1pmx(x),
        )

    peak, rising, shortfall = forms(a, x)
    eps, z, small = np.finfo(dtype).eps, 1 + x * (x > 0), np.minimum(a, 1)

    def exact(function, *arrays):
        with mp.workdps(90):
            rows = zip(*arrays, strict=True)
            return np.array([float(function(*(mp.mpf(float(v)) for v in row))) for row in rows])

    expected = exact(lambda a: a * mp.log(a) - a - mp.loggamma(a), a)
    np.testing.assert_allclose(peak, expected, rtol=4 * eps, atol=32 * eps)
    expected = exact(lambda z, a: (mp.loggamma(z + a) - mp.loggamma(z)) / a - mp.log(z), z, small)
    np.testing.assert_allclose(rising / small, expected, rtol=0, atol=8 * eps)
    np.testing.assert_allclose(shortfall, exact(lambda x: mp.log1p(x) - x, x), rtol=8 * eps)


def test_excess_resolves_what_float32_cannot():
    """The floats near 2^31 are 256 apart. The ends of the range ride along."""
    n, excess = jnp.float32(2**31), jnp.array([100.0, -(2.0**31), 2.0**31])
    gamma = jax.jit(incomplete_gamma)(n, jnp.array([2.0**31, 0, np.inf]), excess)
    np.testing.assert_allclose(gamma.p, [0.50086375, 0, 1], rtol=2e-6)
    x = jnp.array([0.5, 0, 1])
    beta = jax.jit(incomplete_beta)(n, n, x, 1 - x, excess)
    np.testing.assert_allclose(beta.p, [0.5 + 100 / 2**15 / np.sqrt(2 * np.pi), 0, 1], rtol=2e-6)


@pytest.mark.parametrize("inverse", [lambda a, b, level: gamma_inverse(a, level), beta_inverse])
def test_inverse_reaches_any_level_at_any_shape(inverse):
    rng, count = np.random.default_rng(0), 20_000
    a, b = (10 ** (rng.uniform(-1, 1, (2, count)) * rng.choice([3, 30], count))).astype(np.float32)
    log_tail = -np.log(2) - 10 ** rng.uniform(-3, rng.choice([1, 7], count))
    logs, upper = np.float32([log_tail, np.log1p(-np.exp(log_tail))]), rng.random(count) < 0.5

    @jax.jit
    def round_trip(a, b, logs):
        return cumulative(inverse(a, b, Probability.from_logs(*logs).flip(upper))).flip(upper).log_p

    np.testing.assert_allclose(round_trip(a, b, logs), log_tail, rtol=4e-5)


@pytest.mark.parametrize("law", [jaxrv.Gamma, jaxrv.Beta])
@pytest.mark.sweep
def test_many_float64_levels_are_solved_as_a_few_are(law, x64):
    """Many start from a float32 solve, which must do no harm where float32 is of no use."""
    rng, size = np.random.default_rng(0), 2**14
    powers = np.where(rng.uniform(size=(3, size)) < 0.5, 1, 20) * rng.uniform(-1, 1, (3, size))
    a, b = 10 ** powers[:2]
    tail = 0.5 * 10 ** -(abs(powers[2]) * 12)

    @jax.jit
    def both_sides(a, b, tail):
        dist = law(a, b)
        return jnp.stack([dist.quantile(tail), dist.isf(tail)])

    parts = zip(*(np.split(x, 8) for x in (a, b, tail)), strict=True)
    many, few = both_sides(a, b, tail), np.hstack([both_sides(*part) for part in parts])
    assert not np.isnan(many).any()
    # A quantile is exp(s), and the rounding of a level is magnified by 1 / shape in s.
    depth = 1 + abs(np.log(np.maximum(few, 1e-300)))
    allowed = 50 * np.finfo(float).eps * (depth + 1 / np.minimum(a, b)) * few + 1e-300
    assert np.all(abs(many - few) <= allowed)
