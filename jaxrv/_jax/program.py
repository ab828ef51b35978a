"""A traced function, apart from the arrays that it closed over."""

from __future__ import annotations

import contextlib
import functools
import inspect
import secrets
import weakref
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import jax

from jaxrv._jax import equations
from jaxrv._jax.double import Double
from jaxrv._jax.equations import Description, derived_steps, largest_size
from jaxrv._jax.replay import Replay
from jaxrv._jax.tracers import CHANGED, internal, varying_axes

# Custom derivatives are compared up to this order. A rule calls its own function as a rule, so
# the comparison has no natural end.
_ORDERS = 3
_ALIVE: weakref.WeakSet[Program] = weakref.WeakSet()  # for as long as JAX's caches hold them


class Program:
    """A function of the arrays that it `captured` and of its arguments, all as one flat list.

    It holds no value that the function closed over, so JAX's caches may keep it.
    """

    double: Double | None = None  # the same function, traced under x64

    def __init__(self, run: Callable[..., Any], kinds: Sequence[Any], result: Any) -> None:
        self._run, self.kinds = run, tuple(kinds)
        self.result, self.result_tree = jax.tree.flatten(result)

    def __call__(self, *values: Any) -> list[Any]:
        return self._run(*values)

    def __repr__(self) -> str:
        return f"Program({self._checksum:08x})"

    @functools.cached_property
    def _checksum(self) -> int:
        """Equal only for programs that compute the same, and if it can be, in any process."""
        return secrets.randbits(32)

    def __deepcopy__(self, memo: Any) -> Program:
        return self  # it never changes

    def __reduce__(self) -> Any:
        raise TypeError(
            "a distribution that holds your own function cannot be pickled, since it holds that "
            "function as traced by JAX. Store the parameters, and build it again."
        )

    @property
    def mixes_elements(self) -> bool:
        """Whether an element of the result may depend on other elements of the argument."""
        return True

    @property
    def largest_array(self) -> int:
        """The number of elements in the largest array that is computed from the arguments."""
        return max(kind.size for kind in self.kinds)


def trace(
    function: Callable[..., Any], kinds: Sequence[Any], sources: Sequence[Any], double: bool
) -> tuple[tuple[Any, ...], Program]:
    """What `function` closed over, and its program for arguments of those `kinds`.

    Functions that compute the same get the same program, so jit reuses their code. Comparing the
    Python functions would not do: a lambda written in a loop is new each time, and a function that
    reads a global variable can change while it stays the same object. The user's functions, the
    `sources`, only vouch for what cannot be read. With `double`, it is traced under x64 too.
    """
    # A new function each time, or JAX would reuse a trace made with other global values.
    closed, result = jax.make_jaxpr(lambda *args: function(*args), return_shape=True)(*kinds)
    try:
        captured = tuple(closed.consts)
        twin = Double.of(function, kinds, captured) if double else None
        return captured, _Readable(closed, result, sources, twin).shared()
    except CHANGED:
        return _converted(function, kinds, result)


def _converted(
    function: Callable[..., Any], kinds: Sequence[Any], result: Any
) -> tuple[tuple[Any, ...], Program]:
    """By stable API alone. Only tracers are captured, and no two such programs are the same."""
    examples = jax.tree.map(lambda kind: jax.numpy.zeros(kind.shape, kind.dtype), kinds)
    flat, tree = jax.tree.flatten(examples)
    converted, captured = jax.closure_convert(
        lambda *flat: jax.tree.leaves(function(*jax.tree.unflatten(tree, flat))), *flat
    )
    count = len(captured)
    program = Program(
        lambda *values: converted(*values[count:], *values[:count]),
        [jax.typeof(x) for x in (*captured, *flat)],
        result,
    )
    return tuple(captured), program


class _Readable(Program):
    """A program whose jaxpr is at hand."""

    def __init__(
        self, closed: Any, result: Any, sources: Sequence[Any], double: Double | None
    ) -> None:
        jaxpr, _ = equations.opened(closed)
        self._arguments, self.jaxpr = jaxpr.invars, equations.without_constants(closed)
        run = functools.partial(internal("jax.core", "eval_jaxpr"), self.jaxpr, ())
        super().__init__(run, [x.aval for x in self.jaxpr.invars], result)
        self.double, self._mesh = double, jax.sharding.get_abstract_mesh()
        self._description = Description(self.jaxpr)
        self._key = (self.result_tree, self._mesh, len(self._arguments), double and double.key)
        self._hash = hash((self._key, self._description.key))
        self._sources = list(map(_weakly, sources))

    def __call__(self, *values: Any) -> list[Any]:
        varying = [list(map(varying_axes, x)) for x in (values, self.kinds)]
        if jax.sharding.get_abstract_mesh() == self._mesh and varying[0] == varying[1]:
            return self._run(*values)
        return Replay()(self.jaxpr, *values)

    @functools.cached_property
    def _checksum(self) -> int:
        return zlib.crc32(repr(self._description.key).encode())

    def shared(self) -> Program:
        """An earlier program that computes the same, or else this one."""
        for other in list(_ALIVE):
            if isinstance(other, _Readable) and other._hash == self._hash and self._is_like(other):
                return other
        _ALIVE.add(self)
        return self

    def _is_like(self, other: _Readable) -> bool:
        if (self._key, self._description.key) != (other._key, other._description.key):
            return False
        mine, theirs = ([source() for source in x._sources] for x in (self, other))
        if len(mine) == len(theirs) and all(map(_is_same_source, mine, theirs)):
            return True
        with contextlib.suppress(Exception):  # a user's rule may fail in any way
            if self._description.agrees_with(other._description, _ORDERS):
                other._sources = self._sources  # which spares their next call this comparison
                return True
        return False

    @property
    def mixes_elements(self) -> bool:
        """Whether the argument is ever reduced, sliced or reversed, as in no elementwise map."""
        size = largest_size(self._arguments)
        return any(
            equations.name_of(step) == "rev" or largest_size(step.outvars) < size
            for step in derived_steps(self.jaxpr, set(self._arguments))
        )

    @functools.cached_property
    def largest_array(self) -> int:
        steps = derived_steps(self.jaxpr, set(self._arguments))
        return max((largest_size(step.outvars) for step in steps), default=1)


def _weakly(source: Any) -> Callable[[], Any]:
    """A reference that keeps alive neither the user's function nor the tracers in it."""
    try:
        return (weakref.WeakMethod if inspect.ismethod(source) else weakref.ref)(source)
    except TypeError:
        return lambda: None


def _is_same_source(a: Any, b: Any) -> bool:
    """Bound methods are new objects at each look-up, and equal if their parts are the same."""
    return a is not None and (a is b or (inspect.ismethod(a) and a == b))
