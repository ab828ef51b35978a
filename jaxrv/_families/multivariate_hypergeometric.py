"""The multivariate hypergeometric law: one hypergeometric draw a colour."""

import functools
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike, default_int
from jaxrv._base.draw import Kernel, draw
from jaxrv._base.rules import Rule, check_concrete, check_traced
from jaxrv._base.whole_numbers import narrower, read_whole, unsigned, whole
from jaxrv._families.hypergeometric import hypergeometric_counts
from jaxrv._jax.control import settle
from jaxrv._numerics.markers import mark_invalid
from jaxrv._random.stream import Stream

_NAME = "multivariate_hypergeometric"


def _sum_fits(colors: Any) -> Any:
    """The rounded sum shows whether the exact one has wrapped round."""
    most = np.iinfo(default_int()).max
    rounded, exact = (x.sum(-1, keepdims=True) for x in (colors.astype(float), unsigned(colors)))
    return (rounded < 1.5 * most) & (exact <= most)


_SUM_FITS = Rule(
    ("colors",), "of a sum that fits int32, or int64 with x64", _sum_fits, (1,), quoted=False
)
_ENOUGH = Rule(
    ("nsample", "sum(colors)"),
    "such that nsample <= sum(colors)",
    lambda nsample, total: unsigned(nsample) <= unsigned(total),
    (0, 0),
)


def _counts(stream: Stream, colors: Array, nsample: Array) -> Array:
    colors = jnp.moveaxis(colors.astype(int), -1, 0)
    total, urns = colors.sum(axis=0), stream.without_last_axis()
    safe, valid = check_traced(_NAME, [_ENOUGH], {"nsample": nsample, "sum(colors)": total})

    def take(state: tuple[Array, Array], color: tuple[Array, Array]) -> tuple[Any, Array]:
        (items, wanted), (index, size) = state, color
        k = hypergeometric_counts(urns.at(0).fork(index), size, items - size, wanted)
        return (items - size, wanted - k), k

    state = total, jnp.broadcast_to(safe["nsample"].astype(int), urns.shape)
    state = settle(lambda state: take(state, (jnp.asarray(0), colors[0]))[0], state)
    (_, last), counts = lax.scan(take, state, (jnp.arange(len(colors) - 1), colors[:-1]))
    counts = jnp.moveaxis(jnp.concatenate([counts, last[None]]), 0, -1)
    return mark_invalid(valid[..., None], counts.astype(stream.result_dtype))


@functools.cache
def _kernel(dtype: np.dtype | None) -> Kernel:
    rules = whole("colors"), whole("nsample", dtype), _SUM_FITS
    return Kernel(_counts, rules, {"colors": 1}, ("colors", "nsample"))


def multivariate_hypergeometric(
    key: Array,
    colors: Numbers,
    nsample: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    method: Literal["marginals", "count"] = "marginals",
    out_sharding: OutSharding = None,
) -> Array:
    """Draw the items of each colour in a sample taken without replacement.

        P(X = k) = prod(C(colors, k)) / C(sum(colors), nsample),  sum(k) = nsample

    Each count is a `hypergeometric` draw, given those before it. The work grows with the number of
    colours, and not with their sizes.

    Args:
        key: a PRNG key.
        colors: the number of items of each colour, along the last axis. Other axes are a batch.
            They are whole numbers, whose sum fits JAX's integer dtype.
        nsample: the size of the sample, a whole number up to that sum, which fits `dtype`.
        shape: the shape of the result without its last axis, by default that of the batch.
        dtype: an integer or float dtype, by default JAX's integer.
        method: accepted as in NumPy. Both values give the same draws.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of counts, which sum to `nsample` along the last axis.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives a row of -1.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.multivariate_hypergeometric(key, [16, 8, 4], 6, 2).sum(axis=-1).tolist()
        [6, 6]
    """
    arguments.one_of(_NAME, "method", method, ("marginals", "count"))
    kernel = _kernel(narrower(arguments.as_dtype(_NAME, dtype, counts=True)))
    sizes = {
        "colors": read_whole(_NAME, colors, kernel.rules[0]),
        "nsample": read_whole(_NAME, nsample, kernel.rules[1]),
    }
    counts = draw(_NAME, kernel, key, shape, dtype, out_sharding, sizes, counts=True)
    if not arguments.is_traced(sizes["colors"]):  # `draw` has checked the shapes that this needs
        total = unsigned(np.asarray(jax.device_get(sizes["colors"]))).sum(axis=-1)
        check_concrete(_NAME, [_ENOUGH], {**sizes, "sum(colors)": total}, np.dtype(float))
    return counts
