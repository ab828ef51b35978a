"""jaxrv distributions in other libraries.

The other direction needs nothing: a NumPyro distribution serves as a proposal or a prior as it is.
"""

from typing import Any

from jaxrv._core.distribution import Distribution
from jaxrv._core.extras import require

__all__ = ["to_numpyro"]


def to_numpyro(dist: Distribution) -> Any:
    """`dist` as a NumPyro distribution with the right support. It needs the `numpyro` extra.

    The parameters may be traced, so it can be called inside a model or a guide. The range of a
    `transform` in several dimensions is not known, and is declared as the whole space.

    >>> prior = jaxrv.interop.to_numpyro(jaxrv.truncate(jaxrv.Normal(), 1, 3))
    >>> bool(prior.support(2.0)), bool(prior.support(4.0))
    (True, False)
    """
    if not isinstance(dist, Distribution):
        raise TypeError(f"to_numpyro: dist must be a jaxrv distribution, got {dist!r}")
    require("numpyro", "numpyro", "jaxrv.interop.to_numpyro")
    from jaxrv._numpyro import Wrapped

    return Wrapped(dist)
