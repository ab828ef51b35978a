"""A user's own family does all that a built-in one does."""

import inspect
import pickle

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions import constraints
from scipy import stats

import jaxrv
from tests import checks


@jaxrv.family
def Ageing(eta, b=1.0):
    """The law whose hazard is eta b exp(b x)."""
    return jaxrv.from_logpdf(lambda x: b * x - eta * jnp.exp(b * x), (0, jnp.inf))


@jaxrv.family
def Waiting(mean, delay=0.0):
    return jaxrv.transform(jaxrv.Exponential(1 / mean), lambda x: x + delay, lambda y: y - delay)


@jaxrv.family(shared="weights")
def Tilted(weights, tilt=0.0):
    return jaxrv.Discrete(weights * jnp.exp(tilt * jnp.arange(len(weights))))


@jaxrv.family(shared=("net",))
def Regression(net, x):
    return jaxrv.Normal(net(x[None]), 0.5)


@pytest.mark.core
def test_a_batch_of_laws_from_a_density(key):
    eta, x = np.float32([0.5, 2.0]), np.float32([[0.1], [0.7], [-1]])
    dist, law = Ageing(eta), stats.gompertz(eta)
    draws = dist.sample(key, 50_000)
    assert (draws.shape, dist.info.ok.tolist()) == ((50_000, 2), [True, True])
    for column, value in zip(draws.T, eta, strict=True):
        checks.assert_law(column, stats.gompertz(value))
    checks.assert_independent(*draws.T)
    np.testing.assert_allclose(dist.log_prob(x), law.logpdf(x), rtol=1e-5)
    np.testing.assert_allclose(dist.quantile(x[:2]), law.ppf(x[:2]), atol=1e-5)


def test_a_far_truncation_keeps_the_parameters_as_its_leaves():
    dist = pickle.loads(pickle.dumps(jaxrv.truncate(Ageing(2.0), 5.0)))
    assert jax.tree.leaves(dist) == [2, 1, 5, np.inf]
    np.testing.assert_allclose(dist.quantile(0.5), np.log(np.exp(5) + np.log(2) / 2), rtol=1e-6)


def test_the_class_is_the_function_and_the_leaves_are_its_arguments():
    assert (Ageing.__name__, Ageing.__doc__[:7]) == ("Ageing", "The law")
    assert str(inspect.signature(Ageing)) == "(eta, b=1.0)"
    dist = Waiting(delay=1.0, mean=2.0)
    paths = [jax.tree_util.keystr(path) for path, _ in jax.tree_util.tree_leaves_with_path(dist)]
    assert (paths, repr(dist)) == ([".mean", ".delay"], "Waiting(mean=2.0, delay=1.0)")
    assert isinstance(dist, jaxrv.Distribution)
    doubled = jax.tree.map(lambda x: 2 * x, dist)
    dist.sf(3.0)
    with checks.assert_compiles_nothing():
        np.testing.assert_allclose(np.asarray(Waiting(4.0, 2.0).sf(6.0)), np.exp(-1), rtol=1e-6)
    assert doubled.sf(6.0) == Waiting(4.0, 2.0).sf(6.0)


def test_arguments_and_points_broadcast_and_have_gradients():
    mean, delay = np.float32([[1], [2], [3]]), np.float32([0, 0.5])
    x, law = np.float32([1, 2, 3, 4]).reshape(4, 1, 1), stats.expon(delay, mean)

    @jax.jit
    def run(dist, column):
        slopes = jax.grad(lambda dist: dist.quantile(0.5).sum())(dist)
        return dist.cdf(x), column.cdf(x.ravel()), dist.support[0], slopes

    cdf, widened, low, slopes = run(Waiting(mean, delay), Waiting(mean))
    np.testing.assert_allclose(cdf, law.cdf(x), rtol=1e-5)
    np.testing.assert_allclose(widened, stats.expon(0, mean).cdf(x.ravel()), rtol=1e-5)
    np.testing.assert_array_equal(low, law.support()[0])
    np.testing.assert_allclose(slopes.mean, np.full((3, 1), 2 * np.log(2)), rtol=1e-5)
    np.testing.assert_allclose(slopes.delay, [3, 3], rtol=1e-5)


def test_a_batch_is_truncated_transformed_and_tested(key):
    mean = np.float32([1, 3])
    tail = jaxrv.truncate(Waiting(mean), np.float32([[10], [50]]))
    excess = (np.asarray(tail.sample(key, 5000)) - np.float32([[10], [50]])) / mean
    checks.assert_law(excess, stats.expon())
    halved = jaxrv.transform(Waiting(mean), lambda x: x / 2, lambda y: 2 * y)
    np.testing.assert_allclose(halved.sf(mean / 2), np.exp(-1), rtol=1e-5)
    assert jaxrv.goodness_of_fit(excess, Waiting(1.0)).pvalue > checks.FALSE_ALARM


def test_as_a_proposal_and_in_numpyro(key):
    draws, _ = jaxrv.rejection(key, lambda x: -x * x / 2, Waiting(1.0), 20_000, log_bound=0.5)
    checks.assert_law(draws, stats.halfnorm())
    assert jaxrv.interop.to_numpyro(Waiting(1.0)).support is constraints.positive


def test_a_shared_vector(key):
    dist = Tilted(jnp.array([1.0, 0.0, 2.0]), np.log([1, 2]))
    draws = dist.sample(key, 10_000)
    assert (draws.dtype, dist.batch_shape) == (np.int32, (2,))
    for column, weights in zip(draws.T, [[1, 0, 2], [1, 0, 8]], strict=True):
        checks.assert_counts(np.bincount(column), weights)
    assert dist.quantile(0.2).tolist() == [0, 2]
    with pytest.raises(ValueError, match=r"stacked by jax\.vmap"):
        jax.vmap(Tilted)(jnp.ones((2, 3))).sample(key)


def test_a_shared_network_is_trained(key):
    net, x = eqx.nn.MLP(1, 3, 4, 1, key=key), jnp.array([0.0, 1.0])

    @eqx.filter_jit
    @eqx.filter_grad
    def slopes(dist):
        return jaxrv.transform(dist, jnp.negative, jnp.negative).log_prob(0.0).sum()

    dist = Regression(net, x)
    expected = -4 * jax.vmap(net)(x[:, None]).sum(axis=0)
    assert dist.sample(key, 5).shape == (5, 2, 3)
    np.testing.assert_allclose(slopes(dist).net.layers[-1].bias, expected, rtol=1e-5)


def test_a_family_of_vectors(key):
    dist = jaxrv.family(lambda a: jaxrv.Dirichlet(jnp.full(3, a)))(np.float32([1, 2]))
    assert (dist.sample(key, 4).shape, hasattr(dist, "cdf")) == ((4, 2, 3), False)
    x = np.array([0.25, 0.25, 0.5])
    expected = [stats.dirichlet([a] * 3).logpdf(x) for a in (1, 2)]
    np.testing.assert_allclose(dist.log_prob(x), expected, rtol=1e-5)
    with pytest.raises(TypeError, match="univariate"):
        jaxrv.truncate(dist, 0.1)


def test_bad_parameters(key):
    for mean in (-1.0, [1.0, -1.0]):
        with pytest.raises(ValueError, match="rate must be positive"):
            Waiting(mean)
    draws = jax.jit(lambda mean: Waiting(mean).sample(key))(np.float32([1, -1]))
    assert np.isnan(draws).tolist() == [False, True]


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: jaxrv.family(lambda *a: 0), "needs a name"),
        (lambda: jaxrv.family(lambda support: 0), "rename that argument"),
        (lambda: jaxrv.family(lambda a: 0, shared="b"), "shared must name arguments"),
        (lambda: jaxrv.family(lambda a: a)(1.0), "must return a jaxrv distribution"),
        (lambda: Waiting(), "Waiting: missing a required argument"),
        (lambda: Waiting(jnp.sin), r"family\(shared=\('mean',\)\)"),
        (lambda: Waiting([1, 2], [1, 2, 3]), "broadcast"),
        (
            lambda: type("Mine", (jaxrv.Distribution,), {})().sample(jax.random.key(0)),
            "jaxrv.family",
        ),
        (lambda: type("Mine", (jaxrv.Distribution,), {})().log_prob(0.0), "jaxrv.family"),
    ],
)
def test_misuse_says_what_to_do(misuse, message):
    with pytest.raises((TypeError, ValueError), match=message):
        misuse()
