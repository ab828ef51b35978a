"""The contract of the methods that take a user's function."""

import copy
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrv
from tests import checks

SHAPE = (3, 100)


def bell(s):
    return lambda x: -((x / s) ** 2) / 2


def _from_envelope(key, s):
    hat = jaxrv.envelope(bell(s))
    return jaxrv.rejection(key, bell(s), hat, SHAPE, log_bound=hat.log_bound)[0]


def _in_the_plane(key, s):
    log_likelihood = lambda x: jnp.sum(bell(s)(x))
    prior = jaxrv.Normal(jnp.zeros(2))
    x, info = jaxrv.posterior(key, prior, log_likelihood, 100, gradient="none")
    return jaxrv.expectation(jnp.sum, x, log_likelihood) + info.log_normalizer


METHODS = {
    "from_quantile": lambda key, s: jaxrv.from_quantile(lambda u: s * u).sample(key, SHAPE),
    "from_cdf": lambda key, s: jaxrv.from_cdf(lambda x: (1 + jnp.tanh(x / s)) / 2).sample(
        key, SHAPE
    ),
    "from_logpdf": lambda key, s: jaxrv.from_logpdf(bell(s)).sample(key, SHAPE),
    "truncate": lambda key, s: jaxrv.truncate(jaxrv.Laplace(0, s), jnp.zeros(100), s).sample(
        key, 3
    ),
    "transform": lambda key, s: jaxrv.transform(
        jaxrv.Normal(), lambda x: s * x, lambda y: y / s
    ).log_prob(jnp.ones(SHAPE)),
    "rejection": lambda key, s: jaxrv.rejection(
        key, bell(s), jaxrv.Proposal(jaxrv.laplace, lambda x: -abs(x)), SHAPE
    )[0],
    "envelope": _from_envelope,
    "ratio_of_uniforms": lambda key, s: jaxrv.ratio_of_uniforms(key, bell(s), SHAPE)[0],
    "posterior": _in_the_plane,
    "monte_carlo": lambda key, s: (
        jaxrv.monte_carlo(key, lambda k: jaxrv.normal(k, 2, scale=s), 999).mean
    ),
}


@pytest.mark.parametrize("name", METHODS)
def test_runs_lowers_and_compiles_once_under_strict_settings(name):
    method, scales = METHODS[name], [jnp.array(1.0), jnp.array(2.0)]
    keys = [jax.random.key(seed) for seed in range(4)]
    with checks.strict_settings():
        assert np.isfinite(method(keys[0], scales[0])).all()
        with checks.assert_compiles_nothing():
            method(keys[1], scales[1])
        export = jax.export.export(jax.jit(method), platforms=["cpu", "cuda", "rocm", "tpu"])
        checks.assert_portable(export(keys[2], scales[0]).mlir_module())
        jax.eval_shape(jax.grad(lambda s: method(keys[3], s).sum()), scales[0])


@pytest.mark.parametrize("name", ["from_logpdf", "truncate", "transform", "envelope"])
def test_works_with_jit_disabled(name, key):
    expected = METHODS[name](key, 2.0)
    with jax.disable_jit():
        np.testing.assert_array_equal(METHODS[name](key, 2.0), expected)


def test_a_law_of_a_function_is_copied_but_not_pickled(key):
    dist = jaxrv.transform(jaxrv.Normal(), jnp.exp, jnp.log)
    assert copy.deepcopy(dist).sample(key) == dist.sample(key)
    with pytest.raises(TypeError, match="build it again"):
        pickle.dumps(dist)
