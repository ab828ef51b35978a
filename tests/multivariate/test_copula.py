"""Copulas, against SciPy's joint laws and exact gradients."""

import pickle

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from jax.experimental import checkify
from scipy import stats

import jaxrv
from tests import checks

N = 50_000
CORR = np.array([[1, 0.7, -0.4], [0.7, 1, 0.1], [-0.4, 0.1, 1]])
TWINS = stats.expon(scale=0.5), stats.gumbel_r(), stats.norm(1, 2)


def marginals():
    return [jaxrv.Exponential(2.0), jaxrv.Gumbel(), jaxrv.Normal(1.0, 2.0)]


def pair(rho):
    return rho + (1 - rho) * jnp.eye(2)


@jax.jit
def outcome(key, law):
    x = law.sample(key, N)
    return x, law.log_prob(x[:200])


def latent(x, single):
    """The elliptical vector behind the draws."""
    columns = zip(TWINS, np.asarray(x, float).T, strict=True)
    sides = [(law.cdf(y), law.sf(y)) for law, y in columns]
    return np.stack([np.where(p < q, single.ppf(p), single.isf(q)) for p, q in sides], axis=-1)


@pytest.mark.parametrize("df", [None, 0.7, 4.0, 1e6])
@pytest.mark.parametrize("kind", ["float32", pytest.param("float64", marks=pytest.mark.sweep)])
def test_the_joint_law_and_its_density(df, kind, key):
    with jax.enable_x64(kind == "float64"):
        x, log_prob = jax.device_get(outcome(key, jaxrv.Copula(CORR, marginals(), df=df)))
    assert x.dtype == log_prob.dtype == kind
    for law, column in zip(TWINS, x.T, strict=True):
        checks.assert_law(column, law)
    single = stats.norm() if df is None else stats.t(df)
    z = latent(x, single)
    white = np.linalg.solve(np.linalg.cholesky(CORR), z.T)
    radius = np.sum(white**2, axis=0)
    checks.assert_law(radius, stats.chi2(3) if df is None else stats.f(3, df, scale=3))
    checks.assert_law(white[2] / np.sqrt(radius), stats.uniform(-1, 2))
    checks.assert_independent(radius, np.arctan2(white[0], white[1]))

    joint = stats.multivariate_t(shape=CORR, df=df) if df else stats.multivariate_normal(cov=CORR)
    exact = joint.logpdf(z[:200]) - single.logpdf(z[:200]).sum(axis=-1)
    exact += sum(law.logpdf(y) for law, y in zip(TWINS, x[:200].T.astype(float), strict=True))
    np.testing.assert_allclose(log_prob, exact, atol=2e-4 if kind == "float32" else 1e-7)


def test_student_variates_that_overflow_still_give_the_marginals(key):
    x, log_prob = outcome(key, jaxrv.Copula(CORR, marginals(), df=0.01))
    for law, column in zip(TWINS, np.asarray(x).T, strict=True):
        checks.assert_law(column, law)
    assert np.isfinite(log_prob).all()
    concordant = (x[:, 1] > TWINS[1].median()) == (x[:, 0] > TWINS[0].median())
    checks.assert_frequency(concordant.sum(), N, 0.5 + np.arcsin(0.7) / np.pi)


@pytest.mark.sweep
def test_the_density_far_in_both_tails():
    x = np.array([[30.0, 31.0], [-40.0, -40.0], [25.0, -25.0], [0.0, 30.0]])
    gaussian = jaxrv.Copula(pair(0.6), jaxrv.Normal())
    exact = stats.multivariate_normal(cov=pair(0.6)).logpdf(x)
    np.testing.assert_allclose(gaussian.log_prob(x), exact, rtol=1e-5)

    def with_cauchy(point):
        t = [mpmath.sign(y) * mpmath.cot(mpmath.pi * mpmath.ncdf(-abs(y))) for y in point]
        square = (t[0] ** 2 - 1.2 * t[0] * t[1] + t[1] ** 2) / 0.64
        joint = (1 + square) ** -1.5 * mpmath.pi / 1.6 * (1 + t[0] ** 2) * (1 + t[1] ** 2)
        return float(mpmath.log(joint)) + stats.norm.logpdf(point).sum()

    student = jaxrv.Copula(pair(0.6), jaxrv.Normal(), df=1)
    np.testing.assert_allclose(student.log_prob(x), list(map(with_cauchy, x)), rtol=1e-5)


def test_the_density_at_and_beyond_the_ends():
    law = jaxrv.Copula(np.eye(2), [jaxrv.Exponential(2.0), jaxrv.Uniform()])
    x = [[0, 1], [-1, 0.5], [np.inf, 0.5], [np.nan, 0.5]]
    np.testing.assert_allclose(law.log_prob(x), [np.log(2), -np.inf, -np.inf, np.nan], atol=1e-5)
    np.testing.assert_allclose([law.mean, law.variance], [[0.5, 0.5], [0.25, 1 / 12]], rtol=1e-6)
    support = jaxrv.interop.to_numpyro(law).support
    np.testing.assert_array_equal(support(jnp.array([[5, 0.5], [5, 1.5]])), [True, False])


def test_discrete_marginals(key):
    law = jaxrv.Copula(pair(-0.6), [jaxrv.Geometric(0.4), jaxrv.Discrete([3, 7])])
    x = np.asarray(law.sample(key, N))
    assert x.dtype == np.int32
    cuts = stats.norm.ppf(stats.geom.cdf([1, 2, 3], 0.4))
    joint = stats.multivariate_normal(cov=pair(-0.6), seed=0)
    low = np.diff([0, *(joint.cdf([cut, stats.norm.ppf(0.3)]) for cut in cuts), 0.3])
    both = np.diff([0, *stats.norm.cdf(cuts), 1])
    cells = 4 * x[:, 1] + np.minimum(x[:, 0], 4) - 1
    checks.assert_counts(np.bincount(cells, minlength=8), [*low, *(both - low)])
    with pytest.raises(TypeError, match="marginal 0 has atoms"):
        law.log_prob([1, 1])


def slopes(statistic, law, key, n=200_000):
    return jax.jit(jax.grad(lambda law: statistic(law.sample(key, n)).mean()))(law)


def test_pathwise_gradients(key):
    """E[X Y] = m exp(s^2 / 2) + rho s exp(s^2 / 2), for a normal X and a lognormal Y."""
    law = jaxrv.Copula(pair(0.5), [jaxrv.Normal(1.0), jaxrv.LogNormal(0.0, 0.5)])
    slope = slopes(lambda x: x[:, 0] * x[:, 1], law, key)
    found = [*slope.corr.ravel(), *jax.tree.leaves(slope.marginals)]
    exact = np.exp(0.125) * np.array([0, 0.25, 0.25, 0, 1, 0.25, 1.25, 1.125])
    np.testing.assert_allclose(found, exact, atol=0.04)


@pytest.mark.sweep
def test_pathwise_gradients_with_df(key):
    """With Student marginals the law is multivariate t, and E[X Y] = rho df / (df - 2)."""

    def product(rho, df):
        x = jaxrv.Copula(pair(rho), jaxrv.StudentT(df), df=df).sample(key, 200_000)
        return jnp.mean(x[:, 0] * x[:, 1])

    found = jax.jit(jax.grad(product, (0, 1)))(0.5, 10.0)
    np.testing.assert_allclose(found, [1.25, -1 / 64], rtol=0.06)


def test_gradients_that_draws_cannot_show_are_nan(key):
    def mean(rho, loc, p):
        law = jaxrv.Copula(pair(rho), [jaxrv.Normal(loc), jaxrv.Bernoulli(p)])
        return law.sample(key, 100).sum(axis=-1).mean()

    def across_gap(rho):
        gapped = jaxrv.Histogram([1, 0, 1], [0, 1, 2, 3])
        return jaxrv.Copula(pair(rho), gapped).sample(key, 100).prod(axis=-1).mean()

    found = jax.jit(jax.grad(mean, (0, 1, 2)))(0.5, 0.0, 0.3)
    np.testing.assert_allclose(found, [np.nan, 1, np.nan], rtol=1e-5)
    error, slope = jax.jit(checkify.checkify(jax.grad(across_gap)))(0.5)
    assert np.isnan(slope)
    assert "has a gap" in error.get()


def test_batches_stacks_and_traced_faults(key):
    def law(rho, loc):
        return jaxrv.Copula(
            pair(rho), [jaxrv.Normal(loc + jnp.array([0, 10, 20])), jaxrv.Uniform()]
        )

    @jax.jit
    def draw(rho, loc):
        stack = jax.vmap(law)(rho, loc)
        x = stack.sample(key, 2000)
        return x, stack.log_prob(x[0])

    x, log_prob = map(np.asarray, draw(jnp.array([-0.5, 1.0, 2.0]), jnp.array([0.0, 100.0, 0.0])))
    assert x.shape == (2000, 3, 3, 2)
    np.testing.assert_allclose(x[:, :2, :, 0].mean(0), [[0, 10, 20], [100, 110, 120]], atol=0.15)
    np.testing.assert_allclose(stats.norm.cdf(x[:, 1, 0, 0] - 100), x[:, 1, 0, 1], atol=1e-4)
    assert np.isnan(x[:, 2]).all()
    np.testing.assert_array_equal(np.isnan(log_prob[:, 0]), [False, True, True])


def test_a_pickle_is_the_same_law(key):
    law = jaxrv.Copula(CORR, marginals(), df=4.0)
    np.testing.assert_array_equal(
        *(outcome(key, x)[0] for x in (law, pickle.loads(pickle.dumps(law))))
    )


@pytest.mark.sweep
@pytest.mark.parametrize("df", [None, 3.0])
def test_built_marginals(df, key):
    laws = {
        jaxrv.Gamma(0.3): stats.gamma(0.3),
        jaxrv.from_logpdf(lambda x: -abs(x)): stats.laplace(),
        jaxrv.truncate(jaxrv.Normal(), 20.0): stats.truncnorm(20, np.inf),
    }
    x, log_prob = outcome(key, jaxrv.Copula(CORR, list(laws), df=df))
    for law, column in zip(laws.values(), np.asarray(x).T, strict=True):
        checks.assert_law(column, law)
    assert np.isfinite(log_prob).all()


@pytest.mark.parametrize(
    ("error", "message", "corr", "laws", "df"),
    [
        (ValueError, "square matrix", 0.5, marginals(), None),
        (ValueError, "1 on its diagonal, got 2.0", 2 * CORR, marginals(), None),
        (ValueError, "semidefinite", 1.9 * np.eye(3) - 0.9, marginals(), None),
        (ValueError, "symmetric", np.tril(CORR), marginals(), None),
        (ValueError, "as many marginals, got 2", CORR, marginals()[:2], None),
        (ValueError, "df must be positive", CORR, marginals(), 0),
        (TypeError, "univariate jaxrv", CORR, [1, 2, 3], None),
    ],
)
def test_bad_arguments_raise(error, message, corr, laws, df):
    with pytest.raises(error, match=message):
        jaxrv.Copula(corr, laws, df=df)
