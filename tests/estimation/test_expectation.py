import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrv
from tests import checks


def test_unbiased_for_an_unnormalised_vector_target_even_with_three_draws(key):
    """E[t |X|^2] = 1 for exp(-t |x|^2) in the plane, whatever t is, and E[|X|^2] = 1 / t."""

    def means(t, key):
        log_target = lambda x: 7 * t - t * jnp.sum(x**2)
        samples, _ = jaxrv.rejection(
            key, log_target, jaxrv.Normal(np.zeros(2)), 3, log_bound=16, gradient="none"
        )
        return jaxrv.expectation(
            lambda x: {"scaled": t * x @ x, "plain": x @ x}, samples, log_target
        )

    slopes = jax.jit(jax.vmap(jax.jacrev(means), (None, 0)))(2.0, jax.random.split(key, 50_000))
    checks.assert_mean(slopes["scaled"], 0)
    checks.assert_mean(slopes["plain"], -1 / 4)
    for biased in (0, -1 / 4 * 2 / 3):  # through the mask, and with the plain mean as the baseline
        with pytest.raises(AssertionError):
            checks.assert_mean(slopes["plain"], biased)


def test_discrete_draws(dtype):
    draws = np.random.default_rng(0).poisson(3.0, (2000, 50))

    def mean(rate, draws):
        return jaxrv.expectation(lambda k: k**2, draws, lambda k: k * jnp.log(rate))

    values, slopes = jax.vmap(jax.value_and_grad(mean), (None, 0))(3.0, draws)
    np.testing.assert_allclose(values, np.mean(draws**2, axis=1), rtol=1e-6)
    checks.assert_mean(slopes, 7)


def test_a_failed_draw_spoils_the_result():
    assert np.isnan(
        jaxrv.expectation(lambda k: k, np.array([1, -1]), jaxrv.Geometric(0.5).log_prob)
    )


@pytest.mark.parametrize("samples", [1.0, np.ones(1), {"a": np.ones(2), "b": np.ones(3)}, {}])
def test_bad_samples(samples):
    with pytest.raises(ValueError, match="at least two draws"):
        jaxrv.expectation(jnp.sin, samples, jnp.sin)
