"""jaxrv distributions in other libraries.

The other direction needs nothing: a NumPyro distribution serves as a proposal or a prior as it is.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxrv._base.distribution import Distribution
from jaxrv._base.extras import require

if TYPE_CHECKING:
    import numpyro.distributions

__all__ = ["to_numpyro"]


def to_numpyro(dist: Distribution) -> numpyro.distributions.Distribution:
    """Wrap a distribution for NumPyro, with the right support.

    The range of a `transform` in several dimensions is not known, and is declared as the whole
    space.

    Args:
        dist: a jaxrv distribution. Its parameters may be traced, as they are in a model or a guide.

    Returns:
        A NumPyro distribution.

    Raises:
        ImportError: if the `numpyro` extra is not installed.
        TypeError: if `dist` is not a jaxrv distribution.

    Examples:
        >>> import jaxrv
        >>> prior = jaxrv.interop.to_numpyro(jaxrv.truncate(jaxrv.Normal(), 1, 3))
        >>> bool(prior.support(2.0)), bool(prior.support(4.0))
        (True, False)
    """
    if not isinstance(dist, Distribution):
        raise TypeError(f"to_numpyro: dist must be a jaxrv distribution, got {dist!r}")
    require("numpyro", "numpyro", "jaxrv.interop.to_numpyro")
    from jaxrv._numpyro import Wrapped

    return Wrapped(dist)
