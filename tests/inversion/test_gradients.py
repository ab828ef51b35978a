"""The derivatives of `from_logpdf`, against differences of SciPy's quantile functions."""

from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify
from jax.numpy import inf, log, log1p, where
from scipy import integrate, stats

import jaxrv
from jaxrv._base.closure import Closure
from jaxrv._inversion.logpdf.derivative.implicit import attach_implicit_gradient
from tests.inversion.densities import choose

LEVELS = np.append([0.001, 0.003, 0.01, 0.5, 0.99, 0.997, 0.999], np.linspace(0.02, 0.98, 20))


class Family(NamedTuple):
    function: object  # of x, a and b
    law: object  # of a and b
    parameters: tuple
    ends: tuple = (-inf, inf)  # "a" and "b" stand for the parameters
    breakpoint: object = 0.0


def _normal(x, a, b):
    return -(((x - a) / b) ** 2) / 2


def _exponential(x, a, b):
    return where(x > a, -x / b, -inf)


def _two_poles(x, a, b):
    return -log(abs(x - a)) / 2 - abs(x - a) / b


def _step(a, b):
    return stats.rv_histogram(([1, b], [0, a, 1]), density=True)


def _fixed_pole(x, a, b):
    return (b - 1) * log(abs(x - 0.5)) - abs(x - 0.5) / a


def _cauchy(x, a, b):
    return -log1p(((x - a) / b) ** 2)


def _laplace(x, a, b):
    return -abs(x - a) / b


RIGHT = {
    "normal": Family(_normal, stats.norm, (0, 1)),
    "far normal": Family(_normal, stats.norm, (30, 0.5)),
    "kink": Family(_laplace, stats.laplace, (0.7, 2)),
    "cauchy": Family(_cauchy, stats.cauchy, (0.7, 2)),
    "poles that change": Family(
        lambda x, a, b: (a - 1) * log(x) + (b - 1) * log1p(-x), stats.beta, (0.3, 0.6), (0, 1)
    ),
    "ends that move": Family(
        lambda x, a, b: -x * x / 2, stats.truncnorm, (-0.7, 2), ends=("a", "b")
    ),
    "a pole that moves": Family(
        lambda x, a, b: (b - 1) * log(x - a) - x,
        lambda a, b: stats.gamma(b, a),
        (0, 0.4),
        ends=("a", inf),
    ),
    "heavy tail": Family(
        lambda x, a, b: -(b + 1) * log(x), lambda a, b: stats.pareto(b, 0, a), (1.5, 2), ("a", inf)
    ),
    "a jump that moves": Family(
        lambda x, a, b: log(where(x > a, b, 1)), _step, (0.3, 3), (0, 1), breakpoint="a"
    ),
    "a jump that stays": Family(
        lambda x, a, b: where(x > 0.5, -x * a * b, -inf),
        lambda a, b: stats.expon(0.5, 1 / a / b),
        (0.5, 2),
    ),
    "a jump of no height": Family(
        lambda x, a, b: log(where(x > 0.3, b, a)), lambda a, b: _step(0.3, b / a), (1, 1), (0, 1)
    ),
    "a breakpoint that moves off a pole": Family(
        _fixed_pole, lambda a, b: stats.dgamma(b, 0.5, a), (0.5, 0.6), breakpoint="a"
    ),
}
UNSEEN = {
    "a jump": Family(_exponential, None, (0.5, 2)),
    "a jump in two halves": Family(lambda x, a, b: jnp.sign(x - a) - x * x / b, None, (0.5, 2)),
    "a jump at 0": Family(_exponential, None, (0, 2), breakpoint=1.0),
    "a pole at 0": Family(_two_poles, None, (0, 2), breakpoint=1.0),
}
CUT_POLES = {
    "by an end": Family(_fixed_pole, None, (0.5, 0.6), ends=("a", inf)),
    "by a jump": Family(
        lambda x, a, b: -log(abs(x)) / 2 - b * x * x + (x > a), None, (0, 1), breakpoint="a"
    ),
}
FAMILIES = RIGHT | UNSEEN | CUT_POLES


def _build(families, parameters, index, fixed, moving):
    """The ends and the breakpoint are `fixed`, or the parameter that `moving` numbers from 1."""
    low, high, point = jnp.where(moving > 0, parameters[moving - 1], fixed)
    logpdf = choose(index, families.values(), *parameters)
    return jaxrv.from_logpdf(logpdf, (low, high), breakpoints=point)


def _arguments(families, name, dtype=np.float32):
    family = families[name]
    places = (*family.ends, family.breakpoint)
    moving = np.array([{"a": 1, "b": 2}.get(place, 0) for place in places])
    fixed = np.array([0 if isinstance(place, str) else place for place in places], dtype)
    return np.array(family.parameters, dtype), list(families).index(name), fixed, moving


def _quantiles(parameters, *case):
    return _build(FAMILIES, parameters, *case).quantile(LEVELS.astype(parameters.dtype))


_JACOBIANS = {
    "float32": jax.jit(jax.jacrev(_quantiles)),
    "float64": jax.jit(jax.jacfwd(_quantiles)),
}


def jacobian(name, dtype):
    return np.asarray(_JACOBIANS[dtype.name](*_arguments(FAMILIES, name, dtype)))


@pytest.mark.core
@pytest.mark.parametrize("name", RIGHT)
def test_quantile_has_the_implicit_derivative(name, dtype):
    law, at, step = RIGHT[name].law, np.array(RIGHT[name].parameters), 1e-5
    ahead, behind = ([law(*(at + h * e)).ppf(LEVELS) for e in np.eye(2)] for h in (step, -step))
    exact = (np.array(ahead) - behind).T / (2 * step)
    size = abs(exact) + np.median(abs(exact), axis=0) / 100  # a derivative can pass through 0
    assert np.max(abs(jacobian(name, dtype) - exact) / size) < (
        1e-3 if dtype == "float32" else 1e-5
    )


@pytest.mark.parametrize("name", UNSEEN)
def test_a_gradient_that_cannot_be_right_is_nan(name, dtype):
    assert np.isnan(jacobian(name, dtype)).all()


@pytest.mark.parametrize("name", CUT_POLES)
def test_the_infinite_derivative_in_a_place_that_cuts_a_pole_is_nan(name, dtype):
    assert np.isnan(jacobian(name, dtype)[:, 0]).all()


TWICE = {
    "quartic": Family(lambda x, a, b: a * x**2 - b * x**4, None, (2, 1)),
    "hinge": Family(
        lambda x, a, b: -x * x / 2 - jnp.maximum(x - a, 0), None, (0, 1), breakpoint=7.0
    ),
    "given corner": Family(_laplace, None, (1.5, 2), breakpoint="a"),
    "cauchy": Family(_cauchy, None, (0, 1)),
}
POINTS = np.float32([-1.9, 0.3])


@jax.jit
def _two_derivatives(parameters, *case):
    """In forward mode and then in reverse, of the normaliser, a density and the CDF."""

    def values(parameters):
        dist = _build(TWICE, parameters, *case)
        return jnp.stack([dist.info.log_normalizer, dist.log_prob(0.3), *dist.cdf(POINTS)])

    def slopes(parameters):
        return (jax.jacfwd(values)(parameters),) * 2

    return jax.jacrev(slopes, has_aux=True)(parameters)[::-1]


def derivatives(name, *parameters):
    given, *case = _arguments(TWICE, name)
    return jax.device_get(_two_derivatives(np.float32(parameters or given), *case))


def test_a_corner_anywhere_has_the_right_slope_and_no_second_derivative():
    """Far out, the score's jump is large beside its usual size."""
    for corner in np.linspace(-2, 2.5, 46):
        first, second = derivatives("hinge", corner, 1)
        beyond = np.exp(corner + 0.5) * stats.norm.sf(corner + 1)
        assert first[0, 0] == pytest.approx(beyond / (beyond + stats.norm.cdf(corner)), rel=1e-4)
        assert np.isnan(second[0, 0, 0])


def test_second_derivatives_pass_a_corner_whose_place_is_given():
    np.testing.assert_allclose(derivatives("given corner")[1][0], [[0, 0], [0, -0.25]], atol=1e-3)


@pytest.mark.parametrize("scale", [1e-4, 0.3, 1, 1000])
def test_a_tangent_that_overflows_far_out_spoils_nothing(scale):
    in_scale = derivatives("cauchy", 0, scale)[0][:, 1]
    assert in_scale[0] == pytest.approx(1 / scale, rel=1e-4)
    np.testing.assert_allclose(in_scale[2:], -POINTS / (scale**2 + POINTS**2) / np.pi, rtol=1e-3)


def quartic_mean(function, upto=6):
    weight = lambda x: np.exp(2 * x**2 - x**4)
    total = integrate.quad(weight, -6, 6)[0]
    return integrate.quad(lambda x: function(x) * weight(x), -6, upto)[0] / total


def test_cdf_log_prob_and_normaliser_with_second_derivatives():
    first, second = derivatives("quartic")
    mean = quartic_mean(lambda x: x * x)
    variance = quartic_mean(lambda x: (x * x - mean) ** 2)
    scores = (lambda x: x * x - mean, lambda x: (x * x - mean) ** 2 - variance)
    rest = ((mean, 0.09 - mean), (variance, -variance))
    for actual, score, expected in zip((first[:, 0], second[:, 0, 0]), scores, rest, strict=True):
        np.testing.assert_allclose(actual[2:], [quartic_mean(score, x) for x in POINTS], 1e-4)
        np.testing.assert_allclose(actual[:2], expected, 1e-4)


def test_reverse_mode_through_a_default_diffrax_solve():
    """y(1) = t exp(-x), which the solver's custom_vjp hides from forward mode."""

    def results(t):
        def logpdf(x):
            term = diffrax.ODETerm(lambda time, y, x: -x * y)
            y = diffrax.diffeqsolve(term, diffrax.Tsit5(), 0, 1, 0.1, t, args=x).ys[0]
            return -((y - 0.5) ** 2) / 0.02

        dist = jaxrv.from_logpdf(logpdf, (0, 3))
        return jnp.stack([dist.quantile(0.5), dist.log_prob(1.0)])

    weight = lambda x: np.exp(-((1.5 * np.exp(-x) - 0.5) ** 2) / 0.02)
    score = lambda x: -(1.5 * np.exp(-x) - 0.5) * np.exp(-x) / 0.01
    mean = integrate.quad(lambda x: score(x) * weight(x), 0, 3)[0] / integrate.quad(weight, 0, 3)[0]
    slopes = jax.jit(jax.jacrev(results))(1.5)
    np.testing.assert_allclose(slopes, [0.666627, score(1.0) - mean], rtol=1e-4)


def test_draws_made_elsewhere_get_the_gradient_and_reveal_their_peaks():
    """The search alone would miss the spike."""

    def attach(shift, x):
        spike = lambda x: 1e3 * jnp.exp(-(((x - 2.123 - shift) * 1e3) ** 2) / 2)
        logpdf = Closure.scalar("test", "logpdf", lambda x: log(jnp.exp(-x * x / 2) + spike(x)))
        return attach_implicit_gradient(logpdf, -inf, inf, x)

    x = np.float32([-1, np.nan, 2.1225, 2.124])
    spike, rest = stats.norm(2.123, 1e-3).pdf(x), stats.norm.pdf(x)
    expected = np.nan_to_num(spike / (spike + rest))
    np.testing.assert_allclose(jax.jit(jax.jacfwd(attach))(0.0, x), expected, atol=2e-3)
    assert "while" not in jax.jit(attach).lower(0.0, x).as_text()


@pytest.mark.parametrize(
    "build",
    [
        lambda rate: jaxrv.from_logpdf(lambda x: -rate * x, (rate, inf)),
        lambda rate: jaxrv.from_cdf(lambda x: -jnp.expm1(-rate * x), (rate, inf)),
    ],
    ids=["from_logpdf", "from_cdf"],
)
def test_gradient_lowers_everywhere_under_strict_settings(build, key):
    slope = jax.jit(jax.grad(lambda rate: build(rate).sample(key, 2**16).sum()))
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        exported = jax.export.export(slope, platforms=["cpu", "cuda", "rocm", "tpu"])(2.0)
        assert "callback" not in exported.mlir_module()
        assert jax.eval_shape(checkify.checkify(slope), 2.0)[1].shape == ()

    def on_each_device(rates):
        return jax.grad(lambda rate: build(rate).sample(key))(rates[0])[None]

    mesh, spec = jax.make_mesh((4,), ("i",), (jax.sharding.AxisType.Auto,)), jax.P("i")
    sharded = jax.shard_map(on_each_device, mesh=mesh, in_specs=spec, out_specs=spec)
    assert jax.eval_shape(sharded, np.ones(4, np.float32)).shape == (4,)
