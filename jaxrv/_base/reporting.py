"""How a failure reaches the user: as an exception, as a NaN, or through `checkify`."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._jax.checks import check


class SamplingError(RuntimeError):
    """A method failed while it ran. The message gives the cause and the remedy.

    Under `jit`, or with `throw=False`, the same failure is reported by a `Status`.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> try:
        ...     jaxrv.rejection(key, lambda x: -x * x, jaxrv.Normal(), log_bound=-5.0)
        ... except jaxrv.SamplingError as error:
        ...     print("log_bound" in str(error))
        True
    """


class UnavailableError(TypeError, NotImplementedError):
    """An object was asked for a method or a gradient that it cannot offer."""


def report(holds: Array, message: str, *values: Any) -> Array:
    """Return `holds`. Under `checkify`, fail with `message` where it is false.

    The first failing element of each of `values` fills one `{}` of the message. Use the result,
    or the check is removed as dead code.
    """
    operands = jnp.broadcast_arrays(holds, *map(lax.stop_gradient, values))
    if operands[0].size == 0:
        return holds
    return check(operands[0], message, *operands[1:])
