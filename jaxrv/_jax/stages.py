"""Compiling a long program once, whatever function of the user's it calls.

The program is traced with a gap wherever it asks something about that function, and the stretches
between the gaps are compiled apart. Python then runs them in order, and runs each loop that holds a
gap. So a new function costs only the compilation of the answers.
"""

import functools
import itertools
import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from jaxrv._jax import equations
from jaxrv._jax.control import compiled, standard_promotion
from jaxrv._jax.equations import all_steps, bodies_of, is_literal, name_of, opened
from jaxrv._jax.tracers import CHANGED, internal, is_tracer

_GAP = "jaxrv_gap"
_CHUNK = 512  # points in a long question, so that one compilation answers them all
Question = Callable[[Any, Array], Sequence[Any]]
Run = Callable[..., Sequence[Any]]  # from the subject and some arrays, to more arrays
_PLANS: weakref.WeakKeyDictionary[Any, Run] = weakref.WeakKeyDictionary()  # of JAX's cached traces


class Ask(Protocol):
    """Gives `question(subject, x)`, which is elementwise: `count` arrays like `x`."""

    def __call__(self, question: Question, count: int, x: Array) -> Sequence[Array]: ...


def asking(subject: Any) -> Ask:
    """The `Ask` for a program that is compiled whole."""
    return lambda question, count, x: _answer(question, subject, x)


def in_stages(program: Callable[..., Any], subject: Any, *args: Any) -> Any:
    """`program(asking(subject), *args)`, or None unless it can be run now, on a lone device."""
    if any(map(is_tracer, jax.tree.leaves((subject, args, jax.device_put(0))))):
        return None
    if not jax.sharding.get_abstract_mesh().empty:
        return None
    # A stage hands on values that a whole program would keep to itself.
    with jax.disable_jit(False), jax.debug_nans(False), jax.debug_infs(False):
        try:
            traced = _with_gaps.trace(program, *args)
            run = _PLANS.get(traced.jaxpr) or _PLANS.setdefault(traced.jaxpr, _plan(traced.jaxpr))
        except CHANGED:
            return None
        results = run(subject, *jax.tree.leaves(args))
    return jax.tree.unflatten(jax.tree.structure(traced.out_info), results)


def _answer(question: Question, subject: Any, x: Array) -> list[Array]:
    return [jnp.asarray(part).astype(x.dtype) for part in question(subject, x)]


_answer_apart = compiled(0)(_answer)


@functools.cache
def _gap() -> Any:
    primitive = internal("jax.extend.core", "Primitive")(_GAP)
    primitive.multiple_results = True
    primitive.def_abstract_eval(lambda x, count, question: [x.update(weak_type=False)] * count)
    return primitive


@functools.partial(jax.jit, static_argnums=0)
@standard_promotion
def _with_gaps(program: Callable[..., Any], *args: Any) -> Any:
    def ask(question: Question, count: int, x: Array) -> Sequence[Array]:
        gap = functools.partial(_gap().bind, count=count, question=question)
        if 2 * x.size <= _CHUNK:
            return gap(x)
        chunks = list(jnp.pad(x.ravel(), (0, -x.size % _CHUNK), mode="edge").reshape(-1, _CHUNK))
        answers = zip(*map(gap, chunks), strict=True)
        return [jnp.concatenate(parts)[: x.size].reshape(x.shape) for parts in answers]

    return program(ask, *args)


class _Stage(NamedTuple):
    run: Run
    inputs: Sequence[Any]
    outputs: Sequence[Any]


def _has_gap(step: Any) -> bool:
    inner = itertools.chain.from_iterable(map(all_steps, bodies_of(step)))
    return any(name_of(x) == _GAP for x in (step, *inner))


def _plan(closed: Any) -> Run:
    """What runs a jaxpr. The stages are found from its end, so that no unused step is kept."""
    jaxpr, values = opened(closed)
    constants = dict(zip(jaxpr.constvars, values, strict=True))
    inputs, outputs = list(jaxpr.invars), list(jaxpr.outvars)
    needed, stages = set(_variables(outputs)), []
    for has_gap, group in itertools.groupby(reversed(jaxpr.eqns), _has_gap):
        later, steps = set(needed), []
        for step in group:
            if needed.intersection(step.outvars):
                needed.update(_variables(step.invars))
                steps.append(step)
        if has_gap:
            stages += [_Stage(_around_gap(step), step.invars, step.outvars) for step in steps]
        elif steps:
            stages.append(_stretch(steps[::-1], constants, later))

    read = [*outputs, *(atom for stage in stages for atom in stage.inputs)]
    fixed = [atom for atom in read if is_literal(atom) or atom in constants]
    on_device = {id(atom): jax.device_put(_value(atom, constants)) for atom in fixed}

    def run(subject: Any, *arguments: Any) -> list[Any]:
        known = on_device | dict(zip(map(id, inputs), arguments, strict=True))
        for stage in reversed(stages):
            results = stage.run(subject, *[known[id(atom)] for atom in stage.inputs])
            known.update(zip(map(id, stage.outputs), results, strict=True))
        return [known[id(atom)] for atom in outputs]

    return run


def _variables(atoms: Any) -> list[Any]:
    return [atom for atom in atoms if not is_literal(atom)]


def _value(atom: Any, known: dict[Any, Any]) -> Any:
    return atom.val if is_literal(atom) else known[atom]


def _stretch(steps: Sequence[Any], constants: dict[Any, Any], later: set[Any]) -> _Stage:
    """One compiled function for `steps`, which returns what is used `later`."""
    made = dict.fromkeys(atom for step in steps for atom in step.outvars)
    used = dict.fromkeys(atom for step in steps for atom in _variables(step.invars))
    inputs = [atom for atom in used if atom not in made and atom not in constants]
    outputs = [atom for atom in made if atom in later]

    @jax.jit
    def stretch(*arguments: Any) -> list[Any]:
        known = constants | dict(zip(inputs, arguments, strict=True))
        for step in steps:
            with step.ctx.manager:
                results = equations.bind(step, *(_value(atom, known) for atom in step.invars))
            known.update(zip(step.outvars, results, strict=True))
        return [known[atom] for atom in outputs]

    return _Stage(lambda _, *arguments: stretch(*arguments), inputs, outputs)


def _around_gap(step: Any) -> Run:
    """What runs a gap, or a call or a loop with one in it."""
    name = name_of(step)
    if name == _GAP:
        return functools.partial(_answer_apart, step.params["question"])
    if name in equations.PLAIN_CALLS:
        return _plan(*bodies_of(step))
    return {"while": _while_loop, "scan": _map}[name](step)


def _while_loop(step: Any) -> Run:
    goes_on, advance = _plan(step.params["cond_jaxpr"]), _plan(step.params["body_jaxpr"])
    first = step.params["cond_nconsts"]
    second = first + step.params["body_nconsts"]

    def run(subject: Any, *operands: Any) -> Sequence[Any]:
        state: Sequence[Any] = operands[second:]
        while jax.device_get(goes_on(subject, *operands[:first], *state)[0]):
            state = advance(subject, *operands[first:second], *state)
        return state

    return run


def _map(step: Any) -> Run:
    """A `lax.map` over one array, which is the last operand."""
    (body,) = bodies_of(step)
    kinds = [atom.aval for atom in (*step.invars, *step.outvars)]
    pairs = zip(kinds, (*body.in_avals, *body.out_avals), strict=True)
    mapped = [whole.ndim > part.ndim for whole, part in pairs]
    if mapped != [False] * (len(step.invars) - 1) + [True] * (1 + len(step.outvars)):
        raise NotImplementedError
    one = _plan(body)

    def run(subject: Any, *operands: Any) -> Sequence[Any]:
        rows = [one(subject, *operands[:-1], row) for row in jnp.unstack(operands[-1])]
        return [jnp.stack(column) for column in zip(*rows, strict=True)]

    return run
