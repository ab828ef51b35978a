"""NaN, infinities, zeros, negatives, subnormals and huge values, into every family.

Each call gives a result in range or the documented failure, and the concrete and the traced
checks agree on which.
"""

import functools
import inspect

import jax
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jaxrv
from tests.catalogue import LAWS, SAMPLERS
from tests.hostile import hostile_values, is_refused

FAMILIES = [law for law in LAWS if isinstance(law.build, type)]


def hostile_rows(count, seed, dtype):
    """Every pair in the first two columns, and a seeded choice in the others."""
    values, rng = hostile_values(dtype), np.random.default_rng(seed)
    pairs = np.reshape(np.meshgrid(values, values), (2, -1))
    columns = np.vstack([pairs, rng.choice(values, (max(count - 2, 0), pairs.shape[1]))])[:count]
    return rng.permutation(columns) if seed else columns


def seeded(test):
    return settings(max_examples=2)(given(seed=st.integers(1, 2**32))(example(seed=0)(test)))


_jitted = functools.cache(jax.jit)


@pytest.mark.parametrize("sampler", [s for s in SAMPLERS if s.parameters and not s.event], ids=str)
@seeded
def test_samplers(sampler, dtype, seed):
    key, rows = jax.random.key(0), hostile_rows(len(sampler.parameters), seed, dtype)
    draws = np.asarray(_jitted(sampler)(key, *rows))
    refused = np.array([is_refused(functools.partial(sampler, key), row) for row in rows.T])
    if draws.dtype == bool:
        np.testing.assert_array_equal(draws[refused], rows[0, refused] > 1)
        return
    marked = draws == -1 if sampler.counts else np.isnan(draws)
    assert np.array_equal(marked, refused), rows.T[marked != refused]
    if sampler.law.support()[0] == 0:
        assert np.all(draws[~marked] >= 0)


@functools.partial(jax.jit, static_argnums=0)
def _methods(build, x, u, *parameters):
    dist = build(*parameters)
    return dist.support, dist.log_prob(x), dist.cdf(x), dist.log_sf(x), dist.quantile(u)


@pytest.mark.parametrize("law", FAMILIES, ids=str)
@seeded
def test_distributions(law, dtype, seed):
    *parameters, x = rows = hostile_rows(len(law.parameters) + 1, seed, dtype)
    levels = np.array([0, 1e-30, 1e-5, 0.5, 1 - np.finfo(dtype).epsneg, 1], dtype)
    u = np.random.default_rng(seed).choice(levels, x.size)
    (low, high), log_prob, cdf, log_sf, quantile = jax.device_get(
        _methods(law.build, x, u, *parameters)
    )
    refused = np.array([is_refused(law.build, row[:-1]) for row in rows.T])
    for values in (log_prob, cdf, log_sf):
        wrong = np.isnan(values) != (refused | np.isnan(x))
        assert not wrong.any(), rows.T[wrong]
    assert not np.any((log_prob == np.inf) & (x > low + np.finfo(dtype).tiny) & (x < high))
    assert not np.any((cdf < 0) | (cdf > 1) | (log_sf > 0))
    inside = (quantile >= np.minimum(low, 2**31 - 1)) & (quantile <= high)
    assert np.all(inside | refused), np.vstack([rows, u]).T[~inside & ~refused]


WRONG_TYPES = ["1.0", None, 1j, object(), {"a": 1.0}, [[1.0], [1.0, 2.0]]]
# These jaxrv makes itself, as it does each info.
RESULTS = ("Estimate", "Fit", "FittedProposal", "Status", "SamplingError")
CALLABLES = [
    name
    for name in jaxrv.__all__
    if callable(getattr(jaxrv, name))
    and name not in RESULTS
    and not name.endswith("Info")
    and getattr(jaxrv, name) is not getattr(jax.random, name, None)
]


@pytest.mark.parametrize("name", CALLABLES)
def test_a_wrong_type_in_any_required_argument_is_named(name, key):
    function = getattr(jaxrv, name)
    required = [p for p in inspect.signature(function).parameters.values() if p.default is p.empty]
    for wrong in WRONG_TYPES:
        for first in range(min(len(required), 2)):
            arguments = [key if p.name == "key" and first else wrong for p in required]
            with pytest.raises((TypeError, ValueError), match=rf"^{name}: "):
                function(*arguments)
