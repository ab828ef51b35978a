"""Running on this CPU what jaxrv gives to other platforms."""

import contextlib
from unittest import mock

import jax
from jax import lax

from jaxrv._jax import double


@contextlib.contextmanager
def pretend(platform):
    """Every choice by platform is made as for "cuda" or "tpu". JAX's caches do not know of it."""

    def choose(*args, default=None, **branches):
        return branches.get(platform, default)(*args)

    wide = double._in_float32 if platform == "tpu" else double._in_float64
    jax.clear_caches()
    try:
        with (
            mock.patch.object(lax, "platform_dependent", choose),
            mock.patch.object(double, "_in_float64", wide),
        ):
            yield
    finally:
        jax.clear_caches()
