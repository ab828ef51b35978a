"""Laws that keep a table, or anything else that was computed from their parameters.

An optimiser, `jax.tree.map` or a checkpoint can change the leaves of a law, and its table would
then belong to another law. So such a law has two forms.

- Users hold the *sealed* form. Its derived floats are stored as integers, which nothing trains,
  beside a copy of the parameters that they were derived from.
- Methods run on the *current* form, which `_current` makes: the table as it was if the parameters
  still equal the copy, and else a new one. Concrete leaves are compared once, and traced leaves in
  the compiled program.

What is cheap to derive is not stored at all, so that such a law has no integer leaf, and plain
`jax.grad` takes it.
"""

from __future__ import annotations

import functools
import math
import operator
import zlib
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._base import arguments
from jaxrv._base.arguments import Shape
from jaxrv._base.distribution import Distribution
from jaxrv._base.leaves import bits_of, frozen, is_float, thawed, tied, untied
from jaxrv._jax.control import anywhere, compiled, when
from jaxrv._jax.sharding import on_every_device
from jaxrv._jax.sizes import known_at_least
from jaxrv._jax.tracers import eagerly

# `sample` must not cost as much as the table is long. Where the leaves have `_SMALL` more entries
# than there are draws, it compares one entry of each parameter a draw, and `_SPOTS` besides.
_SMALL = 2**12
_SPOTS = 8


class _Seal(NamedTuple):
    """What the derived fields were computed from."""

    parameters: list[Array]  # as bits
    stamp: Array  # a checksum of the rest: the user's functions and the settings


class _Public:
    """A derived field with a public name. Reading it gives that of the current form."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, dist: Precomputed | None, owner: type) -> Any:
        return self if dist is None else vars(dist._current())[self.name]

    def __set__(self, dist: Precomputed, value: Any) -> None:
        raise AttributeError(self.name)  # with this method, Python asks `__get__` first


def public_field() -> Any:
    """Declare a derived field that users may read."""
    return _Public()


class Remembering(Distribution):
    """A law whose current form costs something to make, and is kept beside its leaves."""

    def _remember(self, current: Distribution) -> None:
        vars(self)["_known"] = jax.tree.leaves(self), current

    def _recalled(self) -> Any:
        """The current form, or None. Flax changes leaves in place, so they are compared."""
        leaves, current = vars(self).get("_known", ([], None))
        now = jax.tree.leaves(self)
        return current if len(now) == len(leaves) and all(map(operator.is_, now, leaves)) else None

    def _recalled_or(self, build: Callable[[], Distribution]) -> Any:
        """The current form, from `build` if it is not known. A traced one is not kept."""
        if (law := self._recalled()) is None:
            law = build()
            if not arguments.is_traced(*jax.tree.leaves(law)):
                self._remember(law)
        return law

    def _replace(self, **fields: Any) -> Self:
        return self._of(**{**self.__getstate__(), **fields})

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_known"}


class Precomputed(Remembering):
    """A subclass names its `_computed` fields, computes them in `_derive`, and ends in `_sealed`.

    On the sealed form, only the shapes and dtypes of those fields may be read.
    """

    _computed: ClassVar[tuple[str, ...]] = ()
    _derives_batches: ClassVar[bool] = False  # if not, `_derive` is mapped over a stack of laws
    _stores_derived: ClassVar[bool] = True
    _seal: Any  # a `_Seal`, or () if nothing is stored; None on the current form

    @classmethod
    def _of(cls, **fields: Any) -> Self:
        return super()._of(**{"_seal": None, **fields})

    def _derive(self) -> dict[str, Any]:
        """The derived fields, from the others. It runs under jit, and no gradient passes."""
        raise NotImplementedError

    def _as_arrays(self) -> Self:
        """A copy whose parameters have the types that the hooks expect."""
        return self

    def _with_gradients(self) -> Self:
        """The current form with the gradients that its derived fields should have."""
        return self

    def _rebuilt(self) -> Self:
        """The current form, computed anew."""
        return on_every_device(_derived_anew, super()._current())

    def _changed_where_drawn(self, before: list[Array], key: Array, shape: Shape) -> Array:
        """Whether the parameters that these very draws rest on differ from the bits `before`."""
        return jnp.asarray(False)

    def _sealed(self, **given: Any) -> Self:
        """The form for users, of a current form.

        Fields may be `given` as the user wrote them: a Python number then stays one, and untrained.
        """
        current = self._replace(_seal=None)._current()
        fields = {**dict.fromkeys(self._computed), "_seal": ()}
        if self._stores_derived:
            with eagerly() if arguments.can_compute(*jax.tree.leaves(current)) else nullcontext():
                fields = on_every_device(_sealed_fields, current._replace(**given)._plain())
        sealed = self._replace(**given, **fields)
        sealed = sealed._replace(**tied(untied(sealed._parameters)))
        sealed._remember(current)
        return sealed

    def _current(self) -> Self:
        if self._seal is None:
            return super()._current()
        if (known := self._recalled()) is not None:
            return known
        plain = self._plain()
        if not arguments.can_compute(*jax.tree.leaves(plain)):
            return on_every_device(_checked, plain)
        with eagerly():
            changed = not plain._fits_seal or on_every_device(_changed, plain)
            current = plain._rebuilt() if changed else on_every_device(_unsealed, plain)
        self._remember(current)
        return current

    def _plain(self) -> Self:
        """With the laws in it current, and with an array in each place that has one."""
        dist = arguments.without_wrappers(super()._current())
        return dist._replace(**untied(dist._parameters))

    def _sample(self, key: Array, shape: Shape, sharding: Any) -> Array:
        if self._seal is not None and self._recalled() is None:
            plain = self._plain()
            leaves = jax.tree.leaves(plain)
            spare = sum(map(np.size, leaves)) - math.prod(shape)
            traced = not arguments.can_compute(*leaves)
            if traced and known_at_least(spare, _SMALL) and plain._fits_seal:
                return _sample_large(plain, key, shape, sharding)
        return super()._sample(key, shape, sharding)

    @property
    def _parameters(self) -> dict[str, Any]:
        """The fields that are neither derived nor static."""
        skipped = ("_seal", *self._computed, *self._static)
        return {name: vars(self)[name] for name in self._fields if name not in skipped}

    @property
    def _sources(self) -> Any:
        """The `_parameters`, less what the laws among them have derived."""

        def inner(x: Any) -> Any:
            return x._sources if isinstance(x, Precomputed) else x

        return jax.tree.map(inner, self._parameters, is_leaf=lambda x: isinstance(x, Precomputed))

    @property
    def _fits_seal(self) -> bool:
        """Whether the leaves still have the shapes and dtypes with which they were sealed."""
        if not self._seal:
            return False
        now = [jax.eval_shape(bits_of, x) for x in jax.tree.leaves(self._sources)]
        derived = jax.tree.leaves([self._seal.stamp, *(vars(self)[n] for n in self._computed)])
        return not any(map(is_float, derived)) and _kinds(now) == _kinds(self._seal.parameters)


def _kinds(tree: Any) -> list[tuple[Shape, Any]]:
    return [(np.shape(x), jnp.result_type(x)) for x in jax.tree.leaves(tree)]


def _stamp(dist: Precomputed) -> np.int32:
    """A Python number in a user's function is no leaf, but is part of its traced program."""
    text = f"{jax.tree.structure(dist._sources)} {[vars(dist)[name] for name in dist._static]}"
    return np.int32(zlib.crc32(text.encode()) >> 1 | 1)


def _sealed_fields(dist: Precomputed) -> dict[str, Any]:
    fields = frozen({name: vars(dist)[name] for name in dist._computed})
    # With the batch's shape, so that `vmap` can take a batch apart.
    stamp = jnp.full(dist.batch_shape, _stamp(dist))
    return {**fields, "_seal": _Seal(list(map(bits_of, jax.tree.leaves(dist._sources))), stamp)}


def _stored_fields(dist: Precomputed) -> dict[str, Any]:
    return thawed({name: vars(dist)[name] for name in dist._computed})


def _open(dist: Precomputed) -> Any:
    return dist._replace(_seal=None)._as_arrays()


def _new_fields(dist: Precomputed) -> dict[str, Any]:
    return lax.stop_gradient(lax.stop_gradient(dist)._derive())


def _for_each_stacked(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """`function`, mapped over the axes that `vmap` has put before a law that takes no batch."""

    @functools.wraps(function)
    def mapped(dist: Precomputed) -> Any:
        stacked = dist._seal and np.ndim(dist._seal.stamp) and not dist._derives_batches
        return jax.vmap(mapped)(dist) if stacked else function(dist)

    return mapped


@_for_each_stacked
def _unsealed(dist: Precomputed) -> Any:
    return _open(dist)._replace(**_stored_fields(dist))._with_gradients()


@_for_each_stacked
def _derived_anew(dist: Precomputed) -> Any:
    dist = _open(dist)
    return dist._replace(**_new_fields(dist))._with_gradients()


def _changed(dist: Precomputed, spots: int | None = None) -> Array:
    """Whether the parameters differ from their copy: anywhere, or at so many `spots` of each."""

    def differs(now: Array, before: Array) -> Array:
        if spots is not None and known_at_least(now.size, spots + 1):
            now, before = (x.ravel()[:: now.size // spots] for x in (now, before))
        return jnp.any(bits_of(now) != before)

    now = [jnp.asarray(x) if is_float(x) else bits_of(x) for x in jax.tree.leaves(dist._sources)]
    stamped = jnp.any(dist._seal.stamp != _stamp(dist))
    return functools.reduce(operator.or_, map(differs, now, dist._seal.parameters), stamped)


@_for_each_stacked
def _checked(dist: Precomputed) -> Any:
    if not dist._fits_seal:
        return _derived_anew(dist)
    opened, stored = _open(dist), _stored_fields(dist)
    kinds = jax.eval_shape(_new_fields, opened)
    if _kinds(kinds) != _kinds(stored):
        return _derived_anew(dist)
    fields = when(_changed(dist), lambda: _new_fields(opened), stored)
    return opened._replace(**fields)._with_gradients()


@compiled(2, 3)
def _sample_large(dist: Precomputed, key: Array, shape: Shape, sharding: Any) -> Array:
    """Each branch draws, since a branch that returned the table would copy it."""

    def drawn_from(form: Callable[[Precomputed], Any]) -> Callable[[], Array]:
        return lambda: on_every_device(form, dist)._sample(key, shape, sharding)

    changed = on_every_device(functools.partial(_changed_for_draws, shape), dist, key)
    return lax.cond(anywhere(changed), drawn_from(_derived_anew), drawn_from(_unsealed))


def _changed_for_draws(shape: Shape, dist: Precomputed, key: Array) -> Array:
    at_draws = _unsealed(dist)._changed_where_drawn(dist._seal.parameters, key, shape)
    return _changed(dist, _SPOTS + math.prod(shape)) | at_draws
