"""The map y -> (exp(xi y) - 1) / xi and its inverse, with their derivatives right through xi = 0.

It is the power transformation of Box and Cox, of exp(y).
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import divide
from jaxrv._numerics.elementary import by_precision, log, log1p, polynomial, times_exp

_SERIES_END = 0.25  # of |xi y|. Beyond it the derivative in xi loses under a digit to cancellation


def box_cox(y: Array, xi: Array, scale: Array | float = 1.0) -> Array:
    """scale (exp(xi y) - 1) / xi, also where a part of it would leave the floats."""
    near = abs(xi * y) < _SERIES_END
    series = [1 / math.factorial(k) for k in range(1, by_precision(y, 9, 15))]
    small = scale * (y * polynomial(xi * jnp.where(near, y, 0), series))
    # Far out it is exp(t) (1 - exp(-t)) / xi for t > 0, so that the scale can meet exp(t) halfway.
    xi = jnp.where(near, 1, xi)
    t = xi * y
    rest = divide(1 - accurate.exp(-abs(t)), xi)
    far = times_exp(jnp.where(t > 0, rest, -rest), jnp.maximum(t, 0), jnp.asarray(scale, y.dtype))
    return jnp.where(near, small, far)


def inverse_box_cox(x: Array, xi: Array, scale: Array) -> Array:
    """log(1 + xi x / scale) / xi. Where rounding has reached the pole it stops one float short."""
    info = jnp.finfo(x.dtype)
    x = jnp.clip(x, info.min, info.max)
    fits = abs(x / scale) < jnp.inf
    z = jnp.where(fits, divide(jnp.where(fits, x, 0), scale), jnp.sign(x) * info.max)
    # 2 atanh(s) / xi, with s = t / (2 + t).
    near = abs(xi * z) < _SERIES_END
    w = jnp.where(near, z, 0) / (2 + xi * jnp.where(near, z, 0))
    series = [2 / (2 * k + 1) for k in range(by_precision(x, 5, 10))]
    small = w * polynomial((xi * w) ** 2, series)

    huge = ~near & ((xi * z == jnp.inf) | ~fits & (xi * z > 0))
    t = xi * jnp.where(near | huge, 0, z)
    logs = log(abs(jnp.where(huge, xi, 1))) + log(abs(jnp.where(huge, x, 1))) - log(scale)
    far = jnp.where(huge, accurate.logaddexp(0, logs), log1p(jnp.maximum(t, info.epsneg - 1)))
    return jnp.where(near, small, divide(far, jnp.where(near, 1, xi)))
