"""`expect`, and the moments that come from it. The contract suite checks the closed forms."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from jax.experimental import checkify
from scipy import special, stats

import jaxrv

INF, NAN = np.inf, np.nan


def close(actual, expected, rtol=1e-5, atol=1e-6):
    np.testing.assert_allclose(np.asarray(actual), expected, rtol, atol)


def moments(dist):
    return dist.mean, dist.variance


@pytest.mark.core
def test_smooth_functions_jumps_and_poles(dtype):
    def f(x):
        window = (x > 0.3) & (x < 0.32)
        real = [x**4, jnp.exp(3 * x), x > 5, window, jnp.maximum(x, 0), jnp.log(abs(x)), 1 / x]
        return {"real": jnp.stack(real), "wave": jnp.exp(1j * (x + 1))}

    result, law = jaxrv.Normal().expect(f), stats.norm
    exact = [3, np.exp(4.5), law.sf(5), law.cdf(0.32) - law.cdf(0.3), law.pdf(0)]
    rtol = 1e-5 if dtype == np.float32 else 1e-10
    close(result["real"], [*exact, -(np.euler_gamma + np.log(2)) / 2, NAN], rtol, 0)
    close(result["wave"], np.exp(1j - 0.5), rtol, 0)
    assert result["real"].dtype == dtype


def test_a_moment_that_diverges_is_never_finite():
    b = np.array([0.5, 1, 1.02, 1.5, 2, 2.05, 3, 50])
    same = jaxrv.transform(jaxrv.Pareto(b), lambda x: x)
    exact = stats.pareto(b).stats()
    close(moments(same), exact, atol=0)
    close(moments(jaxrv.Pareto(b)), exact, atol=0)
    close(moments(jaxrv.StudentT(np.array([1, 2, 3]))), [[NAN, 0, 0], [NAN, INF, 3]])

    def f(x):
        return x, abs(x), -x * x, abs(x) / jnp.log(2 + abs(x)), jnp.cos(x)

    plain, size, square, slow, wave = jaxrv.Cauchy().expect(f)
    close([plain, size, square, wave], [NAN, INF, -INF, np.exp(-1)])
    assert not np.isfinite(slow)


@pytest.mark.sweep
def test_closed_forms_that_could_cancel():
    k = [0.3, 1.01, 8.0, 1e4]
    with mpmath.workdps(40):
        gammas = [[mpmath.gamma(1 + mpmath.mpf(n) / x) for n in (1, 2)] for x in k]
        exact = [float(second - first**2) for first, second in gammas]
    close(jaxrv.Weibull(k).variance, exact, atol=0)
    close(jaxrv.Dirichlet([1, 2, 1e8]).variance, [1e-16, 2e-16, 3e-16], atol=0)
    excess = np.sqrt(np.pi / 8) * special.erfcx(0.5 / 2**0.5)
    exact = [[0.5 + excess, 1e4], [0.5 - 0.5 * excess - excess**2, 2.5e-9]]
    close(moments(jaxrv.RayleighBridge(np.array([0.5, 1e4]))), exact, atol=0)


def test_a_field_called_mean_wins():
    @jaxrv.family
    def Spread(mean, variance):
        return jaxrv.Uniform(mean, mean + variance)

    dist = Spread([1.0, 2.0], 6.0)
    assert dist.variance == 6
    close(jaxrv.interop.to_numpyro(dist).mean, [4, 5])
    close(dist.expect(lambda x: x), [4, 5])
    with pytest.raises(AttributeError, match="immutable"):
        jaxrv.Normal().mean = 1


def test_gradients_see_jumps_and_flag_those_that_move():
    def run(loc, scale, strike):
        def f(x):
            return jnp.stack([x > 1, jnp.maximum(x - strike, 0), x * x])

        return jaxrv.Logistic(loc, scale).expect(f)

    law = stats.logistic(0.5, 2)
    edge, bend = law.pdf(1), 0.25 * law.sf(1) + np.log1p(np.exp(-0.25))
    exact = [[edge, law.sf(1), 1], [edge / 4, bend, 4 * np.pi**2 / 3], [0, -law.sf(1), 0]]
    close(jax.jit(jax.jacfwd(run, (0, 1, 2)))(0.5, 2.0, 1.0), exact)

    def share(height, strike):
        return jaxrv.Uniform().expect(lambda x: height * (x > strike))

    error, slopes = jax.jit(checkify.checkify(jax.grad(share, (0, 1))))(2.0, 0.3)
    close(slopes, [0.7, NAN])
    assert "a jump of f moves" in error.get()


def test_a_point_that_underflows_keeps_the_gradient():
    value, slope = jax.jvp(lambda a: jaxrv.Power(a).expect(jnp.sqrt), (0.1,), (1.0,))
    close([value, slope], [0.1 / 0.6, 0.5 / 0.6**2])


def test_second_derivatives_are_right_or_flagged():
    def mean(high, corner):
        return jaxrv.Uniform(0.0, high).expect(lambda x: jnp.maximum(x, corner) ** 3)

    bend = jax.jit(jax.jacfwd(jax.jacfwd(mean)))
    close([bend(2.0, -1.0), bend(2.0, 0.7)], [3, NAN])


def test_sums_over_the_integers():
    p = np.array([0.6, 0.5, 1e-3, 1e-7])
    square, power, odd = jaxrv.Geometric(p).expect(lambda k: (k * k, 2.0**k, k % 2))
    close(square, (2 - p) / p**2)
    assert not np.isfinite(power[1:]).any()
    close([power[0], *odd[:3]], [6, *1 / (2 - p[:3])])


def test_gradients_of_discrete_laws_are_exact():
    prizes = jnp.array([2.0, 7.0])
    slope = jax.grad(lambda p: jaxrv.Bernoulli(p).expect(lambda k: prizes[k]).sum())
    close(jax.jit(slope)(jnp.array([0, 0.3, 1])), 5)

    def table(logits):
        return jaxrv.Discrete(jnp.exp(logits)).expect(lambda k: k**2)

    slopes = jax.jit(jax.grad(table))(jnp.array([0.1, 0.2, 0.3, 0.4]))
    close(slopes, [-0.8295, -0.6804, 0.0316, 1.4782], atol=1e-4)
    close(jaxrv.Discrete([0, 1, 1]).expect(jnp.log), np.log(2) / 2)


def test_gradients_across_a_gap():
    def far_apart(w):
        return jaxrv.Mixture(jnp.array([1 - w, w]), jaxrv.Uniform([0, 30], [1, 31]))

    def means(w):
        steps = jaxrv.from_cdf(lambda x: (1 - w) * x.clip(0, 1) + w * (x - 30).clip(0, 1), (0, 31))
        jump = jaxrv.from_quantile(lambda u: w * u + (u > 0.3))
        return far_apart(w).expect(lambda x: x), steps.mean, jump.mean

    close(jax.jit(lambda w: jax.jvp(means, (w,), (1.0,)))(0.3), [[9.5, 9.5, 0.85], [30, 30, 0.5]])


@pytest.mark.sweep
def test_a_truncated_law():
    lower, upper = np.array([1.0, -INF, 30.0]), np.array([2.0, 0.0, INF])
    close(
        moments(jaxrv.truncate(jaxrv.Laplace(), lower, upper)),
        [[2 - 1 / np.expm1(1), -1, 31], [stats.truncexpon(1).var(), 1, 1]],
    )


@pytest.mark.sweep
def test_laws_from_a_density_or_a_mass_function():
    def student(df):
        return moments(jaxrv.from_logpdf(lambda x: -(df + 1) / 2 * jnp.log1p((x - 1) ** 2 / df)))

    run = jax.jit(student)
    close([run(df) for df in (1.0, 2.0, 2.5, 30.0)], [[NAN, NAN], [1, INF], [1, 5], [1, 30 / 28]])
    run = jax.jit(lambda a: moments(jaxrv.from_logpmf(lambda k: -a * jnp.log(k), (1, INF))))
    for a in (2.0, 2.5, 4.0, 8.0):
        close(run(a), stats.zipf(a).stats(), atol=0)


@pytest.mark.sweep
def test_the_gradient_across_a_valley_of_a_density():
    def mean(w, far):
        def logpdf(x):
            return jnp.logaddexp(jnp.log1p(-w) - x * x / 2, jnp.log(w) - (x - far) ** 2 / 2)

        return jaxrv.from_logpdf(logpdf).mean

    slope = jax.jit(jax.grad(mean))
    close([slope(0.3, far) for far in (2.0, 8.0, 30.0)], [2, 8, 30], rtol=5e-5)


@pytest.mark.sweep
def test_the_poisson_law_at_any_rate():
    lam = np.array([0, 1e-3, 3, 1e4, 1e9], np.float32)
    run = jax.jit(
        lambda lam: jax.jvp(lambda x: jaxrv.Poisson(x).expect(jnp.square), (lam,), (lam**0,))
    )
    value, slope = run(lam)
    close(value, lam * (lam + 1))
    close(slope[:4], 2 * lam[:4] + 1, rtol=1e-4)


def test_what_cannot_be_done_says_so():
    with pytest.raises(TypeError, match=r"Normal\.expect: f must be traceable"):
        jaxrv.Normal().expect(lambda x: 1 if x > 0 else 0)
    with pytest.raises(TypeError, match="no formula for its mean"):
        _ = jaxrv.transform(jaxrv.Dirichlet([1, 1]), jnp.sum).mean
