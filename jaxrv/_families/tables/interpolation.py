"""The law between two neighbouring points of a table: flat or linear, and the base of the others.

Each formula measures from the start of a segment, and is applied to the reversed segment where the
end is nearer. So no result is the difference of two nearly equal numbers.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrv._families.tables.scaling import Unit, balanced, exponent, log_shifted, shifted
from jaxrv._numerics.derivatives import divide


class Stretch(NamedTuple):
    """Two neighbouring points, and the heights that were given at them."""

    start: Array
    end: Array
    first: Array
    last: Array

    def holding(self, x: Array) -> Array:
        """The nearest point to `x` that is in the span."""
        return jnp.where(x < self.start, self.start, jnp.where(x > self.end, self.end, x))


class Segment(NamedTuple):
    """A span, as a part of the normalised law."""

    start: Array
    end: Array
    length: Array  # signed, in the coordinate of the interpolation
    mass: Array
    near: Array  # what the interpolation needs to know of the shape, as seen from the start
    far: Array  # and from the end

    def reversed(self, where: Array | bool = True) -> Segment:
        """The same segment, measured from its end."""
        other = Segment(self.end, self.start, -self.length, self.mass, self.far, self.near)
        return Segment(*(jnp.where(where, a, b) for a, b in zip(other, self, strict=True)))


class Part(NamedTuple):
    """A component of a law, with the mean `origin + offset`."""

    mass: Array
    origin: Array
    offset: Array
    deviation: Array


class Flat:
    """A constant density, and the base of the other interpolations.

    A place t runs from 0 at the start of a segment to 1 at its end.
    """

    stepped = True  # there is one height for each span, and not for each point
    logarithmic = False  # a height of 0 empties both spans beside it

    def length(self, start: Array, end: Array) -> Array:
        """The distance in the coordinate of the interpolation."""
        return end - start

    def point(self, origin: Array, distance: Array) -> Array:
        """The inverse of `length`."""
        return origin + distance

    def places(self, span: Stretch | Segment, x: Array) -> tuple[Array, Array]:
        """t and 1 - t at a point of the span."""
        wide = span.start != span.end
        whole = jnp.where(wide, self.length(span.start, span.end), 1)
        t, rest = divide(self.length(span.start, x), whole), divide(self.length(x, span.end), whole)
        return jnp.where(wide, t, 0), jnp.where(wide, rest, 1)

    def height(self, span: Stretch, x: Array) -> Array:
        """The interpolant at a point of the span."""
        return span.first

    def log_density(self, span: Stretch, x: Array, top: Array) -> Array:
        """The logarithm of the interpolant over 2^top."""
        height = self.height(span, x)
        return jnp.where(height > 0, log_shifted(jnp.where(height > 0, height, 1), -top), -jnp.inf)

    def masses(self, span: Stretch) -> tuple[list[Array], Unit]:
        """Terms whose sum is the mass of each span, and their unit."""
        n, width, unit = balanced(span.first, span.end - span.start)
        return [shifted(span.first, n) * width], unit

    def shape(self, span: Stretch, masses: list[Array]) -> tuple[Array, Array]:
        """`near` and `far`, given the normalised `masses`."""
        nothing = jnp.zeros_like(span.start[..., :1])
        return nothing, nothing

    def mean_density(self, segment: Segment, t: Array, rest: Array) -> Array:
        """The mass from the start up to t, over t. `rest` is 1 - t."""
        return segment.mass

    def density(self, segment: Segment, t: Array) -> Array:
        """The mass per unit of t."""
        return segment.mass

    def components(self, segment: Segment) -> tuple[Array, Segment]:
        """Weights, and segments of unit mass whose shape is defined even if their weight is 0."""
        unit = segment._replace(mass=jnp.ones_like(segment.mass))
        return segment.mass, Segment(*jnp.broadcast_arrays(*unit))

    def quantile(self, segment: Segment, share: Array) -> Array:
        """The point with a `share` of the mass before it, which is at most about 1/2."""
        return segment.start + share * (segment.end - segment.start)

    def parts(self, segment: Segment) -> list[Part]:
        """The segment as a mixture of laws with known moments."""
        width = segment.length
        return [Part(segment.mass, segment.start, width / 2, width / math.sqrt(12))]


class Counted(Flat):
    """A constant density, given by the mass of each span."""

    def log_density(self, span: Stretch, x: Array, top: Array) -> Array:
        width = jnp.where(span.first > 0, span.end - span.start, 1)
        own = exponent(width)
        return super().log_density(span, x, top + own) - log_shifted(width, -own)

    def masses(self, span: Stretch) -> tuple[list[Array], Unit]:
        n, width, unit = balanced(span.first, jnp.ones_like(span.first))
        return [shifted(span.first, n) * width], unit


class Linear(Flat):
    """A trapezoid: the sum of two triangles, whose masses are `near` and `far`."""

    stepped = False

    def height(self, span: Stretch, x: Array) -> Array:
        t, rest = self.places(span, x)
        return span.first * rest + span.last * t

    def log_density(self, span: Stretch, x: Array, top: Array) -> Array:
        def scaled(own: Array) -> Stretch:
            return span._replace(first=shifted(span.first, -own), last=shifted(span.last, -own))

        # No product underflows in units of the larger height, but the smaller height itself may.
        own = exponent(jnp.maximum(span.first, span.last))
        own = jnp.where(self.height(scaled(own), x) > 0, own, jnp.minimum(own, 0))
        return super().log_density(scaled(own), x, top - own)

    def masses(self, span: Stretch) -> tuple[list[Array], Unit]:
        n, width, unit = balanced(jnp.maximum(span.first, span.last), span.end - span.start, -1)
        return [shifted(height, n) * width for height in (span.first, span.last)], unit

    def shape(self, span: Stretch, masses: list[Array]) -> tuple[Array, Array]:
        return masses[0], masses[1]

    def mean_density(self, segment: Segment, t: Array, rest: Array) -> Array:
        return segment.near * (1 + rest) + segment.far * t

    def density(self, segment: Segment, t: Array) -> Array:
        return 2 * (segment.near * (1 - t) + segment.far * t)

    def components(self, segment: Segment) -> tuple[Array, Segment]:
        one, zero = jnp.ones_like(segment.mass), jnp.zeros_like(segment.mass)
        falling = segment.near, segment._replace(mass=one, near=one, far=zero)
        rising = segment.far, segment._replace(mass=one, near=zero, far=one)
        return jax.tree.map(lambda *pair: jnp.concatenate(pair, -1), falling, rising)

    def quantile(self, segment: Segment, share: Array) -> Array:
        # The root of a quadratic, in the form that subtracts nothing.
        near = divide(segment.near, segment.near + segment.far)
        far = 1 - near
        divisor = near + jnp.sqrt((1 - share) * near * near + share * far * far)
        return super().quantile(segment, divide(share, jnp.where(divisor > 0, divisor, 1)))

    def parts(self, segment: Segment) -> list[Part]:
        width = segment.length
        return [
            Part(segment.near, segment.start, width / 3, width / math.sqrt(18)),
            Part(segment.far, segment.end, -width / 3, width / math.sqrt(18)),
        ]


FLAT, COUNTED = Flat(), Counted()
