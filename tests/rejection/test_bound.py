import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrv
from tests import checks
from tests.rejection.problems import WORKED, one_of


def assert_tight(log_bound, exact, case=None):
    assert 0 <= log_bound - exact <= np.log(1.02), case


@pytest.mark.parametrize("worked", WORKED, ids=str)
def test_worked_examples_with_nothing_derived_by_hand(worked, key):
    samples, info = jaxrv.rejection(key, worked.log_target, worked.proposal, 100_000)
    assert_tight(info.log_bound, np.log(worked.bound))
    checks.assert_law(samples, worked.law)
    margin = np.exp(float(info.log_bound)) / worked.bound
    checks.assert_frequency(info.accepted, info.proposals, worked.acceptance / margin)


def check_cases(key, proposal, cases):
    """Each case is a log target, and its log bound or a part of the message."""

    @jax.jit
    def search(index):
        info = jaxrv.rejection(key, one_of(index, [case[0] for case in cases]), proposal, 0)[1]
        return info.status, info.log_bound

    for index, (_, expected) in enumerate(cases):
        status, log_bound = search(index)
        if isinstance(expected, str):
            assert expected in status.message, (index, log_bound)
            assert np.isnan(log_bound)
        else:
            assert status.message == "ok", index
            assert_tight(log_bound, expected, index)


def test_on_the_line(dtype, key):
    cauchy = lambda x: -jnp.log1p(x**2) - np.log(np.pi)
    bumps = lambda x: jnp.logaddexp(-((x + 3) ** 2), 0.1 - 1e4 * (x - 7) ** 2)
    cases = [
        (lambda x: -jnp.log(4 + x**2), np.log(np.pi)),  # reached only at infinity
        (lambda x: cauchy(x) + bumps(x), 0.1),  # the higher peak is narrow and remote
        (lambda x: cauchy(x) - ((x - 1000) / 0.01) ** 2 / 2, 0.0),
        (lambda x: cauchy(x) - abs(x - 0.3), 0.0),
        (lambda x: cauchy(x) + jnp.where(x < 2, x, -jnp.inf), 2.0),
        (cauchy, 0.0),
        (lambda x: -0.75 * jnp.log1p(x**2), "grows without limit"),
        (lambda x: cauchy(x) - 0.5 * jnp.log(abs(x * x - 2)), "pole"),
        (lambda x: jnp.nan * x, "0 or NaN at every point"),
    ]
    check_cases(key, jaxrv.Cauchy(), cases)


def test_light_tails(key):
    cases = [
        (lambda x: -jnp.log1p(x**2), "unbounded"),
        (lambda x: -((x - 1) ** 2) / 2, "unbounded"),
        (lambda x: -(x**2) / 2.2, "unbounded"),
        (lambda x: -(x**2) / 2, np.log(2 * np.pi) / 2),  # equal tails: rounding must not win
        (lambda x: -((x - 8) ** 2), 64 + np.log(2 * np.pi) / 2),
    ]
    check_cases(key, jaxrv.Normal(), cases)


@pytest.mark.parametrize(
    "proposal",
    [jaxrv.Uniform(), jaxrv.Proposal(jax.random.uniform, lambda x: 0.0)],
    ids=["stated", "hidden"],
)
def test_on_an_interval(proposal, key):
    grid = np.linspace(0, 1, 10**5)
    cases = [
        (lambda x: 3 * x, 3.0),
        (lambda x: -5 * x, 0.0),
        (lambda x: jnp.sin(40 * x) + x, np.max(np.sin(40 * grid) + grid)),
        (lambda x: -0.5 * jnp.log(x) + jnp.log1p(-x), "unbounded"),
        (lambda x: jnp.log(x) - 0.1 * jnp.log1p(-x), "unbounded"),
    ]
    check_cases(key, proposal, cases)


def test_discrete_proposal(key):
    k = np.arange(200)
    exact = np.max(stats.poisson(40).logpmf(k) - stats.geom(0.25, -1).logpmf(k))
    cases = [
        (lambda k: k * np.log(40) - 40 - jax.scipy.special.gammaln(k + 1.0), exact),
        (lambda k: -1.0 * k, -np.log(0.25)),
        (lambda k: -2 * jnp.log1p(k), "unbounded"),
    ]
    check_cases(key, jaxrv.Geometric(0.25, start=0), cases)


def test_several_dimensions(key):
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    ridge = (rotation * [1, 10, 100, 1000]).T
    cases = [
        (lambda x: -jnp.sum((ridge @ (x - 0.5)) ** 2), 4 * np.log(4)),
        (lambda x: x[0] - x[1] - 50 * (x[2] - x[3] ** 2) ** 2 - (x[3] - 1) ** 2, 4 + 4 * np.log(4)),
        (lambda x: -jnp.log(jnp.linalg.norm(x - 0.3)), "pole"),
    ]
    check_cases(key, jaxrv.Uniform(np.full(4, -2), 2), cases)


def test_on_the_simplex(key):
    counts = np.array([30, 10, 5])
    log_bound = jaxrv.find_bound(key, lambda p: counts @ jnp.log(p), jaxrv.Dirichlet([1, 1, 1]))
    assert_tight(log_bound, counts @ np.log(counts / 45) - np.log(2))


def test_find_bound_raises_or_gives_nan(key):
    def bound(t, **options):
        return jaxrv.find_bound(key, lambda x: t * jnp.log(x), jaxrv.Uniform(0, t + 1), **options)

    with pytest.raises(jaxrv.SamplingError, match=r"^find_bound: .*unbounded"):
        bound(-0.5)
    assert np.isnan(bound(-0.5, throw=False))


def test_a_missed_spike_raises_the_bound_and_starts_again(key):
    spike = lambda x: (x > 0.70001) & (x < 0.70003)
    log_target = lambda x: jnp.where(spike(x), np.log(20), 0.0)
    samples, info = jaxrv.rejection(key, log_target, jaxrv.Uniform(), 500_000)
    assert np.log(20.5) < info.log_bound < np.log(22), "a bound that the search found is tighter"
    checks.assert_frequency(spike(samples).sum(), 500_000, 4e-4)
    checks.assert_frequency(spike(samples[:50_000]).sum(), 50_000, 4e-4)
