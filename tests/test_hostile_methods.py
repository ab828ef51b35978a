"""Hostile values and empty shapes, into rejection, estimates, tables and vector laws.

Each call gives the right answer or the documented failure. The values are traced, so that a method
compiles once.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import jaxrv
from tests import checks
from tests.catalogue import LAWS, SAMPLERS
from tests.hostile import hostile_values, is_refused

N = 1000
KEY = 0


def hostile(size=None, dtype=np.float32):
    values = st.sampled_from(hostile_values(dtype))
    return values if size is None else st.lists(values, min_size=size, max_size=size).map(np.array)


def bell(loc, scale):
    return lambda x: -(((x - loc) / scale) ** 2) / 2


def _from_envelope(key, loc, scale):
    hat = jaxrv.envelope(bell(loc, scale))
    return jaxrv.rejection(key, bell(loc, scale), hat, N, log_bound=hat.log_bound)


HOSTILE_TARGETS = {  # each draws from Normal(loc, scale)
    "rejection": lambda key, m, s: jaxrv.rejection(key, bell(m, s), jaxrv.Cauchy(m, s), N),
    "posterior": lambda key, m, s: jaxrv.posterior(
        key, jaxrv.Normal(m, s * 2**0.5), bell(m, s * 2**0.5), N
    ),
    "ratio_of_uniforms": lambda key, m, s: jaxrv.ratio_of_uniforms(key, bell(m, s), N),
    "envelope": _from_envelope,
}
HOSTILE_PROPOSALS = {  # each draws from Normal(0, 1)
    "found bound": lambda key, m, s, _: jaxrv.rejection(key, bell(0, 1), jaxrv.Normal(m, s), N),
    "given bound": lambda key, m, s, bound: jaxrv.rejection(
        key, bell(0, 1), jaxrv.Normal(m, s), N, log_bound=bound + jnp.log(s)
    ),
    "given box": lambda key, m, s, height: jaxrv.ratio_of_uniforms(
        key, bell(0, 1), N, center=m, box=(height, -s, s)
    ),
}
_jitted = functools.cache(jax.jit)


def assert_normal_or_failed(draws, info, loc, scale):
    if info.ok:
        checks.assert_law(draws, stats.norm(float(loc), abs(float(scale))))
    else:
        assert np.isnan(draws[-1])
        assert info.message != "ok"


@pytest.mark.parametrize("name", HOSTILE_TARGETS)
@settings(max_examples=150)
@given(loc=hostile(), scale=hostile())
def test_targets(name, loc, scale):
    draws, info = _jitted(HOSTILE_TARGETS[name])(jax.random.key(KEY), loc, scale)
    if 0 < abs(scale) < 1e-35:  # the target's own x - loc is flushed to 0 across its bulk
        return
    assert_normal_or_failed(draws, info, loc, scale)
    assert info.ok or not (1e-20 < scale < 1e31 and abs(loc) < 100 * float(scale))


@pytest.mark.parametrize("name", HOSTILE_PROPOSALS)
@settings(max_examples=300)
@given(loc=hostile(), scale=hostile(), level=st.just(np.float32(1)) | hostile())
def test_proposals(name, loc, scale, level):
    method = _jitted(HOSTILE_PROPOSALS[name])
    assert_normal_or_failed(*method(jax.random.key(KEY), loc, scale, level), 0, 1)


@pytest.mark.parametrize("name", HOSTILE_PROPOSALS)
def test_a_proposal_narrower_than_the_floats_is_reported(name, key):
    method, one = _jitted(HOSTILE_PROPOSALS[name]), np.float32(1)
    for scale in np.float32([1e-30, 1e-20, 1e-10]):
        assert not method(key, one, scale, one)[1].ok
    assert method(key, 0 * one, 1.05 * one, one)[1].ok


@jax.jit
def _estimates(key, loc, scale):
    def simulate(key):
        z = jaxrv.normal(key)
        return z, loc + scale * z

    return jaxrv.monte_carlo(key, simulate, N, batch_size=64)


@settings(max_examples=150)
@given(loc=hostile(), scale=hostile())
def test_monte_carlo(loc, scale):
    result = jax.device_get(_estimates(jax.random.key(KEY), loc, scale))
    (z, mean), (z_error, error) = np.array([result.mean, result.stderr], float)
    loc, scale = float(loc), float(scale)
    if not np.isfinite(loc + scale) or abs(loc) + 2 * abs(scale) > 3.4e38:
        assert not np.isfinite([mean, error]).any()
        return
    rounding = 2e-7 * abs(loc) + 1e-37
    assert mean == pytest.approx(loc + scale * z, rel=1e-4, abs=rounding)
    assert error == pytest.approx(abs(scale) * z_error, rel=1e-4, abs=rounding)


@given(samples=hostile(3))
def test_expectation(samples):
    mean = jaxrv.expectation(lambda x: x / 4, samples, jaxrv.Laplace().log_prob)
    with np.errstate(all="ignore"):
        exact = samples.astype(float).mean() / 4 if np.isfinite(samples).all() else np.nan
    np.testing.assert_allclose(mean, exact, atol=1e-37 + 1e-7 * np.nan_to_num(abs(samples)).max())


@given(value=hostile())
def test_goodness_of_fit(value):
    for dist in (jaxrv.Exponential(), jaxrv.Bernoulli(0.5)):
        if np.isnan(value):
            with pytest.raises(ValueError, match="NaN"):
                jaxrv.goodness_of_fit(np.full(200, value), dist)
        else:
            assert jaxrv.goodness_of_fit(np.full(200, value), dist).pvalue < 1e-20


def _normalized(weights):
    weights = np.where(weights < np.finfo(weights.dtype).tiny, 0, weights.astype(float))
    return weights / weights.max() / (weights / weights.max()).sum()


def _softmax(logits):
    if np.any(logits == np.inf):
        return (logits == np.inf) / np.sum(logits == np.inf)
    with np.errstate(over="ignore"):
        return special.softmax(logits.astype(float))


def _first_without_replacement(key, logits):
    batch = jnp.broadcast_to(logits, (N, 3)) if isinstance(logits, jax.Array) else [logits] * N
    return jaxrv.categorical(key, batch, shape=(1, N), replace=False)


TABLES = {
    "Discrete": (lambda key, w: jaxrv.Discrete(w).sample(key, N), _normalized),
    "choice": (lambda key, w: jaxrv.choice(key, 3, N, p=w), _normalized),
    "categorical": (lambda key, w: jaxrv.categorical(key, w, shape=N), _softmax),
    "categorical, no replacement": (_first_without_replacement, _softmax),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables(name, dtype, key):
    method, probabilities = TABLES[name]

    @settings(max_examples=60)
    @given(weights=hostile(3, dtype))
    def check(weights):
        draws = np.asarray(_jitted(method)(key, weights)).ravel()
        if is_refused(method, (key, weights)):
            assert np.all(draws == -1)
            return
        for index, probability in enumerate(probabilities(weights)):
            checks.assert_frequency(np.sum(draws == index), N, probability)

    check()


_dirichlet = jax.jit(lambda key, alpha: jaxrv.dirichlet(key, alpha, N))


@settings(max_examples=100)
@given(alpha=hostile(3).map(abs) | hostile(3))
def test_dirichlet(alpha):
    draws = np.asarray(_dirichlet(jax.random.key(KEY), alpha), float)
    if is_refused(jaxrv.dirichlet, [jax.random.key(KEY), alpha]):
        assert np.isnan(draws).all()
        return
    np.testing.assert_allclose(draws.sum(axis=1), 1, rtol=1e-6)
    # Hoeffding's bound, since a coordinate may be 0 in all but a few draws.
    allowed = np.sqrt(np.log(6 / checks.FALSE_ALARM) / (2 * N))
    np.testing.assert_allclose(draws.mean(axis=0), _normalized(alpha), atol=allowed)


@functools.partial(jax.jit, static_argnums=3)
def _multivariate(key, mean, cov, method):
    return jaxrv.multivariate_normal(key, mean, cov, N, method=method)


@pytest.mark.parametrize("method", ["cholesky", "eigh"])
@settings(max_examples=100)
@given(loc=st.just(0) | hostile(), variance=hostile(), correlation=st.just(0.5) | hostile())
def test_multivariate_normal(method, loc, variance, correlation):
    with np.errstate(all="ignore"):
        cov = variance * np.float32([[1, correlation], [correlation, 1]])
    key, mean = jax.random.key(KEY), np.float32([loc, loc])
    draws = np.asarray(_multivariate(key, mean, cov, method))
    if is_refused(jaxrv.multivariate_normal, (key, mean, cov, N, None, method)):
        assert np.isnan(draws).all()
        assert not (np.isfinite(loc) and 1e-35 < variance < np.inf and abs(correlation) < 1)
    elif variance > 1e-35:
        assert abs(correlation) <= 1
        checks.assert_law(draws[:, 1], stats.norm(float(loc), float(variance) ** 0.5))
    else:
        np.testing.assert_allclose(draws, loc, atol=1e-16)


EMPTY_CALLS = {
    "choice": lambda key: jaxrv.choice(key, 3, (2, 0), p=[1, 2, 3]),
    "categorical": lambda key: jaxrv.categorical(key, np.zeros((2, 0, 3))),
    "Discrete": lambda key: jaxrv.Discrete(np.ones((0, 3))).sample(key, 2),
    "dirichlet": lambda key: jaxrv.dirichlet(key, np.ones((2, 0, 3)))[..., 0],
    "multivariate_normal": lambda key: jaxrv.multivariate_normal(
        key, np.zeros((2, 0, 3)), np.eye(3)
    )[..., 0],
    "rejection": lambda key: jaxrv.rejection(key, bell(0, 1), jaxrv.Cauchy(), (2, 0))[0],
    "posterior": lambda key: jaxrv.posterior(key, jaxrv.Normal(), bell(0, 1), (2, 0))[0],
    "ratio_of_uniforms": lambda key: jaxrv.ratio_of_uniforms(key, bell(0, 1), (2, 0))[0],
    "envelope": lambda key: jaxrv.envelope(bell(0, 1)).sample(key, (2, 0)),
    "monte_carlo": lambda key: jaxrv.monte_carlo(key, lambda k: jaxrv.normal(k, (2, 0)), 9).mean,
    "expectation": lambda key: jaxrv.expectation(jnp.sin, np.zeros((5, 2, 0)), jnp.sum),
}


@pytest.mark.parametrize("name", EMPTY_CALLS)
def test_empty_shapes(name, key):
    assert jax.eval_shape(EMPTY_CALLS[name], key).shape == (2, 0)


def test_empty_parameters_and_points(key):
    empty = np.zeros((2, 0))
    for sampler in SAMPLERS:
        if sampler.parameters and not sampler.event:
            assert jax.eval_shape(sampler, key, empty).shape == (2, 0), sampler
    for law in LAWS:
        if isinstance(law.build, type) and law.build is not jaxrv.Discrete:
            dist = law.build(*law.parameters)
            for method in (dist.log_prob, dist.cdf, dist.quantile):
                assert jax.eval_shape(method, empty).shape == (2, 0), law
