"""The Bernoulli law."""

from typing import Literal

import jax.numpy as jnp
from jax import Array

from jaxrv._base.arguments import MODES, Numbers, OutSharding, ShapeLike, one_of
from jaxrv._base.draw import Kernel, draw
from jaxrv._base.rules import probability
from jaxrv._base.stepped import Counting
from jaxrv._base.univariate import Bounds
from jaxrv._numerics import accurate
from jaxrv._numerics.count import Count
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream


class Bernoulli(Counting):
    """The Bernoulli law, whose draws are the integers 0 and 1.

        P(X = 1) = p,  P(X = 0) = 1 - p

    See `bernoulli` for how it is drawn.

    Args:
        p: the probability of 1, from 0 to 1.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN, and draws of -1.

    Examples:
        >>> import jaxrv
        >>> jaxrv.Bernoulli(0.25).quantile([0.75, 0.76]).tolist()
        [0, 1]
    """

    p: Array
    _rules = (probability("p"),)

    def __init__(self, p: Numbers) -> None:
        self._set(p=p)

    def _widest_bounds(self) -> Bounds:
        return 0.0, 1.0

    def _bounds(self) -> Bounds:
        return jnp.where(self.p == 1, 1.0, 0.0), jnp.where(self.p == 0, 0.0, 1.0)

    def _log_mass(self, k: Count) -> Array:
        success = k.rounded == 1
        return trial(self.p).flip(~success).log_p

    def _cdf_inside(self, k: Count) -> Probability:
        return trial(self.p).complement

    def _counts(self, stream: Stream) -> Array:
        u = stream.uniform(staged=False)
        return jnp.where(u.upper, u.q < self.p, u.p > 1 - self.p)

    def _moments(self) -> tuple[Array, Array]:
        return self.p, self.p * (1 - self.p)


def trial(p: Array) -> Probability:
    """The probability `p`, whose logarithms have finite gradients at 0 and 1 too."""
    never, always = p == 0, p == 1
    log_p = jnp.where(never, -jnp.inf, accurate.log(jnp.where(never, 1, p)))
    log_q = jnp.where(always, -jnp.inf, accurate.log1p(-jnp.where(always, 0, p)))
    return Probability(p, 1 - p, log_p, log_q)


_kernel = Kernel(
    Bernoulli._kernel.function,
    (probability("p")._replace(fallback=(lambda p: (p > 1).astype(p.dtype),)),),
    marks_invalid=False,
)


def bernoulli(
    key: Array,
    p: Numbers = 0.5,
    shape: ShapeLike = None,
    mode: Literal["low", "high", "highest"] | None = "low",
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw booleans that are true with probability `p`.

    A draw is U > 1 - p for a uniform U, which resolves `p` to 2^-63. A traced `p` above 1 gives
    True, as a Metropolis step expects, and any other invalid one gives False.

    Args:
        key: a PRNG key.
        p: the probability of True, from 0 to 1.
        shape: the shape of the result, by default that of the parameters.
        mode: accepted as in `jax.random`. All of its values give the same resolution.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of booleans.

    Raises:
        ValueError: if a concrete argument is invalid.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.bernoulli(key, [0.0, 1.0]).tolist()
        [False, True]
    """
    one_of("bernoulli", "mode", mode, MODES)
    parameters = {"p": p}
    return (
        draw("bernoulli", _kernel, key, shape, jnp.int8, out_sharding, parameters, counts=True) > 0
    )
