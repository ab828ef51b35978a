import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as npd
import pytest
from numpyro.diagnostics import effective_sample_size
from numpyro.distributions import constraints
from numpyro.distributions.transforms import biject_to
from numpyro.infer import MCMC, NUTS, SVI, Trace_ELBO
from scipy import stats

import jaxrv
from jaxrv.interop import to_numpyro
from tests import checks


@pytest.mark.parametrize(
    ("build", "inside", "outside"),
    [
        (lambda: jaxrv.Normal(), -1e9, np.nan),
        (lambda: jaxrv.Gamma(2.0), 1e-9, -1.0),
        (lambda: jaxrv.Pareto(2.0, 3.0), 3.1, 2.9),
        (lambda: jaxrv.Beta(2.0, 3.0), 0.5, 1.5),
        (lambda: jaxrv.truncate(jaxrv.Cauchy(), upper=2), -5.0, 2.1),
        (lambda: jaxrv.Poisson(3.0), 0, 0.5),
        (lambda: jaxrv.Geometric(0.5), 10**6, 0),
        (lambda: jaxrv.Binomial(5, 0.3), 5, 6),
        (lambda: jaxrv.Bernoulli(0.3), 1, 2),
        (lambda: jaxrv.Dirichlet([1.0, 2.0]), np.array([0.3, 0.7]), np.array([0.3, 0.8])),
        (lambda: jaxrv.MultivariateNormal([0, 0], np.eye(2)), np.ones(2), np.array([0, np.nan])),
    ],
)
def test_supports_and_shapes(build, inside, outside, key):
    dist = build()
    wrapped = to_numpyro(dist)
    assert (bool(wrapped.support(inside)), bool(wrapped.support(outside))) == (True, False)
    assert wrapped.support.is_discrete == dist._domain.discrete != wrapped.has_rsample
    through_jit = jax.eval_shape(lambda d: d.log_prob(d.expand((3,)).sample(key, (2,))), wrapped)
    assert through_jit.shape == (2, 3)


def test_enumeration():
    np.testing.assert_array_equal(to_numpyro(jaxrv.Binomial(3, 0.3)).enumerate_support(), range(4))
    assert not to_numpyro(jaxrv.Poisson(3.0)).has_enumerate_support


def test_traced_parameters_keep_a_fixed_support_concrete():
    @jax.jit
    def check(a):
        assert to_numpyro(jaxrv.Gamma(a)).support is constraints.positive

    check(2.0)


def test_the_bijection_onto_traced_bounds():
    lower, upper = np.array([[-np.inf, 1, -np.inf, 1], [np.inf, np.inf, 3, 3]], np.float32)

    @jax.jit
    def onto(lower, upper, x):
        bijection = biject_to(to_numpyro(jaxrv.truncate(jaxrv.Cauchy(), lower, upper)).support)
        y, slope = jax.jvp(bijection, (x,), (jnp.ones(4),))
        return y, bijection.inv(y), bijection.log_abs_det_jacobian(x, y) - jnp.log(abs(slope))

    for x in (-3.0, 0.5, 3.0):
        y, back, mismatch = onto(lower, upper, jnp.full(4, x))
        assert np.all((y > lower) & (y < upper))
        np.testing.assert_allclose(back, x, rtol=1e-5)
        np.testing.assert_allclose(mismatch, 0, atol=1e-5)


def test_nuts_with_a_bound_that_is_itself_latent(key):
    """The second is a unit exponential above the first, so their sum is Gamma(2)."""

    def model():
        first = numpyro.sample("first", to_numpyro(jaxrv.Exponential()))
        numpyro.sample("second", to_numpyro(jaxrv.truncate(jaxrv.Exponential(), lower=first)))

    mcmc = MCMC(NUTS(model), num_warmup=300, num_samples=4000, progress_bar=False)
    mcmc.run(key)
    second = np.asarray(mcmc.get_samples()["second"])
    assert abs(second.mean() - 2) < checks.SIGMAS * np.sqrt(2 / effective_sample_size(second[None]))


def test_svi_finds_a_conjugate_posterior(key):
    counts = np.array([3, 1, 4, 1, 5])

    def model():
        rate = numpyro.sample("rate", to_numpyro(jaxrv.Exponential()))
        with numpyro.plate("data", 5):
            numpyro.sample("counts", to_numpyro(jaxrv.Poisson(rate)), obs=counts)

    def guide():
        a, mean = (
            numpyro.param(name, 5.0, constraint=constraints.positive) for name in ("a", "mean")
        )
        numpyro.sample("rate", to_numpyro(jaxrv.Gamma(a, a / mean)))

    svi = SVI(
        model, guide, numpyro.optim.Adam(lambda step: 0.05 / (1 + step / 100)), Trace_ELBO(64)
    )
    fitted = svi.run(key, 2000, progress_bar=False).params
    np.testing.assert_allclose([fitted["a"], fitted["mean"]], [15, 15 / 6], rtol=0.05)


def test_numpyro_distributions_as_prior_and_proposal(key):
    """The likelihood goes on rising below 0, where NumPyro's log_prob does not end."""
    samples, info = jaxrv.posterior(
        key, npd.Exponential(1.0, validate_args=False), lambda x: -2 * x, 20_000
    )
    checks.assert_law(samples, stats.expon(scale=1 / 3))
    assert 0 <= info.log_bound < np.log(1.02)
    proposal = {"x": npd.Normal(jnp.zeros(2), 2.0)}
    samples, _ = jaxrv.rejection(
        key, lambda p: -p["x"] @ p["x"] / 2, proposal, 20_000, log_bound=3.3
    )
    checks.assert_law(samples["x"], stats.norm())
