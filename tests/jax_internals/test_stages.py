"""A set-up that runs in stages outside `jit`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxrv
from jaxrv._jax.stages import asking, in_stages


def _times(subject, x):
    return (subject * x,)


def _program(ask, x):
    """Gaps at the top, in a call, in a loop within a loop, and in a map."""
    times = jax.jit(lambda x: ask(_times, 1, x)[0])

    def step(x):
        return lax.while_loop(lambda y: y.max() < 5 * x.max(), times, x) + np.arange(x.size)

    grown = lax.while_loop(lambda x: times(x).sum() < 1e7, step, x + 1)
    return {"grown": grown, "rows": lax.map(times, jnp.stack([x, grown])), "fixed": 3.0, "x": x}


@pytest.mark.parametrize("size", [3, 700])
def test_stages_give_what_the_whole_program_does(size):
    x = jnp.arange(size, dtype=float) % 4
    for subject in (2.0, 4.0):
        whole = jax.jit(lambda subject, x: _program(asking(subject), x))(subject, x)
        staged = in_stages(_program, subject, x)
        jax.tree.map(np.testing.assert_array_equal, staged, whole)


def test_what_cannot_run_in_stages_is_declined():
    def running_product(ask, x):
        return lax.scan(lambda x, _: (ask(_times, 1, x)[0], x), x, length=3)

    x, seen = jnp.ones(3), []
    jax.make_jaxpr(lambda: seen.append(in_stages(_program, 2.0, x)))()
    jax.vmap(lambda subject: seen.append(in_stages(_program, subject, x)))(x)
    assert [*seen, in_stages(running_product, 2.0, x)] == [None] * 3


def test_a_second_density_compiles_only_itself():
    compiled = []

    def listen(event, seconds, fun_name=None, **_):
        if event.endswith("backend_compile_duration"):
            compiled.append(fun_name)

    jaxrv.from_logpdf(lambda x: -(x**4))
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        law = jaxrv.from_logpdf(lambda x: -x - jnp.exp(-x))
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert set(compiled) == {"jit(_answer)", "jit(on_every_device)"}
    assert len(compiled) <= 5
    u = np.linspace(0.001, 0.999, 999)
    np.testing.assert_allclose(np.exp(-np.exp(-np.float64(law.quantile(u)))), u, atol=1e-6)
    with jax.debug_nans(True):  # the stages hand on NaN marks, which are no error
        assert jaxrv.from_logpdf(lambda x: -x - jnp.exp(-x)).info.ok
