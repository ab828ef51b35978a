"""The noncentral chi-square law: twice a gamma variate whose shape has a Poisson count added."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw, kernel
from jaxrv._base.rules import Rule, positive
from jaxrv._families.mixed_poisson import mixed_poisson
from jaxrv._families.standard_gamma import GammaDraw, half, standard_gamma
from jaxrv._numerics.derivatives import with_log
from jaxrv._numerics.elementary import in_range
from jaxrv._random.stream import Stream
from jaxrv._special.noncentral_gamma import implicit_log

NONCENTRALITY = Rule(("nonc",), "non-negative and finite", lambda x: (x >= 0) & (x < np.inf), (1,))


class NoncentralDraw(NamedTuple):
    """Half a noncentral chi-square variate: `gamma`, which has the shape `a` + `count`."""

    gamma: GammaDraw
    a: Array
    mean: Array  # of the count
    count: Array

    @staticmethod
    def of(stream: Stream, df: Array, nonc: Array) -> "NoncentralDraw":
        """Draws for parameters that are shared or one an element."""
        counting = dataclasses.replace(stream, result_dtype=stream.dtype)
        count = mixed_poisson(counting, lax.stop_gradient(nonc) / 2)
        stream.resume(counting)
        return NoncentralDraw(standard_gamma(stream, half(df) + count), half(df), nonc / 2, count)

    def implicit_log(self, needed: Array) -> Array:
        """The logarithm of the variate, with its derivatives where they are `needed`."""
        g, s = jnp.where(needed, self.gamma.value, 1), jnp.where(needed, self.gamma.log_value, 0)
        count, a, mean = (jnp.where(needed, x, 1) for x in (self.count, self.a, self.mean))
        return implicit_log(g, s, count, a, mean)


@kernel(positive("df"), NONCENTRALITY)
def _noncentral_chisquare(stream: Stream, df: Array, nonc: Array) -> Array:
    x = NoncentralDraw.of(stream, df, nonc)
    value = x.gamma.body * x.gamma.root * 2 * x.gamma.root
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

    A draw is a `chisquare` draw with df + 2N degrees of freedom, where N is a `poisson` draw of
    mean nonc / 2. First and second derivatives are unbiased in both parameters, also at nonc = 0.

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
