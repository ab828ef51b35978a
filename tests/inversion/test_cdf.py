"""`from_cdf`: continuous, flat and mixed laws, their gradients, and functions that are no CDF."""

import functools
import re

import hypothesis
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import strategies
from jax.lax import logistic as sigmoid
from jax.numpy import exp, inf, where
from jax.scipy.special import ndtr
from scipy import stats

import jaxrv
from jaxrv._random.stream import Stream
from tests import checks
from tests.inversion.densities import HALF_LINE, LINE, UNIT, Case, Mixture, choose

POINT = stats.randint(0, 1)
GOOD = {
    "normal": Case(ndtr, LINE, stats.norm()),
    "narrow and far": Case(lambda x: sigmoid((x - 1000) / 0.01), LINE, stats.logistic(1000, 0.01)),
    "tiny": Case(lambda x: sigmoid(x * 1e20), LINE, stats.logistic(0, 1e-20)),
    "cauchy": Case(lambda x: jnp.arctan2(1, -x) / np.pi, LINE, stats.cauchy()),
    "overflows to 1/2": Case(lambda x: 0.5 + x / jnp.sqrt(8 + 4 * x * x), LINE, stats.t(2)),
    "overflows to NaN": Case(lambda x: exp(x) / (1 + exp(x)), LINE, stats.logistic()),
    "NaN below 0": Case(lambda x: -jnp.expm1(-jnp.sqrt(x)), LINE, stats.weibull_min(0.5)),
    "pole": Case(lambda x: x**0.2, UNIT, stats.powerlaw(0.2)),
    "two modes": Case(
        lambda x: 0.3 * sigmoid(x + 20) + 0.7 * sigmoid(x - 20),
        LINE,
        Mixture((0.3, stats.logistic(-20)), (0.7, stats.logistic(20))),
    ),
    "flat part": Case(
        lambda x: (jnp.clip(x, 0, 1) + jnp.clip(x - 2, 0, 1)) / 2,
        LINE,
        Mixture((0.5, stats.uniform()), (0.5, stats.uniform(2))),
    ),
    "atom inside": Case(
        lambda x: 0.75 * sigmoid(x) + 0.25 * (x >= 1),
        LINE,
        Mixture((0.75, stats.logistic()), (0.25, stats.randint(1, 2))),
    ),
    "atom on the end": Case(
        lambda x: 1 - 0.75 * exp(-x), HALF_LINE, Mixture((0.25, POINT), (0.75, stats.expon()))
    ),
    "steps": Case(lambda x: 1 - 0.9 ** jnp.floor(x), HALF_LINE, stats.geom(0.1)),
    "one point": Case(lambda x: where(x >= 0, 1, 0 * x), LINE, POINT),
}
BAD = {
    "stops at 0.9": Case(lambda x: 0.9 * sigmoid(x), LINE, "does not reach 1: it stops at 0.9"),
    "starts at 0.1": Case(lambda x: 0.1 + 0.9 * sigmoid(x), LINE, "does not fall to 0"),
    "survival": Case(lambda x: sigmoid(-x), LINE, "decreases"),
    "dips": Case(lambda x: x + 0.1 * jnp.sin(4 * np.pi * x), UNIT, "decreases"),
    "narrow dip": Case(
        lambda x: sigmoid(x - 1000) - 0.2 * exp(-50 * (x - 1000) ** 2), LINE, "decreases"
    ),
    "comes down again": Case(jnp.sin, (0, 3), "decreases"),
    "no support": Case(lambda x: 1 - exp(-x), LINE, r"outside \[0, 1\].*`support`"),
    "above 1": Case(lambda x: 2 * x, UNIT, r"outside \[0, 1\]"),
    "NaN inside": Case(lambda x: where(abs(x - 1) < 0.1, jnp.nan, sigmoid(x)), LINE, "NaN"),
    "all NaN": Case(lambda x: x * jnp.nan, LINE, "NaN"),
}
CASES = GOOD | BAD
DRAWS = 5000
LEVELS = np.arange(1, 1024) / 1024


@jax.jit
def _use(index, low, high, u):
    dist, key = jaxrv.from_cdf(choose(index, CASES.values()), (low, high)), jax.random.key(0)
    x, level = dist.quantile(u), Stream.open(key, (DRAWS,), low.dtype).uniform()
    return dist.info, x, dist.cdf(x), dist.sample(key, DRAWS), level.p


def use(name, dtype):
    ends = np.array(CASES[name].support, dtype)
    return jax.device_get(_use(list(CASES).index(name), *ends, LEVELS.astype(dtype)))


@pytest.mark.core
@pytest.mark.parametrize("name", GOOD)
def test_generalised_inverse_to_the_precision_of_the_dtype(name, dtype):
    info, x, cdf, draws, level = use(name, dtype)
    assert info.ok, info.status.message
    rounding, law = 4 * np.finfo(dtype).eps, GOOD[name].law
    assert np.all(cdf >= LEVELS - rounding) and np.all(np.diff(x) >= 0)
    for points, u in ((x, LEVELS), (draws, level)):
        before = np.nextafter(points, -np.inf) - np.finfo(dtype).tiny
        assert np.all(law.cdf(points.astype(float)) >= u - rounding)
        assert np.all(law.cdf(before.astype(float)) <= u + rounding)


def test_flat_parts_give_their_left_end_and_atoms_their_exact_place(dtype):
    _, x, _, draws, _ = use("flat part", dtype)
    assert x[LEVELS == 0.5] == 1
    assert not np.any((draws > 1) & (draws < 2))
    checks.assert_frequency((use("atom inside", dtype)[3] == 1).sum(), DRAWS, 0.25)
    checks.assert_frequency((use("atom on the end", dtype)[3] == 0).sum(), DRAWS, 0.25)
    checks.assert_discrete_law(use("steps", dtype)[3], stats.geom(0.1))


@pytest.mark.parametrize("name", BAD)
def test_failure_says_why(name, dtype):
    info, x, _, draws, _ = use(name, dtype)
    assert re.search(BAD[name].law, info.status.message), info.status.message
    assert np.isnan(x).all() and np.isnan(draws).all()


def logistic(loc=0.0, top=1.0, **options):
    loc, top = jnp.float32(loc), jnp.float32(top)
    return jaxrv.from_cdf(
        lambda x: top / (1 + exp(loc - x)),
        sf=lambda x: 1 - top + top / (1 + exp(x - loc)),
        pdf=lambda x: top / (2 + exp(x - loc) + exp(loc - x)),
        **options,
    )


@hypothesis.given(strategies.floats(-100, 100), strategies.floats(-80, -1))
def test_with_sf_both_tails_are_precise(loc, log_tail):
    dist, tail = logistic(loc), np.exp(np.float32(log_tail))
    law = stats.logistic(float(np.float32(loc)))
    assert float(dist.quantile(tail)) == pytest.approx(law.ppf(float(tail)), abs=3e-5)
    assert float(dist.isf(tail)) == pytest.approx(law.isf(float(tail)), abs=3e-5)


def test_failure_raises_unless_told_not_to(key):
    logistic().sample(key, 2)
    with pytest.raises(jaxrv.SamplingError, match=r"^from_cdf: cdf does not reach 1"):
        logistic(top=0.9)
    with checks.assert_compiles_nothing():
        assert np.isnan(logistic(top=0.9, throw=False).sample(key, 2)).all()
    with pytest.raises(ValueError, match=r"^from_cdf: support must have low < high"):
        logistic(support=(1, 0))


def test_a_wrong_sf_is_refused():
    with pytest.raises(jaxrv.SamplingError, match="sf is not 1 - cdf"):
        jaxrv.from_cdf(ndtr, sf=lambda x: ndtr(-2 * x))


def _normal(x):
    return exp(-x * x / 2) / np.sqrt(2 * np.pi)


def _tabulated(x):
    grid = np.linspace(-7, 7, 300)
    return jnp.interp(x, grid, stats.norm.cdf(grid))


def _opaque(x):
    return jax.lax.stop_gradient(ndtr(x) * 0.99 + (x >= 0.3) * 0.003 + (x >= 1) * 0.007)


PDFS = {  # the CDF, the pdf, and whether it is the derivative
    "right": (ndtr, _normal, True),
    "far": (lambda x: ndtr((x - 1000) * 100), lambda x: 100 * _normal((x - 1000) * 100), True),
    "many atoms": (
        lambda x: (ndtr(x) + ndtr(jnp.floor(x * 300) / 300)) / 2,
        lambda x: _normal(x) / 2,
        True,
    ),
    "a pole": (lambda x: jnp.clip(x, 0, 1) ** 0.1, lambda x: x**-0.9 / 10 * (x < 1), True),
    "an interpolated CDF": (_tabulated, _normal, True),
    "atoms and no autodiff": (_opaque, lambda x: 0.99 * _normal(x), True),
    "not normalised": (ndtr, lambda x: exp(-x * x / 2), False),
    "1% low": (ndtr, lambda x: 0.99 * _normal(x), False),
    "shifted": (ndtr, lambda x: _normal(x - 0.02), False),
    "no Jacobian": (lambda x: ndtr(x / 2), lambda x: _normal(x / 2), False),
    "far, and no Jacobian": (
        lambda x: ndtr((x - 100) * 9),
        lambda x: _normal((x - 100) * 9),
        False,
    ),
    "zero": (ndtr, lambda x: 0 * x, False),
    "wrong in a tail": (ndtr, lambda x: _normal(x) * (x < 2.5), False),
    "wrong, and no autodiff": (_opaque, lambda x: _normal(x / 1.1) / 1.1, False),
}


@jax.jit
def _status_with_pdf(index):
    cdfs, pdfs, _ = zip(*PDFS.values(), strict=True)
    cdf, pdf = (functools.partial(jax.lax.switch, index, group) for group in (cdfs, pdfs))
    return jaxrv.from_cdf(cdf, pdf=pdf).info.status


@pytest.mark.parametrize("name", PDFS)
def test_a_pdf_must_be_the_derivative(name):
    message = _status_with_pdf(list(PDFS).index(name)).message
    assert message.startswith("ok" if PDFS[name][2] else "from_cdf: pdf is not the derivative")


def test_gradients_of_a_mixed_law(dtype):
    """An atom on the moving lower end, an exponential, and an atom that stays at 3."""

    def quantile(parameters, u):
        low, rate, weight = parameters
        cdf = lambda x: 0.9 * (1 - weight * exp(-rate * (x - low))) + 0.1 * (x >= 3)
        return jaxrv.from_cdf(cdf, (low, inf)).quantile(u)

    u, parameters = np.array([0.1, 0.5, 0.9, 0.999], dtype), np.array([1, 1.5, 0.75], dtype)
    smooth = [[1, np.log(left / 0.9 / 0.75) / 1.5**2, 1 / 1.5 / 0.75] for left in (0.4, 0.001)]
    expected = [[1, 0, 0], smooth[0], [0, 0, 0], smooth[1]]
    single = dtype == np.float32
    slopes = jax.jit((jax.jacrev if single else jax.jacfwd)(quantile))(parameters, u)
    np.testing.assert_allclose(slopes, expected, rtol=1e-3 if single else 1e-10)


def test_the_rounding_steps_of_one_minus_a_function_are_no_atoms(key):
    def draws(scale, power):
        return jaxrv.from_cdf(lambda x: 1 - (1 + x / scale) ** -power, (0, jnp.inf)).sample(
            key, 10**4
        )

    run = jax.jit(lambda power: jax.jvp(lambda scale: draws(scale, power), (2.0,), (1.0,)))
    for power in (3.0, 50.0):
        x, slope = run(power)
        np.testing.assert_allclose(slope, x / 2, rtol=1e-4)


def test_an_atom_that_moves_unseen_has_no_gradient():
    def quantile(place):
        return jaxrv.from_cdf(lambda x: (ndtr(x) + (x >= place)) / 2).quantile(np.array([0.1, 0.5]))

    np.testing.assert_array_equal(jax.jit(jax.jacfwd(quantile))(0.3), [0, np.nan])
