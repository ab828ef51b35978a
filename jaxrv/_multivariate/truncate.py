"""The public `truncate`, which takes laws of one number and normal vectors."""

from typing import overload

import numpy as np

from jaxrv._base import arguments
from jaxrv._base.arguments import Numbers
from jaxrv._base.distribution import Distribution
from jaxrv._base.univariate import Univariate
from jaxrv._derived import foreign
from jaxrv._derived import truncate as on_line
from jaxrv._families.multivariate_normal import MultivariateNormal
from jaxrv._multivariate.box.law import Box, on_box


@overload
def truncate(dist: Univariate, lower: Numbers = ..., upper: Numbers = ...) -> Univariate: ...
@overload
def truncate(dist: MultivariateNormal | Box, lower: Numbers = ..., upper: Numbers = ...) -> Box: ...
def truncate(
    dist: Univariate | MultivariateNormal | Box, lower: Numbers = -np.inf, upper: Numbers = np.inf
) -> Distribution:
    """Condition a univariate distribution, or a normal vector, on lower < X <= upper.

        P(X <= x) = (F(x) - F(lower)) / (F(upper) - F(lower)),  F = dist.cdf

    Draws of one number are by inversion. The result stays right far out in a tail and on narrow
    intervals, and has gradients in the bounds and in the parameters.

    A `MultivariateNormal` is cut to a box. Its draws are exact and independent, by minimax tilting,
    however small the box's probability. They have no pathwise gradient: use `expectation`.

    Args:
        dist: a univariate jaxrv distribution, or a `MultivariateNormal` of full rank.
        lower: the lower bound, which is exclusive: 0 makes the zero-truncated Poisson law.
        upper: the upper bound, which is inclusive. Either bound may be an array. For a vector, its
            last axis lists the coordinates.

    Returns:
        A distribution. That on a box has an `info`, a `BoxInfo`, with the box's probability.

    Raises:
        TypeError: if `dist` is neither of those.
        ValueError: if a concrete interval has no mass, or is too deep in a tail to resolve. A
            traced one gives NaN or -1.
        SamplingError: if too few candidates in a box would be accepted.

    References:
        Botev (2017), "The normal law under linear restrictions: simulation and estimation via
        minimax tilting".

    Examples:
        >>> import jax, jaxrv
        >>> int(jaxrv.truncate(jaxrv.Poisson(0.5), lower=0).support[0])
        1
        >>> round(float(jaxrv.truncate(jaxrv.Normal(), 100, 101).quantile(0.5)), 3)
        100.007
        >>> normal = jaxrv.MultivariateNormal([0, 0], [[1, 0.5], [0.5, 1]])
        >>> bool(jaxrv.truncate(normal, lower=10).sample(jax.random.key(0), 100).min() > 10)
        True
    """
    if not (isinstance(dist, MultivariateNormal | Box) and foreign.is_native(dist)):
        return on_line.truncate(dist, lower, upper)  # type: ignore[arg-type]
    if isinstance(dist, MultivariateNormal):
        return on_box(dist, lower, upper)
    dist = dist._aligned()
    low, high = dist._ends()
    lower = on_line.tighter("maximum", low, arguments.as_floats("truncate", "lower", lower))
    upper = on_line.tighter("minimum", high, arguments.as_floats("truncate", "upper", upper))
    return on_box(dist.base, lower, upper)
