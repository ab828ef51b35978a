"""Sharding, on four virtual CPU devices."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P
from scipy import stats

import jaxrv
from tests import checks
from tests.catalogue import SAMPLERS

WIDE = 4 * 300
BOTH_KINDS = pytest.mark.parametrize(
    "kind", [AxisType.Auto, AxisType.Explicit], ids=["auto", "explicit"]
)


def line(kind=AxisType.Explicit):
    return jax.make_mesh((4,), ("i",), axis_types=(kind,))


def run_without_gathering(function, *arguments):
    compiled = jax.jit(function).lower(*arguments).compile()
    text = compiled.as_text()
    assert not any(
        f" {name}(" in text for name in ("all-gather", "all-to-all", "collective-permute")
    )
    return compiled(*arguments)


def assert_split_in_four(x):
    assert x.addressable_shards[0].data.size == x.size // 4


@pytest.mark.parametrize("sampler", SAMPLERS, ids=str)
def test_every_sampler_with_out_sharding_sharded_parameters_and_shard_map(sampler, key):
    first = [np.array([p] * WIDE, float) for p in sampler.parameters.values()][:1]
    with jax.set_mesh(line()):

        def each_device(key, *first):
            own = jax.random.fold_in(key, jax.lax.axis_index("i"))
            return sampler(own, *first, shape=WIDE // 4)

        def draw(key, *first):
            mapped = jax.shard_map(
                each_device, in_specs=(P(), *[P("i")] * len(first)), out_specs=P("i")
            )
            return sampler(key, *first, shape=WIDE, out_sharding=P("i")), mapped(key, *first)

        results = run_without_gathering(draw, key, *jax.device_put(first, P("i")))
    for draws in results:
        assert_split_in_four(draws)
        assert len(np.unique(np.reshape(np.asarray(draws), (4, -1)), axis=0)) == 4
        if sampler.law is not None:
            (checks.assert_discrete_law if sampler.counts else checks.assert_law)(
                draws, sampler.law
            )


@BOTH_KINDS
def test_the_sharding_does_not_change_the_draws(kind, key):
    mesh = jax.make_mesh((2, 2), ("i", "j"), axis_types=(kind, kind))
    a = np.linspace(0.5, 3, 600, dtype=np.float32)
    expected = jaxrv.gamma(key, a, (6, 600))
    for spec in (P("i", "j"), P(None, ("j", "i"))):
        sharding = NamedSharding(mesh, spec)
        draw = functools.partial(jaxrv.gamma, a=a, shape=(6, 600), out_sharding=sharding)
        with jax.set_mesh(mesh):
            draws = run_without_gathering(draw, key)
        assert draws.sharding.is_equivalent_to(sharding, 2)
        np.testing.assert_allclose(draws, expected, rtol=1e-5)


@BOTH_KINDS
def test_sharded_parameters_and_keys_carry_over(kind, key):
    sharding = NamedSharding(line(kind), P("i"))
    a = jax.device_put(np.linspace(0.5, 3, 2048, dtype=np.float32), sharding)
    keys = jax.device_put(jax.random.split(key, 2048), sharding)

    def draw(key, keys, a):
        return jaxrv.gamma(key, a), jax.vmap(jaxrv.gamma)(keys, a), jaxrv.Power(a).quantile(0.3)

    for result in run_without_gathering(draw, key, keys, a):
        assert_split_in_four(result)


@BOTH_KINDS
def test_rejection_with_out_sharding(kind, key):
    def draw(key, scale):
        log_target = lambda x: -((x / scale) ** 2) / 2
        return jaxrv.rejection(
            key, log_target, jaxrv.Cauchy(), (2, 20_000), out_sharding=P(None, "i")
        )

    with jax.set_mesh(line(kind)):
        samples, info = run_without_gathering(draw, key, 1.0)
    assert_split_in_four(samples)
    assert (info.ok, info.accepted) == (True, 40_000)
    checks.assert_law(samples, stats.norm())
    checks.assert_independent(*np.split(np.asarray(samples), 2, axis=1))
    assert (
        abs(info.log_normalizer - np.log(2 * np.pi) / 2)
        < checks.SIGMAS * info.log_normalizer_stderr
    )


def _scaled(scale):
    return lambda x: -((x / scale) ** 2) / 2


GENERAL = {  # each draws 2000 normals of the given scale
    "rejection": lambda key, s: jaxrv.rejection(key, _scaled(s), jaxrv.Cauchy(0, s), 2000)[0],
    "ratio_of_uniforms": lambda key, s: jaxrv.ratio_of_uniforms(key, _scaled(s), 2000)[0],
    "from_logpdf": lambda key, s: jaxrv.from_logpdf(_scaled(s)).sample(key, 2000),
    "from_cdf": lambda key, s: jaxrv.from_cdf(jaxrv.Normal(0, s).cdf).sample(key, 2000),
    "derived": lambda key, s: jaxrv.truncate(
        jaxrv.transform(jaxrv.Normal(), lambda x: s * x, lambda y: y / s), -99
    ).sample(key, 2000),
}


@pytest.mark.parametrize("name", GENERAL)
def test_general_methods_inside_shard_map(name, key):
    scales = np.arange(1.0, 5.0)
    each_device = lambda keys, scale: GENERAL[name](keys[0], scale[0])[None]
    mapped = jax.shard_map(each_device, mesh=line(AxisType.Auto), in_specs=P("i"), out_specs=P("i"))
    draws = jax.jit(mapped)(jax.random.split(key, 4), scales)
    checks.assert_law(np.asarray(draws) / scales[:, None].astype(np.float32), stats.norm())


@BOTH_KINDS
def test_a_distribution_with_a_function_built_outside_the_mesh(kind, key):
    dist = jaxrv.from_quantile(lambda u: jnp.where(u > 0, -jnp.log1p(-u), 0) * 2)
    with jax.set_mesh(line(kind)):
        keys = jax.device_put(jax.random.split(key, 4), P("i"))
        mapped = jax.shard_map(
            lambda keys: dist.sample(keys[0], 500), in_specs=P("i"), out_specs=P("i")
        )
        results = jax.jit(mapped)(keys), dist.sample(key, 2000, out_sharding=P("i"))
    for draws in results:
        assert_split_in_four(draws)
        checks.assert_law(draws, stats.expon(scale=2))


@BOTH_KINDS
def test_monte_carlo_spreads_over_the_mesh(kind, key):
    def estimate(key, a):
        return jaxrv.monte_carlo(key, lambda key: jaxrv.gamma(key, a), 10_001, batch_size=4000)

    alone = estimate(key, jnp.array(2.0))
    with jax.set_mesh(line(kind)):
        text = jax.jit(estimate).lower(key, 2.0).compile().as_text()
        spread = estimate(key, jnp.array(2.0))
    assert "f32[1000]" in text
    assert "f32[4000]" not in text
    np.testing.assert_allclose([spread.mean, spread.stderr], [alone.mean, alone.stderr], rtol=1e-5)


def test_custom_derivatives_and_loops_survive_a_change_of_mesh(key):
    doubled = jax.custom_vjp(lambda x: x)
    doubled.defvjp(lambda x: (x, None), lambda _, cotangent: (2 * cotangent,))

    def mean(a):
        simulate = lambda key: doubled(jaxrv.gamma(key, a)) + jax.nn.softplus(a)
        return jaxrv.monte_carlo(key, simulate, 1000).mean

    alone = jax.jit(jax.grad(mean))(2.0)
    with jax.set_mesh(line()):
        np.testing.assert_allclose(jax.jit(jax.grad(mean))(2.0), alone, rtol=1e-5)
    assert abs(alone - 2 - jax.nn.sigmoid(2.0)) < 0.2


def test_bad_shardings(key):
    with pytest.raises(ValueError, match="needs a mesh"):
        jaxrv.normal(key, 8, out_sharding=P("i"))
    with pytest.raises(ValueError, match="divide the result evenly"):
        jaxrv.normal(key, 6, out_sharding=NamedSharding(line(), P("i")))
    with pytest.raises(TypeError, match="NamedSharding or a PartitionSpec"):
        jaxrv.normal(key, 8, out_sharding="i")
