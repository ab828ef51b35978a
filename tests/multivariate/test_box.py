"""The normal law on a box, against quadrature and its exact conditional laws."""

import functools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify
from scipy import integrate, special, stats

import jaxrv
from tests import checks

INF = np.inf
N = 20_000


def equicorrelated(size, rho=0.5):
    return rho + (1 - rho) * np.eye(size)


def box(mean, cov, lower, upper=INF):
    return jaxrv.truncate(jaxrv.MultivariateNormal(mean, cov), lower, upper)


def outcome(key, *parameters, n=N):
    law = box(*parameters)
    x = law.sample(key, n)
    return x, law.info, law.log_prob(x[:50])


def log_between(a, b):
    """log P(a < Z < b), in either tail."""
    a, b = np.where(a > 0, -b, a), np.where(a > 0, -a, b)
    with np.errstate(divide="ignore"):
        return special.log_ndtr(b) + np.log(-np.expm1(special.log_ndtr(a) - special.log_ndtr(b)))


def conditional_level(x, k, mean, cov, lower, upper):
    """The CDF of coordinate k given all the others, at the draws."""
    precision = np.linalg.inv(cov)[k]
    centre, spread = x[:, k] - (x - mean) @ precision / precision[k], precision[k] ** -0.5
    a, z, b = ((y - centre) / spread for y in (lower[k], x[:, k], upper[k]))
    return np.exp(log_between(a, z) - log_between(a, b))


def assert_uniform(levels):
    checks.assert_counts(np.histogram(np.clip(levels, 0, 1), 20, (0, 1))[0], np.ones(20))


def assert_normalizer(info, exact, rounding=0.0):
    """The error is a t variate with 15 degrees of freedom."""
    allowed = stats.t.isf(checks.FALSE_ALARM / 2, 15) * info.log_normalizer_stderr
    assert abs(info.log_normalizer - exact) <= allowed + rounding


# The mean, the standard deviations, the correlation, and the bounds.
PLANE = {
    "orthant": ([0, 0], [1, 1], 0.5, [0, 0], [INF, INF]),
    "whole plane": ([1, 2], [1, 3], -0.7, [-INF, -INF], [INF, INF]),
    "mixed": ([1, -1], [2, 0.5], 0.8, [-INF, 0], [0, 1]),
    "one free": ([0, 0], [1, 1], 0.9, [-INF, 12], [INF, INF]),
    "against the grain": ([0, 0], [1, 1], -0.99, [1, 1], [INF, INF]),
    "nearly singular": ([0, 0], [1, 1], 0.9999, [1, -INF], [INF, 1.1]),
    "thin": ([3, 0], [1, 1], 0.6, [0, -1e-3], [1e-6, 4]),
    "far": ([-1e3, 2e3], [1, 1], 0.3, [0, -INF], [INF, 0]),
    "very far": ([-1e8, -1e8], [1, 1], 0.5, [0, 0], [INF, INF]),
    "scales": ([0, 0], [1e-12, 1e12], 0.5, [2e-12, -1e30], [3e-12, 0]),
}


def plane_parameters(name, dtype):
    mean, spread, rho, lower, upper = PLANE[name]
    cov = equicorrelated(2, rho) * np.outer(spread, spread)
    return [np.asarray(x, dtype) for x in (mean, cov, lower, upper)]


@functools.cache
def plane(dtype):
    """All the cases as one batch, and after them one with no room and one that is singular."""
    cases = [plane_parameters(name, dtype) for name in (*PLANE, "orthant", "orthant")]
    cases[-2][3][1], cases[-1][1][:] = -1, 1
    with jax.enable_x64(dtype == "float64"):
        return jax.device_get(
            jax.jit(outcome)(jax.random.key(0), *map(np.stack, zip(*cases, strict=True)))
        )


def first_marginal(x, mean, cov, lower, upper):
    """A grid over the first coordinate, its CDF there, and the box's log probability."""
    reach = np.ptp(x[:, 0])
    start, stop = max(lower[0], x[:, 0].min() - reach), min(upper[0], x[:, 0].max() + reach)
    grid = np.linspace(start, stop, 40_001)
    centre = mean[1] + cov[0, 1] / cov[0, 0] * (grid - mean[0])
    spread = np.sqrt(cov[1, 1] - cov[0, 1] ** 2 / cov[0, 0])
    height = stats.norm.logpdf(grid, mean[0], np.sqrt(cov[0, 0]))
    height += log_between((lower[1] - centre) / spread, (upper[1] - centre) / spread)
    mass = integrate.cumulative_trapezoid(np.exp(height - height.max()), grid, initial=0)
    return grid, mass / mass[-1], height.max() + np.log(mass[-1])


@pytest.mark.parametrize("kind", ["float32", pytest.param("float64", marks=pytest.mark.sweep)])
@pytest.mark.parametrize("name", [name for name in PLANE if name != "very far"])
def test_the_joint_law_in_the_plane(name, kind):
    """Rosenblatt's transform of the draws is uniform on the square."""
    x, info, log_prob = plane(kind)
    place = list(PLANE).index(name)
    assert x.dtype == log_prob.dtype == kind
    x, info = x[:, place].astype(float), jax.tree.map(lambda x: x[place], info)
    mean, cov, lower, upper = given = [p.astype(float) for p in plane_parameters(name, kind)]
    assert info.ok
    assert np.all((x > lower) & (x <= upper))

    grid, cdf, exact = first_marginal(x, *given)
    u, v = np.interp(x[:, 0], grid, cdf), np.clip(conditional_level(x, 1, *given), 0, 1)
    checks.assert_counts(np.histogram2d(u, v, 8, [(0, 1)] * 2)[0].ravel(), np.ones(64))
    checks.assert_independent(u[1:], u[:-1])
    assert_normalizer(info, exact, rounding=1e-5 * (1 + abs(exact)))
    assert info.log_normalizer_stderr < 2e-3 + 1e-6 * abs(exact)

    spread = np.sqrt(np.diag(cov))
    whole = stats.multivariate_normal(cov=cov / np.outer(spread, spread))
    density = whole.logpdf((x[:50] - mean) / spread) - np.log(spread).sum() - exact
    np.testing.assert_allclose(log_prob[:, place], density, atol=5e-3)


def test_a_hundred_million_standard_deviations_out():
    """There the coordinates are independent exponentials, with the rates inv(cov) (0 - mean)."""
    x, info, log_prob = plane("float32")
    place, law = list(PLANE).index("very far"), stats.expon(scale=1.5e-8)
    checks.assert_law(x[:, place], law)
    checks.assert_independent(*x[:, place].T)
    np.testing.assert_allclose(log_prob[:, place], law.logpdf(x[:50, place]).sum(-1), atol=1e-3)
    np.testing.assert_allclose(info.log_normalizer[place], -1e16 / 1.5, rtol=1e-5)


def test_a_bad_member_of_a_traced_batch_is_marked():
    x, info, log_prob = plane("float32")
    assert [info.status[k].name for k in (-3, -2, -1)] == ["ok", "bad_argument", "singular"]
    assert all(np.isnan(y[..., -2:]).all() for y in (x[..., 0], log_prob, info.log_normalizer))


hundred = jax.jit(functools.partial(outcome, n=4000))


@pytest.mark.parametrize(
    ("size", "bound", "log_probability", "mean"),
    [
        (2, 0, -np.log(3), 0.897620),
        (100, 0, -np.log(101), 1.793406),
        (20, 3, -18.21075, 3.974106),
    ],
)
def test_orthants(size, bound, log_probability, mean, key):
    """The other coordinates of the hundred are left free."""
    lower = np.where(np.arange(100) < size, bound, -INF)
    x, info, _ = hundred(key, np.zeros(100), equicorrelated(100), lower, np.full(100, INF))
    checks.assert_mean(np.mean(x[:, :size], axis=1), mean)
    assert_normalizer(info, log_probability)
    assert info.log_normalizer_stderr < 0.01


@pytest.mark.parametrize(
    "kind", [pytest.param("random walk", marks=pytest.mark.sweep), "smooth", "random"]
)
def test_conditional_laws_in_a_hundred_dimensions(kind, key):
    rng, t = np.random.default_rng(0), np.arange(1, 101) / 100
    factor, side = rng.normal(size=(100, 300)), np.arange(100) % 3
    cov, lower, upper = {
        "random walk": (np.minimum.outer(t, t), np.zeros(100), 0.3 + t),
        "smooth": (np.exp(-50 * (t - t[:, None]) ** 2) + 1e-3 * np.eye(100), 3 + t, t + INF),
        "random": (
            factor @ factor.T / 300,
            np.where(side == 0, -INF, 5 * t),
            np.where(side == 1, INF, 5 * t + 1),
        ),
    }[kind]
    x, info, _ = hundred(key, np.zeros(100), cov, lower, upper)
    assert info.ok
    for k in (0, 31, 62, 99):
        assert_uniform(conditional_level(np.asarray(x, float), k, 0, cov, lower, upper))


@pytest.mark.sweep
def test_memory_follows_the_output(key):
    def draw(key, cov):
        return box(jnp.zeros(20), cov, 3.0).sample(key, 10**6)

    compiled = jax.jit(draw).lower(key, equicorrelated(20)).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 3 * 4 * 20 * 10**6


def test_the_gradient_of_an_expectation(key):
    """The log probability is added, since its own gradient drops out of the expectation's."""

    def mean(parameters, key):
        shift, rho = parameters
        cov = rho + (1 - rho) * jnp.eye(2)
        law = box(jnp.array([shift, 0]), cov, jnp.array([0.0, 0.0]))
        x = jax.lax.stop_gradient(law).sample(key, 200_000)
        return jaxrv.expectation(lambda x: x[0], x, law.log_prob) + law.info.log_normalizer

    def exact(shift, rho):
        def density(x):
            return stats.norm.pdf(x - shift) * stats.norm.cdf(
                rho * (x - shift) / np.sqrt(1 - rho**2)
            )

        mass = integrate.quad(density, 0, 12)[0]
        return integrate.quad(lambda x: x * density(x), 0, 12)[0] / mass + np.log(mass)

    slopes = [(exact(1e-4, 0.5) - exact(-1e-4, 0.5)), (exact(0, 0.5001) - exact(0, 0.4999))]
    found = jax.jit(jax.grad(mean))(jnp.array([0.0, 0.5]), key)
    np.testing.assert_allclose(found, np.array(slopes) / 2e-4, atol=0.02)


@pytest.mark.sweep
def test_the_gradient_of_the_probability():
    """In every leaf, with an infinite bound among them."""
    law = jax.eval_shape(box, jnp.zeros(2), jnp.eye(2), jnp.zeros(2), jnp.zeros(2))
    leaves = map(jnp.asarray, plane_parameters("orthant", "float32"))
    law = jax.tree.unflatten(jax.tree.structure(law), leaves)
    slope = jax.jit(jax.grad(lambda law: law.info.log_normalizer))(law)
    edge, twist = 3 * stats.norm.pdf(0) / 2, 3 / (2 * np.pi * np.sqrt(0.75))
    np.testing.assert_allclose(slope.base.mean, edge, atol=3e-3)
    np.testing.assert_allclose(slope.lower, -edge, atol=3e-3)
    np.testing.assert_array_equal(slope.upper, 0)
    np.testing.assert_allclose(slope.base.cov, twist * np.array([[-1, 2], [2, -1]]) / 4, atol=3e-3)


def test_a_pathwise_gradient_raises(key):
    with pytest.raises(TypeError, match=r"no pathwise gradient.*expectation"):
        jax.eval_shape(jax.grad(lambda m: box(m, np.eye(2), 0).sample(key).sum()), jnp.zeros(2))


def test_the_law_is_its_leaves(key):
    mean, cov, lower, upper = plane_parameters("mixed", "float32")
    law = box(mean, cov, lower, upper)
    assert len(jax.tree.leaves(law)) == 4
    x = law.sample(key, 8)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(law)).sample(key, 8), x)

    doubled, anew = jax.tree.map(lambda x: 2 * x, law), box(2 * mean, 2 * cov, 2 * lower, 2 * upper)
    np.testing.assert_array_equal(doubled.sample(key, 8), anew.sample(key, 8))
    assert doubled.info.log_normalizer == anew.info.log_normalizer != law.info.log_normalizer
    spoiled = jax.tree.map(lambda x: -x, law)
    assert spoiled.info.status.name == "bad_argument"
    assert np.isnan(spoiled.sample(key, 8)).all()

    outside = law.log_prob([[1, 0.5], [-INF, 0.5], [-3e38, 0.5], [np.nan, 0.5]])
    np.testing.assert_array_equal(outside, [-INF, -INF, -INF, np.nan])
    narrower = jaxrv.truncate(law, -1.0, np.float32([5, 0.5]))
    np.testing.assert_array_equal([narrower.lower, narrower.upper], [[-1, 0], [0, 0.5]])

    support = jaxrv.interop.to_numpyro(law).support
    np.testing.assert_array_equal(support(jnp.array([[-5, 0.5], [1, 0.5]])), [True, False])

    with pytest.raises(ValueError, match="cov must be positive definite"):
        box(mean, np.ones((2, 2), "float32"), lower, upper)
    with pytest.raises(jaxrv.SamplingError, match="too far from the mean"):
        box(mean - 1e30, cov, lower, upper)


def test_bad_bounds_raise():
    with pytest.raises(ValueError, match=r"increasing order.*at index \[1\]"):
        box([0, 0], np.eye(2), [0, 2], 1)
    with pytest.raises(ValueError, match="each of the 2 coordinates"):
        box([0, 0], np.eye(2), [0, 0, 0])
    with pytest.raises(TypeError, match="or a MultivariateNormal"):
        jaxrv.truncate(jaxrv.Dirichlet([1, 1]), 0)


@pytest.mark.sweep
def test_vmap_equals_a_loop_and_a_stack_is_a_batch(key):
    keys, bounds = jax.random.split(key, 3), jnp.array([-1.0, 2.0, 30.0])

    def law(bound):
        return box(jnp.zeros((2, 3)), equicorrelated(3), bound)

    draw = jax.jit(lambda key, bound: law(bound).sample(key, 5))
    looped = [draw(*pair) for pair in zip(keys, bounds, strict=True)]
    np.testing.assert_allclose(jax.vmap(draw)(keys, bounds), looped, rtol=1e-4, atol=1e-5)
    x = jax.jit(lambda: jax.vmap(law)(bounds).sample(key, 100))()
    assert x.shape == (100, 3, 2, 3)
    np.testing.assert_allclose(x.min(axis=(0, 2, 3)), bounds, atol=0.1)


@pytest.mark.sweep
def test_checkify_names_a_traced_fault(key):
    draw = checkify.checkify(jax.jit(lambda upper: box([0, 0], np.eye(2), 0, upper).sample(key)))
    assert "increasing order" in draw(-1.0)[0].get()
    assert draw(1.0)[0].get() is None


@pytest.mark.sweep
def test_a_spent_budget_raises(key, monkeypatch):
    monkeypatch.setattr("jaxrv._rejection.engine.default_budget", lambda draws: draws // 2)
    with pytest.raises(jaxrv.SamplingError, match="budget"):
        box(*plane_parameters("mixed", "float32")).sample(key, 77)


@pytest.mark.sweep
def test_too_low_an_acceptance_is_reported(key):
    factor = np.random.default_rng(0).normal(size=(300, 301))
    with pytest.raises(jaxrv.SamplingError, match="fewer dimensions"):
        box(np.zeros(300), factor @ factor.T / 300, 0).sample(key, 1000)


@pytest.mark.parametrize("platform", [pytest.param("cuda", marks=pytest.mark.sweep), "tpu"])
def test_it_lowers_for_accelerators(platform, key):
    arguments = plane_parameters("mixed", "float32")
    exported = jax.export.export(jax.jit(lambda *x: outcome(*x)[::2]), platforms=[platform])
    checks.assert_portable(exported(key, *arguments).mlir_module())
