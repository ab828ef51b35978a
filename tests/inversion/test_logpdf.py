"""`from_logpdf`: accuracy, failures, and use as a distribution."""

import re

import hypothesis
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import strategies
from jax.experimental import checkify
from scipy import stats

import jaxrv
from jaxrv._base.closure import Closure
from jaxrv._inversion.mode import find_peak
from jaxrv._random.stream import Stream
from tests import checks
from tests.inversion.densities import BAD, GOOD, choose

CASES = GOOD | BAD
DRAWS = 2**16  # enough for the buckets
TAILS = np.append(np.geomspace(1e-28, 1e-3, 500), np.linspace(1e-3, 0.5, 4000)[1:])


@jax.jit
def _use(index, low, high, tails):
    dist, key = jaxrv.from_logpdf(choose(index, CASES.values()), (low, high)), jax.random.key(0)
    x = jnp.stack([dist.quantile(tails), dist.isf(tails)])
    level = Stream.open(key, (DRAWS,), low.dtype).uniform()
    return dist.info, x, dist.cdf(x), dist.sample(key, DRAWS), level.tail, level.upper


def use(name, dtype):
    ends = np.array(CASES[name].support, dtype)
    return jax.device_get(_use(list(CASES).index(name), *ends, TAILS.astype(dtype)))


def u_error(law, x, tail, upper):
    """How far the level is from those of the floats on either side of x."""
    tiny = np.finfo(x.dtype).tiny
    with np.errstate(all="ignore"):
        around = (np.nextafter(x, -np.inf) - tiny, np.nextafter(x, np.inf) + tiny)
        a, b = ((law.sf if upper else law.cdf)(y.astype(float)) for y in around)
    return np.maximum(0, np.maximum(np.minimum(a, b) - tail, tail - np.maximum(a, b)))


@pytest.mark.core
@pytest.mark.parametrize("name", GOOD)
def test_within_tolerance(name, dtype):
    case, single = GOOD[name], dtype == np.float32
    info, x, cdf, draws, tail, upper = use(name, dtype)
    tol, tails = 1e-6 if single else 1e-10, TAILS.astype(dtype)
    assert info.ok, info.status.message
    assert info.u_error <= tol

    errors = np.array([u_error(case.law, x[side], tails, side) for side in (0, 1)])
    allowed = tol + (info.rounding_error if single and case.noisy else 0)
    assert errors.max() <= allowed < 1e-3
    assert errors.max() <= 2 * (info.u_error + info.rounding_error) + 1e-14  # SciPy's own error
    assert u_error(case.law, x.ravel(), cdf.ravel(), False).max() <= allowed
    for side in (False, True):
        chosen = np.flatnonzero(upper == side)[:10_000]
        assert u_error(case.law, draws[chosen], tail[chosen], side).max() <= allowed
    assert np.all((draws >= case.support[0]) & (draws <= case.support[1]))
    assert np.all(x[0, 1:] >= x[0, :-1]) and np.all(x[1, 1:] <= x[1, :-1])
    if case.tails:
        assert np.all(errors <= tails * tol * np.where(tails > 10 * tol**2, 200, 10_000))


@pytest.mark.parametrize("name", BAD)
def test_failure_says_why(name, dtype):
    info, x, cdf, draws, *_ = use(name, dtype)
    assert not info.ok
    assert re.search(BAD[name].law, info.status.message), info.status.message
    assert np.isnan(x).all() and np.isnan(cdf).all() and np.isnan(draws).all()


def test_no_draw_in_a_gap(dtype):
    _, x, _, draws, *_ = use("gap", dtype)
    x = np.append(x, draws)
    assert not np.any((x > 1) & (x < 2))


def test_narrow_normal_needs_no_hint(dtype):
    assert use("narrow and far", dtype)[1][0, -1] == pytest.approx(1000, abs=1e-4)


def test_a_shift_of_the_log_density_changes_no_draw(x64):
    plain, up, down = (use(name, np.float64) for name in ("normal", "shifted up", "shifted down"))
    for shift, shifted in ((1e4, up), (-1e4, down)):
        np.testing.assert_allclose(shifted[3], plain[3], rtol=0, atol=1e-9)
        assert shifted[0].log_normalizer == pytest.approx(shift + np.log(2 * np.pi) / 2, abs=1e-10)


def spike_and_pole(loc=0.0, scale=1.0, spike=6.123, pole=2.5, **options):
    """Equal parts of a normal, a spike and a two-sided pole. Every call has the same program."""
    loc, scale, spike, pole = (jnp.float32(value) for value in (loc, scale, spike, pole))

    def logpdf(x):
        normal = jnp.exp(-(((x - loc) / scale) ** 2) / 2) / scale
        narrow = jnp.exp(-(((x - spike) / 1e-3) ** 2) / 2) / 1e-3
        return jnp.log(normal + narrow + jnp.exp(-abs(x - pole)) / jnp.sqrt(2 * abs(x - pole)))

    return jaxrv.from_logpdf(logpdf, **{"center": spike, "breakpoints": [pole], **options})


def spike_and_pole_cdf(x, loc=0.0, scale=1.0, spike=6.123, pole=2.5):
    loc, scale, spike, pole = (float(np.float32(value)) for value in (loc, scale, spike, pole))
    laws = stats.norm(loc, scale), stats.norm(spike, 1e-3), stats.dgamma(0.5, pole)
    return sum(law.cdf(np.asarray(x, float)) for law in laws) / 3


@hypothesis.given(
    strategies.floats(-30, 30), strategies.floats(0.1, 30), *[strategies.floats(-8, 8)] * 2
)
def test_center_finds_a_spike_and_breakpoints_take_a_pole(loc, scale, spike, pole):
    hypothesis.assume(abs(spike - pole) > 0.01)  # or no power law holds beside the pole
    dist, x = spike_and_pole(loc, scale, spike, pole), np.linspace(-40, 40, 97, dtype=np.float32)
    x += np.float32(0.0321)
    expected = spike_and_pole_cdf(x, loc, scale, spike, pole)
    allowed = 1e-6 + float(dist.info.rounding_error)
    assert allowed < 1e-3
    np.testing.assert_allclose(dist.cdf(x), expected, rtol=0, atol=allowed)


def test_log_prob_is_normalised():
    dist, x = spike_and_pole(), np.array([-3, 0.1, 2.4, 6.123, np.inf], np.float32)
    laws = stats.norm(), stats.norm(float(x[3]), 1e-3), stats.dgamma(0.5, 2.5)
    density = sum(law.pdf(x[:-1]) for law in laws) / 3
    np.testing.assert_allclose(dist.log_prob(x), [*np.log(density), -np.inf], atol=2e-5)


def test_second_call_compiles_nothing(key):
    spike_and_pole().sample(key, 3)
    with checks.assert_compiles_nothing():
        spike_and_pole(1.0, 2.0, tol=1e-4).sample(key, 3)


def test_a_looser_tolerance_is_met_and_reported():
    dist, u = spike_and_pole(tol=1e-3), np.linspace(0.001, 0.3, 97, dtype=np.float32)
    error = abs(spike_and_pole_cdf(dist.quantile(u)) - u).max()
    assert error <= dist.info.u_error <= 1e-3


def test_sharded_draws_are_the_same_draws(key):
    dist = spike_and_pole()
    whole = np.asarray(dist.sample(key, DRAWS))
    with jax.set_mesh(jax.make_mesh((4,), ("i",))):
        sharded = dist.sample(key, DRAWS, out_sharding=jax.P("i"))
    assert sharded.sharding.spec == jax.P("i")
    np.testing.assert_allclose(np.asarray(sharded), whole, rtol=1e-6, atol=1e-7)


def test_failure_raises_unless_told_not_to(key):
    with pytest.raises(jaxrv.SamplingError, match=r"^from_logpdf: .* x = 2\.5.*`breakpoints`"):
        spike_and_pole(breakpoints=[jnp.float32(1)])
    with pytest.raises(jaxrv.SamplingError, match=r"float32.*`tol`"):
        spike_and_pole(tol=1e-9)
    dist = spike_and_pole(breakpoints=[1.0], throw=False)
    assert not dist.info.ok
    error, draws = checkify.checkify(lambda dist: dist.sample(key, 3))(dist)
    assert "`breakpoints`" in error.get()
    assert np.isnan(draws).all()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"support": (1, 1)}, ValueError, "support must have low < high"),
        ({"support": (0, np.nan)}, ValueError, "support must have low < high"),
        ({"support": (1e40, np.inf)}, ValueError, "float32, whose range"),
        ({"resolution": 0}, ValueError, "resolution must be from 1"),
        ({"support": 3}, TypeError, r"support must be \(low, high\)"),
        ({"support": ([0, 1], 2)}, ValueError, "one number.*vmap"),
        ({"tol": 0}, ValueError, "tol must be above 0"),
        ({"center": np.inf}, ValueError, "center must be finite"),
        ({"center": "mode"}, TypeError, "center must be a real number"),
        ({"breakpoints": [[1.0]]}, ValueError, "breakpoints must be a number or a list"),
        ({"max_intervals": 0}, ValueError, "max_intervals must be from 1"),
        ({"logpdf": lambda x: x * jnp.ones(2)}, TypeError, "one real number"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=f"^from_logpdf: .*{message}"):
        jaxrv.from_logpdf(**{"logpdf": lambda x: -x * x, **options})


def test_truncation_is_exact_however_far_out(key):
    dist = spike_and_pole()
    x = np.array([5.0, 5.5, 6.1, 6.5, 7.0], np.float32)
    whole = spike_and_pole_cdf(x)
    expected = (whole - whole[0]) / (whole[-1] - whole[0])
    np.testing.assert_allclose(jaxrv.truncate(dist, 5.0, 7.0).cdf(x), expected, atol=1e-5)

    draws = np.asarray(jaxrv.truncate(dist, 80.0, 81.0).sample(key, 50_000))
    assert np.all((draws > 80) & (draws <= 81))
    moments = (-np.diff(stats.gamma(a, 2.5).sf([80, 81]))[0] for a in (1.5, 0.5))
    checks.assert_mean(draws, 2.5 + 0.5 * next(moments) / next(moments))
    with pytest.raises(ValueError, match="no mass"):
        jaxrv.truncate(dist, 800.0, 900.0)  # where the function itself has underflowed


def test_under_vmap_one_failure_leaves_the_others_right(key):
    def build(rate, high):
        return jaxrv.from_logpdf(lambda x: -rate * x, (0, high))

    @jax.jit
    def run(rates, highs):
        batch = jax.vmap(build)(rates, highs)
        step = lambda _, dist: (None, dist.sample(key, 1000))
        return batch, jax.lax.scan(step, None, batch)[1]

    batch, draws = run(np.array([2.0, -1.0, np.nan, 1.0, 8.0]), np.array([np.inf] * 3 + [-1, 99]))
    np.testing.assert_array_equal(batch.info.ok, [True, False, False, False, True])
    assert "3 of 5 failed" in batch.info.status.message
    assert np.isnan(draws[1:4]).all()
    checks.assert_law(draws[0], stats.expon(scale=0.5))
    np.testing.assert_allclose(draws[0], 4 * draws[4], rtol=2e-4)
    with pytest.raises(ValueError, match=r"under jax\.vmap"):
        batch.sample(key)


def test_find_peak():
    modes = {
        "normal": (0, 1),
        "narrow and far": (1000, 0.01),
        "huge": (3e20, 1e20),
        "two modes": (20, 1),
        "spike on a slope": (3, 0.05),
        "starts at 5": (5, 0.5),
        "far tail": (100, 0.005),
    }

    @jax.jit
    def find(index, low, high):
        logpdf = choose(index, [GOOD[name] for name in modes])
        return find_peak(Closure.scalar("test", "logpdf", logpdf), low, high)

    for index, (name, (mode, width)) in enumerate(modes.items()):
        peak = jax.device_get(find(index, *np.array(GOOD[name].support, np.float32)))
        assert abs(peak.mode - mode) < 0.01 * width, name
        assert peak.width == pytest.approx(width, rel=0.01), name
        assert peak.log_density == pytest.approx(float(GOOD[name].function(peak.mode)), abs=1e-5)
