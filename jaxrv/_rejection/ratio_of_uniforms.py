"""The ratio of uniforms (Kinderman and Monahan, 1977).

If (u, v) is uniform on 0 < u <= sqrt(f(center + v / u)), then center + v / u has density f. For
(u, v) uniform on a box around that region, x = v / u has a density in proportion to
min(u_max^2, v^2 / x^2), with v the box's edge on the side of x, and given x, u^2 is uniform under
that hat. So the method is rejection from the hat, and runs on the same engine.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments, rules
from jaxrv._base.arguments import Numbers, OutSharding, ShapeLike
from jaxrv._base.closure import Closure
from jaxrv._base.distribution import Distribution
from jaxrv._base.status import Failure
from jaxrv._base.univariate import interior_point
from jaxrv._inversion.mode import find_peak
from jaxrv._numerics import accurate, maximum
from jaxrv._numerics.elementary import log
from jaxrv._random.stream import Stream
from jaxrv._rejection import run
from jaxrv._rejection.bound import MARGIN, Bound, check_given
from jaxrv._rejection.info import RatioOfUniformsInfo
from jaxrv._rejection.problem import Problem
from jaxrv._rejection.proposal import Joint

_CALLER = "ratio_of_uniforms"
_WORDING = run.Wording(
    nan="logpdf gave NaN inside the support. Pass support=(low, high) for where it is defined.",
    exceeded="the box is too small: the region sticks out of it. Enlarge the box, or leave it out "
    "to have it found.",
    slow="Leave out box, so that a tight one is found around the mode, or use from_logpdf.",
)
_BOX = rules.Rule(
    ("u_max", "v_min", "v_max"),
    "finite in box, with u_max > 0, v_min <= 0 <= v_max and v_min < v_max",
    lambda u, low, high: (
        rules.is_positive(u) & (low <= 0) & (high >= 0) & rules.is_positive(high - low)
    ),
    (1, -1, 1),
)
_STARTS = 1024
_GOLDEN = (5**0.5 - 1) / 2


class _Hat(Distribution):
    """The law of center + v / u for (u, v) uniform on (0, 1) x (-left, right)."""

    center: Array
    left: Array
    right: Array

    def _draw(self, stream: Stream) -> Array:
        u, v = stream.uniform_pair()
        return self.center + (v.p * self.right - v.q * self.left) / u.p

    def _log_prob(self, x: Array) -> Array:
        edge = jnp.where(x > self.center, self.right, self.left)
        distance = abs(x - self.center)
        return 2 * log(jnp.where(distance > edge, edge / distance, 1)) - self.log_area

    @property
    def log_area(self) -> Array:
        return accurate.log(2 * (self.left + self.right))


def _find_box(
    logpdf: Closure, low: Array, high: Array, center: Array | None
) -> tuple[_Hat, Array, list[Failure]]:
    """The hat of the smallest box around `center` or the mode, and log u_max^2."""
    peak = find_peak(logpdf, low, high, center)
    center = peak.mode if center is None else center
    width = jnp.where(jnp.isfinite(peak.width), peak.width, 1)
    box = maximum.Region(low[None], high[None], np.zeros(1, bool))
    spread = np.tan(np.pi * ((np.arange(_STARTS) * _GOLDEN + 0.5) % 1 - 0.5)).astype(low.dtype)
    starts = box.project(peak.mode + width * spread[:, None])

    def supremum(side: Array) -> maximum.Peak:
        """Of log f for `side` 0, and of log((x - center)^2 f) on the side -1 or 1."""

        def objective(rows: Array) -> tuple[Array, Array]:
            x = rows[:, 0]
            height = logpdf.map_points(x).astype(x.dtype)
            value = height + jnp.where(side == 0, 0, 2 * accurate.log(side * (x - center)))
            noise = 4 * jnp.finfo(x.dtype).eps * abs(height)
            return jnp.where(jnp.isnan(value), -jnp.inf, value), jnp.where(
                jnp.isfinite(value), noise, 0
            )

        return maximum.maximize(objective, starts, box)

    peaks = jax.vmap(supremum)(jnp.array([0, -1, 1], low.dtype))
    top = peaks.value[0]
    left, right = accurate.exp((peaks.value[1:] - top) / 2)
    failures = [
        (
            "no_mass",
            ~(top > -jnp.inf),
            "logpdf is -inf or NaN at every point tried. Pass support or center.",
            0,
        ),
        (
            "pole",
            peaks.pole[0] | peaks.grows[0],
            "the density is unbounded near {}, so no finite box holds the region. Use "
            "from_logpdf, which allows poles, and check support.",
            peaks.point[0, 0],
        ),
        (
            "heavy_tails",
            peaks.grows.any() | ~rules.is_positive(left + right),
            "the tails are too heavy for a finite box: they must fall at least as fast as "
            "1 / x^2. Use from_logpdf, and check support.",
            0,
        ),
    ]
    return _Hat._of(center=center, left=left, right=right), top + MARGIN, failures


def _misses_a_side(hat: _Hat, logpdf: Closure, low: Array, high: Array) -> Array:
    """Whether there is mass on a side where the box has no width, and so no candidate falls."""
    side = jnp.where(hat.left == 0, -1, 1) * (hat.left + hat.right)
    x = hat.center + side * (2.0 ** np.arange(-12, 12, 0.5)).astype(low.dtype)
    closed = (hat.left == 0) | (hat.right == 0)
    return closed & jnp.any((x > low) & (x < high) & (x != hat.center) & (logpdf.map(x) > -jnp.inf))


@run.sharded
def _sample(
    request: run.Request, key: Array, logpdf: Closure, support: Any, box: Any, center: Any
) -> tuple[Array, RatioOfUniformsInfo]:
    (low, high), box, center = jax.tree.map(lambda x: x.astype(float), (support, box, center))
    fixed = lax.stop_gradient((logpdf, low, high, center))
    if box is None:
        hat, log_height, failures = _find_box(*fixed)
    else:
        u_max, v_min, v_max = box = lax.stop_gradient(box)
        middle = jnp.zeros_like(low) if center is None else fixed[-1]
        hat, log_height = (
            _Hat._of(center=middle, left=-v_min / u_max, right=v_max / u_max),
            2 * accurate.log(u_max),
        )
        failures = [
            (
                "bad_argument",
                ~_BOX.holds(*box),
                f"{' and '.join(_BOX.names)} must be {_BOX.allowed}",
                0,
            )
        ]
        failures.append(("bound_exceeded", _misses_a_side(hat, *fixed[:3]), _WORDING.exceeded, 0))
    failures.insert(
        0, ("bad_argument", ~(low < high), "support must be a pair (low, high) with low < high", 0)
    )

    def log_target(x: Array) -> Array:
        inside = (x > low) & (x < high)
        value = logpdf(jnp.where(inside, x, lax.stop_gradient(interior_point(low, high))))
        return jnp.where(inside, value, -jnp.inf)

    joint = Joint(_CALLER, "the hat", hat)
    problem = dataclasses.replace(
        Problem.of(joint, "logpdf", log_target, searched=False), low=low[None], high=high[None]
    )
    log_bound = log_height + hat.log_area
    if box is not None:
        failures += check_given(lax.stop_gradient(problem), log_bound, _WORDING.exceeded)
    bound = Bound.unless(failures, log_bound)
    stream = Stream.open(key, (), low.dtype)
    samples, info = run.sample(request, stream, problem, joint.sampler(request.plan.block), bound)

    log_height = info.log_bound - hat.log_area  # the engine may have raised it
    log_scale = jnp.where((abs(log_height) > 60) & (box is None), log_height, 0)
    u_max = accurate.exp((log_height - log_scale) / 2)
    box = box or (u_max, -u_max * hat.left, u_max * hat.right)
    return samples, RatioOfUniformsInfo(
        **vars(info), box=box, center=hat.center, log_scale=log_scale
    )


def ratio_of_uniforms(
    key: Array,
    logpdf: Callable[[Array], Array],
    shape: ShapeLike = (),
    *,
    support: tuple[Numbers, Numbers] = (-np.inf, np.inf),
    box: tuple[Numbers, Numbers, Numbers] | None = None,
    center: Numbers | None = None,
    max_proposals: int | None = None,
    gradient: Literal["pathwise", "none"] = "pathwise",
    throw: bool = True,
    out_sharding: OutSharding = None,
) -> tuple[Array, RatioOfUniformsInfo]:
    """Draw exactly from a bounded density whose tails fall like 1 / x^2 or faster.

    A point (u, v) is drawn uniformly from a box, and x = center + v / u is kept if

        u^2 <= exp(logpdf(x))

    Args:
        key: a PRNG key.
        logpdf: the log density at one scalar, up to a constant.
        shape: the shape of the result.
        support: `(low, high)`, outside which the density is 0.
        box: `(u_max, v_min, v_max)`, which must hold all such points. By default it is searched
            for.
        center: the origin of v / u. The default is the mode, or 0 if `box` is given.
        max_proposals: as in `rejection`.
        gradient: as in `rejection`.
        throw: as in `rejection`.
        out_sharding: how to shard the result over devices.

    Returns:
        The draws, and a `RatioOfUniformsInfo`.

    Raises:
        SamplingError: if the box is too small or none exists, `logpdf` gives NaN, or the budget
            runs out.
        ValueError: if a concrete argument is invalid.

    References:
        Kinderman and Monahan (1977), "Computer generation of random variables using the ratio of
        uniform deviates".

    Examples:
        >>> import jax, jax.numpy as jnp, jaxrv
        >>> key = jax.random.key(0)
        >>> samples, info = jaxrv.ratio_of_uniforms(key, lambda x: -jnp.log1p(x**2), (1000,))
        >>> [round(float(edge), 1) for edge in info.box]
        [1.0, -1.0, 1.0]
    """
    key = arguments.as_key(_CALLER, key)
    density = Closure.scalar(_CALLER, "logpdf", logpdf)
    support = arguments.as_support(_CALLER, support)
    center = None if center is None else arguments.as_scalar(_CALLER, "center", center)
    if box is not None:
        box = arguments.as_scalars(_CALLER, "box", box, _BOX.names)
    given = dict(zip(_BOX.names, box or (), strict=False)) | (
        {} if center is None else {"center": center}
    )
    rules.check_concrete(_CALLER, [_BOX, rules.finite("center")], given, arguments.default_float())
    point = jax.ShapeDtypeStruct((), arguments.default_float())
    request = run.Request.of(
        _CALLER,
        _WORDING,
        point,
        shape,
        max_proposals,
        gradient,
        out_sharding,
        bound_given=box is not None,
    )
    samples, info = _sample(request, key, density, support, box, center)
    if throw:
        info.status.throw()
    return samples, info
