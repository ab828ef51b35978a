"""Running on this CPU what jaxrv gives to other platforms."""

import contextlib
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrv._jax import double


def _choice_for(platform):
    return lambda *args, default=None, **branches: branches.get(platform, default)(*args)


@contextlib.contextmanager
def pretend(platform):
    """Every choice by platform is made as for "cuda" or "tpu". JAX's caches do not know of it."""
    wide = double._in_float32 if platform == "tpu" else double._in_float64
    jax.clear_caches()
    try:
        with (
            mock.patch.object(lax, "platform_dependent", _choice_for(platform)),
            mock.patch.object(double, "_in_float64", wide),
        ):
            yield
    finally:
        jax.clear_caches()


_TINY, _STEP = 2.0**-126, 2.0**-149  # the least normal float32, and the spacing below it


def _to_float32(x):
    """Round a float64 to a float32's digits, and keep a subnormal one."""
    normal = x.astype(np.float32).astype(np.float64)
    return jnp.where(abs(x) < _TINY, jnp.round(x / _STEP) * _STEP, normal)


class _Accelerator(double._Widened):
    """float32 as JAX's and XLA's documents allow an accelerator to have it, held in float64.

    Subnormals are kept. A quotient is up to two floats off, unless the divisor is a power of two.
    Exponentials and logarithms are 2,000 floats off, unless a higher accuracy was asked for.
    """

    def apply(self, step, inputs):
        name, kinds = step.primitive.name, [atom.aval.dtype for atom in step.outvars]
        if name == "bitcast_convert_type" and np.float32 in (kinds[0], step.invars[0].aval.dtype):
            return [_reinterpreted(*inputs, kinds[0])]
        if name == "jaxrv_double":
            narrow = (
                lax.convert_element_type(x, atom.aval.dtype)
                for x, atom in zip(inputs, step.invars, strict=True)
            )
            return step.primitive.bind(*narrow, **step.params)
        results = super().apply(step, inputs)
        if kinds != [np.float32]:
            return results
        (x,) = results
        if name == "div":
            digits = jnp.frexp(jnp.asarray(inputs[1]))[0]
            error = (jnp.floor(digits * 2**24) % 2 * 2 - 1) * 2.0**-23
            x *= jnp.where((abs(digits) == 0.5) | ~jnp.isfinite(error), 1, 1 + error)
        if name in ("exp", "log", "expm1", "log1p") and step.params["accuracy"] is None:
            x *= 1 + 2000 * 2.0**-23
        return [_to_float32(x.astype(np.float64))]


def _reinterpreted(x, dtype):
    if dtype == np.float32:
        size = (x & 0x7FFFFFFF).astype(np.float64)
        normal = lax.bitcast_convert_type(x, dtype).astype(np.float64)
        return jnp.where(size < 2**23, jnp.where(x < 0, -size, size) * _STEP, normal)
    bits = lax.bitcast_convert_type(jnp.asarray(x, np.float32), dtype)
    return jnp.where(abs(x) < _TINY, bits | jnp.round(abs(x) / _STEP).astype(dtype), bits)


def on_an_accelerator(function, *arguments):
    """`function(*arguments)` in that model. Call it under `pretend`, for the branches."""
    program, result = jax.make_jaxpr(function, return_shape=True)(*arguments)
    with jax.enable_x64(True):
        values = jax.jit(lambda *x: _Accelerator()(program, *x))(*jax.tree.leaves(arguments))
    return jax.tree.unflatten(jax.tree.structure(result), map(np.asarray, values))
