"""What a rejection method reports beside its draws."""

import dataclasses

import jax
from jax import Array

from jaxrv._base.display import Record
from jaxrv._base.status import Status


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class RejectionInfo(Record):
    """What `rejection` and `posterior` report beside their draws.

    If a bound that was searched for had to be raised, the figures cover the last start alone.

    Attributes:
        ok: whether every draw is good.
        status: how the run ended.
        proposals: the candidates up to the last one kept. It saturates at the largest integer.
        accepted: the candidates that were kept.
        acceptance_rate: the share of the candidates that were kept.
        log_bound: the bound that was used.
        log_normalizer: an estimate of the log of the target's integral, provided that the
            proposal's `log_prob` is normalised.
        log_normalizer_stderr: the standard error of that estimate.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> _, info = jaxrv.rejection(key, lambda x: -x**2 / 2, jaxrv.Cauchy(), (10_000,))
        >>> int(info.accepted), round(float(info.log_normalizer), 1)
        (10000, 0.9)
    """

    ok: Array
    status: Status
    proposals: Array
    accepted: Array
    acceptance_rate: Array
    log_bound: Array
    log_normalizer: Array
    log_normalizer_stderr: Array

    @property
    def message(self) -> str:
        """The cause of a failure and its remedy, or "ok"."""
        return self.status.message


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class RatioOfUniformsInfo(RejectionInfo):
    """What `ratio_of_uniforms` reports: a `RejectionInfo`, and the box.

    Attributes:
        box: `(u_max, v_min, v_max)` for the density exp(logpdf(center + x) - log_scale).
        center: the origin of v / u.
        log_scale: 0, unless the density is too large or too small for a float.

    Examples:
        >>> import jax, jax.numpy as jnp, jaxrv
        >>> key = jax.random.key(0)
        >>> _, info = jaxrv.ratio_of_uniforms(key, lambda x: -jnp.log1p(x**2), (1000,))
        >>> round(float(info.box[0]), 1)
        1.0
    """

    box: tuple[Array, Array, Array]
    center: Array
    log_scale: Array
