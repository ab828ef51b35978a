import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrv
from tests import checks
from tests.rejection.problems import one_of

LINE, HALF, UNIT = (-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0)
CASES = [  # logpdf, support, and the law or a message
    (lambda x: -(x**2) / 2, LINE, stats.norm()),
    (lambda x: -jnp.log1p(x**2), LINE, stats.cauchy()),
    (lambda x: -abs(x - 1), LINE, stats.laplace(1)),
    (lambda x: -x, HALF, stats.expon()),
    (lambda x: 0.5 * jnp.log(x) - x, HALF, stats.gamma(1.5)),
    (lambda x: 249 * jnp.log(x) - x, HALF, stats.gamma(250)),
    (lambda x: jnp.log(x) - x, LINE, stats.gamma(2)),  # NaN marks the end of the support
    (lambda x: 0 * x, UNIT, stats.uniform()),
    (lambda x: jnp.where(abs(x) < 1, 0.0, -jnp.inf), LINE, stats.uniform(-1, 2)),
    (lambda x: 0.05 * jnp.log(x) + 2 * jnp.log1p(-x), UNIT, stats.beta(1.05, 3)),
    (
        lambda x: 4.3 * jnp.log(x / 2.4) + 0.3 * jnp.log1p(-x / 2.4),
        (0.0, 2.4),
        stats.beta(5.3, 1.3, 0, 2.4),
    ),
    (lambda x: -x - jnp.exp(-x), LINE, stats.gumbel_r()),
    (lambda x: -(((x - 1000) / 0.01) ** 2) / 2, LINE, stats.norm(1000, 0.01)),
    (lambda x: -(x**2) / 2, (10.0, 11.0), stats.truncnorm(10, 11)),
    (lambda x: 2 * x**2 - x**4, LINE, "not T-concave"),
    (lambda x: jnp.logaddexp(-((x + 20) ** 2), 1 - (x - 20) ** 2), LINE, "not T-concave"),
    (lambda x: -0.75 * jnp.log1p(x**2), LINE, "not T-concave"),
    (lambda x: -0.5 * jnp.log(x) - x, HALF, "not T-concave"),
    (lambda x: 0 * x, HALF, "no finite integral"),
    (lambda x: jnp.nan * x, LINE, "NaN at every point"),
]


def test_envelopes_are_true_and_tight_or_refused(dtype, key):
    @jax.jit
    def solve(index, support, x):
        logpdf = one_of(index, [case[0] for case in CASES])
        hat = jaxrv.envelope(logpdf, support)
        gap = hat.log_prob(x) + hat.log_bound - jax.vmap(logpdf)(x)
        return hat.status, gap, *jaxrv.rejection(key, logpdf, hat, 100_000, log_bound=hat.log_bound)

    tails = np.geomspace(1e-12, 0.5, 1000)
    for index, (_, support, law) in enumerate(CASES):
        refused = isinstance(law, str)
        x = np.zeros(2000) if refused else np.append(law.ppf(tails), law.isf(tails))
        status, gap, samples, info = solve(index, support, x)
        if refused:
            assert law in status.message, (index, status)
            assert np.isnan(samples).all()
            continue
        assert (status.message, info.message) == ("ok", "ok"), index
        assert not np.any(gap < 0), index
        assert info.acceptance_rate > 0.99, index
        checks.assert_law(samples, law)


@pytest.mark.core
def test_the_hat_is_a_consistent_distribution_or_raises(key):
    def build(a):
        a = jnp.asarray(a)
        return jaxrv.envelope(lambda x: a * jnp.log(x) - x, HALF)

    hat = build(1.0)
    assert jaxrv.goodness_of_fit(hat.sample(key, 100_000), hat).pvalue > checks.FALSE_ALARM
    x = hat.quantile(np.linspace(0.001, 0.999, 50))
    np.testing.assert_allclose(jax.vmap(jax.grad(hat.cdf))(x), np.exp(hat.log_prob(x)), rtol=1e-4)
    with pytest.raises(jaxrv.SamplingError, match=r"^envelope: .*not T-concave"):
        build(-0.5)
