import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify
from scipy import stats

import jaxrv
from tests import checks
from tests.rejection.problems import WORKED, one_of

N = 200_000
NORMAL_BOUND = np.log(2 * np.pi) - 0.5  # over the normalised Cauchy


def log_normal(x):
    return -(x**2) / 2


@pytest.mark.parametrize("worked", WORKED, ids=str)
def test_worked_examples_with_an_exactly_tight_bound(worked, dtype, key):
    samples, info = jaxrv.rejection(
        key, worked.log_target, worked.proposal, N, log_bound=np.log(worked.bound)
    )
    assert (samples.shape, samples.dtype) == ((N,), dtype)
    assert (info.ok, info.accepted, str(info.status)) == (True, N, "ok")
    checks.assert_law(samples, worked.law)
    checks.assert_independent(samples[::2], samples[1::2])
    checks.assert_frequency(N, info.proposals, worked.acceptance)
    np.testing.assert_allclose(info.acceptance_rate, N / int(info.proposals), rtol=1e-6)
    error = info.log_normalizer - np.log(worked.acceptance * worked.bound)
    assert abs(error) < checks.SIGMAS * info.log_normalizer_stderr < 0.02


def test_one_draw_a_key(key):
    """The tries are geometric, and vmap, scan and a plain call agree."""

    def one(key):
        sample, info = jaxrv.rejection(key, log_normal, jaxrv.Cauchy(), log_bound=NORMAL_BOUND + 3)
        return sample, info.proposals

    keys = jax.random.split(key, 20_000)
    samples, tries = jax.jit(jax.vmap(one))(keys)
    checks.assert_law(samples, stats.norm())
    checks.assert_discrete_law(tries, stats.geom(0.657745 * np.exp(-3)))
    np.testing.assert_allclose(jax.lax.map(one, keys[:5]), (samples[:5], tries[:5]), rtol=1e-5)
    np.testing.assert_allclose(one(keys[0]), (samples[0], tries[0]), rtol=1e-5)


def test_stderr_of_the_normalizer_is_calibrated(key):
    def error(key):
        info = jaxrv.rejection(key, log_normal, jaxrv.Cauchy(), 2000, log_bound=NORMAL_BOUND)[1]
        return (info.log_normalizer - np.log(2 * np.pi) / 2) / info.log_normalizer_stderr

    checks.assert_law(jax.vmap(error)(jax.random.split(key, 500)), stats.norm())


def test_pytrees_vectors_and_integers(key):
    def log_target(point):
        allowed = (jnp.sum(point["xy"] ** 2) < 1) & (point["k"] % 2 == 0)
        return jnp.where(allowed, jaxrv.Geometric(0.3).log_prob(point["k"]), -jnp.inf)

    proposal = {"xy": jaxrv.Uniform([-1, -1], 1), "k": jaxrv.Geometric(0.3)}
    samples, _ = jaxrv.rejection(key, log_target, proposal, (100, 500), log_bound=np.log(4))
    assert (samples["xy"].shape, samples["k"].shape) == ((100, 500, 2), (100, 500))
    checks.assert_law(np.sum(samples["xy"] ** 2, axis=-1), stats.uniform())
    k = np.arange(80)
    checks.assert_counts(
        np.bincount(samples["k"].ravel(), minlength=80), stats.geom(0.3).pmf(k) * (k % 2 == 0)
    )


def test_a_proposal_may_draw_one_point_a_key(key):
    proposal = jaxrv.Proposal(lambda key: jax.random.cauchy(key), lambda x: -jnp.log1p(x**2))
    checks.assert_law(
        jaxrv.rejection(key, log_normal, proposal, 10_000, log_bound=0.2)[0], stats.norm()
    )


def test_a_proposal_with_poles_at_its_ends(key):
    """In float32 one arcsine draw in 10^4 rounds to 1, where both densities are infinite."""
    log_target = lambda x: -0.5 * jnp.log(x * (1 - x)) + jnp.log(x)
    samples, _ = jaxrv.rejection(key, log_target, jaxrv.Arcsine(), N, log_bound=np.log(np.pi))
    checks.assert_law(samples, stats.beta(1.5, 0.5))


FAILURES = [  # under a normal proposal: the target, its bound, and the message
    (lambda x: -(x**2), np.log(2 * np.pi) / 2 - 0.01, "bound is too low"),
    (lambda x: -jnp.log1p(x**2), 8.0, "heavier tails"),
    (lambda x: jnp.log(x) - x**2, 1.0, "NaN.*support"),
    (lambda x: -jnp.inf, 0.0, "none of.*max_proposals"),
]


def test_failures_are_reported_and_give_no_draws(key):
    def call(index, log_bound, **options):
        log_target = one_of(index, [failure[0] for failure in FAILURES])
        return jaxrv.rejection(key, log_target, jaxrv.Normal(), 100, log_bound=log_bound, **options)

    checked = jax.jit(checkify.checkify(call))
    for index, (_, log_bound, message) in enumerate(FAILURES):
        arguments = jnp.asarray(index), float(log_bound)
        with pytest.raises(jaxrv.SamplingError, match=f"^rejection: .*{message}"):
            call(*arguments)
        error, traced = checked(*arguments)
        assert re.search(message, error.get())
        for samples, info in (call(*arguments, throw=False), traced):
            assert not info.ok
            assert np.isnan(samples).all()
            assert re.search(message, info.message)


def test_stops_at_the_budget_and_keeps_the_draws_made(key):
    samples, info = jaxrv.rejection(
        key,
        log_normal,
        jaxrv.Cauchy(),
        5000,
        log_bound=NORMAL_BOUND + 3,
        max_proposals=30_001,
        throw=False,
    )
    assert (info.ok, info.proposals) == (False, 30_001)
    assert "max_proposals=30001" in info.status.message
    assert np.isnan(samples[info.accepted :]).all()
    checks.assert_law(samples[: info.accepted], stats.norm())


def test_one_failing_problem_leaves_the_others_right(key):
    def solve(log_bound):
        return jaxrv.rejection(key, log_normal, jaxrv.Cauchy(), 1000, log_bound=log_bound)

    samples, info = jax.vmap(solve)(jnp.array([NORMAL_BOUND, 0, np.nan, 40, NORMAL_BOUND + 2]))
    np.testing.assert_array_equal(info.ok, [True, False, False, False, True])
    assert np.isnan(samples[1:4]).all()
    assert info.message.startswith("3 of 5 failed, the first at [1]")
    assert "log_bound must be finite" in info.status[2].message
    alone, alone_info = solve(float(NORMAL_BOUND))
    np.testing.assert_allclose(samples[0], alone, rtol=1e-5)
    np.testing.assert_allclose(info.log_normalizer[0], alone_info.log_normalizer, rtol=1e-5)
    checks.assert_law(samples[4], stats.norm())


def test_a_second_call_compiles_nothing_and_sees_new_values(key):
    mean, moved = jnp.zeros(()), jnp.full((), 50, jnp.float32)

    def log_target(x):
        return log_normal(x - mean)

    jaxrv.rejection(key, log_target, jaxrv.Uniform(-9.0, 9.0), 1000, log_bound=3.0)
    mean = moved
    with checks.assert_compiles_nothing():
        samples, _ = jaxrv.rejection(
            key, log_target, jaxrv.Uniform(41.0, 59.0), 1000, log_bound=3.1
        )
    checks.assert_law(samples, stats.norm(50))


def test_no_draws(key):
    samples, info = jaxrv.rejection(key, log_normal, jaxrv.Cauchy(), (0,), log_bound=2)
    assert (samples.shape, info.ok, info.proposals) == ((0,), True, 0)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"key": 0}, TypeError, "jax.random.key"),
        ({"log_target": 1.0}, TypeError, "log_target must be a function"),
        ({"log_target": lambda x: jnp.stack([x, x])}, TypeError, "one real number"),
        ({"log_target": lambda x: 0.0 if x > 0 else -1.0}, TypeError, "jnp.where"),
        ({"log_target": np.log}, TypeError, "jax.numpy"),
        ({"proposal": stats.norm()}, TypeError, "sample.*log_prob"),
        ({"proposal": jaxrv.Proposal(lambda key, shape: 0.0, jnp.sin)}, ValueError, "in front"),
        ({"log_bound": np.inf}, ValueError, "log_bound must be finite"),
        ({"log_bound": [1.0, 2.0]}, ValueError, "vmap"),
        ({"max_proposals": 0}, ValueError, "max_proposals must be from 1"),
        ({"max_proposals": 2**40}, ValueError, "max_proposals must be from 1"),
        ({"gradient": "score"}, ValueError, "gradient must be one of"),
        ({"shape": 2**31}, ValueError, "at most"),
    ],
)
def test_bad_arguments(arguments, error, message, key):
    good = {"key": key, "log_target": log_normal, "proposal": jaxrv.Cauchy(), "log_bound": 2.0}
    with pytest.raises(error, match=f"^rejection: .*{message}"):
        jaxrv.rejection(**good | arguments)


def test_mass_past_the_largest_float_is_reported(key):
    @jax.jit
    def run(scale):
        log_target = lambda x: -abs(x / 2.0**64) * (2.0**64 / scale)
        return jaxrv.rejection(key, log_target, jaxrv.Cauchy(0, scale), 2000, log_bound=90.0)

    assert "past the largest float" in run(2e38)[1].message
