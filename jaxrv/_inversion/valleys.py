"""Mass that moves across a gap, or across a valley that no draw enters.

The gradient of a mean of g(X) is the integral of g'(x) times the flux, -dF/dtheta. Draws estimate
it by their speeds, flux / density, so they miss the part of it that lies where none of them falls.
The flux is therefore found cell by cell, for each parameter, and set against each cell's mass.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base.reporting import report
from jaxrv._inversion.logpdf.refine import default_tolerance
from jaxrv._jax.control import repeat_while
from jaxrv._jax.tangents import heading, nan_if_moved, restricted

# A call with few draws is taken to be one of many, as under `vmap` or in stochastic descent.
_FEWEST_DRAWS = 2**14
_MOST_DRAWS = 2**20  # beyond, the mass of one draw is under the tolerance of a float32 table
# Parts of the gradient. A cell is out of reach if one draw in it would make up this much,
_ONE_DRAW = 2.0**-5  # and as much may be missed in a valley, where it is like the sampling error;
_LEAST_BIAS = 2.0**-10  # but only this much in a gap, where more draws do not help.
# The density in a valley is this far below a peak on each side,
_DIP = 8.0
_DEPTH = 64.0  # and this far below the highest. In any shallower one, no cell is out of reach.
_MOST_DIRECTIONS = 32  # with more parameters, each array is judged as a whole

_LEAPS = (
    "{}: a parameter moves mass across a gap, or a valley that the draws do not enter, and the "
    "gradients of draws cannot show that. Draw under jax.lax.stop_gradient and average with "
    "jaxrv.expectation(f, samples, log_target), or sample each part by itself and weight the means."
)
SPEED_JUMPS = (
    "{}: a parameter moves mass through an atom or a jump of the density, where a draw's speed "
    "jumps, and the second derivatives of draws cannot show that. Draw under "
    "jax.lax.stop_gradient and average with jaxrv.expectation(f, samples, log_target), or sample "
    "each part by itself and weight the means."
)

Push = Callable[[Callable[[Any], Array]], Array]  # the tangent of a function of the parameters


def _valleys(width: Array, mass: Array, noise: float) -> Array:
    """The cells far below a peak on each side, even if every mass is off by `noise`."""
    density = (mass + noise) / width
    peak = jnp.where(mass > noise, (mass - noise) / width, 0)  # infinite at an atom
    lower_peak = jnp.minimum(lax.cummax(peak), lax.cummax(peak, reverse=True))
    return (width > 0) & (density < lower_peak / _DIP) & (density < peak.max() / _DEPTH)


def unless_mass_leaps(
    caller: str,
    draws: Array,
    parameters: tuple[Any, Any],
    cells: tuple[Array, Array, Array],
    flux: Callable[[Push], Array],
    rounding: float = 0.0,
) -> Array:
    """A term for the tangent of `draws`: 0, but NaN in a parameter that moves mass past them.

    `parameters` holds primals and tangents. `cells` holds their widths, their masses, which are
    known to `rounding`, and the mass beyond each on its nearer side. `flux` gives the size of the
    flux through each cell, less its error.
    """
    width, mass, tail = lax.stop_gradient(cells)
    primals, tangents = parameters
    _, values, changes = restricted(lambda _: draws, primals, tangents)
    if not values:
        return jnp.zeros_like(draws)
    count = min(max(draws.size, _FEWEST_DRAWS), _MOST_DRAWS)
    valley = _valleys(width, mass, rounding)
    counted = (valley | (tail > 1 / count)) & (width < jnp.inf)
    groups, size = _groups(values)
    fixed = lax.stop_gradient(primals)

    def judge(number: Array, leaps: Array) -> Array:
        def push(function: Callable[[Any], Array]) -> Array:
            function, values, _ = restricted(function, fixed, tangents)
            steps = [
                jnp.where((group == number) & jnp.isfinite(x), jnp.maximum(abs(x), 1), 0)
                * heading(x, place)
                for place, (x, group) in enumerate(zip(values, groups, strict=True))
            ]
            return jax.jvp(function, values, steps)[1]

        # A parameter may change by its own size, and still move less than a table resolves.
        through = flux(push) - default_tolerance(mass)
        transport = jnp.where(counted & (through > 0) & (through < jnp.inf), through * width, 0)
        total = transport.sum()
        expected = count * jnp.maximum(mass, rounding)  # draws
        missed = valley & (transport > _ONE_DRAW * total * expected)
        entering = jnp.where(missed, expected, 0).sum()
        allowed = total * jnp.clip(_ONE_DRAW * entering, _LEAST_BIAS, _ONE_DRAW)
        found = jnp.where(missed, transport, 0).sum() > allowed
        return leaps | (found & (jnp.arange(size) == number))

    leaps = repeat_while(lambda _: valley.any(), judge, jnp.zeros(size, bool), size)
    leaps = ~report(~leaps, _LEAPS.format(caller))
    return nan_if_moved([leaps[group] for group in groups], changes, draws)


def _groups(values: list[Array]) -> tuple[list[np.ndarray], int]:
    """The number of the direction that each element moves in, and how many there are."""
    starts = np.cumsum([0, *(x.size for x in values)])
    if not 0 < starts[-1] <= _MOST_DIRECTIONS:
        return [np.array(place) for place in range(len(values))], len(values)
    numbers = np.split(np.arange(starts[-1]), starts[1:-1])
    return [own.reshape(x.shape) for own, x in zip(numbers, values, strict=True)], int(starts[-1])
