"""The columns of a table as they come: what they must be, and the errors that name an entry."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.reporting import report
from jaxrv._base.rules import Rule, check_concrete, check_traced, finite, is_finite, positive
from jaxrv._families.discrete import weight_rules
from jaxrv._families.tables.interpolation import COUNTED, Flat
from jaxrv._families.tables.logarithmic import PowerLaw

# The share of the mass that rounding to the working dtype may move or drop without an error. It
# lets a jump be written as two points that differ in their last digits.
_NEGLIGIBLE = 1e-6
_MARGIN = 4  # powers of two between a rescaled height and the ends of the floats

_ATOM = (
    "{caller}: bin {{}} has mass but no width: both of its edges are {{}} in {dtype}. If they "
    "differ in your data, {dtype} cannot tell them apart: subtract an offset{wider}."
)
_THRICE = (
    "{caller}: x at index [{{}}] and both of its neighbours are {{}} in {dtype}, and a jump has "
    "only two sides. If they differ in your data, {dtype} cannot tell them apart: subtract an "
    "offset{wider}."
)
_NO_AREA = (
    "{caller}: the table has no mass. It needs two neighbouring points with different x, and pdf "
    "must be positive at {ends} of them."
)


class Columns(NamedTuple):
    """Whose columns they are, what they are called, and how they are interpolated."""

    caller: str
    positions: str
    heights: str
    kind: Flat

    @property
    def position_rules(self) -> tuple[Rule, ...]:
        """What the positions along the last axis must be."""
        name = self.positions
        rules = (
            positive(name)._replace(allowed='positive and finite for "loglog"')
            if isinstance(self.kind, PowerLaw)
            else finite(name),
            Rule((name,), "in increasing or in decreasing order", _in_order, ()),
            Rule(
                (name,),
                "less than the largest float apart",
                lambda x: is_finite(x - x[..., :1]),
                (),
            ),
        )
        return tuple(rule._replace(fallback=(_counting,)) for rule in rules)

    def complaint(self, text: str, dtype: np.dtype) -> str:
        """One of this module's messages, with a `{}` left for each value."""
        wider, ends = ", or use float64" * (dtype == np.float32), ("one", "both")
        return text.format(
            caller=self.caller, dtype=dtype, wider=wider, ends=ends[self.kind.logarithmic]
        )


def _steps(x: Any) -> Any:
    """Each entry less the one before it, and 0 for the first."""
    return x - x.__array_namespace__().concatenate([x[..., :1], x[..., :-1]], axis=-1)


def _in_order(x: Any) -> Any:
    """Most steps decide the direction, so that one misplaced entry gets the blame."""
    steps = _steps(x)
    rises = (steps > 0).sum(axis=-1, keepdims=True) >= (steps < 0).sum(axis=-1, keepdims=True)
    return rises & (steps >= 0) | ~rises & (steps <= 0)


def _counting(x: Array) -> Array:
    return lax.broadcasted_iota(x.dtype, x.shape, x.ndim - 1) + 1


def _is_wide(x: Any) -> Any:
    return abs(x[..., 1:] - x[..., :-1]) >= np.finfo(x.dtype).tiny


def _meaningless(kind: Flat, x: Any, heights: Any) -> tuple[Any, str]:
    """The heights that stand for a point and not for an interval, and the complaint."""
    wide = _is_wide(x)
    if kind.stepped:
        return (heights > 0) & ~wide, _ATOM
    xp = x.__array_namespace__()
    ends = xp.ones_like(wide[..., :1])
    between = xp.concatenate([ends, wide[..., 1:] | wide[..., :-1], ends], axis=-1)
    return (heights > 0) & ~between, _THRICE


def _reach(kind: Flat, heights: Any) -> Any:
    """The larger height of each span, or 0 if it has no mass."""
    if kind.stepped:
        return heights
    xp, first, last = heights.__array_namespace__(), heights[..., :-1], heights[..., 1:]
    return xp.where(kind.logarithmic & ((first == 0) | (last == 0)), 0, xp.maximum(first, last))


def in_range(heights: Any, dtype: np.dtype, rank: int = 1) -> Any:
    """The heights, in another unit if they are NumPy's and `dtype` cannot hold them as they are.

    The last `rank` axes are one table.
    """
    if not isinstance(heights, np.ndarray) or heights.dtype.itemsize < 4:
        return heights
    if not np.all((heights >= 0) & (heights < np.inf)):  # the error will quote them
        return heights
    info, powers = np.finfo(dtype), np.frexp(heights)[1]
    over: dict[str, Any] = {"axis": tuple(range(-rank, 0)), "keepdims": True, "where": heights > 0}
    top, least = np.max(powers, initial=-(2**20), **over), np.min(powers, initial=2**20, **over)
    needed, allowed = info.minexp + _MARGIN - least, info.maxexp - _MARGIN - top
    # If not all can be held, the far tails go, and an ordinary peak stays as it is.
    partial = np.where(top < -info.maxexp // 4, -top, np.minimum(allowed, 0))
    shift = np.where(needed <= allowed, np.clip(0, needed, allowed), partial)
    fits = (least > info.minexp) & np.all(heights <= info.max, **over)
    return np.ldexp(heights, np.where(fits, 0, shift))


def check_heights(columns: Columns, heights: Any, dtype: np.dtype, rank: int = 1) -> None:
    """Raise if concrete heights are not weights. The last `rank` axes are one table."""
    if arguments.is_traced(heights):
        return
    name, (each, some) = columns.heights, weight_rules(columns.heights)
    heights = np.asarray(jax.device_get(heights))
    check_concrete(columns.caller, [each], {name: heights}, dtype)
    flat = heights.reshape(*heights.shape[:-rank], np.prod(heights.shape[-rank:]))
    check_concrete(columns.caller, [some], {name: flat}, dtype)


def check_positions(columns: Columns, x: Any, heights: Any, dtype: np.dtype) -> None:
    """Raise if concrete positions are invalid, alone or with valid concrete heights."""
    check_concrete(columns.caller, columns.position_rules, {columns.positions: x}, dtype)
    if arguments.is_traced(x):
        return
    x = np.asarray(jax.device_get(x), float)
    if arguments.is_traced(heights):  # then any span may have mass
        _check_rounding(columns, x, np.ones(x.shape[-1] - columns.kind.stepped), dtype)
        return
    heights = np.asarray(jax.device_get(heights), float)
    _check_rounding(columns, x, heights, dtype)
    x, heights = x.astype(dtype), _as_held(heights, dtype)
    faults, text = _meaningless(columns.kind, x, heights)
    if faults.any():
        place = _first(faults)
        value = np.broadcast_to(x[..., : faults.shape[-1]], faults.shape)[place]
        raise ValueError(columns.complaint(text, dtype).format(_listed(place), value))
    if not np.all(np.any((_reach(columns.kind, heights) > 0) & _is_wide(x), axis=-1)):
        raise ValueError(columns.complaint(_NO_AREA, dtype))


def _check_rounding(columns: Columns, x: np.ndarray, heights: np.ndarray, dtype: np.dtype) -> None:
    """Raise if the law changes where `dtype` merges two positions, or takes a height for 0."""
    kind, widths = columns.kind, abs(np.diff(x))
    reach = _reach(kind, heights)
    with np.errstate(all="ignore"):
        masses = reach / reach.max(axis=-1, keepdims=True) * (1 if kind is COUNTED else widths)
        shares = masses / masses.sum(axis=-1, keepdims=True)
    wider = ", or use float64" * (dtype == np.float32)

    merged = np.where((widths > 0) & ~_is_wide(x.astype(dtype)), shares, 0)
    if np.any(merged.sum(axis=-1) > _NEGLIGIBLE):
        *batch, index = place = _first(merged > 0)
        start, end = np.broadcast_to(x, (*shares.shape[:-1], x.shape[-1]))[*batch][index:][:2]
        raise ValueError(
            f"{columns.caller}: {dtype} cannot tell apart the {columns.positions} {start} and "
            f"{end}, from index [{_listed(place)}] on. Subtract an offset or rescale{wider}."
        )
    dropped = np.where(_reach(kind, _as_held(heights, dtype)) == 0, shares, 0)
    if np.any(dropped.sum(axis=-1) > _NEGLIGIBLE):
        *batch, index = _first(dropped == np.nanmax(dropped))
        row = np.broadcast_to(heights, (*shares.shape[:-1], heights.shape[-1]))[*batch]
        index += int(not kind.stepped and row[index + 1] < row[index])
        raise ValueError(
            f"{columns.caller}: {columns.heights} at index [{_listed((*batch, index))}] is too far "
            f"below the largest for {dtype} to hold both, and the law depends on it. Raise it or "
            f"set it to 0{wider}."
        )


def _as_held(heights: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return np.where(heights < np.finfo(dtype).tiny, 0, heights)


def _first(mask: np.ndarray) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(np.argmax(mask), mask.shape)))


def _listed(place: tuple[int, ...]) -> str:
    return ", ".join(map(str, place))


def safe_heights(columns: Columns, heights: Array) -> tuple[Array, Array]:
    """Traced heights with ones for an invalid table, and which tables were valid."""
    name = columns.heights
    safe, valid = check_traced(columns.caller, weight_rules(name), {name: heights}, {name: 1})
    return safe[name], valid


def safe_positions(columns: Columns, x: Array, heights: Array) -> tuple[Array, Array]:
    """The same for positions, alone and with heights that are safe."""
    name, kind = columns.positions, columns.kind
    safe, valid = check_traced(columns.caller, columns.position_rules, {name: x}, {name: 1})
    x = safe[name]
    faults, text = _meaningless(kind, x, heights)
    size = faults.shape[-1]
    where = lax.iota(jnp.int32, size), x[..., :size]
    valid &= report(~faults, columns.complaint(text, x.dtype), *where).all(axis=-1)
    has_area = jnp.any((_reach(kind, heights) > 0) & _is_wide(x), axis=-1)
    valid &= report(has_area, columns.complaint(_NO_AREA, x.dtype))
    return jnp.where(valid[..., None], x, _counting(x)), valid
