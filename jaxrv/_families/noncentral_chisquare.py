"""The noncentral chi-square law."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw, kernel
from jaxrv._base.rules import Rule, positive
from jaxrv._families.mixed_poisson import mixed_poisson
from jaxrv._families.standard_gamma import GammaDraw, half, standard_gamma
from jaxrv._jax.control import when
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import with_log
from jaxrv._numerics.elementary import in_range, log
from jaxrv._random.stream import Stream
from jaxrv._special.noncentral_gamma import drifting, spreading
from jaxrv._special.normal_tails import normal_deviate

NONCENTRALITY = Rule(("nonc",), "non-negative and finite", lambda x: (x >= 0) & (x < np.inf), (1,))


# From here on one normal carries all the noncentrality, which is quicker than a Poisson count. The
# gamma variate that is left then has a shape of at least 1, and so no boost.
_NORMAL_FROM = 3


class NoncentralDraw(NamedTuple):
    """Half a noncentral chi-square variate: `square`, plus a gamma variate of shape `a + extra`.

    Either `extra` is a Poisson count and the square is 0, or `extra` is -1/2.
    """

    a: Array
    mean: Array  # nonc / 2
    extra: Array
    gamma: GammaDraw
    square: Array

    @staticmethod
    def of(stream: Stream, df: Array, nonc: Array) -> "NoncentralDraw":
        """Draws for parameters that are shared or one an element."""
        mixed, mean = df < _NORMAL_FROM, lax.stop_gradient(nonc) / 2
        first_slot = dataclasses.replace(stream, result_dtype=stream.dtype)

        def where(chosen: Array, method: Callable[[Stream], Array], otherwise: float) -> Array:
            def drawn() -> Array:
                copy = first_slot.at(
                    0
                )  # an element uses one method, so both may have the same bits
                x = method(copy)
                stream.resume(copy)
                return jnp.where(chosen, x, otherwise)

            return when(chosen, drawn, jnp.full(stream.shape, otherwise, stream.dtype))

        def half_square(stream: Stream) -> Array:
            return (normal_deviate(stream.uniform()) * math.sqrt(0.5) + jnp.sqrt(mean)) ** 2

        count = where(mixed, lambda copy: mixed_poisson(copy, mean), -0.5)
        square = where(~mixed, half_square, 0.0)
        gamma = standard_gamma(stream, half(df) + count)
        return NoncentralDraw(half(df), nonc / 2, count, gamma, square)

    @property
    def total(self) -> GammaDraw:
        """The variate, in the form that keeps a tiny one from underflowing."""
        return self.gamma._replace(body=self.gamma.body + self.square)

    def implicit_log(self, needed: Array) -> Array:
        """The logarithm of the variate, with its derivatives where they are `needed`."""
        g, s = jnp.where(needed, self.gamma.value, 1), jnp.where(needed, self.gamma.log_value, 0)
        count, a, mean = (jnp.where(needed, x, 1) for x in (self.extra, self.a, self.mean))
        s = spreading(a, *lax.stop_gradient((g, s, count, mean)))
        return drifting(accurate.logaddexp(s, log(jnp.where(needed, self.square, 0))), a, mean)


@kernel(positive("df"), NONCENTRALITY)
def _noncentral_chisquare(stream: Stream, df: Array, nonc: Array) -> Array:
    x = NoncentralDraw.of(stream, df, nonc)
    value = x.total.body * x.total.root * 2 * x.total.root
    return with_log(value, x.implicit_log(in_range(value)))


def noncentral_chisquare(
    key: Array,
    df: Numbers,
    nonc: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the noncentral chi-square law, with mean df + nonc.

        f(x) = exp(-(x + nonc) / 2) (x / nonc)^(df/4 - 1/2) I_(df/2 - 1)(sqrt(nonc x)) / 2,  x > 0

    From df = 3 on, a draw is the square of a normal of mean sqrt(nonc), plus a `chisquare` draw
    with df - 1 degrees of freedom. Below, it is a `chisquare` draw with df + 2N, where N is a
    `poisson` draw of mean nonc / 2. First and second derivatives are unbiased in both parameters,
    also at nonc = 0.

    Args:
        key: a PRNG key.
        df: the degrees of freedom, above 0. They need not be whole.
        nonc: the noncentrality, at least 0: the sum of the squared means of the normals.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    References:
        Gautschi and Slavik (1978), "On the computation of modified Bessel function ratios".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> mean = lambda nonc: jaxrv.noncentral_chisquare(key, 0.5, nonc, 100_000).mean()
        >>> round(float(jax.grad(mean)(3.0)), 1)
        1.0
    """
    caller, parameters = "noncentral_chisquare", {"df": df, "nonc": nonc}
    return draw(caller, _noncentral_chisquare, key, shape, dtype, out_sharding, parameters)
