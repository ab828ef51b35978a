"""What the distributions built from a density and from a CDF have in common."""

import dataclasses
from typing import Self

import jax
import numpy as np
from jax import Array

from jaxrv._base.display import Record
from jaxrv._base.precomputed import Precomputed, public_field
from jaxrv._base.status import Status
from jaxrv._base.univariate import Univariate


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class InversionInfo(Record):
    """The `info` of a distribution from `from_logpdf` or `from_cdf`.

    Attributes:
        status: how the set-up ended.
        u_error: an estimate of max |F(quantile(u)) - u|, cut tails included, beyond what rounding
            costs.
        rounding_error: an estimate of what the rounding inside your function adds to that.
        log_normalizer: the logarithm of the density's integral. It has a gradient.

    Examples:
        >>> import jax, jaxrv
        >>> jaxrv.from_cdf(jax.nn.sigmoid).info.status
        Status('ok')
    """

    status: Status
    u_error: Array
    rounding_error: Array
    log_normalizer: Array

    @property
    def ok(self) -> Array:
        """Whether the distribution can be used. If not, all its results are NaN."""
        return self.status.ok


class Built(Precomputed, Univariate):
    """A distribution that was set up numerically, in one dtype, and whose set-up can fail."""

    info: InversionInfo = public_field()

    @property
    def _float_dtype(self) -> np.dtype:
        return np.dtype(vars(self)["info"].u_error.dtype)

    def _cast(self, dtype: np.dtype) -> Self:
        return self

    def _point(self, x: Array, dtype: np.dtype) -> Array:
        return x.astype(self._float_dtype)

    def _sanitized(self) -> tuple[Self, Array]:
        check_unstacked(self._name, self.info.u_error)
        return self, self.info.status.reported()


def check_unstacked(caller: str, scalar: Array) -> None:
    """Refuse a law of a user's function if one of its fields, a `scalar`, has gained axes."""
    if scalar.ndim:
        raise ValueError(
            f"{caller}: this distribution was built under jax.vmap, so use it under jax.vmap too."
        )
