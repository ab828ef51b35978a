"""The triangular law.

Distances are measured from the nearer end, so that tails keep their precision even when the mode
sits on an end.
"""

import jax.numpy as jnp
from jax import Array

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike
from jaxrv._base.draw import draw, kernel
from jaxrv._base.parametric import Family
from jaxrv._base.rules import Rule, is_finite, is_positive
from jaxrv._base.univariate import Bounds, Continuous
from jaxrv._numerics import accurate
from jaxrv._numerics.elementary import LOG_2, log
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream


class Triangular(Family, Continuous):
    """The triangular law.

        f(x) = 2 (x - left) / ((right - left) (mode - left)),    left <= x <= mode
        f(x) = 2 (right - x) / ((right - left) (right - mode)),  mode <= x <= right

    See `triangular` for how it is drawn.

    Args:
        left: the lower end.
        mode: the place of the peak, from `left` to `right`.
        right: the upper end, above `left`.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> float(jaxrv.Triangular(0, 1, 4).cdf(1))
        0.25
    """

    left: Array
    mode: Array
    right: Array
    _rules = (
        Rule(
            ("left", "mode", "right"),
            "finite, with left <= mode <= right and left < right",
            lambda left, mode, right: (left <= mode) & (mode <= right) & is_positive(right - left),
            (0, 0.5, 1),
        ),
    )

    def __init__(self, left: Numbers, mode: Numbers, right: Numbers) -> None:
        self._set(left=left, mode=mode, right=right)

    def _bounds(self) -> Bounds:
        return self.left, self.right

    def _seen_from(self, upper: Array) -> tuple[Array, Array, Array, Array]:
        """One end, the signed width from there, and the masses on its side and beyond the mode."""
        end, other = (
            jnp.where(upper, self.right, self.left),
            jnp.where(upper, self.left, self.right),
        )
        width = other - end
        return end, width, (self.mode - end) / width, (other - self.mode) / width

    def _log_pdf(self, x: Array) -> Array:
        end, width, _, _ = self._seen_from((x > self.mode) | (self.mode == self.left))
        return log((x - end) / (self.mode - end)) + LOG_2 - log(abs(width))

    def _cdf_inside(self, x: Array) -> Probability:
        upper = x > self.mode
        end, width, near, far = self._seen_from(upper)
        height = (x - end) / (self.mode - end)
        own, rest = near * height**2, far + (self.mode - x) / width * (1 + height)
        small = own < 0.25  # then it may underflow
        level = Probability.from_pair(jnp.where(small, 0.5, own), rest)
        tail = Probability(
            own, rest, log(near) + 2 * log(height), accurate.log1p(-jnp.where(small, own, 0))
        )
        return level.replace(small, tail).flip(upper)

    def _quantile_inside(self, level: Probability) -> Array:
        end, width, near, far = self._seen_from(level.upper)
        tail = level.tail
        before_mode = tail < near
        rising = accurate.exp(level.log_tail / 2) * jnp.sqrt(jnp.where(before_mode, near, 1))
        falling = (near + tail * far) / (1 + jnp.sqrt(jnp.where(before_mode, 1, (1 - tail) * far)))
        return end + width * jnp.where(before_mode, rising, falling)

    def _moments(self) -> tuple[Array, Array]:
        rise, fall = self.mode - self.left, self.right - self.mode
        mean = self.left / 3 + self.mode / 3 + self.right / 3
        return mean, (rise * rise + rise * fall + fall * fall) / 18


def _in_order(left: Array, mode: Array, right: Array) -> Array:
    return (left <= mode) & (mode <= right) & is_finite(right - left)


@kernel(
    Rule(("left", "mode", "right"), "finite, with left <= mode <= right", _in_order, (0, 0.5, 1))
)
def _triangular(stream: Stream, left: Array, mode: Array, right: Array) -> Array:
    wide = is_positive(right - left)
    law = Triangular._of(
        left=jnp.where(wide, left, 0),
        mode=jnp.where(wide, mode, 0),
        right=jnp.where(wide, right, 1),
    )
    return jnp.where(wide, law._draw(stream), mode)


def triangular(
    key: Array,
    left: Numbers,
    mode: Numbers,
    right: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the triangular law.

        f(x) = 2 (x - left) / ((right - left) (mode - left)),    left <= x <= mode
        f(x) = 2 (right - x) / ((right - left) (right - mode)),  mode <= x <= right

    Draws are by inversion.

    Args:
        key: a PRNG key.
        left: the lower end.
        mode: the place of the peak, from `left` to `right`.
        right: the upper end, at least `left`.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws between `left` and `right`.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.triangular(key, 0.0, 1.0, 4.0, (3,)).shape
        (3,)
    """
    parameters = {"left": left, "mode": mode, "right": right}
    return draw("triangular", _triangular, key, shape, dtype, out_sharding, parameters)
