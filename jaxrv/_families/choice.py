"""Random elements of an array, equally likely or weighted, with or without replacement."""

import math
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.arguments import Numbers, OutSharding, Shape, ShapeLike, default_int
from jaxrv._base.rules import Rule, check_concrete, check_traced, flushed, is_positive
from jaxrv._base.stepped import check_integers_fit
from jaxrv._families import indices
from jaxrv._families.discrete import weight_rules
from jaxrv._jax.control import compiled, pin
from jaxrv._jax.sharding import as_sharding, partitioned
from jaxrv._jax.sizes import known_at_least
from jaxrv._numerics.count import opaque
from jaxrv._numerics.elementary import log
from jaxrv._numerics.markers import mark_invalid
from jaxrv._random.stream import Stream


def _rules(distinct: int) -> tuple[Rule, ...]:
    def enough(p: Any) -> Any:
        return (is_positive(p).sum() >= distinct) | is_positive(p)

    allowed = f"positive in at least {distinct} entries, to draw without replacement"
    return weight_rules("p") + (Rule(("p",), allowed, enough, (1,)),) * (distinct > 1)


def choice(
    key: Array,
    a: Numbers,
    shape: ShapeLike = (),
    replace: bool = True,
    p: Numbers | None = None,
    axis: int = 0,
    mode: Literal["low", "high", "highest"] | None = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw elements of an array, equally likely or with weights.

        P(X = a[k]) = p[k] / sum(p)

    Weighted draws use the methods of `categorical`.

    Args:
        key: a PRNG key.
        a: the array to draw from, or a whole number that stands for `arange(a)`.
        shape: the shape of the draws. It takes the place of `axis` in the result.
        replace: if false, no element is drawn twice, and the draws come in the order drawn.
        p: a weight for each element. They need not sum to 1, and a weight of 0 is never drawn.
        axis: the axis of `a` to draw along.
        mode: accepted as in `jax.random`. It has no effect: small probabilities are always
            resolved.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of elements of `a`.

    Raises:
        ValueError: if a concrete argument is invalid. Invalid traced weights give NaN or -1.

    References:
        Walker (1977), "An efficient method for generating discrete random variables with general
        distributions".

        Efraimidis and Spirakis (2006), "Weighted random sampling with a reservoir".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> sorted(jaxrv.choice(key, [7, 8, 9], 2, replace=False, p=[1, 0, 3]).tolist())
        [7, 9]
    """
    caller = "choice"
    key = arguments.as_key(caller, key)
    shape = arguments.as_shape(caller, () if shape is None else shape)
    indices.check_options(caller, replace, mode)
    count = math.prod(shape)
    a = arguments.as_items(caller, "a", a)
    check_integers_fit(caller, "a", a)
    population: Any = a
    if np.ndim(a):
        axis = indices.as_axis(caller, axis, "a", population.shape)
        size = population.shape[axis]
    else:
        known = a if arguments.is_traced(a) else np.asarray(a).item()
        limit = np.iinfo(default_int()).max
        empty = isinstance(known, int) and known == 0
        size = 0 if empty else arguments.as_count(caller, "a", known, limit)
        population, axis = None, 0
    least = int(count != 0) if replace else count
    if known_at_least(least - size, 1):
        raise ValueError(
            f"{caller}: a must have at least {least} elements for shape {shape} "
            f"with {replace=}, got {size}"
        )
    if p is not None:
        p = arguments.as_floats(caller, "p", p)
        if np.shape(p) != (size,):
            raise ValueError(
                f"{caller}: p must be a vector with one weight for each of the {size} elements of "
                f"a, got shape {np.shape(p)}"
            )
        arguments.check_entries(caller, "p", size)
        dtype = arguments.working_dtype(arguments.float_dtype([p]))
        check_concrete(caller, _rules(1 if replace else count), {"p": p}, dtype)
    result = _result_shape(population, axis, shape)
    arguments.check_size(caller, result)
    out_sharding = as_sharding(caller, out_sharding, result)
    return _choice(key, population, p, size, axis, shape, bool(replace), out_sharding)


def _result_shape(population: Array | None, axis: int, shape: Shape) -> Shape:
    sizes = () if population is None else population.shape
    return sizes[:axis] + shape + sizes[axis + 1 :]


@compiled(3, 4, 5, 6, 7)
def _choice(
    key: Array,
    population: Array | None,
    p: Array | None,
    size: int,
    axis: int,
    shape: Shape,
    replace: bool,
    out_sharding: Any,
) -> Array:
    def fill(_: Any, key: Array, population: Array | None, p: Array | None) -> Array:
        drawn, valid = _indices(key, p, size, shape, replace)
        drawn = pin(drawn.reshape(shape))
        if population is None:
            drawn = drawn.astype(default_int())
        else:
            drawn = jnp.take(population, drawn, axis, mode="clip")
        has_marker = not jnp.issubdtype(drawn.dtype, jax.dtypes.prng_key)
        return mark_invalid(valid, drawn) if has_marker else drawn

    result = _result_shape(population, axis, shape)
    return partitioned(fill, (key, population, p), result, out_sharding)


def _indices(
    key: Array, p: Array | None, size: int, shape: Shape, replace: bool
) -> tuple[Array, Array]:
    """The indices drawn, and whether `p` was valid."""
    count, valid = math.prod(shape), jnp.asarray(True)
    dtype = arguments.working_dtype(arguments.float_dtype([p]))
    if not count:
        return jnp.zeros(shape, jnp.int32), valid
    if p is None and replace:
        return indices.uniform_indices(Stream.open(key, shape, dtype), size), valid
    if p is None:
        stream = Stream.open(key, (indices.shuffled_size(size, count),), dtype)
        return indices.distinct_indices(stream, size, count), valid

    p = opaque(lax.stop_gradient(p))
    rules = _rules(1 if replace else count)
    safe, valid = check_traced("choice", rules, {"p": p.astype(dtype)}, {"p": 1})
    if replace:
        stream = Stream.open(key, shape, dtype)
        # No loop here waits on the weights, so bad ones do no harm, and a copy is saved.
        return indices.with_replacement(stream, flushed(p.astype(dtype)), logits=False), valid
    stream = Stream.open(key, (size,), dtype)
    return indices.without_replacement(stream, log(safe["p"]), count), valid
