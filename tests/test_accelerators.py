"""What other platforms are given, run here: their branches, in a model of their arithmetic."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrv
from tests import checks
from tests.catalogue import SAMPLERS
from tests.platforms import on_an_accelerator, pretend


@pytest.fixture(autouse=True, scope="module")
def _branches():
    with pretend("cuda"):
        yield


def test_the_model_has_the_faults():
    x = np.float32(3e-30)
    faults = on_an_accelerator(lambda x: (x / x, jnp.exp(-x), x * 1e-10), x)
    assert faults[0] != 1
    assert faults[1] > 1.0001
    np.testing.assert_allclose(faults[2], 3e-40, rtol=1e-5)


def test_a_table_ends_at_one_and_steps_where_it_should():
    weights = np.float32([3, 7, 49, 0.1, 1e-30, 1e30])[:, None] * np.ones(8, np.float32)
    steps = np.arange(1, 9, dtype=np.float32)[:, None] / 8

    def run(weights, steps):
        dist = jaxrv.Discrete(weights)
        return dist.cdf(jnp.arange(8)[:, None]), dist.quantile(steps), dist.isf(1 - steps)

    cdf, *quantiles = on_an_accelerator(run, weights, steps)
    exact = np.array([0, 1, 2])  # whose running sums a float holds
    np.testing.assert_array_equal(cdf[:, exact], np.broadcast_to(steps, (8, 3)))
    np.testing.assert_array_equal(cdf[-1], 1)
    np.testing.assert_allclose(cdf, np.broadcast_to(steps, cdf.shape), rtol=3e-7)
    for quantile in quantiles:
        np.testing.assert_array_equal(quantile[:, exact].T, [np.arange(8)] * 3)


def test_a_tight_bound_is_not_taken_for_exceeded(key):
    def run(key):
        flat_top = lambda x: -jnp.maximum(x - 0.5, 0)
        return jaxrv.rejection(key, flat_top, jaxrv.Uniform(), 1000, log_bound=0.0)

    draws, info = on_an_accelerator(run, key)
    assert info.ok
    checks.assert_frequency(np.sum(draws < 0.5), 1000, 0.5 / (1.5 - np.exp(-0.5)))


@pytest.mark.parametrize(
    "sampler", [s for s in SAMPLERS if s.name in ("normal", "poisson", "loggamma")], ids=str
)
def test_samplers(sampler, key):
    draws = on_an_accelerator(lambda key: sampler(key, shape=2**17), key)
    if sampler.counts:
        checks.assert_discrete_law(draws, sampler.law)
    else:
        checks.assert_law(draws.astype(np.float32), sampler.law)


def normal_from_cauchy(key, size, spread):
    """The ratio peaks at x^2 = 2 - spread^2, or at 0. About 0.8 / spread are accepted."""
    square = max(2 - spread**2, 0)
    log_bound = np.log(np.pi * (spread + square / spread)).item() - square / 2
    target, proposal = lambda x: -x * x / 2, jaxrv.Cauchy(0.0, float(spread))
    draws, info = jaxrv.rejection(key, target, proposal, size, log_bound=log_bound + 1e-3)
    return jnp.where(info.ok, draws, jnp.nan)


@functools.cache
def logistic():
    return jaxrv.from_cdf(jax.nn.sigmoid)


LOOPS = {
    "gamma": lambda key, size: jaxrv.gamma(key, 1.0, size),
    "poisson": lambda key, size: jaxrv.poisson(key, jnp.full(size, 10.0)),
    "rejection": lambda key, size: normal_from_cauchy(key, size, 1),
    "rare acceptance": lambda key, size: normal_from_cauchy(key, size, 800),
    "from_cdf": lambda key, size: logistic().sample(key, size),
}


@pytest.mark.parametrize(
    ("name", "size"),
    [(name, 100 if name == "rare acceptance" else 2**20) for name in LOOPS]
    + [pytest.param(n, 2**24, marks=pytest.mark.sweep) for n in LOOPS if n != "rare acceptance"],
)
def test_few_loops_wait_for_the_host(name, size, key, monkeypatch):
    """Each trip of a loop whose length depends on the data is such a wait."""
    logistic()  # its set-up is not counted
    trips, honest = [], jax.lax.while_loop

    def counted(goes_on, step, state):
        def counting(state):
            jax.debug.callback(lambda: trips.append(1))
            return step(state)

        return honest(goes_on, counting, state)

    monkeypatch.setattr(jax.lax, "while_loop", counted)
    draws = jax.jit(LOOPS[name], static_argnums=1)(key, size)
    assert np.isfinite(draws).all()
    jax.effects_barrier()
    assert 0 < len(trips) < 40


def test_a_subnormal_on_the_way_costs_no_digits():
    def run(small, large):
        table = jaxrv.Discrete(jnp.stack([small, large, small * 1e-20]))
        return (
            jaxrv.Gamma(0.5, small).log_cdf(1 / large),
            jaxrv.Weibull(0.5, large).log_cdf(small),
            jaxrv.Gamma(3.0, small).log_prob(1 / large),
            *table.log_prob(jnp.array([0, 2])),
        )

    small, large = 1e-22, 3e21  # their quotient has five bits as a float32
    z = small / large
    expected = [
        stats.gamma(0.5).logcdf(z),
        np.log(z) / 2,
        stats.gamma(3).logpdf(z) + np.log(small),
        np.log(z),
        -np.inf,  # a subnormal weight counts as 0
    ]
    actual = on_an_accelerator(run, np.float32(small), np.float32(large))
    np.testing.assert_allclose(actual, expected, rtol=1e-6)
