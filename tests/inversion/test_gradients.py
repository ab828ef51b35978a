"""The derivatives of `from_logpdf`, against differences of SciPy's quantile functions."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify
from jax.numpy import inf, log, log1p, where
from scipy import integrate, stats

import jaxrv
from jaxrv._core.closure import Closure
from jaxrv._inversion.implicit import attach_implicit_gradient
from tests import checks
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


RIGHT = {
    "normal": Family(_normal, stats.norm, (0, 1)),
    "far normal": Family(_normal, stats.norm, (30, 0.5)),
    "kink": Family(lambda x, a, b: -abs(x - a) / b, stats.laplace, (0.7, 2)),
    "cauchy": Family(lambda x, a, b: -log1p(((x - a) / b) ** 2), stats.cauchy, (0.7, 2)),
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
}
UNSEEN = {
    "a jump": Family(_exponential, None, (0.5, 2)),
    "a jump in two halves": Family(lambda x, a, b: jnp.sign(x - a) - x * x / b, None, (0.5, 2)),
    "a jump at 0": Family(_exponential, None, (0, 2), breakpoint=1.0),
    "a pole at 0": Family(_two_poles, None, (0, 2), breakpoint=1.0),
}
FAMILIES = RIGHT | UNSEEN


def _quantiles(parameters, index, fixed, moving):
    """The ends and the breakpoint are `fixed`, or the parameter that `moving` numbers from 1."""
    low, high, point = jnp.where(moving > 0, parameters[moving - 1], fixed)
    logpdf = choose(index, FAMILIES.values(), *parameters)
    dist = jaxrv.from_logpdf(logpdf, (low, high), breakpoints=point)
    return dist.quantile(LEVELS.astype(fixed.dtype))


_JACOBIANS = {
    "float32": jax.jit(jax.jacrev(_quantiles)),
    "float64": jax.jit(jax.jacfwd(_quantiles)),
}


def jacobian(name, dtype):
    family = FAMILIES[name]
    places = (*family.ends, family.breakpoint)
    moving = np.array([{"a": 1, "b": 2}.get(place, 0) for place in places])
    fixed = np.array([0 if isinstance(place, str) else place for place in places], dtype)
    parameters = np.array(family.parameters, dtype)
    return np.asarray(_JACOBIANS[dtype.name](parameters, list(FAMILIES).index(name), fixed, moving))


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


def test_a_corner_anywhere_has_the_right_slope_and_no_second_derivative():
    """Far out, the score's jump is large beside its usual size."""

    def log_normalizer(corner):
        hinge = lambda x: -x * x / 2 - jnp.maximum(x - corner, 0)
        return jaxrv.from_logpdf(hinge).info.log_normalizer

    corners = np.linspace(-2, 2.5, 46, dtype=np.float32)
    first, second = jax.jit(jax.vmap(jax.value_and_grad(jax.grad(log_normalizer))))(corners)
    beyond = np.exp(corners + 0.5) * stats.norm.sf(corners + 1)
    np.testing.assert_allclose(first, beyond / (beyond + stats.norm.cdf(corners)), rtol=1e-4)
    assert np.isnan(second).all()


def test_second_derivatives_pass_a_corner_whose_place_is_given():
    def log_normalizer(loc, rate):
        logpdf = lambda x: -rate * abs(x - loc)
        return jaxrv.from_logpdf(logpdf, breakpoints=loc).info.log_normalizer

    hessian = jax.jit(jax.hessian(lambda pair: log_normalizer(*pair)))(np.float32([1.5, 2]))
    np.testing.assert_allclose(hessian, [[0, 0], [0, 0.25]], atol=1e-3)


def test_a_tangent_that_overflows_far_out_spoils_nothing():
    def quartile(scale):
        return jaxrv.from_logpdf(lambda x: -log1p((x / scale) ** 2)).quantile(0.75)

    slopes = jax.jit(jax.vmap(jax.jacfwd(quartile)))(np.float32([1e-4, 0.3, 1, 1000]))
    np.testing.assert_allclose(slopes, 1, rtol=1e-4)


def quartic(theta):
    return jaxrv.from_logpdf(lambda x: theta * x**2 - x**4)


def quartic_mean(function, upto=6):
    weight = lambda x: np.exp(2 * x**2 - x**4)
    total = integrate.quad(weight, -6, 6)[0]
    return integrate.quad(lambda x: function(x) * weight(x), -6, upto)[0] / total


def test_quartic_under_jit_vmap_and_grad(key):
    def loss(theta, key):
        dist = quartic(theta)
        return jnp.mean(dist.sample(key, (10_000,)) ** 2), dist.info.log_normalizer

    run = jax.jit(jax.vmap(jax.value_and_grad(loss, has_aux=True)))
    (squares, log_normalizer), slopes = run(np.full(50, 2.0), jax.random.split(key, 50))
    np.testing.assert_allclose(log_normalizer, 1.679926, atol=2e-6)
    checks.assert_mean(squares, 0.832745)
    checks.assert_mean(slopes, 0.389280)


def test_cdf_log_prob_and_normaliser_with_second_derivatives():
    def values(theta):
        dist = quartic(theta)
        return dist.cdf(np.float32([-1.9, 0.3])), dist.log_prob(0.3), dist.info.log_normalizer

    def slopes(theta):
        return jax.jvp(values, (theta,), (1.0,))[1]

    first, second = jax.jit(lambda theta: jax.jvp(slopes, (theta,), (1.0,)))(2.0)
    mean = quartic_mean(lambda x: x * x)
    variance = quartic_mean(lambda x: (x * x - mean) ** 2)
    scores = (lambda x: x * x - mean, lambda x: (x * x - mean) ** 2 - variance)
    rest = ((0.09 - mean, mean), (-variance, variance))
    for actual, score, expected in zip((first, second), scores, rest, strict=True):
        np.testing.assert_allclose(actual[0], [quartic_mean(score, x) for x in (-1.9, 0.3)], 1e-4)
        np.testing.assert_allclose(actual[1:], expected, 1e-4)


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
