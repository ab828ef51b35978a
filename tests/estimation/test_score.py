"""`monte_carlo(score=True)`, against exact derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrv
from tests import checks


def over_keys(function, key, count):
    return jax.tree.map(np.asarray, jax.jit(jax.vmap(function))(jax.random.split(key, count)))


@pytest.mark.parametrize(("n", "batch_size"), [(1, 1), (5, 2)])
def test_unbiased_for_few_runs_to_the_second_order(n, batch_size, key):
    logits, squares = np.float32([0.1, 0.2, 0.3, 0.4]), np.arange(4.0) ** 2

    def mean(logits, key):
        def simulate(key):
            k = jaxrv.categorical(key, logits)
            return k**2 * logits[3] / 0.4, jax.nn.log_softmax(logits)[k]

        return jaxrv.monte_carlo(key, simulate, n, batch_size=batch_size, score=True).mean

    def derivatives(f):
        return jnp.append(*jax.jvp(jax.grad(f), (logits,), (np.float32([0, 0, 0, 1]),)))

    exact = jax.jit(lambda: derivatives(lambda x: jax.nn.softmax(x) @ squares * x[3] / 0.4))()
    np.testing.assert_allclose(exact[:3], [-0.8295, -0.6804, 0.0316], atol=1e-4)
    estimates = over_keys(lambda key: derivatives(lambda x: mean(x, key)), key, 100_000)
    for column, value in zip(estimates.T, exact, strict=True):
        checks.assert_mean(column, float(value))


def test_a_branching_process_with_any_constant_added(key):
    """From 3 founders with Poisson(m) children each, generation 4 has the mean 3 m^4."""

    def means(m, key):
        def generation(size, key):
            law = jaxrv.Poisson(m * size)
            children = law.sample(key)
            return children, law.log_prob(children)

        def simulate(key):
            size, log_probs = jax.lax.scan(generation, jnp.asarray(3), jax.random.split(key, 4))
            return {"size": size, "shifted": size + 1e5}, log_probs.sum()

        return jaxrv.monte_carlo(key, simulate, 1000, batch_size=300, score=True).mean

    slopes = over_keys(lambda key: jax.jacrev(means)(0.9, key), key, 100)
    checks.assert_mean(slopes["size"], 12 * 0.9**3)
    np.testing.assert_allclose(slopes["shifted"], slopes["size"], rtol=1e-3)


def final_size(p, susceptible, infected):
    """The mean number infected in the Reed-Frost chain, by recursion."""
    if not (susceptible and infected):
        return 0.0
    cases = np.arange(susceptible + 1)
    masses = stats.binom.pmf(cases, susceptible, 1 - (1 - p) ** infected)
    return masses @ [k + final_size(p, susceptible - k, k) for k in cases]


def test_an_epidemic_chain_with_a_pathwise_part(key):
    def cost(p, key):
        def generation(state, key):
            susceptible, infected = state
            law = jaxrv.Binomial(susceptible, -jnp.expm1(infected * jnp.log1p(-p)))
            cases = law.sample(key)
            return (susceptible - cases, cases), law.log_prob(cases)

        def simulate(key):
            *keys, last = jax.random.split(key, 6)
            start = jnp.asarray(5), jnp.asarray(1)
            (left, _), log_probs = jax.lax.scan(generation, start, jnp.stack(keys))
            return (5 - left) * jaxrv.exponential(last, scale=p), log_probs.sum()

        return jaxrv.monte_carlo(key, simulate, 2000, batch_size=512, score=True).mean

    exact = np.diff([p * final_size(p, 5, 1) for p in (0.2 - 1e-6, 0.2 + 1e-6)])[0] / 2e-6
    checks.assert_mean(over_keys(lambda key: jax.grad(cost)(0.2, key), key, 100), exact)


def test_reverse_mode_keeps_no_run(key):
    def mean(p):
        def simulate(key):
            hits = jaxrv.bernoulli(key, p, 100)
            return hits.sum(), jnp.log(jnp.where(hits, p, 1 - p)).sum()

        return jaxrv.monte_carlo(key, simulate, 10**7, batch_size=1000, score=True).mean

    memory = jax.jit(jax.grad(mean)).lower(0.3).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 10**7


@pytest.mark.parametrize("result", [1.0, (1.0, jnp.zeros(3)), (1.0, 0.0, 0.0)])
def test_a_result_with_no_log_prob_is_refused(result, key):
    with pytest.raises(TypeError, match=r"must return \(value, log_prob\)"):
        jaxrv.monte_carlo(key, lambda key: result, 10, score=True)
