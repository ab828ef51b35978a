"""The multinomial law."""

import dataclasses
import functools
import math
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import PartitionSpec

from jaxrv._base import arguments
from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike, default_int
from jaxrv._base.domain import Domain
from jaxrv._base.draw import Kernel, cast, draw
from jaxrv._base.parametric import Family
from jaxrv._base.rules import Rule, not_all_zero
from jaxrv._base.whole_numbers import largest, read_whole, whole
from jaxrv._families.binomial import Binomial
from jaxrv._families.poisson import poisson_log_mass
from jaxrv._jax.control import pin, repeat_while
from jaxrv._jax.sizes import known_at_least
from jaxrv._numerics.count import Count, opaque
from jaxrv._numerics.elementary import log
from jaxrv._random.alias import normalized, summable
from jaxrv._random.stream import Stream
from jaxrv._special.stirling import log_peak

_STEPS = 8  # to twice this split the wide levels of the tree; each narrow level takes one more
_ROUND = 1024  # a long batch is padded to a multiple of this
_WEIGHTS = (
    Rule(("p",), "finite and at least 0", lambda p: (p >= 0) & (p < np.inf), (1,)),
    not_all_zero("p"),
)


class Multinomial(Family):
    """The multinomial law: how often each category comes up in `n` independent trials.

        P(X = k) = n! prod(p^k / k!),  sum(k) = n

    See `multinomial` for how it is drawn.

    Args:
        n: the number of trials, a whole number that fits the dtype of the draws.
        p: the probabilities along the last axis, which are divided by their sum. Other axes are a
            batch.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN, and draws of -1.

    Examples:
        >>> import jaxrv
        >>> jaxrv.Multinomial(8, [0.25, 0.75]).mean.tolist()
        [2.0, 6.0]
    """

    n: Array
    p: Array
    _integers = ("n",)
    _rules = (Binomial._rules[0], *_WEIGHTS)
    _event_ranks: ClassVar = {"p": 1}

    def __init__(self, n: Numbers, p: Numbers) -> None:
        self._set(n=read_whole("Multinomial", n, self._rules[0]), p=p)

    @property
    def dtype(self) -> np.dtype:
        """The dtype of the draws."""
        return default_int()

    @property
    def _domain(self) -> Domain:
        return Domain("vectors", "only")

    def _cast(self, dtype: np.dtype) -> "Multinomial":
        """The arithmetic is in the float as wide as the draws, as it is for `Binomial`."""
        return opaque(cast(self, arguments.default_float()))

    def _point(self, x: Array, dtype: np.dtype) -> Array:
        return opaque(x if jnp.issubdtype(x.dtype, jnp.integer) else x.astype(float))

    def _moments(self) -> tuple[Array, Array]:
        p = normalized(self.p)
        # The complement of a share near 1 is the sum of the others.
        others = jnp.where(p > 0.5, 0, p).sum(axis=-1, keepdims=True)
        mean = self.n[..., None] * p
        return mean, mean * jnp.where(p > 0.75, others, 1 - p)

    def _log_prob(self, x: Array) -> Array:
        """Independent Poisson counts, given that their sum is n."""
        n, p = self.n.astype(self.dtype)[..., None], normalized(self.p)
        trials, k = Count.of(self.n[..., None]), Count.of(x)
        counts = k.astype(self.dtype)
        possible = (x >= 0) & (k.minus(trials) <= 0) & (x == jnp.floor(x)) & ((p > 0) | (x == 0))
        # The rounded sum shows whether the exact one has wrapped round.
        inside = possible.all(axis=-1) & (counts.sum(axis=-1) == n[..., 0])
        inside &= k.rounded.sum(axis=-1) <= 1.5 * trials.rounded[..., 0]
        k = k.replace(~possible, Count.of(0))
        mean, size = trials.rounded * p, jnp.maximum(trials.rounded[..., 0], 1)
        terms = poisson_log_mass(
            k.rounded, jnp.where(mean > 0, mean, 1), -k.minus_product(trials, p)
        )
        value = jnp.where(k.rounded == 0, -mean, terms).sum(axis=-1) + (log(size) - log_peak(size))
        return jnp.where(inside, jnp.where(n[..., 0] == 0, 0, value), -jnp.inf)

    def _draw(self, stream: Stream) -> Array:
        *batch, size = stream.shape
        self = self._cast(stream.dtype)
        n, p = lax.stop_gradient((self.n.astype(self.dtype), summable(self.p)))
        p = jnp.moveaxis(p.reshape((1,) * (len(stream.shape) - p.ndim) + p.shape), -1, 0)
        width = 2 ** (max(size // _STEPS, 1).bit_length() - 1)
        nodes = dataclasses.replace(
            stream,
            shape=(width, *batch),
            dtype=p.dtype,
            result_dtype=self.dtype,
            sharding=_nodes_first(stream),
        )
        rows = math.prod(batch)
        if width > 1 or stream.sharding or not known_at_least(rows, 16 * _ROUND):
            return jnp.moveaxis(_split_down(nodes, n, p), 0, -1)

        def in_one_row(x: Array, *first: int) -> Array:
            if x.size == math.prod(first):
                return x.reshape(*first, 1)
            flat = jnp.broadcast_to(x, (*first, *batch)).reshape(*first, rows)
            return jnp.pad(flat, [(0, 0)] * len(first) + [(0, -rows % _ROUND)])

        # The same draws. A CPU vectorises a kernel only if its threads get equal parts of it.
        nodes = dataclasses.replace(nodes, shape=(1, rows + -rows % _ROUND))
        return _split_down(nodes, in_one_row(n), in_one_row(p, size))[:, :rows].T.reshape(
            stream.shape
        )


def _split_down(nodes: Stream, n: Array, p: Array) -> Array:
    """Counts along a first axis, as `p` is. That of the stream is for the nodes of one step.

    Node i of the tree has the children 2i and 2i + 1, and the categories are its last nodes. A node
    whose parent has not been split holds 0, and a later step comes back to it.
    """
    size, (width, *batch) = len(p), nodes.shape
    weights = _tree_of_sums(p, 2 * (size + width))

    def split(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        start, counts = state
        trials = pin(lax.dynamic_slice_in_dim(counts, start, width))
        pairs = lax.dynamic_slice_in_dim(weights, 2 * start, 2 * width)
        left, right = pairs[::2], pairs[1::2]
        chance = jnp.minimum(left, right) / jnp.where(left + right > 0, left + right, 1)
        rarer = pin(Binomial._kernel.function(nodes.at(0).fork(start), n=trials, p=chance))
        first = jnp.where(left < right, rarer, trials - rarer)
        children = jnp.stack([first, trials - first], axis=1).reshape(2 * width, *batch)
        counts = lax.dynamic_update_slice_in_dim(counts, children, 2 * start, 0)
        return start + jnp.minimum(start, width), counts

    state = jnp.int32(1), jnp.zeros((len(weights), *batch), n.dtype).at[1].set(n)
    return repeat_while(lambda state: state[0] < size, split, state, size)[1][size : 2 * size]


def _tree_of_sums(leaves: Array, length: int) -> Array:
    """The weight under each node, along a first axis of `length`."""
    size = len(leaves)
    tree = jnp.pad(leaves, [(size, length - 2 * size)] + [(0, 0)] * (leaves.ndim - 1))
    for level in reversed(range((size - 1).bit_length())):
        start, end = 2**level, min(2 ** (level + 1), size)
        children = tree[2 * start : 2 * end]
        tree = tree.at[start:end].set(children[::2] + children[1::2])
    return tree


def _nodes_first(stream: Stream) -> Any:
    """The sharding of the batch, behind an axis that is not split."""
    batch = tuple(stream.sharding.spec)[: len(stream.shape) - 1] if stream.sharding else ()
    if stream.sharding is None or not any(batch):
        return None
    return stream.sharding.update(spec=PartitionSpec(None, *batch))


@functools.cache
def _kernel(dtype: np.dtype, counted_in: np.dtype) -> Kernel:
    rules = (whole("n", min(dtype, counted_in, key=largest)), *_WEIGHTS)
    return dataclasses.replace(Multinomial._kernel, rules=rules)


def multinomial(
    key: Array,
    n: Numbers,
    p: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    unroll: int | bool = 1,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the multinomial law: how often each category comes up in `n` independent trials.

        P(X = k) = n! prod(p^k / k!),  sum(k) = n

    The trials are split down a binary tree of the categories, by one `binomial` draw at each node.
    The work does not grow with `n`, and the counts add up exactly.

    Args:
        key: a PRNG key.
        n: the number of trials, a whole number that fits `dtype` and JAX's default integer.
        p: the probabilities along the last axis, which are divided by their sum. Other axes are a
            batch.
        shape: the shape of the result without its last axis, by default that of the batch.
        dtype: an integer or float dtype, by default JAX's integer.
        unroll: accepted as in `jax.random`. It has no effect: the loop is short at any size.
        out_sharding: how to shard the result over devices.

    Returns:
        Counts of shape `shape + p.shape[-1:]`. Unlike those of `jax.random.multinomial`, they are
        integers by default.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives -1.

    References:
        Davis (1993), "The computer generation of multinomial random variates".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> int(jaxrv.multinomial(key, 100_000_001, [0.2, 0.3, 0.5]).sum())
        100000001
    """
    caller = "multinomial"
    if not isinstance(unroll, int | np.integer):
        raise TypeError(f"{caller}: unroll must be an int or a bool, got {unroll!r}")
    kernel = _kernel(arguments.as_dtype(caller, dtype, counts=True), default_int())
    parameters = {"n": read_whole(caller, n, kernel.rules[0]), "p": p}
    return draw(caller, kernel, key, shape, dtype, out_sharding, parameters, counts=True)
