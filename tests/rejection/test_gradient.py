import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify
from scipy import integrate, special

import jaxrv
from tests import checks

N = 200_000
QUARTIC_SLOPE = 0.389280  # d/dt E[X^2] for the density exp(t x^2 - x^4), at t = 2


@jax.custom_vjp
def product(a, b):
    """It has no forward mode, like a default Diffrax solve."""
    return a * b


product.defvjp(lambda a, b: (a * b, (a, b)), lambda saved, dy: (dy * saved[1], dy * saved[0]))


def quartic(t):
    return lambda x: t * x**2 - x**4


def slopes_of_draws(draw, t):
    """Each draw's term in d/dt E[X^2]."""
    x, dx = jax.jit(lambda t: jax.jvp(draw, (t,), (1.0,)))(t)
    return np.asarray(2 * x * dx, float)


METHODS = {
    "ratio_of_uniforms": lambda key, t: jaxrv.ratio_of_uniforms(
        key, quartic(t), N, box=(1.7, -2, 2)
    ),
    "posterior": lambda key, t: jaxrv.posterior(
        key, jaxrv.Normal(0, t / 2), quartic(t + 2 / t**2), N, log_bound=1.6
    ),
}


@pytest.mark.core
@pytest.mark.parametrize("name", METHODS)
def test_scalar_draws_carry_the_implicit_gradient(name, key):
    checks.assert_mean(
        slopes_of_draws(lambda t: METHODS[name](key, t)[0], 2.0), QUARTIC_SLOPE, 1e-4
    )


TARGETS = [
    lambda x, t: -((product(t, jnp.exp(-x)) - 0.5) ** 2) / 0.02,
    lambda x, t: -t * x - 30 * jnp.exp(-4 * (x - 1.5) ** 2),
    lambda x, t: jnp.where(x > t, -1.0, 0.0),
    lambda x, t: jnp.log(x / 3),
]


@jax.jit
@checkify.checkify
def _slopes_on_an_interval(index, t, key, end):
    """Of the mean and the log normaliser, in `t` and in the `end`; and that mean."""

    def totals(t, end):
        target = lambda x: jax.lax.switch(index, TARGETS, x, t)
        x, info = jaxrv.rejection(key, target, jaxrv.Uniform(0, end), 2000, log_bound=1.1)
        return jnp.stack([x.mean(), info.log_normalizer]), x.mean()

    (in_t, in_end), mean = jax.jacrev(totals, (0, 1), has_aux=True)(t, end)
    return in_t, in_end, mean


def test_reverse_mode_through_a_custom_vjp(key):
    def totals(t):
        weight = lambda x: np.exp(-((t * np.exp(-x) - 0.5) ** 2) / 0.02)
        total, moment = (integrate.quad(lambda x, k=k: x**k * weight(x), 0, 3)[0] for k in (0, 1))
        return np.array([moment / total, np.log(total)])

    runs = [_slopes_on_an_interval(0, 1.5, key, 3.0) for key in jax.random.split(key, 30)]
    assert not any(error.get() for error, _ in runs)
    for k, exact in enumerate((totals(1.5001) - totals(1.4999)) / 2e-4):
        checks.assert_mean([slopes[k] for _, (slopes, *_) in runs], exact, 1e-4)


def test_what_the_draws_cannot_show_is_nan(key):
    error, (slopes, *_) = _slopes_on_an_interval(1, 1.0, key, 3.0)
    assert np.isnan(slopes[0])
    assert re.search(r"^rejection: .* across a gap.*jaxrv.expectation", error.get())
    error, (slopes, *_) = _slopes_on_an_interval(2, 1.0, key, 3.0)
    assert np.isnan(slopes).all()
    assert re.search(r"^rejection: a jump .* moves .*breakpoints", error.get())


def test_the_check_would_show_the_bias_of_differentiating_through_the_mask(key):
    keys = jax.random.split(key)

    def naive(t):
        x = jaxrv.normal(keys[0], 4 * N, scale=t / 2)
        log_chance = quartic(t)(x) - jaxrv.Normal(0, t / 2).log_prob(x) - 3
        return x[jnp.nonzero(jnp.log(jaxrv.uniform(keys[1], 4 * N)) < log_chance, size=N)[0]]

    with pytest.raises(AssertionError):
        checks.assert_mean(slopes_of_draws(naive, 2.0), QUARTIC_SLOPE, 1e-4)


def test_an_end_of_the_support_that_moves(key):
    """The density x on (0, end) scales with its end, and its integral is end^2 / 2."""
    _, (_, slopes, mean) = _slopes_on_an_interval(3, 0.0, key, 2.0)
    np.testing.assert_allclose(slopes, [mean / 2, 1], rtol=1e-3)
    assert np.isnan(_slopes_on_an_interval(3, 0.0, key, 5.0)[1][1]).all(), "the bound fails"


def test_an_end_that_the_proposal_does_not_state(key):
    def totals(end):
        proposal = jaxrv.Proposal(jaxrv.Uniform(0, end).sample, lambda x: -jnp.log(end))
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
