"""Transformed density rejection (TDR; Hörmann, 1995), with T(f) = -1 / sqrt(f).

If T(f) is concave, as it is for every log-concave density and for tails up to Cauchy's, each of
its tangents lies above it. The hat is the lowest of them. In terms of the depth g = 1 / sqrt(hat),
which is piecewise linear, the mass between two points of a piece is (x1 - x0) / (g0 g1).

The tangents touch where the log density has fallen by z^2 / 2, for evenly spaced z on each side of
the mode. That needs no scale, and keeps neighbouring depths within a factor of two.
"""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.arguments import Numbers
from jaxrv._base.closure import Closure
from jaxrv._base.status import Status
from jaxrv._inversion.either_mode import either_mode
from jaxrv._inversion.mode import find_peak
from jaxrv._jax.control import compiled
from jaxrv._numerics import accurate
from jaxrv._numerics.markers import mark_invalid
from jaxrv._numerics.roots import bisect, floats_on

# Pickles of version 1 name both classes in this module.
from jaxrv._rejection.hat import ALTERED, PIECES, Envelope, _Pieces

_STEP = 0.15  # in z: a normal's hat is then 0.14% too large, and the last tangent is at 4.65
_MARGIN = 1e-3  # on the log bound, for rounding
_STEEPEST = 2.0**100  # beyond it a flat step, which is always valid, stands in for the tangent
_BLUR = 16  # roundings of the argument inside a user's formula
_SIDES = np.array([-1, 1])[:, None]


@compiled()
def _build(logpdf: Closure, support: tuple[Array, Array], center: Array | None) -> Envelope:
    ends = tuple(end.astype(float) for end in support)
    logpdf, (low, high) = lax.stop_gradient((logpdf, ends))
    mode, top, _ = find_peak(logpdf, low, high, center)
    sides = _SIDES.astype(low.dtype)

    def fall(outward: Array) -> Array:
        """How far the log density lies below its top. It is infinite outside the support."""
        x = sides * outward
        value = either_mode(logpdf).map(x).astype(x.dtype)
        return jnp.where((x > low) & (x < high) & ~jnp.isnan(value), top - value, jnp.inf)

    # The last level finds where the support ends, whether or not it was stated.
    z = _STEP * np.arange(1, PIECES)
    levels = np.append(z**2 / 2, np.finfo(low.dtype).max).astype(low.dtype)
    origin = jnp.broadcast_to(sides * mode, (2, PIECES))
    past = bisect(lambda outward: fall(outward) > levels, origin, origin + jnp.inf)
    before = floats_on(past, -1)
    touch = jnp.concatenate([origin[:, :1], before[:, :-1]], axis=1)
    falls, rates = jax.jvp(fall, (touch,), (jnp.ones_like(touch),))

    # Where the density is negligible, -inf may be the underflow of the user's formula.
    stated = jnp.stack([-low, high])[:, None]
    walled = ~(fall(before[:, -1:]) > 40)
    reach = jnp.where(walled, jnp.minimum(past[:, -1:], stated), stated)

    # A formula in z = (x - loc) / scale rounds z, which moves x by some eps of the law's extent.
    # That counts where the density falls to 0 at an end, so each tangent is lifted by as much.
    blur = _BLUR * jnp.finfo(low.dtype).eps * touch[:, -1].sum()
    depth = accurate.exp((falls - jnp.minimum(_lift(blur, rates), jnp.maximum(falls, 0))) / 2)
    slope = jnp.where(touch > origin, jnp.maximum(depth * rates / 2, 0), 0)  # flat at the mode
    pieces = _lowest_tangents(touch, depth, jnp.where(slope < _STEEPEST, slope, 0), reach)
    area = (pieces.beyond + pieces.mass)[:, 0].sum()
    root = jnp.sqrt(area)
    scaled = _Pieces(
        pieces.start,
        pieces.depth * root,
        pieces.slope * root,
        pieces.beyond / area,
        pieces.mass / area,
        pieces.rim / root,
    )

    noise = 16 * jnp.finfo(low.dtype).eps * (abs(top) + 1)
    hat = Envelope._of(
        log_bound=top + accurate.log(area) + _MARGIN + noise,
        status=None,
        _mode=mode,
        _ends=ends,
        _pieces=scaled,
    )
    broken, where = _find_excess(hat, fall, touch, area, _MARGIN + noise, blur)
    status = Status.first_of(
        "envelope",
        [
            (
                "bad_argument",
                ~(low < high),
                "support must be a pair (low, high) with low < high",
                0,
            ),
            (
                "no_mass",
                ~(top > -jnp.inf),
                "logpdf is -inf or NaN at every point tried. Pass support or center.",
                0,
            ),
            (
                "not_concave",
                broken,
                "the density is not T-concave near {}: -1 / sqrt(f) must be concave, which rules "
                "out a second mode, a pole, and tails heavier than Cauchy's. Use from_logpdf.",
                where,
            ),
            (
                "no_finite_integral",
                ~((area > 0) & (area < jnp.inf)),
                "the density has no finite integral, or it has a pole and so is not T-concave. "
                "Check logpdf and support, or use from_logpdf.",
                0,
            ),
            ("altered", False, ALTERED, 0),
        ],
    )
    return hat._replace(log_bound=mark_invalid(status.ok, hat.log_bound), status=status)


def _lift(blur: Array, rates: Array) -> Array:
    """How much a log density that falls at `rates` changes when x moves by `blur`."""
    change = blur * abs(rates)
    return jnp.where(change < jnp.inf, change, 0)


def _lowest_tangents(touch: Array, depth: Array, slope: Array, reach: Array) -> _Pieces:
    """Switch from each tangent to the next where they cross. Any other place would be valid too."""
    gap, turn = jnp.diff(touch), jnp.diff(slope)
    crossing = (slope[:, 1:] * gap - jnp.diff(depth)) / turn
    crossing = jnp.clip(jnp.where(turn > 0, crossing, gap), 0, gap)
    start = touch[:, :-1] + crossing
    # A tangent so steep that rounding matters takes over only where it touches.
    sound = depth[:, 1:] + slope[:, 1:] * (start - touch[:, 1:]) > depth[:, 1:] / 4
    start = jnp.where(sound, jnp.minimum(start, touch[:, 1:]), touch[:, 1:])
    start = jnp.concatenate([touch[:, :1], start], axis=1)
    length = jnp.diff(start, append=reach)
    inner = depth + slope * (start - touch)
    rim = jnp.where(length < jnp.inf, 1 / (inner + slope * length), 0)
    mass = jnp.where(length < jnp.inf, length * rim, 1 / slope) / inner
    beyond = jnp.pad(lax.cumsum(mass, axis=1, reverse=True)[:, 1:], ((0, 0), (0, 1)))
    return _Pieces(start, inner, slope, beyond, mass, rim)


def _find_excess(
    hat: Envelope,
    fall: Callable[[Array], Array],
    touch: Array,
    area: Array,
    allowed: Array,
    blur: Array,
) -> tuple[Array, Array]:
    """Whether, and where, the density passes the hat or rises again, at points in order outward."""
    shares = np.arange(8, dtype=touch.dtype) / 8
    between = (touch[:, :-1, None] + jnp.diff(touch)[:, :, None] * shares).reshape(2, -1)
    spans = touch[:, -1:] - touch[:, :1]
    growth = (2.0 ** np.arange(0, 48, 1 / 16) - 1).astype(touch.dtype)
    beyond = touch[:, -1:] + jnp.maximum(spans, spans.max() / 1024) * growth
    outward = jnp.concatenate([between, beyond], axis=1)
    x, (falls, rates) = _SIDES * outward, jax.jvp(fall, (outward,), (jnp.ones_like(outward),))
    slack = allowed + _lift(blur, rates)
    slack += 16 * jnp.finfo(x.dtype).eps * jnp.where(falls < jnp.inf, abs(falls), 0)
    above = -falls > hat._log_pdf(x) + accurate.log(area) + slack
    # Far out, a formula's own cancellation can make it wobble; a second mode does far more.
    rises = lax.cummax(falls, axis=1) > jnp.where(falls > 40, 2 * falls, falls + 4 * slack)
    broken = (above | rises).ravel()
    return broken.any(), x.ravel()[jnp.argmax(broken)]


def envelope(
    logpdf: Callable[[Array], Array],
    support: tuple[Numbers, Numbers] = (-np.inf, np.inf),
    *,
    center: Numbers | None = None,
    throw: bool = True,
) -> Envelope:
    """Build a tight proposal by transformed density rejection (TDR).

    The hat is the lowest of some tangents of -1 / sqrt(f), which must be concave. That holds for
    every log-concave f, and for tails up to Cauchy's. `rejection` then accepts at least 99% of the
    candidates. The hat is a constant: gradients come from `rejection`.

    Args:
        logpdf: log f at one scalar, up to a constant.
        support: `(low, high)`, outside which the density is 0.
        center: a hint of where the mass is.
        throw: whether a failure outside `jit` raises. If not, `ok` is false and draws are NaN.

    Returns:
        An `Envelope`, to pass to `rejection` with its `log_bound`.

    Raises:
        SamplingError: if -1 / sqrt(f) is found not to be concave, or f has no finite integral.

    References:
        Hörmann (1995), "A rejection technique for sampling from T-concave distributions".

    Examples:
        >>> import jax, jax.numpy as jnp, jaxrv
        >>> key, logpdf = jax.random.key(0), lambda x: 1.5 * jnp.log(x) - x
        >>> hat = jaxrv.envelope(logpdf, (0, jnp.inf))
        >>> samples, info = jaxrv.rejection(key, logpdf, hat, (10_000,), log_bound=hat.log_bound)
        >>> bool(info.acceptance_rate > 0.99)
        True
    """
    center = None if center is None else arguments.as_scalar("envelope", "center", center)
    density = Closure.scalar("envelope", "logpdf", logpdf)
    hat = _build(density, arguments.as_support("envelope", support), center)
    if throw:
        hat.status.throw()
    return hat._sealed()
