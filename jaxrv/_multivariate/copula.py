"""Vectors with given marginals, joined by a Gaussian copula or by Student's.

Levels pass between the elliptical vector and the marginals as a `Probability`, so the upper tail is
as well resolved as the lower one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments, stacking
from jaxrv._base.arguments import Numbers, Shape
from jaxrv._base.distribution import Distribution
from jaxrv._base.domain import Domain
from jaxrv._base.flags import first_order, flag, flag_leaves
from jaxrv._base.reporting import UnavailableError, report
from jaxrv._base.rules import Rule, check_concrete, check_traced, positive
from jaxrv._derived import foreign, gaps
from jaxrv._derived.mixture.components import draws_dtype, float_dtype, laws_of, mapped, merged
from jaxrv._families.covariance import identity, library, matrix_rules, multiply
from jaxrv._families.semidefinite import any_root, has_full_rank, is_semidefinite, or_identity
from jaxrv._multivariate import elliptical
from jaxrv._numerics.markers import mark_invalid
from jaxrv._numerics.probability import Probability
from jaxrv._random.stream import Stream
from jaxrv._special.normal_tails import normal_deviate

_ROUNDING = 1e-3  # on a diagonal that was computed in float32, as for the symmetry of a covariance
_STEPS = (
    "Copula: draws of a discrete marginal have no derivative in its parameters, in corr or in df. "
    "Use a continuous marginal, or hold those fixed with jax.lax.stop_gradient."
)
_LEAPS = (
    "Copula: a marginal has a gap, or a valley that the draws do not enter, and the gradients of "
    "draws cannot show the mass that moves across it. Use jaxrv.expectation with log_prob."
)
_CORNERS = "Copula: draws have second derivatives only if the marginals' densities are smooth."
_SINGULAR = "Copula.log_prob: corr is singular, so the law has no density."


def _has_unit_diagonal(corr: Any) -> Any:
    return (abs(corr - 1) <= _ROUNDING) | ~library(corr).eye(corr.shape[-1], dtype=bool)


_RULES = (
    Rule(("corr",), "1 on its diagonal", _has_unit_diagonal, (identity,)),
    *matrix_rules("corr", "positive semidefinite", is_semidefinite),
    positive("df"),
)


class Copula(Distribution):
    """The law of a vector with given marginals, joined by a Gaussian copula or by Student's.

        X[k] = marginals[k].quantile(F(Z[k]))

    Z is normal with the correlations `corr`, and F is the normal CDF. With `df`, Z is a
    `MultivariateT` and F is Student's CDF, so that extremes tend to come together.

    Draws have pathwise gradients in `corr`, in `df` and in the marginals' parameters. Those that
    would have to pass through a discrete marginal, or across a gap, are NaN. `log_prob` needs
    marginals that have densities.

    Args:
        corr: the correlation matrix of Z in the last two axes, positive semidefinite with ones on
            its diagonal. Other axes are a batch.
        marginals: a list of univariate distributions, one for each row of `corr`, or one
            distribution whose batch broadcasts to them along its last axis.
        df: the degrees of freedom, above 0, or None for the Gaussian copula.

    Raises:
        TypeError: if a marginal is not a univariate jaxrv distribution.
        ValueError: if the shapes do not agree, or a concrete parameter is invalid. A traced one
            gives NaN or -1.

    References:
        Demarta and McNeil (2005), "The t copula and related copulas".

    Examples:
        >>> import jax, jaxrv
        >>> marginals = [jaxrv.Pareto(3.0), jaxrv.LogNormal()]
        >>> losses = jaxrv.Copula([[1, 0.7], [0.7, 1]], marginals, df=4)
        >>> losses.sample(jax.random.key(0), 5).shape
        (5, 2)
    """

    corr: Array
    marginals: Any
    df: Array | None
    _shared: bool  # whether one law with no batch serves every coordinate
    _static = ("_shared",)

    def __init__(
        self,
        corr: Numbers,
        marginals: Distribution | Sequence[Distribution],
        *,
        df: Numbers | None = None,
    ) -> None:
        corr = arguments.as_floats("Copula", "corr", corr)
        df = None if df is None else arguments.as_floats("Copula", "df", df)
        marginals = tuple(marginals) if isinstance(marginals, list | tuple) else marginals
        _check_shapes(np.shape(corr), marginals)
        shared = isinstance(marginals, Distribution) and not marginals.batch_shape
        vars(self).update(corr=corr, marginals=marginals, df=df, _shared=shared)
        arguments.broadcast_shape("Copula", self._part_shapes)
        check_concrete("Copula", _RULES, self._own, arguments.working_dtype(self._float_dtype))
        self._note_ranks()

    @property
    def event_shape(self) -> Shape:
        """The shape of one draw."""
        return self.corr.shape[-1:]

    @property
    def dtype(self) -> np.dtype:
        """The dtype of the draws: one of integers only if all the marginals have one."""
        return draws_dtype(self, self.marginals)

    @property
    def _float_dtype(self) -> np.dtype:
        return float_dtype(self, self.marginals)

    @property
    def _domain(self) -> Domain:
        kinds = {law._domain.atoms for law in laws_of(self.marginals)}
        return Domain("box", "only" if kinds == {"only"} else "none")

    @property
    def _own(self) -> dict[str, Any]:
        """The parameters of the copula itself."""
        return {"corr": self.corr} | ({} if self.df is None else {"df": self.df})

    @property
    def _part_shapes(self) -> dict[str, Shape]:
        shapes = {name: np.shape(x) for name, x in self._own.items()}
        shapes["corr"] = shapes["corr"][:-2]
        if isinstance(self.marginals, tuple):
            return shapes | {f"marginals[{k}]": x.batch_shape for k, x in enumerate(self.marginals)}
        return shapes | {"marginals": self.marginals.batch_shape[: None if self._shared else -1]}

    def _aligned(self) -> Self:
        missing = stacking.gaps(self._part_shapes, self._ranks).values()
        if not missing:
            return self._replace(_ranks=None)
        parts = list(map(stacking.widen, (*self._own.values(), *laws_of(self.marginals)), missing))
        own, laws = dict(zip(self._own, parts, strict=False)), parts[len(self._own) :]
        marginals = tuple(laws) if isinstance(self.marginals, tuple) else laws[0]
        return self._replace(**own, marginals=marginals, _ranks=None)

    def _current(self) -> Self:
        return self._replace(marginals=mapped(lambda law: law._current(), self.marginals))

    def _cast(self, dtype: np.dtype) -> Self:
        own = {name: jnp.asarray(x, dtype) for name, x in self._own.items()}
        return self._replace(**own, marginals=mapped(lambda law: law._cast(dtype), self.marginals))

    def _sanitized(self) -> tuple[Self, Array]:
        self = self._aligned()
        own, valid = check_traced("Copula", _RULES[:-1], {"corr": self.corr}, {"corr": 2})
        if self.df is not None:
            df, good = check_traced("Copula", _RULES[-1:], {"df": self.df})
            own, valid = own | df, valid & good
        # The diagonal is no parameter, so that a gradient step leaves it at 1.
        own["corr"] = jnp.where(identity(self.corr) == 1, 1, own["corr"])
        marginals = self.marginals if self._shared else merged(self.marginals)
        laws, masks = zip(*(law._sanitized() for law in laws_of(marginals)), strict=True)
        listed = isinstance(marginals, tuple)
        for mask in masks:
            valid &= mask if listed or self._shared else jnp.atleast_1d(mask).all(axis=-1)
        return self._replace(**own, marginals=laws if listed else laws[0]), valid

    def _each(self, function: Callable[[Any, Any], Any], points: Any) -> Any:
        """`function(law, column)` for each marginal and its column of the `points`."""
        if isinstance(self.marginals, tuple):
            results = [
                function(law, jax.tree.map(lambda x, k=k: x[..., k], points))
                for k, law in enumerate(self.marginals)
            ]
            return jax.tree.map(lambda *x: jnp.stack(jnp.broadcast_arrays(*x), -1), *results)
        if self._shared and self.marginals.batch_shape:  # it was stacked, and has no last axis
            return jax.vmap(function, (None, -1), -1)(self.marginals, points)
        return function(self.marginals, points)

    def _draw(self, stream: Stream) -> Array:
        z = multiply(any_root(self.corr), normal_deviate(stream.uniform()))
        floats = jnp.issubdtype(stream.result_dtype, jnp.floating)

        def quantile(law: Any, level: Probability) -> Array:
            x = law._quantile(level).astype(stream.dtype if floats else stream.result_dtype)
            if law._domain.smooth or not floats:
                return x
            if law._domain.discrete:
                return x + flag_leaves(_STEPS, False, (law, self._own)).astype(x.dtype)
            unbroken = gaps.is_unbroken(lax.stop_gradient(law), atoms=False)
            return first_order(_CORNERS, jnp.asarray(False), x) + flag(_LEAPS, unbroken, x)

        return self._each(quantile, elliptical.levels(stream, z, self.df))

    def _log_prob(self, x: Array) -> Array:
        for number, law in enumerate(laws_of(self.marginals)):
            if law._domain.atoms in ("only", "some"):
                raise UnavailableError(
                    f"Copula.log_prob: marginal {number} has atoms, so the law has no density. "
                    "Estimate probabilities from draws."
                )

        def marginal(law: Any, x: Array) -> tuple[Array, Probability]:
            x = law._point(x, x.dtype)
            return law._log_prob(x), law._cdf(x)

        x = jnp.broadcast_to(x, jnp.broadcast_shapes(x.shape, self.batch_shape + self.event_shape))
        densities, level = self._each(marginal, x)
        # At an end of a support, which a draw can round to, the tail is the smallest float.
        tiny, at_end = float(jnp.finfo(x.dtype).tiny), level.log_tail == -jnp.inf
        least = Probability(tiny, 1.0, math.log(tiny), -tiny)  # type: ignore[arg-type]
        level = level.replace(at_end, least.flip(level.upper))
        level = Probability(*(field.astype(x.dtype) for field in level))

        regular = report(has_full_rank(self.corr), _SINGULAR)
        joined = elliptical.log_density(level, or_identity(regular, self.corr), self.df)
        impossible = (densities == -jnp.inf).any(axis=-1)
        return mark_invalid(regular, jnp.where(impossible, -jnp.inf, densities.sum(-1) + joined))

    def _stated_support(self) -> tuple[Array, Array]:
        """The lowest and the highest value of each coordinate."""

        def ends(law: Any, column: Array) -> tuple[Array, ...]:
            return tuple(jnp.broadcast_to(end, column.shape) for end in law._stated_support())

        return self._aligned()._each(ends, jnp.zeros(self.batch_shape + self.event_shape))

    def _moments(self) -> tuple[Array, Array]:
        def moments(law: Any, column: Array) -> tuple[Array, ...]:
            return tuple(x.astype(column.dtype) + column for x in law._moments())

        return self._each(moments, jnp.zeros(self.batch_shape + self.event_shape, self.corr.dtype))


def _check_shapes(shape: Shape, marginals: Any) -> None:
    if len(shape) < 2 or shape[-1] != shape[-2] or not shape[-1]:
        raise ValueError(
            f"Copula: corr must be a square matrix or a batch of them, got shape {shape}. "
            "For two marginals with the correlation r, pass [[1, r], [r, 1]]."
        )
    for law in laws_of(marginals):
        foreign.refuse_foreign("Copula", law, "That goes for each of the marginals.")
        if not (isinstance(law, Distribution) and law._domain.scalar):
            raise TypeError(
                f"Copula: marginals must be a list of univariate jaxrv distributions, got {law!r}"
            )
    listed = isinstance(marginals, tuple)
    count = len(marginals) if listed else (1, *marginals.batch_shape)[-1]
    if count != shape[-1] and (listed or count != 1):
        raise ValueError(
            f"Copula: corr has {shape[-1]} rows, so it needs as many marginals, got {count}"
        )
