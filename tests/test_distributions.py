"""The contract that every univariate distribution keeps."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests import checks
from tests.catalogue import LAWS

LEVELS = np.array([1e-4, 0.0123, 0.21, 0.43, 0.5123, 0.77, 0.9876, 1 - 2.0**-13])
METHODS = ("log_prob", "cdf", "sf", "log_cdf", "log_sf")


# A fine grid, and runs of neighbouring floats, along which a quantile must never decrease.
_STARTS = np.array([1e-12, 1e-5, 0.003, 0.1, 0.2499, 0.4999, 0.7, 0.99], np.float32)
_RUNS = (_STARTS.view(np.int32)[:, None] + np.arange(4096, dtype=np.int32)).view(np.float32)
RISING = np.sort(np.append(_RUNS, np.linspace(0, 1, 4097, dtype=np.float32)))


def over(condition=lambda law: True):
    return pytest.mark.parametrize("law", list(filter(condition, LAWS)), ids=str)


def has_closed_moments(dist):
    """Whether the law's own class has a formula. Quadrature is tested in `base/test_moments.py`."""
    owner = type(dist)._moments.__module__
    return owner.startswith(("jaxrv._families", "jaxrv._derived.mixture")) and "bridge" not in owner


@over()
def test_methods_match_scipy(law, dtype, key):
    dist, oracle = law(), law.oracle
    u, rising = LEVELS.astype(dtype), RISING[:: 1 if dtype == np.float32 else 64].astype(dtype)
    low, high = oracle.support()
    x = np.append(oracle.ppf(LEVELS), [low - 1, high + 1, -np.inf, np.inf, np.nan]).astype(dtype)

    @jax.jit
    def everything(dist, x, u, rising):
        values = [getattr(dist, method)(x) for method in METHODS]
        draws = dist.sample(key, checks.DRAWS // 10)
        return (
            values,
            dist.quantile(jnp.hstack([u, jnp.array([0, 1, 2]), rising])),
            dist.isf(u),
            dist.support,
            draws,
            (dist.mean, dist.variance) if has_closed_moments(dist) else None,
        )

    values, quantile, isf, support, draws, moments = everything(dist, x, u, rising)
    quantile, in_order = np.split(np.asarray(quantile), [u.size + 3])
    assert np.all(in_order[1:] >= in_order[:-1])
    close = {"rtol": (2e-5 if dtype == np.float32 else 1e-11) * law.slack}
    density = oracle.logpmf if law.discrete else oracle.logpdf
    exact = (density, oracle.cdf, oracle.sf, oracle.logcdf, oracle.logsf)
    for method, actual, function in zip(METHODS, values, exact, strict=True):
        with np.errstate(all="ignore"):
            expected = function(x.astype(float))
        if method == "log_prob":
            expected[np.isinf(x)] = -np.inf
        assert actual.dtype == dtype
        floor = close["rtol"] * (1 if method == "log_prob" else 1e-4)
        np.testing.assert_allclose(actual, expected, **close, atol=floor, err_msg=method)

    close["atol"] = close["rtol"] * 0.1
    np.testing.assert_allclose(quantile[:-3], oracle.ppf(u.astype(float)), **close)
    np.testing.assert_allclose(isf, oracle.isf(u.astype(float)), **close)
    if moments is not None:
        np.testing.assert_allclose(moments, oracle.stats("mv"), **close)
    if not law.discrete:  # integers hold no infinity
        np.testing.assert_allclose(support, [low, high], **close)
        np.testing.assert_array_equal(quantile[-3:], [*support, np.nan])
    (checks.assert_discrete_law if law.discrete else checks.assert_law)(draws, oracle)


@over(lambda law: law.parameters)
def test_passes_through_jit_vmap_and_scan(law, key):
    @jax.jit
    def run(key, *parameters):
        batch = jax.vmap(law.build)(*parameters)
        mapped = jax.vmap(lambda dist: dist.sample(key, 3))(batch)
        first = jax.tree.map(lambda leaf: leaf[0], batch)
        step = lambda dist, _: (dist, dist.sample(key, 3))
        return mapped, *jax.lax.scan(step, first, length=2)

    mapped, dist, scanned = run(key, *(np.array([p, p]) for p in law.parameters))
    assert type(dist) is type(law())
    np.testing.assert_allclose(np.asarray(mapped, float), np.asarray(scanned, float), 1e-4, 1e-5)
    with pytest.raises(AttributeError, match="immutable"):
        dist.loc = 1


@over(lambda law: law.parameters and not law.discrete)
def test_gradients_agree_with_each_other(law, x64):
    """d cdf / dx is the density, and cdf(quantile(u)) = u whatever the parameters are."""

    def round_trip(u, *parameters):
        dist = law.build(*parameters)
        return dist.cdf(dist.quantile(u))

    def outside(*parameters):
        dist, (low, high) = law.build(*parameters), law.oracle.support()
        return dist.cdf(jnp.array([low - 1, high + 1, -np.inf, np.inf])).sum()

    @jax.jit
    def slopes(u, *parameters):
        dist = law.build(*parameters)
        x = dist.quantile(u)
        everything = tuple(range(len(parameters) + 1))
        return (
            jax.grad(dist.cdf)(x) / jnp.exp(dist.log_prob(x)),
            jax.grad(round_trip, everything)(u, *parameters),
            jax.grad(outside, everything[:-1])(*parameters),
        )

    for u in (0.02, 0.3, 0.5, 0.9):
        ratio, (in_level, *in_parameters), flat = slopes(u, *law.parameters)
        np.testing.assert_allclose([ratio, in_level], 1, rtol=1e-8 * law.slack)
        for slope in (*in_parameters, *flat):
            np.testing.assert_allclose(slope, 0, atol=1e-8 * law.slack)
