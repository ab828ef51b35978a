"""A distribution that comes out of `vmap` or `scan` is the batch of those that were made."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrv

PAIR = np.array([1.0, 3.0], np.float32)  # as long as the stack, so that wrong axes would broadcast
MAKERS = {
    "family": lambda m: jaxrv.Normal(m, PAIR),
    "python number": lambda m: jaxrv.Logistic(0.5, m * PAIR),
    "bounds": lambda m: jaxrv.truncate(jaxrv.Laplace(m), PAIR - 3),
    "base": lambda m: jaxrv.truncate(jaxrv.Laplace(m, PAIR), -m),
    "table": lambda m: jaxrv.Discrete(jnp.array([m, 1]), np.array([[0, 1], [1, 2]])),
    "transform": lambda m: jaxrv.transform(jaxrv.Laplace(m, PAIR), jnp.sinh, jnp.arcsinh),
    "vector": lambda m: jaxrv.MultivariateNormal(jnp.diag(PAIR), m * jnp.eye(2)),
}


@pytest.mark.parametrize("name", MAKERS)
def test_a_stack_has_the_law_of_its_members(name, key):
    make, x = MAKERS[name], np.ones(2 if name == "vector" else (), np.float32)

    @jax.jit
    def run(values):
        stacks = jax.vmap(make)(values), jax.lax.map(make, values)
        assert stacks[0].sample(key, 3).shape == (3, 2, 2, *x.shape)
        members = jax.vmap(lambda dist: dist.log_prob(x))(stacks[0])
        return [stack.log_prob(x) for stack in stacks], members

    results, members = run(np.array([0.5, 4.0], np.float32))
    assert len(np.unique(members)) == 4
    np.testing.assert_allclose(results, [members, members], rtol=1e-5)


def test_parameters_that_were_broadcast_are_not_taken_for_a_stack():
    dist = jaxrv.Normal(5.0, PAIR)
    for shape in [(2,), (3, 2)]:
        full = jax.tree.map(lambda x, shape=shape: jnp.broadcast_to(x, shape), dist)
        assert full.batch_shape == shape


def test_a_stack_of_functions_is_refused(key):
    stack = jax.vmap(lambda m: jaxrv.from_quantile(lambda u: m * u))(jnp.ones(3))
    with pytest.raises(ValueError, match=r"built under jax\.vmap"):
        stack.sample(key, 3)
