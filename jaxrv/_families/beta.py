"""The beta law."""

from typing import Literal

import jax.numpy as jnp
from jax import Array

from jaxrv._base.arguments import Numbers, OptionalDType, OutSharding, ShapeLike, as_method
from jaxrv._base.draw import Kernel, draw, kernel
from jaxrv._base.limits import with_limit
from jaxrv._base.parametric import Family
from jaxrv._base.rules import Rule, moderate, positive
from jaxrv._base.univariate import Bounds, Continuous
from jaxrv._families.standard_gamma import in_proportion, log_quotient, standard_gamma
from jaxrv._numerics.derivatives import divide, only_where, with_value
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream
from jaxrv._special.incomplete_beta import BetaPoint, incomplete_beta
from jaxrv._special.incomplete_gamma import gamma_log_pdf
from jaxrv._special.incomplete_inverse import beta_inverse
from jaxrv._special.log_concave import at_level
from jaxrv._special.stirling import log_peak


class Beta(Family, Continuous):
    """The beta law, with mean a / (a + b).

        f(x) = x^(a - 1) (1 - x)^(b - 1) / B(a, b),  0 < x < 1

    See `beta` for how it is drawn.

    Args:
        a: the first shape parameter, above 0.
        b: the second shape parameter, above 0.

    Raises:
        ValueError: if a concrete parameter is invalid. A traced one gives NaN results.

    Examples:
        >>> import jaxrv
        >>> round(float(jaxrv.Beta(2, 3).quantile(0.5)), 4)
        0.3857
    """

    a: Array
    b: Array
    _rules = (positive("a"), positive("b"), moderate("a", "b"))

    def __init__(self, a: Numbers, b: Numbers) -> None:
        self._set(a=a, b=b)

    def _bounds(self) -> Bounds:
        return 0.0, 1.0

    def _draw(self, stream: Stream) -> Array:
        x, y = standard_gamma(stream, self.a), standard_gamma(stream, self.b)
        first, second = in_proportion(x, y)
        # Dividing the smaller part keeps the distance to 1 as precise as that to 0.
        smaller = jnp.minimum(first, second) / 2 / (first / 2 + second / 2)
        point = BetaPoint.from_logit(x.a, y.a, log_quotient(x, y))
        value = jnp.where(first < second, smaller, 1 - smaller)
        return with_value(self._implicit(point, None), value)

    def _log_pdf(self, x: Array) -> Array:
        # Two gamma densities of rate a + b, given that their variates sum to 1.
        a, b, y = self.a, self.b, 1 - x
        n, excess = a + b, b * x - a * y
        return gamma_log_pdf(a, n, x, excess) + gamma_log_pdf(b, n, y, -excess) - log_peak(n)

    def _cdf_inside(self, x: Array) -> Probability:
        return incomplete_beta(self.a, self.b, x, 1 - x)

    def _quantile_inside(self, level: Probability) -> Array:
        return self._implicit(beta_inverse(self.a, self.b, level), level)

    def _implicit(self, point: BetaPoint, level: Probability | None) -> Array:
        """The point's x, with the derivatives of a quantile."""
        inside = (point.x > 0) & (point.y > 0)
        a, b = only_where(inside, self.a), only_where(inside, self.b)
        return at_level(point._replace(a=a, b=b), level).x

    def _moments(self) -> tuple[Array, Array]:
        total = self.a + self.b
        mean = divide(self.a, total)
        return mean, divide(mean * divide(self.b, total), total + 1)


@kernel(*Beta._rules)
def _inversion(stream: Stream, a: Array, b: Array) -> Array:
    return Beta._of(a=a, b=b)._quantile_inside(stream.uniform())


_ratio = kernel(positive("a"), positive("b"))(Beta._kernel.function)
_NOT_BOTH = Rule(("a", "b"), "not both 0", lambda a, b: (a != 0) | (b != 0), (1, 1))


def _with_limits(formula: Kernel) -> Kernel:
    formula = with_limit(with_limit(formula, "a", 0, 0), "b", 0, 1)
    return Kernel(formula.function, (*formula.rules, _NOT_BOTH))


_METHODS = {"auto": _with_limits(_ratio), "inversion": _with_limits(_inversion)}


def beta(
    key: Array,
    a: Numbers,
    b: Numbers,
    shape: ShapeLike = None,
    dtype: OptionalDType = None,
    *,
    method: Literal["auto", "inversion", "exact", "approximate"] = "auto",
    out_sharding: OutSharding = None,
) -> Array:
    """Draw from the beta law, with mean a / (a + b).

        f(x) = x^(a - 1) (1 - x)^(b - 1) / B(a, b),  0 < x < 1

    A draw is X / (X + Y), where X and Y are `gamma` draws of shapes `a` and `b`.

    Args:
        key: a PRNG key.
        a: the first shape parameter, at least 0. At 0 the draw is 0.
        b: the second shape parameter, at least 0. At 0 the draw is 1. They cannot both be 0.
        shape: the shape of the result, by default that of the parameters.
        dtype: a float dtype, by default JAX's.
        method: "auto", or "inversion" for slower draws that are smooth in the parameters at a fixed
            key. The names of `jax.random` mean "auto".
        out_sharding: how to shard the result over devices.

    Returns:
        An array of draws between 0 and 1.

    Raises:
        ValueError: if a concrete argument is invalid. A traced one gives NaN.

    References:
        Marsaglia and Tsang (2000), "A simple method for generating gamma variables".

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> jaxrv.beta(key, 2.0, 4.0, (3,)).shape
        (3,)
    """
    formula = _METHODS[as_method("beta", method, _METHODS)]
    return draw("beta", formula, key, shape, dtype, out_sharding, {"a": a, "b": b})
