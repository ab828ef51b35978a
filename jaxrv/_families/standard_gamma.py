"""Gamma draws of rate 1, on which the gamma, chi-square, beta, t, F and Dirichlet laws stand.

Marsaglia and Tsang, "A simple method for generating gamma variables" (2000): for a shape a >= 1,
with d = a - 1/3 and y normal with variance 1 / (9d), d (1 + y)^3 is accepted at least 95% of the
time. A shape below 1 is drawn at a + 1 and multiplied by U^(1/a). That factor underflows for small
shapes, so it is kept as an exponent until the caller has formed its ratio or logarithm.

No derivative passes through a method. Each law gives its finished draw the derivative of its own
quantile at the draw's level, which is unbiased however the draw was made.
"""

import functools
from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrv._base.rules import Rule, positive
from jaxrv._jax.control import pin, repeat_while, when
from jaxrv._numerics import accurate
from jaxrv._numerics.compensated import Sum
from jaxrv._numerics.derivatives import only_where
from jaxrv._numerics.elementary import by_precision, log, log_positive, polynomial, underflowed
from jaxrv._numerics.probability import Probability
from jaxrv._random.retry import retry
from jaxrv._random.stream import Stream
from jaxrv._special.incomplete_gamma import GammaPoint
from jaxrv._special.incomplete_inverse import gamma_inverse
from jaxrv._special.log_concave import at_level
from jaxrv._special.normal_tails import normal_deviate


class GammaDraw(NamedTuple):
    """The gamma variate `body * exp(-boost / a)`. Its fields have no derivatives."""

    a: Array
    body: Array  # of the order of max(a, 1), unless `boost` is 0
    boost: Array  # of the order of 1, or 0

    @property
    def root(self) -> Array:
        """The square root of the factor on `body`, so that a scale can go between its halves."""
        return accurate.exp(-self.boost / self.a / 2)

    @property
    def value(self) -> Array:
        """The variate itself."""
        return self.body * self.root * self.root

    @property
    def log_value(self) -> Array:
        """Its logarithm, held at the most negative float for shapes near the smallest."""
        return jnp.maximum(log(self.body) - self.boost / self.a, jnp.finfo(self.body.dtype).min)

    def exponent(self, unit: Array) -> Array:
        """boost / a, times a `unit` no larger than `a`, which keeps it finite."""
        return self.boost * (unit / self.a)

    def implicit_log(self, a: Array, needed: Array | None = None) -> Array:
        """`log_value`, with its derivatives in the shape `a` where they are `needed`."""
        a = a if needed is None else only_where(needed, a)
        return at_level(GammaPoint.of(a, self.value, self.log_value), None).s


def log_quotient(x: GammaDraw, y: GammaDraw) -> Array:
    """log(x / y), held within the floats."""
    largest = jnp.finfo(x.body.dtype).max
    return jnp.clip(log(x.body) - log(y.body) - boost_gap(x, y), -largest, largest)


def in_proportion(x: GammaDraw, y: GammaDraw) -> tuple[Array, Array]:
    """Two numbers in the ratio of the variates. One is a `body`, so they cannot both underflow."""
    gap = boost_gap(x, y)
    shrink = accurate.exp(-abs(gap))
    return x.body * jnp.where(gap > 0, shrink, 1), y.body * jnp.where(gap > 0, 1, shrink)


def boost_gap(x: GammaDraw, y: GammaDraw) -> Array:
    """The difference of the two exponents, which is never inf - inf."""
    unit = jnp.minimum(x.a, y.a)
    return (x.exponent(unit) - y.exponent(unit)) / unit


def half(df: Array) -> Array:
    """The gamma shape of `df` degrees of freedom, kept from flushing to 0."""
    return jnp.maximum(df / 2, jnp.finfo(df.dtype).tiny)


def _proposal(stream: Stream, a: Array) -> tuple[Array, Array, Array, Probability]:
    """d, y, the candidate d (1 + y)^3, and the uniform that tries it."""
    deviate, trial = stream.uniform_pair()
    d = jnp.where(a < 1, a + 2 / 3, a - 1 / 3)
    most = float(jnp.finfo(d.dtype).max) / 256  # so that 1 / d does not underflow
    y = normal_deviate(deviate) * (jnp.sqrt(1 / jnp.minimum(d, most)) / 3)
    # Expanding the cube keeps the digits of a small y; factoring it keeps those of a small draw.
    return d, y, jnp.where(y > -0.25, d + d * (y * (3 + y * (3 + y))), d * (1 + y) ** 3), trial


def _squeeze(stream: Stream, a: Array) -> tuple[Array, Array]:
    """The chance of a rejection is at most 3d y^4 / (4 min(1, 1 + y)), which needs no logarithm."""
    d, y, value, trial = _proposal(stream, a)
    return value, 0.76 * (d * (y * y)) * (y * y) < trial.q * jnp.minimum(1, 1 + y)


def _candidate(stream: Stream, a: Array) -> tuple[Array, Array]:
    d, y, value, trial = _proposal(stream, a)
    # The log acceptance is 3d (log(1 + y) - y + y^2/2 - y^3/3). For a large shape y is small and
    # these terms cancel, so sum the rest of the series instead.
    series = [(-1) ** (k + 1) / k for k in range(4, by_precision(y, 9, 15))]
    direct = log_positive(1 + y) - y * (1 - y * (0.5 - y / 3))
    square = y * y
    log_acceptance = jnp.where(
        abs(y) < 1 / 32, (d * square) * square * polynomial(y, series), d * direct
    )

    return value, (y > -1) & (trial.log_p < 3 * log_acceptance)


def standard_gamma(stream: Stream, a: Array) -> GammaDraw:
    """Gamma variates of any positive shape, shared or one an element."""
    a = lax.stop_gradient(a)
    body = retry(stream, _candidate, a, squeeze=_squeeze)
    boosting = stream.at(0)
    boost = when(
        a < 1, lambda: jnp.where(a < 1, -boosting.uniform().log_q, 0), jnp.zeros_like(body)
    )
    stream.resume(boosting)
    return GammaDraw(a, body, boost)


MAX_TERMS = 100_000


def _sum_of(stream: Stream, term: Callable[[Probability], Array], count: Array) -> Array:
    """The sum of `count` independent draws of `term`, with Kahan's compensation."""
    first_slot = stream.at(0)

    def add(number: Array, total: Sum) -> Sum:
        copy = first_slot.at(number)
        added = total.plus(pin(term(copy.uniform())))
        stream.resume(copy)
        return jax.tree.map(functools.partial(jnp.where, number < count), added, total)

    nothing = Sum.of(jnp.zeros(stream.shape, stream.dtype))
    return repeat_while(lambda _: jnp.asarray(True), add, nothing, count).value


def exponential_sum(stream: Stream, a: Array) -> GammaDraw:
    """For a whole shape: the sum of `a` exponentials."""
    a = lax.stop_gradient(a)
    total = _sum_of(stream, lambda u: -u.log_q, a)
    return GammaDraw(a, total, jnp.zeros_like(total))


def normal_squares(stream: Stream, a: Array) -> GammaDraw:
    """For a multiple of 1/2: half the sum of 2a squared normals."""
    a = lax.stop_gradient(a)
    total = _sum_of(stream, lambda u: normal_deviate(u) ** 2, 2 * a)
    return GammaDraw(a, total / 2, jnp.zeros_like(total))


def inversion(stream: Stream, a: Array) -> GammaDraw:
    """The quantile of a uniform, which is smooth in the shape."""
    a, x, s, _ = gamma_inverse(a, stream.uniform())
    boost = -a * jnp.maximum(s, jnp.finfo(s.dtype).min / 2)
    return GammaDraw(a, jnp.where(underflowed(x), 1, x), jnp.where(underflowed(x), boost, 0))


GammaMethod = Literal[
    "auto", "inversion", "exponential_sum", "normal_squares", "exact", "approximate"
]
METHODS = {
    "auto": standard_gamma,
    "inversion": inversion,
    "exponential_sum": exponential_sum,
    "normal_squares": normal_squares,
}


def shape_rules(name: str, method: str, per_shape: int = 1) -> tuple[Rule, ...]:
    """What `method` asks of the parameter `name`, which is `per_shape` times the gamma shape."""
    if method not in ("exponential_sum", "normal_squares"):
        return (positive(name),)
    step = per_shape * (1 if method == "exponential_sum" else 0.5)
    kind = "a whole number" if step == 1 else f"a multiple of {step:g}"
    allowed = (
        f'{kind} from {step:g} to {step * MAX_TERMS:g} for method="{method}" ("auto" takes any)'
    )
    return (
        Rule(
            (name,),
            allowed,
            lambda x: (x >= step) & (x <= step * MAX_TERMS) & (x % step == 0),
            (step,),
        ),
    )
