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


@pytest.mark.core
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


@pytest.mark.parametrize("step", [0.1, -2])
@pytest.mark.parametrize("to_whole", [jnp.round, jnp.floor, jnp.ceil])
def test_an_inverse_may_round_to_the_atoms(step, to_whole, key):
    margin = {jnp.floor: 1e-3, jnp.ceil: -1e-3}.get(to_whole, 0)
    dist = jaxrv.transform(
        jaxrv.Geometric(0.5), lambda k: step * k, lambda y: to_whole(y / step + margin)
    )
    atoms, masses = step * np.arange(1, 60), 0.5 ** np.arange(1, 60)
    y = step * np.array([1.3, 2, 2.6, 4, 5.4])
    exact = (atoms <= y[:, None] + 1e-9) @ masses
    np.testing.assert_allclose(dist.cdf(y), exact, rtol=1e-5)
    draws = jaxrv.truncate(dist, *sorted(y[[2, 4]])).sample(key, 10_000)
    checks.assert_counts(np.bincount(np.rint(draws / step).astype(int)), [0, 0, 0, 4, 2, 1])


def test_an_inverse_that_only_looks_atoms_up_gives_no_cdf():
    table = jnp.array([1.0, 2.0, 4.0, 8.0])
    dist = jaxrv.transform(
        jaxrv.Discrete(np.ones(4)), lambda k: table[k], lambda y: jnp.argmax(table == y)
    )
    np.testing.assert_allclose(np.exp(dist.log_prob([4.0, 5.0])), [0.25, 0], rtol=1e-6)
    with pytest.raises(TypeError, match="between the atoms"):
        dist.cdf(5.0)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_atoms_of_a_mixed_law_are_kept(sign, dtype):
    """Mass 0.2 at the lower end, 0.3 at 0.001, and the rest exponential."""
    base = jaxrv.from_cdf(lambda x: 0.2 + 0.3 * (x >= 1e-3) - 0.5 * jnp.expm1(-x), (0, jnp.inf))
    dist = jaxrv.transform(base, lambda x: 1 + sign * x, lambda y: sign * (y - 1))
    x = np.array([0, 1e-3, 0.5], dtype)
    at_most, atom = np.array([0.2, 0.5, 0.5]) - 0.5 * np.expm1(-x), np.array([0.2, 0.3, 0])
    exact = at_most if sign > 0 else 1 - at_most + atom
    np.testing.assert_allclose(dist.cdf(1 + sign * x), exact, rtol=1e-5)


def test_an_inverse_that_fails_on_part_of_the_range_is_refused():
    with pytest.raises(ValueError, match="must give back x"):
        jaxrv.transform(jaxrv.Normal(), lambda x: x**3, lambda y: y ** (1 / 3))


def test_a_map_that_steps_back_as_it_saturates_is_still_monotone():
    loc, scale = np.array([[0, 3, 5, 6], [5, 2, 0.5, 1]], np.float32)
    dist = jaxrv.transform(jaxrv.Normal(loc, scale), jnp.tanh, jnp.arctanh)
    np.testing.assert_allclose(dist.cdf(0.5), stats.norm.cdf(np.arctanh(0.5), loc, scale), 1e-4)


def test_a_float32_law_stays_so_with_x64_on_and_can_be_truncated(x64, key):
    dist = jaxrv.transform(jaxrv.Normal(np.float32(0)), jnp.exp, jnp.log)
    part, law = jaxrv.truncate(dist, 1, 2), stats.truncnorm(0, np.log(2))
    assert part.dtype == np.float32
    checks.assert_law(np.log(part.sample(key, 10_000)), law)
    np.testing.assert_allclose(part.quantile(np.float64(0.3)), np.exp(law.ppf(0.3)), 1e-6)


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
