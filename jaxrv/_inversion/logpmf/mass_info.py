"""The report of `from_logpmf`: its `info`, and the words for what can go wrong."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
from jax import Array

from jaxrv._base.display import describe
from jaxrv._base.rules import Rule
from jaxrv._base.status import Status

NAME = "from_logpmf"
TOL = Rule(("tol",), "between 0 and 1", lambda tol: (tol >= 0) & (tol < 1), (0,))

BROKEN = (
    "logpmf is NaN or +inf at about k = {}. It must be a number or -inf on all of support: write "
    "it in log space so that nothing in it overflows, or narrow support if the law ends there."
)
WRAPPED = (
    "integer arithmetic in logpmf overflows at about k = {}. Keep the integer k for indices and "
    "bit operations, and use k.astype(float) in products and powers."
)
EMPTY = (
    "found no mass: logpmf is -inf at every integer tried. Pass a center at which it is finite, "
    "or narrow support. If it is the log of a product that underflows, write it as a sum of logs."
)
SKIPS = (
    "the mass lies where {float} skips integers, but logpmf refuses or overflows an integer k "
    "there. Inside it, subtract an offset from k and then convert to a float."
)
ROUNDING = (
    "rounding in logpmf spoils the law: a share of about {} of the mass is in doubt. Large terms "
    "cancel in it, as two gammaln do. Rewrite it so that they do not, for instance with betaln "
    "and log1p, or use a named sampler."
)
DIVERGES = (
    "the mass reaches past the range of {int}, or has no finite sum. Check logpmf and support; "
    "int64 needs x64."
)
TOO_SMALL = (
    "a table of {size} integers is too small, since the mass outside it is too rough to sum. "
    "Pass max_size=2**{{}}, or outside jit leave max_size out."
)
TOO_ROUGH = (
    "up to a share {{}} of the mass is too rough to sum, and too widely spread for a table of "
    "2**{log2_size} integers. If the law lives on every n-th integer, sample k // n. A tol above "
    "that share accepts the law without it."
)


class _Unpacked(NamedTuple):
    ok: Array
    status: Status
    omitted_mass: Array
    log_normalizer: Array


class MassInfo(_Unpacked):
    """The `info` of a distribution from `from_logpmf`.

    It unpacks to its first four fields; `rounding_error` is read by name.

    Attributes:
        ok: whether the distribution can be used.
        status: how the set-up ended.
        omitted_mass: a bound on the probability that is never drawn.
        log_normalizer: the logarithm of the sum of exp(logpmf).
        rounding_error: an estimate of the relative error of a mass, averaged over the law. It may
            be up to 0.003.

    Examples:
        >>> import jaxrv
        >>> info = jaxrv.from_logpmf(lambda k: -k / 2, (0, 9)).info
        >>> bool(info.ok), float(info.omitted_mass)
        (True, 0.0)
    """

    rounding_error: Array

    def __new__(cls, *fields: Any, rounding_error: Any = None, **named: Any) -> MassInfo:
        self = super().__new__(cls, *fields, **named)
        self.rounding_error = rounding_error
        return self

    def _asdict(self) -> dict[str, Any]:
        return {**super()._asdict(), "rounding_error": self.rounding_error}

    def _replace(self, **changes: Any) -> MassInfo:
        return MassInfo(**self._asdict() | changes)

    def __repr__(self) -> str:
        return describe("MassInfo", **self._asdict())


jax.tree_util.register_pytree_with_keys(
    MassInfo,
    lambda info: ([(jax.tree_util.GetAttrKey(n), x) for n, x in info._asdict().items()], None),
    lambda _, values: MassInfo(*tuple(values)[:-1], rounding_error=tuple(values)[-1]),
)
