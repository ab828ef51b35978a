"""The hints on which speed rests still steer this JAX's compiler."""

import jax
import jax.numpy as jnp
import pytest

from jaxrv._jax.control import pin


@pytest.mark.core
def test_a_kernel_ends_at_a_pin():
    def kernels(hint):
        def lookup(x, table):
            y = hint(3 * x + 1)
            return table[abs(y).astype(int)] * y + (y < 0)

        text = jax.jit(lookup).lower(jnp.ones(2**20), jnp.ones(9)).compile().as_text()
        return text[text.index("ENTRY") :].count("1048576]{0} fusion")

    assert kernels(pin) == kernels(lambda x: x) + 1
