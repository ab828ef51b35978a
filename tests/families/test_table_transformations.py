"""Tables under sharding, export and JAX's strict settings, which the catalogue does not cover."""

import jax
import numpy as np
import pytest
from jax import P

import jaxrv
from tests import checks

WEIGHTS = np.arange(1, 41, dtype=np.float32)
CALLS = {
    "Discrete": lambda key, w: jaxrv.Discrete(w, -w).sample(key, 4),
    "race": lambda key, w: jaxrv.categorical(key, w.reshape(4, -1)),
    "search": lambda key, w: jaxrv.choice(key, w, 40, p=w),
    "weighted, distinct": lambda key, w: jaxrv.choice(key, 40, 4, False, w),
    "distinct": lambda key, w: jaxrv.choice(key, w, 2, False),
    "from_logpmf": lambda key, w: jaxrv.from_logpmf(
        lambda k: -abs(k) / w.sum(), max_size=1024
    ).sample(key, 4),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_lowers_everywhere(call, key):
    with checks.strict_settings():
        exported = jax.export.export(jax.jit(call), platforms=["cpu", "cuda", "rocm", "tpu"])
        assert "callback" not in exported(key, WEIGHTS).mlir_module()
    with jax.set_mesh(jax.make_mesh((4,), ("x",))):
        mapped = jax.shard_map(call, in_specs=(P(), P("x")), out_specs=P("x"))
        weights = jax.device_put(np.tile(WEIGHTS, 4), P("x"))
        assert jax.eval_shape(mapped, jax.random.key(0), weights).dtype.kind in "if"


def test_sharding_changes_no_draw():
    def draw(weights, spec=None):
        key = jax.random.key(0)
        return (
            jaxrv.categorical(key, weights.reshape(4, 10) / 20),
            jaxrv.choice(key, 40, 40, p=weights, out_sharding=spec),
            jaxrv.Discrete(weights, -weights).sample(key, 40, out_sharding=spec),
        )

    expected = jax.jit(draw)(WEIGHTS)
    with jax.set_mesh(jax.make_mesh((4,), ("x",))):
        actual = jax.jit(draw, static_argnums=1)(jax.device_put(WEIGHTS, P("x")), P("x"))
    for sharded, whole in zip(actual, expected, strict=True):
        assert sharded.sharding.spec == P("x")
        np.testing.assert_array_equal(sharded, whole)
