"""The laws of the samplers that stand on gamma draws, from the smallest shapes to the largest."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxrv
from tests import checks

# The boost ends at 1, and the acceptance turns to its series for most draws between 30 and 1000.
SHAPES = [1e-3, 0.05, 0.5, 0.999, 1.0, 1.001, 2.5, 30.0, 120.0, 1e3, 1e5, 1e8]
PAIRS = [(0.01, 0.02), (0.3, 0.999), (0.05, 40.0), (2.0, 4.0), (1e6, 0.7), (3e5, 1e6), (1.0, 1e8)]
COUNT = 50_000


def columns(sampler, key, *parameters, **options):
    """Draws with parameters per element, in which neighbours differ: one row for each."""
    return np.asarray(sampler(key, *parameters, (COUNT, len(parameters[0])), **options)).T


class LogGamma:
    """SciPy's loses the lower tail once exp(s) underflows."""

    def __init__(self, a):
        self.a = a

    def cdf(self, s):
        leading = np.exp(self.a * s - special.gammaln(self.a + 1))
        return np.where(s < -600, leading, special.gammainc(self.a, np.exp(s)))

    def sf(self, s):
        return np.where(s < -600, 1 - self.cdf(s), special.gammaincc(self.a, np.exp(s)))


def test_gamma_with_a_shared_shape(dtype, key):
    for seed, a in enumerate(SHAPES):
        draws = jaxrv.gamma(jax.random.fold_in(key, seed), a, 4 * COUNT)
        checks.assert_law(draws, stats.gamma(a))


def test_gamma_with_a_shape_per_element(dtype, key):
    for a, draws in zip(SHAPES, columns(jaxrv.gamma, key, SHAPES), strict=True):
        checks.assert_law(draws, stats.gamma(a))


def test_one_gamma_per_key(key):
    """Small outputs retry as a whole, and not by rows."""
    draw = jax.jit(jax.vmap(jaxrv.gamma, (0, None)))
    for a in (0.3, 1.0, 1e4):
        checks.assert_law(draw(jax.random.split(key, COUNT), a), stats.gamma(a))


def test_loggamma_keeps_what_underflows(dtype, key):
    shapes = [1e-20, 1e-3, 0.5, 1.0, 1e3]
    for a, draws in zip(shapes, columns(jaxrv.loggamma, key, shapes), strict=True):
        assert np.isfinite(draws).all()
        checks.assert_law(draws, LogGamma(a))


@pytest.mark.parametrize("method", ["auto", "inversion"])
def test_a_scale_rescues_draws_that_underflow(method, key):
    draws = jaxrv.gamma(key, 0.01, COUNT, scale=1e30, method=method)
    checks.assert_law(draws, stats.gamma(0.01, scale=1e30))


@pytest.mark.parametrize(
    ("method", "shapes"), [("exponential_sum", [1, 2, 7, 150]), ("normal_squares", [0.5, 1, 60.5])]
)
def test_sums(method, shapes, dtype, key):
    """A product of 150 uniforms would underflow in float32."""
    rows = columns(jaxrv.gamma, key, shapes, rate=3.0, method=method)
    for a, draws in zip(shapes, rows, strict=True):
        checks.assert_law(draws, stats.gamma(a, scale=1 / 3))


def test_a_method_says_what_it_cannot_draw(key):
    with pytest.raises(ValueError, match=r'a must be a whole number .*"auto" takes any.*got 2\.5'):
        jaxrv.gamma(key, 2.5, method="exponential_sum")
    with pytest.raises(ValueError, match=r"df must be a multiple of 2 .*got 3\.0"):
        jaxrv.chisquare(key, 3, method="exponential_sum")
    with pytest.raises(ValueError, match=r"a must be a multiple of 0\.5 from 0\.5 to 50000"):
        jaxrv.gamma(key, 1e9, method="normal_squares")
    with pytest.raises(ValueError, match="method must be one of 'auto', 'inversion', 'exact', "):
        jaxrv.beta(key, 1, 1, method="exponential_sum")


def test_beta(dtype, key):
    for pair, draws in zip(PAIRS, columns(jaxrv.beta, key, *np.transpose(PAIRS)), strict=True):
        checks.assert_law(draws, stats.beta(*pair))


def test_f(key):
    pairs = [(0.1, 0.2), (1.0, 1.999), (2.0, 30.0), (1e6, 0.7), (3e5, 1e6)]
    for pair, draws in zip(pairs, columns(jaxrv.f, key, *np.transpose(pairs)), strict=True):
        checks.assert_law(draws, stats.f(*pair))


def test_t(key):
    degrees = [0.05, 1.0, 1.999, 2.0, 30.0, 1e8]
    for df, draws in zip(degrees, columns(jaxrv.t, key, degrees), strict=True):
        checks.assert_law(draws, stats.t(df))


def test_dirichlet(key):
    alpha = np.array([[0.01, 0.02, 0.005], [0.5, 2.0, 30.0], [1e5, 1e5, 0.3]])
    draws = np.asarray(jaxrv.dirichlet(key, alpha, (COUNT, 3)))
    np.testing.assert_allclose(draws.sum(-1), 1, atol=3e-7)
    for row, column in np.ndindex(alpha.shape):
        a = alpha[row, column]
        checks.assert_law(draws[:, row, column], stats.beta(a, alpha[row].sum() - a))
    checks.assert_independent(draws[:, 1, 0] / draws[:, 1, :2].sum(-1), draws[:, 1, 2])


def test_tiny_shapes_choose_a_corner_in_proportion(key):
    """Their exponents overflow, and must not tie."""
    tiny = np.array([1.5e-38, 4.5e-38])
    for draws in (jaxrv.beta(key, *tiny, COUNT), jaxrv.dirichlet(key, tiny, COUNT)[:, 0]):
        assert np.isin(draws, [0, 1]).all()
        checks.assert_frequency(draws.sum(), COUNT, 0.25)


def test_small_beta_has_no_false_peak(key):
    draws = np.asarray(jaxrv.beta(key, 0.01, 0.01, checks.DRAWS))
    assert not np.isnan(draws).any()
    checks.assert_frequency(np.sum((draws > 0.4) & (draws < 0.6)), draws.size, 0.003999)


def test_large_gamma_has_its_variance(key):
    draws = np.asarray(jaxrv.gamma(key, 1e8, 4 * COUNT), float)
    checks.assert_mean((draws - 1e8) ** 2, 1e8)


def test_bad_traced_shapes_spoil_only_themselves(key):
    draw = jax.jit(jaxrv.gamma)
    draws = draw(key, jnp.array([2, np.nan, -1, np.inf, -1e-30]))
    np.testing.assert_array_equal(draws, [draw(key, jnp.full(5, 2, "float32"))[0], *[np.nan] * 4])
    assert draws[0] > 0
