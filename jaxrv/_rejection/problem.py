"""A rejection problem with the user's functions traced, ready to pass into jit."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.closure import Closure
from jaxrv._base.rules import is_finite
from jaxrv._numerics.lookup import top_k
from jaxrv._rejection.proposal import Joint, flatten, unflatten, whole_coordinates

PILOT_DRAWS = 2**14  # proposal draws from which a search starts and a support is estimated
_FEW_DRAWS = 16  # enough to tell a proposal's place and scale
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Problem:
    """A target and a proposal.

    With `relative`, the target is given as its ratio to the proposal, as a likelihood is.
    """

    log_target: Closure
    log_proposal: Closure
    pilot: Closure
    low: Array
    high: Array
    relative: bool = dataclasses.field(metadata=_STATIC)
    native: bool = dataclasses.field(metadata=_STATIC)
    normalised: bool = dataclasses.field(metadata=_STATIC)
    scalar: bool = dataclasses.field(metadata=_STATIC)  # one continuous number a draw

    @staticmethod
    def of(
        joint: Joint,
        name: str,
        function: Callable[[Any], Array],
        relative: bool = False,
        searched: bool = True,
    ) -> Problem:
        """Trace the proposal, and the target `function`, which the user knows as `name`.

        Unless it is to be `searched`, a few pilot draws are enough for a native proposal.
        """
        shapes = [x.shape for x in jax.tree.leaves(joint.point)]
        low, high = joint.box()
        return Problem(
            joint.screened(Closure.scalar(joint.caller, name, function, joint.point)),
            Closure.scalar(
                joint.caller, f"{joint.name}.log_prob", joint.adapt(joint.log_prob), joint.point
            ),
            joint.sampler(PILOT_DRAWS if searched or not joint.is_native else _FEW_DRAWS),
            low,
            high,
            relative,
            joint.is_native,
            joint.is_normalised,
            shapes == [()] and not joint.is_discrete,
        )

    @property
    def point(self) -> Any:
        """The shapes and dtypes of one draw."""
        return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), self.pilot.result)

    @property
    def whole(self) -> np.ndarray:
        """Which coordinates are integers."""
        return whole_coordinates(self.point)

    def log_ratio(self, points: Any) -> tuple[Array, Array]:
        """log(target / proposal) at a batch of points, and the size of its rounding error."""
        top = self.log_target.map_points(points)
        eps = jnp.finfo(top.dtype if jnp.issubdtype(top.dtype, jnp.floating) else float).eps
        top = top.astype(float)
        bottom = jnp.zeros_like(top) if self.relative else self.log_proposal.map_points(points)
        ratio = jnp.where(top == -jnp.inf, top, top - bottom)
        return ratio, jnp.where(is_finite(ratio), 4 * float(eps) * (abs(top) + abs(bottom)), 0)

    def log_ratio_anywhere(self, rows: Array) -> tuple[Array, Array]:
        """`log_ratio` at flat points that need not be draws: -inf where none can fall."""
        points = unflatten(rows, self.point)
        ratio, noise = self.log_ratio(points)
        possible = (self.log_proposal.map_points(points) > -jnp.inf) & ~jnp.isnan(ratio)
        return jnp.where(possible, ratio, -jnp.inf), noise

    def log_density(self, point: Any) -> Array:
        """The unnormalised log density of the accepted draws, at one point."""
        proposal = self.log_proposal(point)
        target = self.log_target(point).astype(float) + (proposal if self.relative else 0)
        return jnp.where(proposal > -jnp.inf, target, -jnp.inf)

    def reach(self, rows: Array, slack: float = 0.0) -> tuple[Array, Array]:
        """The box that the proposal's draws stay in, given many of them as `rows`.

        A foreign `log_prob` may ignore its support: 0 for a uniform, say. Where the draws stop
        although it goes on, the outermost draw is the end, moved out by `slack` mean spacings.
        """
        if self.native:
            return self.low, self.high
        rank, size = 32, rows.shape[1]

        def end(sign: int, stated: Array) -> Array:
            index = top_k(lax.stop_gradient(sign * (rows - rows[0]).T), rank)[1]
            values = jnp.take_along_axis(sign * rows.T, index, axis=1)
            gap = jnp.maximum(values[:, 0] - values[:, -1], self.whole)
            outermost = rows[index[:, 0]]
            beyond = outermost + sign * 8 * gap * jnp.eye(size)
            probes = lax.stop_gradient(jnp.concatenate([outermost, beyond]))
            here, there = self.log_proposal.map_points(unflatten(probes, self.point)).reshape(
                2, size
            )
            # Over that distance a tail of finite mass falls by at least log(9).
            hidden = (there > here - 1) & jnp.isinf(stated)
            edge = values[:, 0] + jnp.where(self.whole, 0, slack * gap / rank)
            return jnp.where(hidden, sign * edge, stated)

        return end(-1, self.low), end(1, self.high)

    def pilot_rows(self, key: Array) -> Array:
        """Draws of the proposal, as rows."""
        return flatten(self.pilot(key))
