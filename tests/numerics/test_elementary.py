import jax
import mpmath as mp
import numpy as np
from scipy import special

from jaxrv._numerics import elementary
from jaxrv._numerics.probability import Probability
from jaxrv._special import normal_coefficients, normal_tails
from tests.special import fit_normal_quantile


def test_the_float64_logarithm(x64):
    rng = np.random.default_rng(0)
    x = np.concatenate(
        [np.exp(rng.uniform(-708, 709, 10**4)), 1 + rng.normal(size=10**4) ** 9 * 1e-6]
    )
    x = np.append(x, [0, -0.0, -1, 1, np.inf, -np.inf, np.nan])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(jax.jit(elementary.log)(x), np.log(x), rtol=5e-16)


def test_the_logarithm_of_positive_numbers(dtype):
    info = np.finfo(dtype)
    wide = np.exp(np.linspace(np.log(info.tiny) + 1e-3, np.log(info.max) - 1e-3, 10**4))
    steps = 1 + np.arange(-100, 100) * info.epsneg
    x = np.concatenate([wide, np.linspace(0.5, 2, 10**5), steps]).astype(dtype)
    exact = np.log(x.astype(np.longdouble))
    np.testing.assert_allclose(jax.jit(elementary.log_positive)(x), exact, rtol=1.5 * info.eps)


def test_sin_pi(dtype):
    x = np.linspace(-0.5, 0.5, 1001, dtype=dtype)
    exact = [float(mp.sinpi(float(value))) for value in x]
    np.testing.assert_allclose(jax.jit(elementary.sin_pi)(x), exact, rtol=3 * np.finfo(dtype).eps)


def test_the_normal_tail_and_its_inverse(dtype):
    eps = np.finfo(dtype).eps
    log_tail = -np.geomspace(1, 1e30, 4000).astype(dtype)
    z = jax.jit(
        lambda log_tail: normal_tails.normal_quantile(Probability.from_log_tail(log_tail, False))
    )(log_tail)
    exact = special.log_ndtr(np.asarray(z, float))
    np.testing.assert_allclose(exact, log_tail, rtol=10 * eps)
    np.testing.assert_allclose(jax.jit(normal_tails.normal_cdf)(z).log_p, exact, rtol=10 * eps)


def test_the_coefficients_come_from_the_script():
    for name, degree in fit_normal_quantile.DEGREES.items():
        np.testing.assert_allclose(
            getattr(normal_coefficients, name), fit_normal_quantile.fit(degree), rtol=1e-14
        )
