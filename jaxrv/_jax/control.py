"""Control flow over whole arrays, and control of what XLA fuses."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrv._jax.threads import on_all_cores
from jaxrv._jax.tracers import varying_axes

State = TypeVar("State")
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")

_SINGLE_ROUNDS, _STRIDE = 20, 32  # of `repeat_patiently`


@jax.custom_batching.custom_vmap
def anywhere(mask: Array) -> Array:
    """`jnp.any` that also reduces over every enclosing `vmap`.

    A branch or loop on this predicate stays a real one under `vmap`. On a batched predicate
    JAX would run both branches, copy the whole loop state each round, and refuse `checkify`.
    """
    return jnp.any(mask)


@anywhere.def_vmap
def _anywhere_batched(size: int, batched: list[bool], mask: Array) -> tuple[Array, bool]:
    return anywhere(mask), False


def repeat_while(
    unfinished: Callable[[State], Array],
    step: Callable[[Array, State], State],
    state: State,
    limit: int | Array,
) -> State:
    """Apply `step(round, state)` while anything is `unfinished`, at most `limit` times.

    `step` must leave finished elements as they are: the loop runs until the slowest element
    ends, in the whole batch under `vmap`. Reverse-mode gradients do not pass through it.
    """

    def goes_on(carry: tuple[Array, State]) -> Array:
        return anywhere(unfinished(carry[1]) & (carry[0] < limit))

    def advance(carry: tuple[Array, State]) -> tuple[Array, State]:
        return carry[0] + 1, step(*carry)

    return on_all_cores(lax.while_loop(goes_on, advance, settle(advance, (jnp.int32(0), state)))[1])


def repeat_patiently(
    unfinished: Callable[[State], Array],
    step: Callable[[Array, State], State],
    state: State,
    limit: int,
) -> State:
    """`repeat_while` for a loop that may take hundreds of rounds, with the same result.

    An accelerator waits for its host whenever it asks whether to go on, so after the first rounds
    it asks less often. `step` must also leave the state as it is from the round `limit` on.
    """
    if limit <= _SINGLE_ROUNDS + _STRIDE:
        return repeat_while(unfinished, step, state, limit)
    step = jax.jit(step)  # traced once for its three uses

    def stride(number: Array, state: State) -> State:
        start = _SINGLE_ROUNDS + _STRIDE * number
        numbers = start + lax.iota(jnp.int32, _STRIDE)
        return lax.scan(lambda state, number: (step(number, state), None), state, numbers)[0]

    def in_strides() -> State:
        begun = repeat_while(unfinished, step, state, _SINGLE_ROUNDS)
        return repeat_while(unfinished, stride, begun, -(-(limit - _SINGLE_ROUNDS) // _STRIDE))

    singly = functools.partial(repeat_while, unfinished, step, state, limit)
    return lax.platform_dependent(cpu=singly, default=in_strides)


def batched_like(state: State, flag: Array) -> State:
    """A loop's first `state`, batched under `vmap` wherever the boolean `flag` is.

    JAX otherwise finds what is batched by transforming the body again until nothing changes.
    """
    return jax.tree.map(lambda x: jnp.where(flag, x, x), state)


def when(needed: Array, compute: Callable[[], Result], otherwise: Result) -> Result:
    """`compute()` if any element is `needed`, else the cheap `otherwise`.

    This only saves time, so `compute()` must be right for the other elements too.
    """
    otherwise = settle(lambda _: compute(), otherwise)
    return lax.cond(anywhere(needed), lambda: vary_like(compute(), otherwise), lambda: otherwise)


def vary_like(tree: State, model: Any) -> State:
    """Mark each leaf as differing between devices wherever that leaf of `model` does."""

    def vary(x: Any, like: Any) -> Any:
        missing = varying_axes(like) - varying_axes(x)
        return lax.pcast(x, tuple(missing), to="varying") if missing else x

    return jax.tree.map(vary, tree, model)


def settle(step: Callable[[State], State], state: State) -> State:
    """Give a loop's first state the type that `step` returns, as `shard_map` demands."""
    while jax.sharding.get_abstract_mesh().manual_axes:
        before = [varying_axes(x) for x in jax.tree.leaves(state)]
        state = vary_like(state, jax.eval_shape(step, state))
        if before == [varying_axes(x) for x in jax.tree.leaves(state)]:
            break
    return state


@jax.custom_jvp
def pin(x: Array) -> Array:
    """The identity, which makes XLA compute `x` in one kernel and store it.

    Left alone, XLA copies cheap operations into each consumer, and it counts the whole random
    number generator as cheap. From JAX 0.12 on it fuses nothing across a barrier. Earlier versions
    may drop the barrier on a CPU, but never copy a division: so there this divides by a one that
    XLA does not recognise, and that LLVM then folds away.
    """
    if jax.__version_info__ >= (0, 12):
        return lax.optimization_barrier(x)
    if x.dtype == jnp.bool_:
        return pin(x.astype(jnp.int32)) != 0
    if jnp.issubdtype(x.dtype, jnp.floating):
        return x / jnp.where(jnp.isnan(x), lax.optimization_barrier(jnp.ones((), x.dtype)), 1)
    return lax.div(x, (x | 1) & 1)


pin.defjvp(lambda primals, tangents: (pin(*primals), tangents[0]))


def stored(tree: State) -> State:
    """The identity, at which a kernel ends even if it has only one consumer. It costs a copy.

    XLA fuses nothing into a branch, and cannot tell that this one is always taken.
    """
    return when(lax.optimization_barrier(True), lambda: tree, jax.tree.map(jnp.zeros_like, tree))


def standard_promotion(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Trace `function` with NumPy's broadcasting, however strict the caller's own code is."""

    @functools.wraps(function)
    def wrapped(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            return function(*args, **kwargs)

    return wrapped


def _with_numbers_on_device(args: Any, static: tuple[int, ...]) -> Any:
    """Move Python numbers, such as default parameters, in the way that a transfer guard allows."""

    def move(x: Any) -> Any:
        return jax.device_put(x) if type(x) in (float, int) or isinstance(x, np.generic) else x

    return tuple(x if place in static else jax.tree.map(move, x) for place, x in enumerate(args))


def compiled(*static: int) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """`jax.jit` with `standard_promotion`, and the arguments at the places `static`.

    It stays compiled under `jax_disable_jit`, as one of JAX's own operations does: a kernel counts
    on jit to make arrays of its arguments, and step by step its loops would take minutes.
    """

    config: Any = jax.config

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        jitted = jax.jit(standard_promotion(function), static_argnums=static)

        @functools.wraps(function)
        def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            if config.jax_transfer_guard_host_to_device not in (None, "allow"):
                args = _with_numbers_on_device(args, static)
            if not config.jax_disable_jit:
                return jitted(*args, **kwargs)
            with jax.disable_jit(False):
                return jitted(*args, **kwargs)

        return call

    return decorate
