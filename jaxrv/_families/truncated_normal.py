"""The normal law on an interval, by inversion. Each element takes one of three forms.

- As a rule the two tails at the draw are weighted means of those at the bounds. Close to a bound,
  the draw is measured from that bound.
- Beyond `FAR` standard deviations they underflow, and the draw is found as a distance from the
  nearer bound, which also keeps its digits when the mean is large beside the draw.
- On a very narrow interval the density is exponential to within rounding.
"""

import math
from typing import Literal

import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.arguments import MODES, Numbers, OptionalDType, OutSharding, ShapeLike, one_of
from jaxrv._base.draw import draw, kernel
from jaxrv._base.limits import with_limit
from jaxrv._base.rules import Rule, finite, is_finite, positive
from jaxrv._base.univariate import open_interval
from jaxrv._jax.control import anywhere, pin
from jaxrv._numerics import accurate
from jaxrv._numerics.derivatives import clip_value, with_value
from jaxrv._numerics.elementary import by_precision, log, log_near_one
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream
from jaxrv._special.normal_tails import FAR, mills_series, normal_log_pdf, normal_slope

_WIDEST = 64.0  # standard deviations past which no uniform reaches; it stands in for infinity


def _central(u: Probability, a: Array, b: Array) -> tuple[Array, Array]:
    """The standard draw, and the mass between the bounds."""

    def mixed(function: Array) -> Array:
        return u.q * function[0] + u.p * function[1]

    ends = jnp.stack(jnp.broadcast_arrays(a, b)) * math.sqrt(0.5)
    erf, beyond, positive = lax.erf(ends), accurate.erfc(jnp.where(ends > 0, ends, -ends)), ends > 0
    twice_p = jnp.where(positive, 2 - beyond, beyond)
    twice_q = jnp.where(positive, beyond, 2 - beyond)
    mass = jnp.where((a > 1) | (b < -1), abs(beyond[0] - beyond[1]), erf[1] - erf[0]) / 2
    return mixed(erf) * normal_slope(mixed(twice_p) * mixed(twice_q)), mass


def _beside_bound(u: Probability, a: Array, b: Array, mass: Array) -> tuple[Array, Array]:
    """The signed distance from the bound on the side of `u`, and where it is small enough to hold.

    It reverts the Taylor series of the CDF there. A sum with the mean would round it away.
    """
    slope = jnp.where(u.upper, -b, a)
    below, above = (mass * accurate.exp(-normal_log_pdf(z)) for z in (a, b))
    flat = u.tail * jnp.where(u.upper, above, below)  # the distance, were the density flat
    distance = flat * (1 + flat * (slope / 2 + flat * (2 * slope * slope + 1) / 6))
    close = flat * (1 + abs(slope)) < by_precision(flat, 0.02, 1e-4)
    return jnp.where(u.upper, -distance, distance), close


def _log_mixture(u: Probability, drop: Array) -> Array:
    """log((1 - u) + u exp(-drop))."""
    return log_near_one(u.q + u.p * accurate.exp(-drop), -u.p * accurate.expm1(-drop))


def _far_distance(u: Probability, a: Array, width: Array) -> Array:
    def lag(d: Array) -> Array:
        """What log(sf(a) / sf(a + d)) has beyond d (a + d / 2)."""
        return accurate.log1p(d / a) + log(mills_series(a * a) / mills_series((a + d) ** 2))

    drop = -_log_mixture(u, width * (a + width / 2) + lag(width))
    rate = a / mills_series(a * a)  # the hazard at a; it then grows with a slope just under 1
    d = 2 * (drop / rate) / (1 + jnp.sqrt(1 + 2 * (drop / rate) / rate))
    for _ in range(by_precision(d, 1, 3)):
        # For a tiny d the start is exact, and `lag` is all rounding.
        step = (d * (a + d / 2) + lag(d) - drop) * mills_series((a + d) ** 2) / (a + d)
        d -= jnp.where(drop > by_precision(d, 0.1, 1e-3), step, 0)
    return d


def _narrow_share(u: Probability, drop: Array) -> Array:
    """The quantile on (0, 1) of a density whose logarithm falls by `drop`."""
    flat = abs(drop) < jnp.finfo(drop.dtype).eps ** 0.5
    steep = jnp.where(flat, 1, drop)
    return jnp.where(flat, u.p * (1 - u.q * drop / 2), -_log_mixture(u, steep) / steep)


def between(stream: Stream, lower: Array, upper: Array, loc: Array, scale: Array) -> Array:
    """Normal draws strictly between the bounds."""
    parameters = lower, upper, loc, scale
    if jnp.broadcast_shapes(*(x.shape for x in parameters)) == stream.shape:
        return stream.in_blocks(_between, *parameters)
    return _between(stream, *parameters)  # blocks would repeat the work that elements share


def _between(stream: Stream, lower: Array, upper: Array, loc: Array, scale: Array) -> Array:
    def standard(x: Array, origin: Array) -> Array:
        known = jnp.isfinite(x) & jnp.isfinite(origin)  # an infinity would put NaN in a gradient
        return jnp.where(
            known, jnp.where(known, x - origin, 0) / scale, lax.stop_gradient(x - origin)
        )

    a, b, width = (
        standard(lower, loc),
        standard(upper, loc),
        jnp.minimum(standard(upper, lower), _WIDEST),
    )
    mirrored = -b > a
    near, sign = jnp.where(mirrored, -b, a), jnp.where(mirrored, -1, 1)
    far = near > FAR
    # The exponential form is off by width^2 / 125 in the CDF, the central one by eps / width.
    # Around the mean the central one keeps its digits, unless the width is about to underflow.
    narrow = width < jnp.where(near > 0, by_precision(width, 0.01, 2e-5), 2.0**-60)
    narrow &= ~far

    a, b = (jnp.clip(jnp.where(far, side, z), -_WIDEST, _WIDEST) for z, side in ((a, -1), (b, 1)))
    first_slot = stream.at(0)

    def inverted(any_special: bool) -> Array:
        copy = first_slot.at(0)
        u = copy.uniform()
        stream.resume(copy)
        z, mass = _central(u, a, b)
        step, close = _beside_bound(u, a, b, mass)
        x = loc + scale * z
        x = with_value(x, jnp.where(close, jnp.where(u.upper, upper, lower) + scale * step, x))
        if any_special:
            u = u.flip(mirrored)
            distance = _far_distance(u, jnp.where(far, jnp.minimum(near, 2.0**60), FAR), width)
            share = _narrow_share(u, jnp.where(narrow, width * (near + width / 2), 0))
            bound = jnp.where(far | narrow, jnp.where(mirrored, upper, lower), 0)
            offset = sign * jnp.where(
                far, scale * distance, share * jnp.where(narrow, upper - lower, 0)
            )
            x = jnp.where(far | narrow, bound + offset, x)
        return pin(x)

    x = lax.cond(anywhere(far | narrow), lambda: inverted(True), lambda: inverted(False))
    return clip_value(x, *open_interval(lower, upper, stream.result_dtype))


def _in_order(lower: Array, upper: Array) -> Array:
    return (lower < upper) | ((lower == upper) & is_finite(lower))


@kernel(
    Rule(("lower", "upper"), "in increasing order, or equal and finite", _in_order, (0, 1)),
    finite("loc"),
    positive("scale"),
)
def _truncated(stream: Stream, lower: Array, upper: Array, loc: Array, scale: Array) -> Array:
    point = lower == upper
    x = between(stream, jnp.where(point, 0, lower), jnp.where(point, 1, upper), loc, scale)
    return jnp.where(point, lower, x)


def _nearest(_: Array, lower: Array, upper: Array, loc: Array, scale: Array) -> Array:
    return jnp.clip(loc, lower, upper)


_kernel = with_limit(_truncated, "scale", 0, _nearest)


def truncated_normal(
    key: Array,
    lower: Numbers,
    upper: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    loc: Numbers = 0.0,
    scale: Numbers = 1.0,
    mode: Literal["low", "high", "highest"] | None = "low",
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the normal law, given that the draw lies between two bounds.

        f(x) = exp(-(x - loc)^2 / (2 scale^2)) / constant,  lower < x < upper

    Draws are by inversion, and keep their precision at any distance from `loc`. For the
    distribution, use `truncate(Normal(loc, scale), lower, upper)`.

    Args:
        key: a PRNG key.
        lower: the lower bound, in the units of the result. It may be -inf.
        upper: the upper bound, at least `lower`. It may be inf.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        loc: the mean before truncation.
        scale: the standard deviation before truncation, at least 0. At 0 the draw is the point
            of the interval nearest to `loc`.
        mode: accepted as in `jax.random`. It has no effect: the tails are always fully resolved.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws between the bounds.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> bool(10 < jaxrv.truncated_normal(key, 10.0, 11.0) < 11)
        True
    """
    one_of("truncated_normal", "mode", mode, MODES)
    parameters = {"lower": lower, "upper": upper, "loc": loc, "scale": scale}
    return draw("truncated_normal", _kernel, key, shape, dtype, out_sharding, parameters)
