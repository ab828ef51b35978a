"""Changing the import is the whole migration from `jax.random`."""

import functools
import inspect
import pathlib
import re

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import stats

import jaxrv
from benchmarks.simulations import gillespie
from tests import checks

THEIRS = {
    name: value
    for name, value in vars(jax.random).items()
    if callable(value) and not name.startswith("_")
}
SAMPLERS = sorted(
    name for name, value in THEIRS.items() if getattr(jaxrv, name, value) is not value
)
# A good value for each required argument, by its name.
VALUES = {"lower": 0.0, "minval": 0, "maxval": 3, "shape": (2,), "n": 3, "d": 3, "x": 3, "p": 0.5}
VALUES |= {"left": 0.0, "mode": 1.0, "alpha": np.ones(2), "logits": np.ones(2), "cov": np.eye(2)}
OWN_VALUES = {"choice": {"a": 3}, "multinomial": {"p": np.ones(2) / 2}}
OWN_VALUES |= {"multivariate_normal": {"mean": np.ones(2)}}


def call(library, name, **keywords):
    parameters = list(inspect.signature(THEIRS[name]).parameters.values())[1:]
    required = {p.name: VALUES.get(p.name, 2.0) for p in parameters if p.default is p.empty}
    given = required | OWN_VALUES.get(name, {}) | keywords
    return getattr(library, name)(jax.random.key(0), **given)


def result(library, name, **keywords):
    return jax.eval_shape(lambda: call(library, name, **keywords))


def accepted_by_jax(name, **keywords):
    try:
        result(jax.random, name, **keywords)
    except (TypeError, ValueError, NotImplementedError, AssertionError):
        return False
    return True


def test_every_name_is_there():
    assert not [name for name in THEIRS if not hasattr(jaxrv, name)]
    assert {"key", "split", "bits"} <= set(THEIRS) - set(SAMPLERS)


@pytest.mark.parametrize("name", SAMPLERS)
def test_every_argument_is_there_in_its_place_with_its_default(name):
    theirs, ours = (inspect.signature(getattr(m, name)).parameters for m in (jax.random, jaxrv))
    positional = [p.name for p in theirs.values() if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert list(ours)[: len(positional)] == positional
    assert all(
        ours[argument].kind is ours[argument].POSITIONAL_OR_KEYWORD for argument in positional
    )
    assert set(theirs) <= set(ours)
    for argument, parameter in ours.items():
        default = theirs[argument].default if argument in theirs else parameter.default
        assert (parameter.default, default) in [(default, default), (None, ()), ("auto", "exact")]
        assert argument in theirs or default is not parameter.empty


def options(name):
    """Each option of a sampler, with every word that JAX's source of it has in quotes."""
    arguments = inspect.signature(THEIRS[name]).parameters
    words = set(re.findall(r"""["'](\w+)["']""", inspect.getsource(THEIRS[name])))
    optional = {p.name for p in arguments.values() if p.default is not p.empty}
    return [{option: word} for option in optional & {"mode", "method"} for word in sorted(words)]


@pytest.mark.parametrize("name", [name for name in SAMPLERS if options(name)])
def test_every_value_of_an_option_is_accepted(name):
    # `choice` reads its mode only for weighted draws without replacement.
    others = {"p": np.ones(3), "replace": False} if name == "choice" else {}
    for option in options(name):
        if accepted_by_jax(name, **option, **others):
            result(jaxrv, name, **option, **others)
    with pytest.raises(ValueError, match="must be one of"):
        result(jaxrv, name, **dict.fromkeys(option, "fast"))


@pytest.mark.parametrize(
    ("option", "values", "names"),
    [
        ("method", ["exact", "approximate"], ["gamma", "loggamma", "chisquare", "beta", "poisson"]),
        ("mode", ["low", "high", "highest"], ["normal", "truncated_normal", "gumbel", "bernoulli"]),
    ],
)
def test_the_options_give_the_program_of_the_exact_law(option, values, names):
    def program(name, **keywords):
        return str(jax.make_jaxpr(lambda: call(jaxrv, name, **keywords))())

    for name in names:
        assert {program(name, **{option: value}) for value in values} == {program(name)}


DTYPES = ["int8", "uint32", "float8_e4m3fn", "float8_e5m2", "bfloat16", "float32", "complex64"]
COUNTS = ("binomial", "multinomial", "poisson", "geometric")


@pytest.mark.sweep
@pytest.mark.parametrize("name", SAMPLERS)
def test_every_dtype_is_accepted_and_the_results_have_the_same_types(name):
    ours, theirs = (result(library, name) for library in (jaxrv, jax.random))
    assert ours.shape == theirs.shape
    assert ours.dtype == (jnp.int32 if name in COUNTS else theirs.dtype)
    for dtype in DTYPES if "dtype" in inspect.signature(THEIRS[name]).parameters else []:
        too_coarse = name in COUNTS and re.match("float8|complex", dtype)
        if too_coarse or (name, dtype) == ("rademacher", "uint32"):
            continue
        if accepted_by_jax(name, dtype=jnp.dtype(dtype)):
            assert result(jaxrv, name, dtype=jnp.dtype(dtype)).dtype == dtype


def test_float8_and_complex_draws(key):
    @jax.jit
    def draw(key):
        short = jnp.float8_e4m3fn
        return (
            jaxrv.uniform(key, 4096, short).astype(float),
            jaxrv.cauchy(key, 4096, short).astype(float),
            jaxrv.rademacher(key, 4096, short).astype(float),
            jaxrv.lognormal(key, 0.5, 4096, complex),
        )

    uniform, cauchy, signs, lognormal = jax.device_get(draw(key))
    assert (uniform.min(), uniform.max()) == (2.0**-9, 1 - 2.0**-4)
    assert abs(cauchy).max() == 448
    assert set(signs) == {-1, 1}
    checks.assert_law(np.log(abs(lognormal)), stats.norm(0, 0.5**1.5))


def test_the_shape_of_double_sided_maxwell_goes_in_front():
    for library in (jaxrv, jax.random):
        assert result(library, "double_sided_maxwell", loc=np.ones(3), shape=(5,)).shape == (5, 3)


LIMITS = [  # a sampler, the parameters that put it at an edge, and its draw there
    ("gamma", {"a": 0.0}, 0),
    ("loggamma", {"a": 0.0}, -np.inf),
    ("rayleigh", {"scale": 0.0}, 0),
    ("lognormal", {"sigma": 0.0}, 1),
    ("weibull_min", {"scale": 0.0}, 0),
    ("weibull_min", {"concentration": np.inf}, 2),
    ("pareto", {"b": np.inf}, 1),
    ("double_sided_maxwell", {"scale": 0.0}, 2),
    ("triangular", {"left": 1.0, "right": 1.0}, 1),
    ("randint", {"minval": 3}, 3),
    ("dirichlet", {"alpha": np.array([0, 1e-30])}, [0, 1]),
    ("categorical", {"logits": np.array([3e37, np.inf, -np.inf])}, 1),
    pytest.param("truncated_normal", {"lower": 2.0}, 2, marks=pytest.mark.sweep),
    pytest.param("chisquare", {"df": 0.0}, 0, marks=pytest.mark.sweep),
    pytest.param("beta", {"a": 0.0}, 0, marks=pytest.mark.sweep),
    pytest.param("beta", {"b": 0.0}, 1, marks=pytest.mark.sweep),
]


@pytest.mark.parametrize(("name", "edge", "limit"), LIMITS, ids=str)
def test_limits(name, edge, limit):
    np.testing.assert_array_equal(call(jaxrv, name, **edge), limit)


@pytest.mark.sweep
@pytest.mark.parametrize(("name", "edge", "limit"), LIMITS, ids=str)
def test_they_are_the_limits_of_jax_random(name, edge, limit):
    np.testing.assert_allclose(call(jax.random, name, **edge), limit, rtol=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "normal",
        "pareto",
        *(
            pytest.param(name, marks=pytest.mark.sweep)
            for name in ("cauchy", "laplace", "logistic", "gumbel", "exponential", "gamma")
        ),
        *(
            pytest.param(name, marks=pytest.mark.sweep)
            for name in ("maxwell", "generalized_normal", "weibull_min")
        ),
    ],
)
def test_a_scale_of_zero_gives_zero_and_the_slope_of_any_other_scale(name):
    draw = lambda scale: call(jaxrv, name, shape=(8,), scale=scale)
    (zero, one), slopes = jax.jit(jax.vmap(lambda s: jax.jvp(draw, (s,), (1.0,))))(jnp.arange(2.0))
    np.testing.assert_array_equal(zero, 0)
    np.testing.assert_allclose(slopes, [one, one], rtol=1e-5)


@pytest.mark.sweep
def test_the_gradient_is_finite_beside_a_shape_of_zero(key):
    def total(a):
        return jaxrv.dirichlet(key, a)[1] + jaxrv.gamma(key, a).sum()

    slopes = jax.jit(jax.grad(total))(jnp.array([0, 1.0, 2]))
    assert slopes[0] == 0
    assert np.all(np.isfinite(slopes[1:]) & (slopes[1:] != 0))


def test_infinite_logits_share_the_probability_and_come_first(key):
    logits = np.tile([0, np.inf, np.log(3), np.inf], (4000, 1))
    drawn = jaxrv.categorical(key, logits, shape=(3, 4000), replace=False)
    checks.assert_counts(np.bincount(drawn[0], minlength=4), [0, 1, 0, 1])
    checks.assert_counts(np.bincount(drawn[2], minlength=4), [1, 0, 3, 0])


@pytest.mark.parametrize(
    "refused",
    [
        lambda key: jaxrv.beta(key, 0, 0),
        lambda key: jaxrv.dirichlet(key, [0, 0]),
        lambda key: jaxrv.truncated_normal(key, np.inf, np.inf),
        lambda key: jaxrv.Gamma(0),
        lambda key: jaxrv.Normal(0, 0),
    ],
)
def test_an_edge_with_no_limit_or_no_density_is_refused(refused, key):
    with pytest.raises(ValueError, match="must be"):
        refused(key)


def test_the_manual_covers_every_method_of_numpys_generator():
    text = (pathlib.Path(__file__).parents[1] / "docs" / "migrating.md").read_text("utf-8")
    rows = re.findall(r"^\| (.*?) \|", text.partition("## From NumPy")[2], re.MULTILINE)
    methods = {name for name, x in vars(np.random.Generator).items() if callable(x)}
    missing = methods - set(re.findall(r"`(\w+)", " ".join(rows)))
    assert not [name for name in missing if not name.startswith("_")]


def train(random, steps=60):
    """The losses of a small network. `random` is the module, as the import would name it."""

    def orthogonal(key, shape, dtype=jnp.float32):
        return random.orthogonal(key, shape[0], (), dtype, shape[1])

    def signs(key, shape, dtype=jnp.float32):
        return 0.05 * random.rademacher(key, shape, dtype)

    class Network(nn.Module):
        @nn.compact
        def __call__(self, x):
            x = nn.tanh(nn.Dense(16, kernel_init=orthogonal)(x))
            x = x * random.bernoulli(self.make_rng("dropout"), 0.9, x.shape) / 0.9
            x = nn.Dropout(0.05, deterministic=False)(x)
            return nn.Dense(1, kernel_init=signs)(x)[:, 0]

    for_data, for_weights, key = random.split(random.PRNGKey(0), 3)
    x = random.normal(for_data, (64, 4))
    data = jnp.column_stack([x, x[:, 0] - x[:, 1]])
    weights = Network().init({"params": for_weights, "dropout": key}, x)
    optimiser = optax.adam(0.03)

    def step(state, number):
        for_order, for_dropout = random.split(random.fold_in(key, number))
        batch = random.permutation(for_order, data)[:32]

        def loss(weights):
            guess = Network().apply(weights, batch[:, :4], rngs={"dropout": for_dropout})
            return jnp.mean((guess - batch[:, 4]) ** 2)

        value, slopes = jax.value_and_grad(loss)(state[0])
        updates, moments = optimiser.update(slopes, state[1])
        return (optax.apply_updates(state[0], updates), moments), value

    return jax.lax.scan(step, (weights, optimiser.init(weights)), jnp.arange(steps))[1]


@pytest.mark.parametrize(
    "random", [jaxrv, pytest.param(jax.random, marks=pytest.mark.sweep)], ids=["jaxrv", "jax"]
)
def test_a_flax_model_trains(random):
    losses = np.asarray(jax.jit(functools.partial(train, random))())
    assert losses[-10:].mean() < losses[0] / 4


def test_the_gillespie_benchmark_runs_on_jaxrv_alone():
    """At first births have the rate 2, and deaths the rate 1."""
    run = jax.vmap(lambda key: gillespie(jaxrv, key, jnp.float32(2), jnp.float32(0.1), steps=1))
    time, population = jax.jit(run)(jaxrv.split(jaxrv.key(0), 4000))
    checks.assert_law(time, stats.expon(scale=1 / 3))
    checks.assert_frequency(np.sum(population == 11), 4000, 2 / 3)
