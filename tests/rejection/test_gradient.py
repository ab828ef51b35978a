import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import jaxrv
from tests import checks

N = 200_000
QUARTIC_SLOPE = 0.389280  # d/dt E[X^2] for the density exp(t x^2 - x^4), at t = 2


def quartic(t):
    return lambda x: t * x**2 - x**4


def slopes_of_draws(draw, t):
    """Each draw's term in d/dt E[X^2]."""
    x, dx = jax.jit(lambda t: jax.jvp(draw, (t,), (1.0,)))(t)
    return np.asarray(2 * x * dx, float)


METHODS = {
    "rejection": lambda key, t: jaxrv.rejection(
        key, quartic(t), jaxrv.Normal(0, t / 2), N, log_bound=3
    ),
    "ratio_of_uniforms": lambda key, t: jaxrv.ratio_of_uniforms(
        key, quartic(t), N, box=(1.7, -2, 2)
    ),
    "posterior": lambda key, t: jaxrv.posterior(
        key, jaxrv.Normal(), quartic(t + 0.5), N, log_bound=1.6
    ),
}


@pytest.mark.parametrize("name", METHODS)
def test_scalar_draws_carry_the_implicit_gradient(name, key):
    checks.assert_mean(
        slopes_of_draws(lambda t: METHODS[name](key, t)[0], 2.0), QUARTIC_SLOPE, 1e-4
    )


def test_the_check_would_show_the_bias_of_differentiating_through_the_mask(key):
    keys = jax.random.split(key)

    def naive(t):
        x = jaxrv.normal(keys[0], 4 * N, scale=t / 2)
        log_chance = quartic(t)(x) - jaxrv.Normal(0, t / 2).log_prob(x) - 3
        return x[jnp.nonzero(jnp.log(jaxrv.uniform(keys[1], 4 * N)) < log_chance, size=N)[0]]

    with pytest.raises(AssertionError):
        checks.assert_mean(slopes_of_draws(naive, 2.0), QUARTIC_SLOPE, 1e-4)


@pytest.mark.parametrize("stated", [True, False], ids=["stated", "hidden"])
def test_an_end_of_the_support_that_moves(stated, key):
    """The density x on (0, end) scales with its end, and its integral is end^2 / 2."""

    def totals(end):
        uniform = jaxrv.Uniform(0, end)
        proposal = uniform if stated else jaxrv.Proposal(uniform.sample, lambda x: -jnp.log(end))
        samples, info = jaxrv.rejection(key, jnp.log, proposal, 1000, log_bound=2)
        return jnp.stack([samples.mean(), info.log_normalizer]), samples.mean()

    differentiate = jax.jit(jax.jacrev(totals, has_aux=True))
    slopes, mean = differentiate(2.0)
    np.testing.assert_allclose(slopes, [mean / 2, 1], rtol=1e-3)
    assert np.isnan(differentiate(5.0)[0]).all(), (
        "the bound fails, and a gradient of 0 would hide it"
    )


def test_gradient_of_the_evidence(key):
    def log_evidence(a, key):
        heads = lambda p: 7 * jnp.log(p) + 3 * jnp.log1p(-p)
        return jaxrv.posterior(key, jaxrv.Power(a), heads, 1000, log_bound=-6, gradient="none")[
            1
        ].log_normalizer

    slopes = jax.jit(jax.vmap(jax.grad(log_evidence), (None, 0)))(2.0, jax.random.split(key, 100))
    checks.assert_mean(slopes, 1 / 2 + special.digamma(9) - special.digamma(13))


@pytest.mark.parametrize(
    "proposal", [jaxrv.Normal(np.zeros(2)), jaxrv.Geometric(0.5)], ids=["vector", "discrete"]
)
def test_other_draws_refuse_a_pathwise_gradient(proposal, key):
    def loss(t):
        return (
            t
            * jaxrv.rejection(key, lambda x: -t * jnp.sum(x**2), proposal, 10, log_bound=2)[
                0
            ].mean()
        )

    with pytest.raises(TypeError, match=r'gradient="none".*expectation'):
        jax.eval_shape(jax.grad(loss), 1.0)


def test_two_derivatives_of_the_evidence_under_an_unnormalised_prior(key):
    """The evidence is 1 / sqrt(1 + s^2)."""

    def log_evidence(s, key):
        prior = jaxrv.Proposal(jaxrv.Normal(0, s).sample, lambda x: -((x / s) ** 2) / 2)
        likelihood = lambda x: -(x**2) / 2
        return jaxrv.posterior(key, prior, likelihood, 4000, log_bound=0, gradient="none")[
            1
        ].log_normalizer

    both = jax.jit(jax.value_and_grad(jax.grad(log_evidence)))
    slopes, curvatures = np.transpose([both(2.0, key) for key in jax.random.split(key, 30)])
    checks.assert_mean(slopes, -2 / 5)
    checks.assert_mean(curvatures, 3 / 25)
