"""Gradients of means of draws: right, or NaN where mass moves in a way that no draw can show."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify
from jax.numpy import exp, inf, log, log1p, logaddexp, where
from jax.scipy.special import ndtr
from scipy import stats

import jaxrv
from tests import checks

LEAPS = r"a parameter moves mass across a gap.*jaxrv\.expectation"


def _two_normals(x, w, m):
    return logaddexp(log1p(-w) - x**2 / 2, log(w) - (x - m) ** 2 / 2)


def _two_normals_cdf(x, w, m):
    return (1 - w) * ndtr(x) + w * ndtr(x - m)


def _two_boxes_cdf(x, w, gap):
    return (1 - w) * jnp.clip(x, 0, 1) + w * jnp.clip(x - 1 - gap, 0, 1)


FUNCTIONS = {
    "from_logpdf": {
        "normals": _two_normals,
        "scaled": lambda x, s, m: logaddexp(-((x / s) ** 2) / 2, -(((x - m) / s) ** 2) / 2),
        "quartic": lambda x, a, b: a * x**2 - x**4 + b * x,
        "gap": lambda x, a, b: where((abs(x) > 2) | (abs(x) < 1), a * x - b * x * x, -inf),
        "step": lambda x, a, b: a * (x > 0) - (x / b) ** 2 / 2,
    },
    "from_cdf": {
        "normals": _two_normals_cdf,
        "boxes": _two_boxes_cdf,
        "censored": lambda x, m, s: ndtr((x - m) / s) * (x >= 0),
        "exponential": lambda x, a, rate: -jnp.expm1(-rate * jnp.maximum(x, 0)),
        "cauchy": lambda x, m, s: 0.5 + jnp.arctan((x - m) / s) / np.pi,
    },
    "from_quantile": {
        "boxes": lambda u, w, gap: where(u > 1 - w, 2 + gap - (1 - u) / w, u / (1 - w)),
        "logistic": lambda u, m, s: m + s * (log(u) - log1p(-u)),
        "fixed gap": lambda u, a, gap: a * u + gap * (u > 0.3),
    },
}
FUNCTIONS["truncate"] = FUNCTIONS["from_quantile"]


@functools.partial(jax.jit, static_argnums=0)
def _derivatives(method, index, parameters, key):
    """Of the mean of the draws: in reverse mode, and then forward."""
    functions = list(FUNCTIONS[method].values())

    def mean(parameters):
        function = lambda x: jax.lax.switch(index, functions, x, *parameters)
        if method == "truncate":
            return jaxrv.truncate(jaxrv.from_quantile(function), -20, 40).sample(key, 4000).mean()
        return getattr(jaxrv, method)(function).sample(key, 4000).mean()

    return checkify.checkify(lambda p: jax.jvp(jax.grad(mean), (p,), (jnp.ones(2),)))(parameters)


def derivatives(method, name, *parameters):
    """The message, and for several keys the gradient, and the Hessian times (1, 1)."""
    index, keys = list(FUNCTIONS[method]).index(name), jax.random.split(jax.random.key(0), 16)
    runs = [_derivatives(method, index, np.float32(parameters), key) for key in keys]
    first, second = np.swapaxes([results for _, results in runs], 0, 1)
    return runs[0][0].get(), first, second


@pytest.mark.parametrize(
    ("method", "name", "parameters", "slopes", "curvatures"),
    [
        *(
            (method, "normals", (0.3, m), (m, 0.3), (1, 1))
            for method in ("from_logpdf", "from_cdf")
            for m in (2, 5)
        ),
        ("from_logpdf", "scaled", (1, 30), (0, 0.5), (0, 0)),
        ("from_cdf", "exponential", (0, 2), (0, -1 / 4), (0, 1 / 4)),
        ("truncate", "logistic", (1, 1), (1, 0), (0, 0)),
        ("from_quantile", "fixed gap", (1, 1), (0.5, 0.7), (0, 0)),
    ],
)
def test_two_derivatives_are_right_where_draws_can_show_them(
    method, name, parameters, slopes, curvatures
):
    message, first, second = derivatives(method, name, *parameters)
    assert message is None
    for k in range(2):
        checks.assert_mean(first[:, k], slopes[k], 1e-4)
        checks.assert_mean(second[:, k], curvatures[k], 1e-3)


def test_the_tilt_of_a_double_well():
    """The slope of the mean is the mean square."""
    checks.assert_mean(derivatives("from_logpdf", "quartic", 2, 0)[1][:, 1], 0.832745)
    assert np.isnan(derivatives("from_logpdf", "quartic", 8, 0)[1][:, 1]).all()


def test_the_rounding_steps_of_a_heavy_tail_are_no_gaps():
    message, first, _ = derivatives("from_cdf", "cauchy", 3, 0.01)
    assert message is None
    assert np.isfinite(first).all()


@pytest.mark.parametrize("method", ["from_logpdf", "from_cdf"])
@pytest.mark.parametrize(("weight", "place"), [(0.3, 30), (0.3, 9), (0.001, 30), (0.5, 1000)])
def test_a_weight_has_no_gradient_across_a_valley_but_a_place_has(method, weight, place):
    message, first, _ = derivatives(method, "normals", weight, place)
    assert re.search(f"^{method}: {LEAPS}", message)
    assert np.isnan(first[:, 0]).all()
    checks.assert_mean(first[:, 1], weight)


@pytest.mark.parametrize(
    ("method", "name", "parameters", "cause"),
    [
        ("from_logpdf", "gap", (0, 0.5), LEAPS),
        ("from_cdf", "boxes", (0.3, 0.1), LEAPS),
        ("truncate", "boxes", (0.3, 0.1), "the interval holds a gap.*each part"),
        ("from_quantile", "boxes", (0.3, 0.1), "a jump of quantile moves.*Sample the parts"),
    ],
)
def test_mass_that_crosses_a_gap(method, name, parameters, cause):
    message, first, second = derivatives(method, name, *parameters)
    assert re.search(f"^{method}: {cause}", message)
    assert np.isnan(first[:, 0]).all()
    assert np.isnan(second[:, 0]).all()


@pytest.mark.parametrize(
    ("method", "name", "parameters", "slope"),
    [
        ("from_logpdf", "step", (1, 1), 4 * stats.norm.pdf(0) * exp(1) / (1 + exp(1)) ** 2),
        ("from_cdf", "boxes", (0.3, 0), 1),
        ("from_cdf", "censored", (0.5, 1), stats.norm.cdf(0.5)),
        ("truncate", "boxes", (0.3, 0), 1),
    ],
)
def test_mass_that_crosses_a_jump_or_an_atom_has_one_derivative(method, name, parameters, slope):
    message, first, second = derivatives(method, name, *parameters)
    assert re.search(f"^{method}: .*an atom or a jump.*second derivatives", message)
    checks.assert_mean(first[:, 0], slope, 1e-4)
    assert np.isnan(second[:, 0]).all()
