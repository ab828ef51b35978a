"""`truncate`: checks the arguments, and makes the law."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxrv._base import arguments, rules
from jaxrv._base.arguments import Numbers
from jaxrv._base.distribution import Distribution
from jaxrv._base.rules import NOT_EMPTY
from jaxrv._base.univariate import Univariate
from jaxrv._derived import foreign
from jaxrv._derived.truncated import Truncated, check_interval  # version 1 pickles name it here
from jaxrv._jax.control import standard_promotion


def _tighter(name: str, old: Any, new: Any) -> Any:
    """The "maximum" or "minimum" of two bounds, concrete if they are, and exact for integers."""
    for one, other in ((old, new), (new, old)):
        if isinstance(one, float) and one == (-np.inf if name == "maximum" else np.inf):
            return other
    if arguments.is_traced(old, new):
        return standard_promotion(getattr(jnp, name))(old, new)
    result = getattr(np, name)(old, new)
    return (
        result.item() if isinstance(old, int | float) and isinstance(new, int | float) else result
    )


def truncate(dist: Univariate, lower: Numbers = -np.inf, upper: Numbers = np.inf) -> Univariate:
    """Condition a univariate distribution on lower < X <= upper.

        P(X <= x) = (F(x) - F(lower)) / (F(upper) - F(lower)),  F = dist.cdf

    Draws are by inversion. The result stays right far out in a tail and on narrow intervals, and
    has gradients in the bounds and in the parameters.

    Args:
        dist: a univariate jaxrv distribution.
        lower: the lower bound, which is exclusive: 0 makes the zero-truncated Poisson law.
        upper: the upper bound, which is inclusive. Either bound may be an array.

    Returns:
        A univariate distribution.

    Raises:
        TypeError: if `dist` is not a univariate jaxrv distribution.
        ValueError: if a concrete interval has no mass, or is too deep in a tail to resolve. A
            traced one gives NaN or -1.

    Examples:
        >>> import jaxrv
        >>> int(jaxrv.truncate(jaxrv.Poisson(0.5), lower=0).support[0])
        1
        >>> round(float(jaxrv.truncate(jaxrv.Normal(), 100, 101).quantile(0.5)), 3)
        100.007
    """
    foreign.refuse_foreign("truncate", dist, "As it is, it can be the proposal of jaxrv.rejection.")
    if not (isinstance(dist, Distribution) and dist._domain.scalar):
        raise TypeError(
            f"truncate: dist must be a univariate jaxrv distribution, got {dist!r}. For a region "
            "in several dimensions, use jaxrv.rejection with a target that is -inf outside it."
        )
    read = arguments.as_points if dist._domain.integers else arguments.as_floats
    lower, upper = read("truncate", "lower", lower), read("truncate", "upper", upper)
    shapes = {"dist": dist.batch_shape, "lower": np.shape(lower), "upper": np.shape(upper)}
    shape = arguments.broadcast_shape("truncate", shapes)
    if isinstance(dist, Truncated):
        dist = dist._aligned()
        lower, upper = (
            _tighter("maximum", dist.lower, lower),
            _tighter("minimum", dist.upper, upper),
        )
        dist = dist.base
    result = Truncated._of(base=dist, lower=lower, upper=upper, _window=None)
    result._note_ranks()
    dtype = arguments.working_dtype(result._float_dtype)
    rules.check_concrete("truncate", [NOT_EMPTY], {"lower": lower, "upper": upper}, dtype)
    if not shape and dist._between:
        return dist._between(lower, upper)
    if isinstance(current := result._current(), Truncated):
        check_interval(current, depth=not current.base._draw_between)
    return result
