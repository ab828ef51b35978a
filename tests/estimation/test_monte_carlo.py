import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrv
from jaxrv._base.closure import Closure
from jaxrv._estimation import batches
from jaxrv._estimation import monte_carlo as module
from jaxrv._random.stream import Stream
from tests import checks


def simulate(key):
    z = jaxrv.normal(key, 2)
    return {"z": z, "positive": z[0] > 0}


def test_pytrees_and_any_batch_size_give_the_same_estimate(dtype, key):
    whole = jaxrv.monte_carlo(key, simulate, 10_007)
    assert (whole.n, whole.mean["z"].shape, whole.mean["positive"].dtype) == (10_007, (2,), dtype)
    assert np.all(abs(whole.mean["z"]) < checks.SIGMAS * whole.stderr["z"])
    share = float(whole.mean["positive"])
    np.testing.assert_allclose(
        whole.stderr["positive"], np.sqrt(share * (1 - share) / 10_006), rtol=1e-5
    )
    batched = jaxrv.monte_carlo(key, simulate, 10_007, batch_size=33)
    for one, other in zip(jax.tree.leaves(whole), jax.tree.leaves(batched), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-5, atol=1e-7)


def test_stderr_is_calibrated(key):
    result = jax.vmap(lambda key: jaxrv.monte_carlo(key, jaxrv.normal, 5, batch_size=2))(
        jax.random.split(key, 50_000)
    )
    checks.assert_law(result.mean / result.stderr, stats.t(4))


def test_float32_stays_accurate_with_a_large_mean_and_many_batches(key):
    run = lambda offset: jaxrv.monte_carlo(
        key, lambda key: offset + jaxrv.uniform(key), 2**22, batch_size=16
    )
    small, large = run(jnp.array(0.0)), run(jnp.array(4096.0))
    assert abs(float(large.mean) - 4096 - float(small.mean)) <= 2.0**-12
    np.testing.assert_allclose(large.stderr, small.stderr, rtol=1e-4)
    np.testing.assert_allclose(small.stderr, np.sqrt(1 / 12 / 2**22), rtol=2e-3)


def test_runs_past_two_to_the_32_get_new_keys(key):
    closure = Closure.of("test", "simulate", jaxrv.uniform, Stream.key_type())
    run = jax.tree_util.Partial(module._run, module._words(key), closure)

    def mean(high, low, size):
        state = batches._start(run)._replace(high=jnp.uint32(high), low=jnp.uint32(low))
        state = batches._advance(batches.Batching("test", 2**32, size, 1), 1, run, state)
        return float(state.moments[0].estimate), (int(state.high), int(state.low))

    across, position = mean(0, 2**32 - 4, 8)
    assert position == (1, 4)
    assert across == pytest.approx((mean(0, 2**32 - 4, 4)[0] + mean(1, 0, 4)[0]) / 2)
    assert mean(1, 0, 4)[0] != mean(0, 0, 4)[0]


@pytest.mark.core
def test_gradient_in_bounded_memory(key):
    def mean(scale):
        return jaxrv.monte_carlo(
            key, lambda key: jnp.sin(jaxrv.normal(key, scale=scale)) ** 2, 10**6, batch_size=1000
        ).mean

    slope = jax.jit(jax.grad(mean)).lower(0.5).compile()
    assert slope.memory_analysis().temp_size_in_bytes < 10**6
    assert abs(slope(0.5) - np.exp(-0.5)) < checks.SIGMAS * 1e-3


def test_an_infinite_run_gives_an_infinite_mean(key):
    rare = lambda key: jnp.where(jaxrv.uniform(key) < 0.01, jnp.inf, 1.0)
    assert jaxrv.monte_carlo(key, rare, 2000, batch_size=10).mean == np.inf


def test_progress_bar(key, capsys):
    jaxrv.monte_carlo(key, jaxrv.uniform, 1000, batch_size=100, progress=False)
    assert capsys.readouterr().err == ""
    jaxrv.monte_carlo(key, jaxrv.uniform, 1000, batch_size=100, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"n": 0}, ValueError, "n must be from 1"),
        ({"n": 2.5}, TypeError, "whole number"),
        ({"n": 2**40, "batch_size": 2}, ValueError, "raise batch_size"),
        ({"batch_size": -1}, ValueError, "batch_size"),
        ({"simulate": lambda key: None}, TypeError, "real arrays"),
        ({"simulate": lambda key: key}, TypeError, "real arrays"),
        ({"progress": "yes"}, ValueError, "progress"),
    ],
)
def test_bad_arguments(arguments, error, message, key):
    with pytest.raises(error, match=f"^monte_carlo: .*{message}"):
        jaxrv.monte_carlo(key, **{"simulate": jaxrv.uniform, "n": 10} | arguments)
