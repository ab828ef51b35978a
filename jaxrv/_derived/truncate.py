"""`truncate` on the line: checks the arguments, and makes the law."""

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


def tighter(name: str, old: Any, new: Any) -> Any:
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
    """`jaxrv.truncate` for a law of one number."""
    foreign.refuse_foreign("truncate", dist, "As it is, it can be the proposal of jaxrv.rejection.")
    if not (isinstance(dist, Distribution) and dist._domain.scalar):
        raise TypeError(
            "truncate: dist must be a univariate jaxrv distribution or a MultivariateNormal, got "
            f"{dist!r}. For another law in several dimensions, use jaxrv.rejection with a target "
            "that is -inf outside the region."
        )
    read = arguments.as_points if dist._domain.integers else arguments.as_floats
    lower, upper = read("truncate", "lower", lower), read("truncate", "upper", upper)
    shapes = {"dist": dist.batch_shape, "lower": np.shape(lower), "upper": np.shape(upper)}
    shape = arguments.broadcast_shape("truncate", shapes)
    if isinstance(dist, Truncated):
        dist = dist._aligned()
        lower, upper = (
            tighter("maximum", dist.lower, lower),
            tighter("minimum", dist.upper, upper),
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
