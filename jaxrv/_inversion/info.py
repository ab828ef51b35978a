"""What building a distribution from a user's function found out."""

import dataclasses

import jax
from jax import Array

from jaxrv._core.status import Status


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class InversionInfo:
    """The `info` of `from_logpdf` and `from_cdf`.

    `u_error` estimates max |F(quantile(u)) - u|, cut tails included, beyond what rounding costs.
    `rounding_error` estimates what the rounding inside the user's function adds to that.
    `log_normalizer` is the logarithm of the density's integral, and has a gradient.
    """

    status: Status
    u_error: Array
    rounding_error: Array
    log_normalizer: Array

    @property
    def ok(self) -> Array:
        """Whether the distribution can be used. If not, all its results are NaN."""
        return self.status.ok
