"""The hat of transformed density rejection as a distribution. `envelope.py` builds it."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.domain import Domain
from jaxrv._base.leaves import blank
from jaxrv._base.precomputed import Precomputed, public_field
from jaxrv._base.status import Status
from jaxrv._base.univariate import Bounds, Continuous
from jaxrv._jax.control import pin
from jaxrv._numerics.elementary import log
from jaxrv._numerics.lookup import entries
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream

PIECES = 32  # on each side of the mode
ALTERED = (
    "the hat's arrays were changed after it was built, and it has no parameters from which to "
    "compute them. Call jaxrv.envelope again."
)


class _Pieces(NamedTuple):
    """The hat from the mode outward: a row over -x for the left, and one over x for the right."""

    start: Array
    depth: Array  # at `start`
    slope: Array
    beyond: Array  # the mass further out than the piece
    mass: Array
    rim: Array  # 1 / depth at the piece's outer end, which is 0 at infinity


class Envelope(Precomputed, Continuous):
    """The hat that `envelope` returns, as a univariate distribution.

    Attributes:
        log_bound: the bound to pass to `rejection` with this proposal.
        status: how the set-up ended.

    Examples:
        >>> import jaxrv
        >>> isinstance(jaxrv.envelope(lambda x: -x**2 / 2), jaxrv.Envelope)
        True
    """

    log_bound: Array = public_field()
    status: Status = public_field()
    _mode: Array
    _ends: tuple[Array, Array]
    _pieces: _Pieces  # scaled to a total mass of 1
    _computed = ("log_bound", "status", "_mode", "_ends", "_pieces")

    def _stored(self) -> dict[str, Any]:
        """What a pickle holds."""
        fields = {name: vars(self._current())[name] for name in self._computed}
        return fields | {"_pieces": tuple(fields["_pieces"])}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_seal" not in state:
            status, altered = state["status"], f"envelope: {ALTERED}"
            if status._messages[-1] != altered:  # version 1
                status = dataclasses.replace(status, _messages=(*status._messages, altered))
            fields = {"status": status, "_pieces": _Pieces(*state["_pieces"])}
            state = vars(self._of(**state | fields)._sealed())
        vars(self).update(state)

    def _derive(self) -> dict[str, Any]:
        """The density is not kept, so a hat that was altered can only fail."""
        fields = blank({name: vars(self)[name] for name in self._computed})
        code = jnp.int32(len(fields["status"]._messages) - 1)
        return fields | {"status": dataclasses.replace(fields["status"], code=code)}

    @property
    def _float_dtype(self) -> np.dtype:
        return np.dtype(self._mode.dtype)

    @property
    def ok(self) -> Array:
        """Whether the hat was built and found to lie above the density."""
        return self.status.ok

    @property
    def _name(self) -> str:
        return "envelope"

    @property
    def _domain(self) -> Domain:
        return Domain("line")

    def _sanitized(self) -> tuple[Self, Array]:
        return self, self.status.reported()

    def _bounds(self) -> Bounds:
        return self._ends

    def _piece(self, right: Array, keys: Array, value: Array) -> _Pieces:
        """The last piece on one side whose key is below `value`.

        The binary search halves a list of scalars by selection. With no gather in it, it is one
        vectorised kernel, and three times as fast.
        """
        rest = [jnp.where(right, keys[1, k], keys[0, k]) for k in range(1, PIECES)]
        index = jnp.where(right, jnp.int32(PIECES), 0)
        while rest:
            half = len(rest) // 2
            further = rest[half] < value
            index += jnp.where(further, jnp.int32(half + 1), 0)
            rest = [
                jnp.where(further, *pair)
                for pair in zip(rest[half + 1 :], rest[:half], strict=True)
            ]
        return entries(jax.tree.map(jnp.ravel, self._pieces), pin(index))

    def _at(self, x: Array) -> tuple[Array, _Pieces, Array, Array]:
        """The side of `x`, its piece, how far into the piece it is, and the depth there."""
        right = x > self._mode
        outward = jnp.where(right, x, -x)
        piece = self._piece(right, self._pieces.start, outward)
        run = outward - piece.start
        return right, piece, run, piece.depth + piece.slope * run

    def _log_pdf(self, x: Array) -> Array:
        return -2 * log(self._at(x)[3])

    def _cdf_inside(self, x: Array) -> Probability:
        right, piece, run, depth = self._at(x)
        endless = piece.rim == 0
        within = piece.mass - run / (piece.depth * depth)
        further = jnp.where(endless, 1 / (jnp.where(endless, piece.slope, 1) * depth), within)
        outer = jnp.clip(piece.beyond + further, 0, 1)
        return Probability.from_pair(outer, 1 - outer).flip(right)

    def _quantile_inside(self, level: Probability) -> Array:
        from_start = self._pieces.beyond + self._pieces.mass
        right = jnp.where(level.upper, level.q < from_start[1, 0], level.p > from_start[0, 0])
        signed = pin(jnp.where(right, level.q, -level.p))
        right, outer = signed > 0, abs(signed)
        piece = self._piece(right, -from_start, -outer)
        further = outer - piece.beyond
        passed = jnp.maximum(piece.mass - further, 0)
        run = passed * piece.depth / (piece.rim + piece.slope * further)
        return jnp.where(right, 1, -1) * (piece.start + run)

    def _draw(self, stream: Stream) -> Array:
        return jnp.clip(super()._draw(stream), *lax.stop_gradient(self._ends))
