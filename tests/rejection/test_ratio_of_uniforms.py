import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrv
from tests import checks
from tests.rejection.problems import one_of

N = 100_000
ROOT = np.sqrt(2 / np.e).item()
WORKED = {
    "cauchy": (lambda x: -jnp.log1p(x**2), (1, -1, 1), np.pi / 4, stats.cauchy(), np.pi),
    "normal": (lambda x: -(x**2) / 2, (1, -ROOT, ROOT), 0.730571, stats.norm(), np.sqrt(2 * np.pi)),
}


class TwoModes:
    def logpdf(self, x):
        return jnp.logaddexp(np.log(3 / 7) - (x + 20) ** 2 / 2, -((x - 20) ** 2) / 2)

    def cdf(self, x):
        return 0.3 * stats.norm.cdf(x + 20) + 0.7 * stats.norm.cdf(x - 20)

    def sf(self, x):
        return 0.3 * stats.norm.sf(x + 20) + 0.7 * stats.norm.sf(x - 20)


@pytest.mark.parametrize("name", WORKED)
def test_worked_examples_with_the_box_given(name, key):
    logpdf, box, acceptance, law, integral = WORKED[name]
    samples, info = jaxrv.ratio_of_uniforms(key, logpdf, N, box=box)
    checks.assert_law(samples, law)
    checks.assert_frequency(N, info.proposals, acceptance)
    np.testing.assert_allclose(info.box, box, rtol=1e-6)
    assert abs(info.log_normalizer - np.log(integral)) < checks.SIGMAS * info.log_normalizer_stderr

    u_max, v_min, v_max = box
    for small in ((0.95, v_min, v_max), (u_max, v_min, 0.8), (u_max, 0, v_max)):
        with pytest.raises(jaxrv.SamplingError, match="box is too small"):
            jaxrv.ratio_of_uniforms(key, logpdf, N, box=small)


@pytest.mark.core
def test_the_box_is_found(dtype, key):
    line, half = (-np.inf, np.inf), (0.0, np.inf)
    cases = [  # logpdf, support, and either the law and the least acceptance, or a message
        (WORKED["cauchy"][0], line, stats.cauchy(), 0.77),
        (WORKED["normal"][0], line, stats.norm(), 0.72),
        (lambda x: 249 * jnp.log(x) - x, half, stats.gamma(250), 0.7),
        (lambda x: -x, half, stats.expon(), 0.66),
        (lambda x: 0 * x, (2.0, 5.0), stats.uniform(2, 3), 0.49),
        (lambda x: -(((x - 1000) / 0.01) ** 2) / 2, line, stats.norm(1000, 0.01), 0.7),
        (TwoModes().logpdf, line, TwoModes(), 0.05),
        (lambda x: -0.75 * jnp.log1p(x**2), line, "tails are too heavy", None),
        (lambda x: -0.5 * jnp.log(x) - x, half, "unbounded", None),
        (lambda x: jnp.log(x) - x, line, "support", None),
        (lambda x: -x, (1.0, 0.0), "low < high", None),
    ]

    @jax.jit
    def solve(index, support):
        logpdf = one_of(index, [case[0] for case in cases])
        return jaxrv.ratio_of_uniforms(key, logpdf, N, support=support)

    for index, (_, support, law, acceptance) in enumerate(cases):
        samples, info = solve(index, support)
        if isinstance(law, str):
            assert law in info.message, index
            assert np.isnan(samples).all()
            continue
        assert info.message == "ok", index
        assert info.acceptance_rate > acceptance, index
        assert np.isfinite(info.box).all()
        checks.assert_law(samples, law)
        if index < len(WORKED):
            np.testing.assert_allclose(info.box, list(WORKED.values())[index][1], rtol=0.01)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"box": (1, 1)}, TypeError, r"box must be \(u_max, v_min, v_max\)"),
        ({"box": (1, 1, 2)}, ValueError, "v_min <= 0"),
        ({"support": (1, 1)}, ValueError, "support"),
        ({"support": 0}, TypeError, r"\(low, high\)"),
        ({"center": np.nan}, ValueError, "center must be finite"),
    ],
)
def test_bad_arguments(arguments, error, message, key):
    with pytest.raises(error, match=f"^ratio_of_uniforms: .*{message}"):
        jaxrv.ratio_of_uniforms(key, jnp.sin, **arguments)
