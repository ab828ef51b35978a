import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxrv
from tests import checks
from tests.rejection import problems


def assert_evidence(info, exact):
    assert abs(info.log_normalizer - exact) < checks.SIGMAS * info.log_normalizer_stderr < 0.1


@pytest.mark.parametrize("log_bound", [None, problems.HORSE_KICK_PEAK])
def test_horse_kicks(log_bound, dtype, key):
    samples, info = jaxrv.posterior(
        key, jaxrv.Exponential(), problems.horse_kick_likelihood, 50_000, log_bound=log_bound
    )
    checks.assert_law(samples, stats.gamma(123, scale=1 / 201))
    assert 0 <= info.log_bound - problems.HORSE_KICK_PEAK <= np.log(1.02)
    assert_evidence(info, problems.HORSE_KICK_EVIDENCE)
    chance = np.exp(problems.HORSE_KICK_EVIDENCE - float(info.log_bound))
    checks.assert_frequency(info.accepted, info.proposals, chance)


@pytest.mark.core
def test_a_dict_of_priors(key):
    def log_likelihood(point):
        return (
            3 * jnp.log(point["p"]) + jnp.log1p(-point["p"]) - jnp.sum((point["mu"] - 1) ** 2) / 2
        )

    prior = {"p": jaxrv.Uniform(), "mu": jaxrv.Normal(np.zeros(2))}
    samples, info = jaxrv.posterior(key, prior, log_likelihood, 50_000)
    checks.assert_law(samples["p"], stats.beta(4, 2))
    checks.assert_law(samples["mu"], stats.norm(0.5, np.sqrt(0.5)))
    assert_evidence(info, special.betaln(4, 2) - np.log(2) - 0.5)


def test_hopeless_acceptance_is_reported_early(key):
    def solve(**options):
        sharp = lambda x: -1e6 * jnp.sum(x**2)
        return jaxrv.posterior(
            key,
            jaxrv.Normal(np.zeros(3)),
            sharp,
            10**4,
            log_bound=0,
            max_proposals=10**9,
            **options,
        )

    with pytest.raises(jaxrv.SamplingError, match="narrower than the prior"):
        solve()
    assert solve(throw=False)[1].proposals < 10**7


def test_a_likelihood_over_many_data_is_evaluated_in_chunks(key):
    data = np.random.default_rng(0).normal(1, 300, 10**5).astype(np.float32)
    log_likelihood = lambda mu: jnp.sum(mu * (data - mu / 2)) / 300**2
    solve = jax.jit(lambda key: jaxrv.posterior(key, jaxrv.Normal(), log_likelihood, 2000)[0])
    rows = re.findall(rf"tensor<(\d+)x{data.size}xf32>", solve.lower(key).as_text())
    assert max(map(int, rows)) <= 16
    precision = 1 + data.size / 300**2
    checks.assert_law(
        solve(key), stats.norm(data.sum(dtype=float) / 300**2 / precision, precision**-0.5)
    )
