"""`fit_proposal` and `posterior(method="fitted")`. Targets share a program, for its cost."""

import functools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions
import pytest
from scipy import special, stats

import jaxrv
from tests import checks

DRAWS = 20_000
INF = np.inf
FREE, POSITIVE = (np.full(3, -INF), np.full(3, INF)), (np.zeros(3), np.full(3, INF))
MIXED = np.array([0, 2, -INF]), np.array([1, INF, -3])
# Lists, since JAX remembers the float32 copy of a NumPy array even after x64 is switched on.
FAR, SCALES = [3e3, 0.01, 5], [100, 1e-4, 1]


def two_modes(x):
    """The first coordinate's level, and those of the others in the mode that it is in."""
    far = 0.25 * stats.norm(12, 0.5).cdf(x)
    own = np.where(x[:, :1] > 7, far / 0.25, stats.norm.cdf(x))
    return np.column_stack([0.75 * stats.norm.cdf(x[:, 0]) + far[:, 0], own[:, 1:]])


# The log target, its support, its log integral, a map to independent uniforms, a least acceptance.
NORMAL = 1.5 * np.log(2 * np.pi)
TARGETS = {
    "scales apart": (
        lambda x: -jnp.sum(((x - np.array(FAR)) / np.array(SCALES)) ** 2) / 2,
        FREE,
        NORMAL + np.log(0.01),
        stats.norm(FAR, SCALES).cdf,
        0.5,
    ),
    "two modes": (
        lambda x: jnp.logaddexp(np.log(0.75) - x @ x / 2, np.log(2) - 2 * jnp.sum((x - 12) ** 2)),
        FREE,
        NORMAL,
        two_modes,
        0.3,
    ),
    "Cauchy": (lambda x: -jnp.log1p(x * x).sum(), FREE, 3 * np.log(np.pi), stats.cauchy.cdf, 0.3),
    "corners": (lambda x: -abs(x).sum(), FREE, np.log(8), stats.laplace.cdf, 0.3),
    "flat top": (
        lambda x: -jnp.sum(x**4),
        FREE,
        3 * np.log(2 * special.gamma(1.25)),
        stats.gennorm(4).cdf,
        0.3,
    ),
    "banana": (
        lambda x: -(x[0] ** 2 + (x[1] - x[0] ** 2) ** 2 + x[2] ** 2) / 2,
        FREE,
        NORMAL,
        lambda x: stats.norm.cdf(x - x[:, :1] ** 2 * [0, 1, 0]),
        0.1,
    ),
    "bounded, with a pole": (
        lambda x: -jnp.log(x[0]) / 2 - 3 * jnp.log(x[1]) + x[2],
        MIXED,
        np.log(2 / 8) - 3,
        lambda x: np.column_stack([x[:, 0] ** 0.5, (2 / x[:, 1]) ** 2, np.exp(x[:, 2] + 3)]),
        0.2,
    ),
    "NaN far out": (
        lambda x: jnp.sum(-2 * jnp.log1p(x * x / 3) + 0 * jnp.exp(x / 4)),
        FREE,
        3 * np.log(np.pi * 3**0.5 / 2),
        stats.t(3).cdf,
        0.3,
    ),
    "an unstated box": (
        lambda x: jnp.where(jnp.all(abs(x) < 1), 0.0, -INF),
        FREE,
        np.log(8),
        stats.uniform(-1, 2).cdf,
        0.05,
    ),
}
FAILURES = {
    "funnel": (
        lambda x: -(x[0] ** 2) / 200 - x[0] - x[1:] @ x[1:] / 2 * jnp.exp(-x[0]),
        FREE,
        "poor_fit",
    ),
    "no integral": (lambda x: 0 * x.sum(), FREE, "poor_fit"),
    "no mass": (lambda x: jnp.log(-1 - x @ x), FREE, "no_mass"),
    "mass below the floats": (lambda x: jnp.sum(-0.99 * jnp.log(x) - x), POSITIVE, "pole"),
    "too large": (lambda x: 1e8 - x @ x, FREE, "rounding"),
    "disordered": (lambda x: -x @ x, POSITIVE[::-1], "bad_argument"),
}
FUNCTIONS = {name: row[0] for name, row in (TARGETS | FAILURES).items()}


@jax.jit
def fit_and_draw(key, number, support):
    target = lambda x: jax.lax.switch(number, list(FUNCTIONS.values()), x)
    first, second = jax.random.split(key)
    proposal = jaxrv.fit_proposal(first, target, [0, 0, 0], support=support)
    return proposal, *jaxrv.rejection(second, target, proposal, DRAWS, log_bound=proposal.log_bound)


def assert_independent_uniforms(u):
    for column in u.T:
        checks.assert_law(column, stats.uniform())
    cells = np.ravel_multi_index(
        np.minimum(4 * u[:, :3], 3).astype(int).T, (4,) * min(u.shape[1], 3)
    )
    checks.assert_counts(np.bincount(cells), np.ones(cells.max() + 1))


def assert_evidence(info, exact):
    assert abs(info.log_normalizer - exact) < checks.SIGMAS * info.log_normalizer_stderr < 0.1


@pytest.mark.parametrize(
    "dtype", ["float32", pytest.param("float64", marks=pytest.mark.sweep)], indirect=True
)
def test_targets_in_three_dimensions(dtype, key):
    """One test, so that one worker compiles the program."""
    results = {
        name: fit_and_draw(key, number, (TARGETS | FAILURES)[name][1])
        for number, name in enumerate(FUNCTIONS)
    }
    for name, (_, _, log_integral, to_uniforms, least) in TARGETS.items():
        proposal, x, info = results[name]
        assert proposal.ok & info.ok, name
        assert info.acceptance_rate > least, name
        assert_evidence(info, log_integral)
        assert_independent_uniforms(to_uniforms(np.asarray(x, float)))
    for name, (_, _, failure) in FAILURES.items():
        if dtype == np.float64 and failure == "rounding":
            continue
        proposal, x, info = results[name]
        assert proposal.status.name == failure, name
        assert not info.ok
        assert np.isnan(x).all()
    assert "non-centred" in results["funnel"][0].status.message
    proposal = results["two modes"][0]
    stored = pickle.loads(pickle.dumps(proposal))
    assert jax.tree.all(jax.tree.map(np.array_equal, stored, proposal))


@pytest.mark.sweep
def test_any_normal_in_ten_dimensions(key):
    @jax.jit
    def run(key, mean, whitening):
        target = lambda x: -jnp.sum((whitening @ (x - mean)) ** 2) / 2
        proposal = jaxrv.fit_proposal(key, target, jaxrv.Normal(jnp.zeros(10)))
        return jaxrv.rejection(key, target, proposal, DRAWS, log_bound=proposal.log_bound)

    rng, scales = np.random.default_rng(0), np.geomspace(1e-2, 1e2, 10)
    for stretch in (1, 30, 300):
        factor = scales[:, None] * stats.ortho_group.rvs(10, random_state=rng)
        factor *= np.geomspace(1, stretch, 10)
        mean = 10 * scales * rng.normal(size=10)
        x, info = run(key, mean, np.linalg.inv(factor))
        assert info.acceptance_rate > 0.5
        assert_evidence(info, 5 * np.log(2 * np.pi) + np.linalg.slogdet(factor)[1])
        z = np.linalg.solve(factor, (np.asarray(x, float) - mean).T).T
        checks.assert_law(np.sum(z * z, axis=1), stats.chi2(10))
        assert_independent_uniforms(stats.norm.cdf(z))


def normal_gamma(key, data, rate, draws, **options):
    """mean | precision is normal with the variance 1 / precision. The likelihood carries that."""
    prior = {"mean": jaxrv.Cauchy(), "precision": jaxrv.Gamma(2.0, rate)}

    def log_likelihood(p):
        law = jaxrv.Normal(p["mean"], p["precision"] ** -0.5)
        return law.log_prob(jnp.append(data, 0)).sum() - prior["mean"].log_prob(p["mean"])

    return jaxrv.posterior(key, prior, log_likelihood, draws, method="fitted", **options)


def conjugate(data, rate):
    """The posterior's centre, its gamma rate, and the log evidence, for five observations."""
    center = data.sum(-1) / 6
    after = rate + (np.sum(data**2, -1) - 6 * center**2) / 2
    evidence = special.gammaln(4.5) + 2 * np.log(rate) - 4.5 * np.log(after)
    return center, after, evidence - np.log(6) / 2 - 2.5 * np.log(2 * np.pi)


@pytest.mark.parametrize("count", [60, pytest.param(1000, marks=pytest.mark.sweep)])
def test_calibration_over_many_data_sets_under_vmap(count, key):
    """The rank of the truth among the draws is uniform, and the draws have the conjugate law."""
    rng, draws = np.random.default_rng(0), 99
    precision = rng.gamma(2, size=count)
    mean = rng.normal(0, precision**-0.5)
    data = rng.normal(mean[:, None], precision[:, None] ** -0.5, (count, 5))
    run = jax.jit(jax.vmap(lambda key, data: normal_gamma(key, data, 1.0, draws)))
    x, info = run(jax.random.split(key, count), data)
    assert info.ok.all()
    assert info.acceptance_rate.min() > 0.1

    center, rate, log_evidence = conjugate(data, 1.0)
    means, precisions = (np.asarray(x[name], float).T for name in ("mean", "precision"))
    joint = lambda mean, precision: precision * (mean - center) ** 2
    for ranked in (
        means < mean,
        precisions < precision,
        joint(means, precisions) < joint(mean, precision),
    ):
        tenths = np.bincount(ranked.sum(axis=0) // 10, minlength=10)
        checks.assert_frequency(tenths[:5].sum(), count, 1 / 2)
        if count > 500:
            checks.assert_counts(tenths, np.ones(10))
    z = (means - center) * np.sqrt(6 * precisions)
    levels = stats.norm.cdf(z).ravel(), stats.gamma(4.5).cdf(precisions * rate).ravel()
    assert_independent_uniforms(np.column_stack(levels))
    errors = (info.log_normalizer - log_evidence) / info.log_normalizer_stderr
    assert abs(np.std(errors) - 1) < checks.SIGMAS / np.sqrt(2 * count)
    checks.assert_mean(np.exp(info.log_normalizer - log_evidence), 1)


@pytest.mark.sweep
def test_gradients_of_the_evidence_and_of_an_expectation(key):
    data = np.array([0.3, -1.2, 2.0, 0.8, 1.1])

    def both(rate, key):
        x, info = normal_gamma(key, data, rate, 2000, gradient="none")
        tilt = lambda p: -rate * p["precision"]  # the part of the log target that moves
        return jnp.stack(
            [info.log_normalizer, jaxrv.expectation(lambda p: p["precision"], x, tilt)]
        )

    slopes = jax.jit(functools.partial(jax.lax.map, lambda key: jax.jacfwd(both)(1.5, key)))
    evidence, precision = np.asarray(slopes(jax.random.split(key, 30))).T
    after = conjugate(data, 1.5)[1]
    checks.assert_mean(evidence, 2 / 1.5 - 4.5 / after)
    checks.assert_mean(precision, -4.5 / after**2)
    with pytest.raises(TypeError, match="no pathwise gradient"):
        jax.eval_shape(
            jax.grad(lambda rate: normal_gamma(key, data, rate, 3)[0]["mean"].sum()), 1.5
        )


@pytest.mark.sweep
def test_the_gradient_of_an_expectation_under_a_fitted_proposal(key):
    """Under exp(-t |x|^2) in two dimensions, the mean of |x|^2 is 1 / t."""

    def mean_square(t, key):
        target, (first, second) = lambda x: -t * x @ x, jax.random.split(key)
        proposal = jaxrv.fit_proposal(first, target, jnp.ones(2))
        options = {"log_bound": proposal.log_bound, "gradient": "none"}
        x, _ = jaxrv.rejection(second, target, proposal, 2000, **options)
        return jaxrv.expectation(lambda x: x @ x, x, target)

    slopes = jax.jit(functools.partial(jax.lax.map, functools.partial(jax.grad(mean_square), 2.0)))
    checks.assert_mean(np.asarray(slopes(jax.random.split(key, 30))), -1 / 4)


@pytest.mark.sweep
def test_a_logistic_regression_with_a_numpyro_prior(key):
    rng = np.random.default_rng(0)
    design = rng.normal(size=(1000, 5)) + 1
    signs = np.where(rng.random(1000) < special.expit(design @ [1, -2, 0.5, 0, 1]), 1, -1)
    log_likelihood = lambda b: jax.nn.log_sigmoid(signs * (design @ b)).sum()
    prior = numpyro.distributions.Uniform(-10 * np.ones(5), 10)
    x, info = jaxrv.posterior(key, prior, log_likelihood, DRAWS, method="fitted")
    assert info.acceptance_rate > 0.3
    # Stein's identity: the score has mean 0, and a covariance of minus the identity with the draw.
    x = np.asarray(x, float)
    score = (signs * special.expit(-signs * (x @ design.T))) @ design
    for i in range(5):
        checks.assert_mean(score[:, i], 0)
        for j in range(5):
            checks.assert_mean(score[:, i] * (x[:, j] - x[:, j].mean()), -float(i == j))


def test_what_cannot_be_fitted_is_refused_at_once(key):
    zero = lambda x: 0.0
    for start, support, error, text in [
        (jaxrv.Poisson(3.0), None, TypeError, "needs continuous coordinates"),
        (np.zeros(65), None, ValueError, "from 1 to 64 numbers"),
        ([0, np.nan], None, ValueError, "start must be finite"),
        ([0, 1], (1, 0), ValueError, "in increasing order"),
        ({"a": 1.0}, ({"b": 0.0}, 2), ValueError, "the structure and the shapes of a point"),
        (1.0, 3, TypeError, r"support must be \(low, high\)"),
    ]:
        with pytest.raises(error, match=f"^fit_proposal: .*{text}"):
            jaxrv.fit_proposal(key, zero, start, support=support)
    unnormalised = jaxrv.Proposal(jaxrv.normal, lambda x: -x * x / 2)
    for prior in (
        jaxrv.Dirichlet([1, 2.0]),
        numpyro.distributions.Dirichlet(np.ones(2)),
        unnormalised,
    ):
        with pytest.raises(TypeError, match="each with a density on the line"):
            jaxrv.posterior(key, prior, zero, method="fitted")
    with pytest.raises(ValueError, match="finds its own bound"):
        jaxrv.posterior(key, jaxrv.Normal(), zero, method="fitted", log_bound=0)
