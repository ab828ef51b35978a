import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrv
from jaxrv import order_statistic
from tests import checks


def test_extremes_of_a_billion_normals(key):
    n = 10**9
    dist = order_statistic(jaxrv.Normal(), np.array([n, n - 3, 1]), n)
    x = np.array([6.0, 5.8, -6.2], np.float32)
    run = jax.jit(lambda d: (d.quantile(0.5), d.log_prob(x), d.sample(key, 10**5)))
    median, log_prob, draws = run(pickle.loads(pickle.dumps(dist)))
    levels = [stats.beta(k, n + 1 - k) for k in (1, 4, 1)]
    assert abs(median[0] - 6.057) < 1e-4
    for k, level in enumerate(levels):
        checks.assert_law(stats.norm.sf(abs(np.asarray(draws[:, k], float))), level)
        exact = level.logpdf(stats.norm.sf(abs(float(x[k])))) + stats.norm.logpdf(float(x[k]))
        np.testing.assert_allclose(log_prob[k], exact, atol=3e-5)


def test_a_discrete_law(key):
    """In the second row an atom is too light for a difference of two CDFs."""
    p, k = np.array([0.2, 1e-6]), np.array([[1, 10**5], [4, 10**6], [9, 3 * 10**6]])
    dist = order_statistic(jaxrv.Geometric(p), 5, 7)
    run = jax.jit(lambda d: (d.log_prob(k), d.quantile(d.cdf(k)), d.sample(key, 10**5)))
    log_prob, back, draws = run(dist)
    cdf = lambda k, p=p: stats.beta(5, 3).cdf(stats.geom(p).cdf(k))
    np.testing.assert_allclose(log_prob, np.log(cdf(k) - cdf(k - 1)), atol=1e-5)
    np.testing.assert_array_equal(back[:, 0], k[:, 0])
    checks.assert_counts(
        np.bincount(draws[:, 0], minlength=99)[1:], np.diff(cdf(np.arange(99), 0.2))
    )


@pytest.mark.sweep
def test_the_mean_of_a_resampled_median():
    dist = order_statistic(jaxrv.Discrete(np.ones(4), [0.5, 2.5, 0.5, 7.0]), 2, 3)
    masses = np.diff(stats.beta(2, 2).cdf([0, 0.5, 0.75, 1]))
    np.testing.assert_allclose(dist.mean, masses @ [0.5, 2.5, 7], 1e-5)


def test_traced_ranks_and_gradients(key):
    def draws(rate, r):
        return order_statistic(jaxrv.Exponential(rate), r, 10).sample(key, 10**4)

    slopes = jax.jit(lambda r: jax.jvp(lambda rate: draws(rate, r), (2.0,), (1.0,)))
    checks.assert_mean(slopes(1)[1], -1 / 40)
    assert np.isnan(slopes(11)[0]).all()


@pytest.mark.parametrize(
    ("r", "n"), [(0, 5), (6, 5), (1.5, 5), (1, np.inf), (1, 10**40), ([1, 9], 5)]
)
def test_bad_ranks(r, n):
    with pytest.raises(ValueError, match=r"^order_statistic: .*1 <= r <= n"):
        order_statistic(jaxrv.Normal(), r, n)


def test_a_tail_that_the_law_does_not_resolve_is_refused():
    dist = jaxrv.from_quantile(lambda u: -jnp.log1p(-u))
    order_statistic(dist, 1, 10**9)
    with pytest.raises(ValueError, match="Give from_quantile an isf"):
        order_statistic(dist, 10**9, 10**9)
