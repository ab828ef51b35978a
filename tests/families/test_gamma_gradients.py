"""Implicit reparameterisation gradients."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import jaxrv
from tests import checks
from tests.special import accuracy

COUNT = 50_000
EXTREMES = np.array([2e-38, 1e-36, 1e-20, 1e-8, 0.5, 1e8, 1e20, 1e36], np.float32)


@pytest.mark.parametrize("name", accuracy.ORACLES)
def test_a_draws_gradient_matches_mpmath(name, dtype):
    error, case = accuracy.draw_gradient_error(name, dtype, 200)
    assert error < (1e-4 if dtype == np.float32 else 1e-9), case


@pytest.mark.core
def test_first_and_second_derivatives_of_gamma_moments(key):
    """E X = a and E X^2 = a + a^2."""

    def slopes(a):
        return jax.grad(lambda a: jnp.sum(jaxrv.gamma(key, a) ** 2))(a)

    @jax.jit
    def derivatives(a):
        first = jax.jvp(lambda a: jaxrv.gamma(key, a), (a,), (jnp.ones_like(a),))[1]
        return first, jax.grad(lambda a: slopes(a).sum())(a)

    for a in (0.02, 0.7, 2.5, 40.0):
        first, second = derivatives(jnp.full(COUNT, a))
        checks.assert_mean(first, 1)
        checks.assert_mean(second, 2, rounding=1e-4)


def test_dirichlet_gradients(key):
    """Unbiased for E log X_0 = digamma(alpha_0) - digamma(sum), and finite at any alpha."""

    @jax.jit
    def gradients(alpha):
        draws, pull = jax.vjp(lambda alpha: jaxrv.dirichlet(key, alpha), alpha)
        return draws, pull(jnp.zeros_like(draws).at[:, 0].set(1))[0]

    alpha = np.array([2.0, 0.3, 4.0], np.float32)
    draws, slopes = gradients(np.tile(alpha, (COUNT, 1)))
    exact = special.polygamma(1, alpha) * [1, 0, 0] - special.polygamma(1, alpha.sum())
    for column in range(3):
        checks.assert_mean(slopes[:, column] / draws[:, 0], exact[column])

    alpha = np.random.default_rng(0).choice(EXTREMES, (COUNT, 3))
    draws, slopes = map(np.asarray, gradients(alpha))
    np.testing.assert_allclose(draws.sum(-1), 1, atol=3e-7)
    assert np.isfinite(slopes).all()
    assert not slopes[(draws > 0).sum(-1) == 1].any()


@pytest.mark.parametrize("name", accuracy.ORACLES)
def test_gradients_are_finite_at_extreme_shapes(name):
    shapes = np.random.default_rng(0).choice(EXTREMES, (2 if name in ("beta", "f") else 1, 200))
    draws, gradients = accuracy.draws_and_gradients(name, *shapes)
    assert not np.isnan(draws).any()
    assert np.isfinite(gradients).all()


def test_gradients_trace_inside_shard_map(key):
    mesh = jax.make_mesh((2,), ("i",), axis_types=(jax.sharding.AxisType.Auto,))
    split, whole = jax.sharding.PartitionSpec("i"), jax.sharding.PartitionSpec()

    @jax.shard_map(mesh=mesh, in_specs=(split, whole), out_specs=split)
    def mixed(a, b):
        return jaxrv.Beta(a, b).cdf(0.3) + jaxrv.Gamma(b).quantile(a) + jaxrv.gamma(key, a, rate=b)

    gradient = jax.grad(lambda a, b: mixed(a, b).sum(), (0, 1))
    assert [g.shape for g in jax.eval_shape(gradient, jnp.full(4, 0.5), 2.0)] == [(4,), ()]
