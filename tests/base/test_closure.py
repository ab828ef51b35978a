import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrv._base.closure import Closure


def trace(function):
    return Closure.scalar("test", "function", function)


def test_programs_are_equal_only_if_they_compute_the_same():
    def scaled(factor):
        return trace(lambda x: jnp.sin(x) * factor).program

    assert scaled(2.0) == scaled(2.0)
    assert scaled(2.0) != scaled(2.0000002)
    assert scaled(jnp.ones(())) == scaled(jnp.zeros(()))  # arrays are inputs

    def hidden(table):
        return trace(jax.jit(lambda x: (x * table).sum())).program

    assert hidden(np.arange(3.0)) != hidden(np.ones(3))


def test_custom_derivatives_are_told_apart():
    def with_slope(slope):
        identity = jax.custom_jvp(lambda x: x)
        identity.defjvps(lambda tangent, *_: slope * tangent)
        return identity

    slope = jax.jit(lambda closure: jax.grad(closure)(1.0))
    first = with_slope(2.0)
    assert (slope(trace(first)), slope(trace(with_slope(3.0)))) == (2, 3)
    assert trace(first).program == trace(first).program


def test_a_changed_variable_is_seen():
    shift = 1.0
    function = lambda x: x + shift
    before = trace(function)
    shift = 5.0
    assert (before(0.0), trace(function)(0.0)) == (1, 5)


def test_captured_tracers_are_leaves():
    call = jax.jit(lambda closure: closure(3.0))
    assert jax.grad(lambda a: call(trace(lambda x: a * x)))(2.0) == 3


@pytest.mark.parametrize(
    "function",
    [lambda k: "1", lambda k: None, lambda k: 1j, jax.random.key, [0.0, 1.0].__getitem__],
)
def test_a_function_that_gives_no_real_number_is_named(function):
    with pytest.raises(TypeError, match=r"^caller: name must"):
        Closure.scalar("caller", "name", function, jax.ShapeDtypeStruct((), "int32"))


def test_rules_that_differ_only_in_a_second_derivative_are_told_apart():
    def with_curvature(curvature):
        slope = jax.custom_jvp(lambda x: jnp.ones_like(x))
        slope.defjvps(lambda tangent, *_: curvature * tangent)
        identity = jax.custom_jvp(lambda x: x)
        identity.defjvps(lambda tangent, _, x: slope(x) * tangent)
        return identity

    second = jax.jit(lambda closure: jax.grad(jax.grad(closure))(1.0))
    assert [second(trace(with_curvature(c))) for c in (2.0, 3.0)] == [2, 3]


def test_a_mutable_array_is_refused_with_the_remedy():
    ref = jax.new_ref(jnp.ones(()))
    with pytest.raises(TypeError, match=r"value = ref\[\.\.\.\]"):
        trace(lambda x: x * ref[...])
