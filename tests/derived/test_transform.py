import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrv
from tests import checks


def box_muller(u):
    radius, angle = jnp.sqrt(-2 * jnp.log(u[0])), 2 * jnp.pi * u[1]
    return radius * jnp.array([jnp.cos(angle), jnp.sin(angle)])


def box_muller_inverse(z):
    return jnp.array([jnp.exp(-(z @ z) / 2), jnp.arctan2(z[1], z[0]) / (2 * jnp.pi) % 1])


def test_box_muller_gives_two_independent_normals(dtype, key):
    dist = jaxrv.transform(jaxrv.Uniform(np.zeros(2), 1), box_muller, box_muller_inverse)
    z = np.asarray(dist.sample(key, 100_000))
    checks.assert_law(z, stats.norm())
    checks.assert_independent(*z.T)
    exact = stats.norm.logpdf(z[:100].astype(float)).sum(axis=1)
    np.testing.assert_allclose(dist.log_prob(z[:100]), exact, rtol=200 * np.finfo(dtype).eps)
    with pytest.raises(AttributeError, match="one number to one number"):
        dist.cdf(z)


def test_location_and_scale_rules_in_both_directions():
    y, u = np.array([-9, -1, 0.5, 1.5, 4, 9]), np.array([0, 0.01, 0.4, 0.99, 1])

    @jax.jit
    def methods(scale):
        dist = jaxrv.transform(
            jaxrv.Exponential(), lambda x: 1 + scale * x, lambda y: (y - 1) / scale
        )
        return dist.log_prob(y), dist.cdf(y), dist.quantile(u)

    law = stats.expon(1, 2)
    rising = law.logpdf(y), law.cdf(y), law.ppf(u)
    falling = law.logpdf(2 - y), law.sf(2 - y), 2 - law.isf(u)
    for scale, expected in ((2.0, rising), (-2.0, falling)):
        for actual, exact in zip(methods(scale), expected, strict=True):
            np.testing.assert_allclose(actual, exact, rtol=1e-5)


def test_points_outside_the_range_have_no_density_and_no_nan_gradient():
    """The inverse, a square, is defined there and would lead back into the support."""

    def log_prob(rate):
        return jaxrv.transform(jaxrv.Exponential(rate), jnp.sqrt, jnp.square).log_prob(
            jnp.array([-1.0, 1.0])
        )

    np.testing.assert_allclose(jax.jit(log_prob)(2.0), [-np.inf, np.log(4) - 2], rtol=1e-6)
    np.testing.assert_allclose(
        jax.jit(jax.grad(lambda rate: log_prob(rate)[1]))(2.0), -0.5, rtol=1e-6
    )


def test_array_parameters_are_a_batch_for_a_scalar_map_and_a_point_for_others(key):
    base = jaxrv.Normal([0.0, 1.0, 2.0])
    each = jaxrv.transform(base, jnp.exp, jnp.log)
    assert (each.batch_shape, each.event_shape) == ((3,), ())
    np.testing.assert_allclose(each.cdf(2.0), stats.norm([0, 1, 2]).cdf(np.log(2)), rtol=1e-5)
    centred = jaxrv.transform(base, lambda x: x - x.mean())
    assert (centred.batch_shape, centred.event_shape) == ((), (3,))
    checks.assert_law(centred.sample(key, 10_000)[:, 0], stats.norm(-1, np.sqrt(2 / 3)))
    checks.assert_law(jaxrv.transform(base, jnp.sum).sample(key, 10_000), stats.norm(3, np.sqrt(3)))


def test_a_discrete_law_has_no_jacobian_and_keeps_its_atoms(key):
    dist = jaxrv.transform(jaxrv.Geometric(0.5), lambda k: -0.1 * k, lambda y: -10 * y)
    y = dist.quantile(np.array([0.05, 0.125, 0.126, 0.3, 0.9]))
    np.testing.assert_allclose(y, [-0.5, -0.4, -0.3, -0.2, -0.1], rtol=1e-6)
    np.testing.assert_allclose(np.exp(dist.log_prob(y)), 0.5 ** np.arange(5, 0, -1), rtol=1e-5)
    np.testing.assert_allclose(dist.cdf(y), 0.5 ** np.arange(4, -1, -1), rtol=1e-5)
    assert np.all(dist.log_prob(y + 0.03) == -np.inf)
    draws = np.rint(-10 * jaxrv.truncate(dist, y[0], y[3]).sample(key, 10_000)).astype(int)
    checks.assert_counts(np.bincount(draws, minlength=6), [0, 0, 4, 2, 1, 0])


def test_maps_whose_formula_breaks_down_at_an_end():
    logit = lambda y: jnp.log(y / (1 - y))
    share = jaxrv.transform(jaxrv.Normal(), lambda x: jnp.exp(x) / (1 + jnp.exp(x)), logit)
    np.testing.assert_array_equal(share.support, [0, 1])
    for forward, inverse, slope in [(jnp.square, jnp.sqrt, 20), (jnp.log, jnp.exp, 0.1)]:
        dist = jaxrv.transform(jaxrv.Normal(10), forward, inverse)
        np.testing.assert_allclose(
            dist.log_prob(forward(10.0)), stats.norm.logpdf(0) - np.log(slope), rtol=1e-5
        )
        with pytest.raises(TypeError, match="Truncate"):
            dist.cdf(1.0)


def test_integer_maps_of_an_unbounded_count(key):
    doubled = jaxrv.transform(jaxrv.Geometric(0.5), lambda k: 2 * k, lambda y: y / 2)
    np.testing.assert_array_equal(doubled.support, [2, np.inf])
    np.testing.assert_allclose(doubled.cdf([1, 2, 5]), [0, 0.5, 0.75], rtol=1e-6)
    draws = jaxrv.truncate(doubled, 2, 8).sample(key, 10_000)
    checks.assert_counts(np.bincount(draws, minlength=9), [0, 0, 0, 0, 4, 0, 2, 0, 1])


def test_indexing_a_captured_array_is_still_elementwise():
    table = jnp.array([1.0, 2.0])
    for forward in (lambda x: table[0] + table[1] * x, lambda x: jnp.interp(x, table, table)):
        assert jaxrv.transform(jaxrv.Normal(np.zeros(3)), forward).batch_shape == (3,)


def test_what_cannot_be_offered_says_what_to_do(key):
    squared = jaxrv.transform(jaxrv.Normal(), jnp.square)
    checks.assert_law(squared.sample(key, 10_000), stats.chi2(1))
    for call in (
        squared.log_prob,
        squared.cdf,
        squared.quantile,
        lambda x: jaxrv.truncate(squared, x),
    ):
        with pytest.raises(TypeError, match=r"transform\(dist, forward, inverse\)"):
            call(0.5)
    with pytest.raises(ValueError, match="not one-to-one"):
        jaxrv.transform(jaxrv.Normal(), jnp.square, jnp.sqrt)
    assert np.isnan(
        jax.jit(lambda s: jaxrv.transform(jaxrv.Normal(0, s), jnp.square, jnp.sqrt).log_prob(1))(
            1.0
        )
    )

    reciprocal = jaxrv.transform(jaxrv.Cauchy(), jnp.reciprocal, jnp.reciprocal)
    np.testing.assert_allclose(
        reciprocal.log_prob([-2, 0.5]), stats.cauchy.logpdf([-2, 0.5]), rtol=1e-5
    )
    with pytest.raises(TypeError, match="neither increasing nor decreasing"):
        reciprocal.cdf(1.0)
