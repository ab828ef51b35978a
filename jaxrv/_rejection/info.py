"""What a rejection method reports beside its draws."""

import dataclasses

import jax
from jax import Array

from jaxrv._core.status import Status


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class RejectionInfo:
    """The record of a run. If a found bound had to be raised, it covers the last start alone."""

    ok: Array
    status: Status
    proposals: Array  # up to the last one kept; saturates at the integer dtype's largest value
    accepted: Array
    acceptance_rate: Array
    log_bound: Array
    log_normalizer: Array  # of the target, provided that the proposal's log_prob is normalised
    log_normalizer_stderr: Array

    @property
    def message(self) -> str:
        """The cause of a failure and its remedy, or "ok"."""
        return self.status.message


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class RatioOfUniformsInfo(RejectionInfo):
    """`box` is `(u_max, v_min, v_max)` for the density exp(logpdf(center + x) - log_scale)."""

    box: tuple[Array, Array, Array]
    center: Array
    log_scale: Array  # 0, unless the density is too large or too small for a float
