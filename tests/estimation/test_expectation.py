import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify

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


@pytest.mark.core
def test_discrete_draws(dtype):
    draws = np.random.default_rng(0).poisson(3.0, (2000, 50))

    def mean(rate, draws):
        return jaxrv.expectation(lambda k: k**2, draws, lambda k: k * jnp.log(rate))

    values, slopes = jax.vmap(jax.value_and_grad(mean), (None, 0))(3.0, draws)
    np.testing.assert_allclose(values, np.mean(draws**2, axis=1), rtol=1e-6)
    checks.assert_mean(slopes, 7)


NORMALS = np.random.default_rng(0).normal(size=(20_000, 2)).astype(np.float32)
STEPS = {  # a function of a point and a parameter, and how many of its derivatives can be had
    "smooth": (lambda x, t: jnp.sin(50 * t * x[0]), 2),
    "a jump that stays": (lambda x, t: t * (x[0] > 0.5) + x[1], 2),
    "Huber's loss": (lambda x, t: jnp.where(abs(x[0]) < t, x[0] ** 2, t * (2 * abs(x[0]) - t)), 2),
    "a corner": (lambda x, t: abs(x[0] - t), 1),
    "a jump": (lambda x, t: 1.0 * (x @ x > t), 0),
    "a jump in a tail": (lambda x, t: x[0] + (x[1] > 10 * t), 0),
    "a jump among larger ones": (lambda x, t: 3 * jnp.floor(2 * x[0]) + (x[0] > t), 0),
}


@jax.jit
def _derivatives(draws, in_f, in_target):
    """One of the two indices chooses a function, and the other is past the last."""
    functions = [*(function for function, _ in STEPS.values()), lambda x, t: 0.0]

    def mean(t):
        f = lambda x: jax.lax.switch(in_f, functions, x, t) + x[0] / 10
        tilt = lambda x: jax.lax.switch(in_target, functions, x, t)
        return jaxrv.expectation(f, draws, lambda x: tilt(x) - x @ x / 2)

    return checkify.checkify(jax.value_and_grad(jax.grad(mean)))(0.3)


@pytest.mark.parametrize("place", ["f", "log_target"])
@pytest.mark.parametrize("name", STEPS)
def test_a_jump_or_a_corner_that_moves_is_reported(name, place):
    indices, orders = (list(STEPS).index(name), len(STEPS)), STEPS[name][1]
    error, derivatives = _derivatives(NORMALS, *indices[:: 1 if place == "f" else -1])
    np.testing.assert_array_equal(np.isfinite(derivatives), [orders > 0, orders > 1])
    if orders < 2:
        cause = ("jump", "corner")[orders]
        assert error.get().startswith(f"expectation: a {cause} of {place} moves")
    else:
        assert error.get() is None


def test_smooth_functions_are_not_searched():
    def mean(t):
        return jaxrv.expectation(lambda x: t * (x > 0), NORMALS[:, 0], jaxrv.Normal(t).log_prob)

    assert "while" not in jax.jit(jax.grad(mean)).lower(0.0).as_text()


def test_a_failed_draw_spoils_the_result():
    assert np.isnan(
        jaxrv.expectation(lambda k: k, np.array([1, -1]), jaxrv.Geometric(0.5).log_prob)
    )


@pytest.mark.parametrize("samples", [1.0, np.ones(1), {"a": np.ones(2), "b": np.ones(3)}, {}])
def test_bad_samples(samples):
    with pytest.raises(ValueError, match="at least two draws"):
        jaxrv.expectation(jnp.sin, samples, jnp.sin)
