"""NaN, infinities, zeros, subnormals and huge values, into the laws that users build.

Each call agrees with a closed form or fails in all its results. The values are traced, so that one
compilation serves them all.
"""

import functools
import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import special, stats

import jaxrv
from tests.checks import FALSE_ALARM

INF = np.inf
LEVELS = np.array([0.01, 0.21, 0.51, 0.9])
DRAWS = 1000
ROWS = 150
# Two examples, nine tests and every row share the false alarms: the bound of Dvoretzky et al.
DRAW_ERROR = np.sqrt(np.log(2 * 18 * ROWS / FALSE_ALARM) / (2 * DRAWS))
ERROR = 5e-3  # of a CDF: above 1/256, the coarsest that `truncate` takes from a built law


def hostile_rows(plain, dtype, seed):
    """`plain` arguments, of which one, two or three are replaced."""
    tiny, most = float(np.finfo(dtype).tiny), float(np.finfo(dtype).max)
    sizes = [0.0, tiny / 1e4, tiny**0.8, 1e-10, 0.5, 1, 3, 15, 1e10, most**0.8, INF]
    values, rng = [np.nan, *sizes, *np.negative(sizes)], np.random.default_rng(seed)
    rows = np.tile(np.array(plain, dtype), (ROWS, 1))
    for row in rows:
        places = rng.permutation(len(plain))[: rng.integers(1, 4)]
        row[places] = rng.choice(values, places.size)
    return rows


def flushed(row):
    return np.where(abs(row) < np.finfo(row.dtype).tiny, 0, row).tolist()


def seeded(test):
    return settings(max_examples=1)(given(seed=st.integers(1, 2**32))(example(seed=0)(test)))


@functools.partial(jax.jit, static_argnums=0)
def results(build, row):
    dist = build(*row)
    x = dist.quantile(LEVELS)
    draws = jnp.sort(dist.sample(jax.random.key(0), DRAWS).ravel())
    return x, dist.cdf(x), draws[(LEVELS * DRAWS).astype(int)]


def assert_right_or_refused(build, law, rows, required):
    """`law` gives the exact CDF, or None for bad arguments. The `required` rows must not fail."""
    for number, row in enumerate(np.vstack([np.array(required, rows.dtype), rows])):
        x, cdf, draws = jax.device_get(results(build, row))
        counts = x.dtype.kind == "i"
        if np.isnan(cdf).all():
            assert number >= len(required), row
            assert np.all([x == -1, draws == -1] if counts else np.isnan([x, draws])), row
            continue
        exact = law(*flushed(row))
        assert exact, row
        info = np.finfo(row.dtype)
        for points, levels, error in (
            (x, LEVELS, ERROR),
            (x, cdf, ERROR),
            (draws, LEVELS, DRAW_ERROR),
        ):
            for point, level in zip(points.tolist(), levels, strict=True):
                step = 0.5 if counts else 8 * float(info.eps) * abs(point) + 4 * float(info.tiny)
                assert exact(point - step) - error <= level <= exact(point + step) + error, row
        if counts:
            np.testing.assert_allclose(cdf, list(map(exact, x)), atol=ERROR, err_msg=str(row))


def logistic(loc, scale, lower=-INF, upper=INF):
    """The CDF on an interval, as a product in which nothing cancels."""
    if not (abs(loc) < INF and 0 < scale < INF and lower < upper):
        return None

    @mp.workprec(100)
    def cdf(x):
        if not lower < x < upper:
            return float(x >= upper)
        x, end = mp.mpf(x), mp.mpf(upper)
        bend = lambda x: mp.log1p(mp.exp(-min(abs(x - loc) / scale, 1e4)))
        ratio = (min(x, loc) - min(end, loc)) / scale - bend(x) + bend(end)
        gap = lambda x: mp.expm1(max((lower - x) / scale, -1e4))
        return float(mp.exp(max(ratio, -1e4)) * gap(x) / gap(end))

    return cdf


def logistic_or_point(loc, scale, lower, upper):
    """A quantile function is constant if its scale is 0, and falls if that is negative."""
    if abs(loc) < INF and scale == 0:
        return (lambda x: float(x >= loc)) if lower < loc <= upper else None
    return logistic(loc, abs(scale), lower, upper)


def by_quantile(loc, scale, lower, upper):
    logit = lambda u: jnp.log(u) - jnp.log1p(-u)
    dist = jaxrv.from_quantile(
        lambda u: loc + scale * logit(u), isf=lambda q: loc - scale * logit(q)
    )
    return jaxrv.truncate(dist, lower, upper)


def by_cdf(loc, scale):
    return jaxrv.from_cdf(
        lambda x: jax.nn.sigmoid((x - loc) / jnp.where(scale == 0, np.nan, scale))
    )


def by_logpdf(loc, scale, lower, upper):
    def logpdf(x):
        z = abs(x - loc) / scale
        return -z - 2 * jnp.log1p(jnp.exp(-z)) - jnp.log(scale)

    return jaxrv.from_logpdf(logpdf, (lower, upper))


def by_truncation(loc, scale, lower, upper):
    return jaxrv.truncate(jaxrv.Logistic(loc, scale), lower, upper)


def by_transform(loc, scale):
    return jaxrv.transform(jaxrv.Logistic(), lambda x: loc + scale * x, lambda y: (y - loc) / scale)


@pytest.mark.parametrize(
    ("build", "law", "name"),
    [
        (by_quantile, logistic_or_point, "float32"),
        (by_quantile, logistic_or_point, "float64"),
        (by_logpdf, logistic, "float32"),
        (by_truncation, logistic, "float32"),
    ],
)
@seeded
def test_continuous_laws(build, law, name, seed):
    required = [(0, 1, -INF, INF), (0, 1e-10, -1e30, INF), (0, 1e10, 0, INF), (0, 1, -INF, -60)]
    far = [(-1e10, 1, 0, INF), (1e10, 100, 0.5, 100), (0, 1, 15, INF), (0, 1, 86, INF)]
    rows = np.vstack([np.array(far, name), hostile_rows((0, 1, -INF, INF), name, seed)])
    with jax.enable_x64(name == "float64"):
        assert_right_or_refused(build, law, rows, required)


@pytest.mark.parametrize(
    ("build", "law"),
    [(by_cdf, logistic), (by_transform, lambda loc, scale: logistic(loc, abs(scale)))],
)
@seeded
def test_laws_on_the_whole_line(build, law, seed):
    rows = hostile_rows((0, 1), np.float32, seed)
    assert_right_or_refused(build, law, rows, [(0, 1e-30), (1e10, 1e30), (-3, 1)])


def conditioned(log_mass, k, lower, upper):
    """The CDF of a law on `k`, given lower < X <= upper."""
    inside = (k > lower) & (k <= upper) & (log_mass > -INF)
    if not inside.any():
        return None
    sums = np.append(0, np.cumsum(special.softmax(log_mass[inside])))
    return lambda x: sums[np.searchsorted(k[inside], x, "right")]


def shifted_geometric(p, lower, upper):
    if not (0 < p <= 1 and lower < upper):
        return None
    k = max(np.floor(lower), 5) + np.arange(1, 100)
    return conditioned(stats.geom.logpmf(k - 5, p), k, lower, upper)


def by_shifting(p, lower, upper):
    dist = jaxrv.transform(jaxrv.Geometric(p), lambda k: k + 5, lambda y: y - 5)
    return jaxrv.truncate(dist, lower, upper)


@seeded
def test_counts(seed):
    rows = np.vstack([np.float32([0.5, 1e7, INF]), hostile_rows((0.5, -INF, INF), "float32", seed)])
    wide = (rows[:, 0] > 0) & (rows[:, 0] < 0.5) & (rows[:, 2] > 100)  # past the oracle's table
    required = [(0.5, 6, 1e30), (1e-6, 7, 15), (0.5, 1000, INF)]
    assert_right_or_refused(by_shifting, shifted_geometric, rows[~wide], required)


def tilted(slope, lower, upper):
    k = np.arange(21)
    return abs(slope) < INF and conditioned(slope * k, k, lower, upper)


def by_logpmf(slope, lower, upper):
    return jaxrv.truncate(jaxrv.from_logpmf(lambda k: slope * k, (0, 20)), lower, upper)


def two_weights(weight, lower, upper):
    with np.errstate(all="ignore"):
        return 0 <= weight < INF and conditioned(np.log([1, 0, weight]), np.arange(3), lower, upper)


def by_weights(weight, lower, upper):
    return jaxrv.truncate(jaxrv.Discrete(jnp.array([1, 0, weight])), lower, upper)


@pytest.mark.parametrize(("build", "law"), [(by_logpmf, tilted), (by_weights, two_weights)])
@seeded
def test_tables(build, law, seed):
    rows = hostile_rows((0.5, -INF, INF), np.float32, seed)
    assert_right_or_refused(build, law, rows, [(1e10, -1e30, 1e30), (1e-30, 0.5, INF)])


def test_a_function_that_is_no_quantile_is_refused(key):
    identity = lambda u: u
    for quantile, isf in (
        (lambda u: u * (1 - u), None),
        (lambda u: u * np.nan, None),
        (identity, identity),
    ):
        with pytest.raises(ValueError, match=r"^from_quantile: .* never decreases"):
            jaxrv.from_quantile(quantile, isf=isf)
    draw = lambda scale: jaxrv.from_quantile(lambda u: scale * u).sample(key)
    draws, slopes = jax.jit(jax.vmap(jax.value_and_grad(draw)))(jnp.array([1, -1, INF]))
    np.testing.assert_array_equal(np.isnan([draws, slopes]), [[False, False, True]] * 2)


def test_a_quantile_of_large_integers_that_breaks_down_at_zero():
    start = 2**30
    faces = start + jnp.arange(6)
    die = jaxrv.from_quantile(lambda u: faces[jnp.ceil(6 * u).astype(int) - 1])
    assert die.quantile([0, 1]).tolist() == [start, start + 5]
    np.testing.assert_allclose(die.cdf(start + 2), 0.5, rtol=1e-6)


def test_a_level_that_underflows_does_not_give_an_end():
    assert 87 < jax.jit(lambda lower: by_quantile(0.0, 1.0, lower, INF).isf(1e-6))(80.0) < 94


def test_a_law_with_its_own_draws_is_sampled_deeper_than_its_cdf_reaches(key):
    @jax.jit
    def methods(lower):
        dist = jaxrv.truncate(jaxrv.Geometric(0.5), lower)
        return dist.sample(key) - lower, dist.log_prob(lower + 1), dist.cdf(lower + 1)

    draw, *others = methods(10**8)
    assert 1 <= draw < 30
    assert np.isnan(others).all()
    dist = jaxrv.truncate(jaxrv.Normal(-1e6), 0)
    with pytest.raises(ValueError, match=r"^truncate: .* so far out"):
        dist.cdf(1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jaxrv.truncate(jaxrv.Logistic(-1e10), 0), "truncate: .* so far out"),
        (lambda: jaxrv.from_cdf(jax.nn.sigmoid, pdf=lambda x: x * np.nan), "from_cdf: pdf is"),
        (lambda: jaxrv.from_logpmf(jnp.negative, (0, 3), center=np.nan), "from_logpmf: center"),
        (
            lambda: jaxrv.transform(jaxrv.Geometric(0.5), lambda k: k + 2**30, lambda y: y - 2**30),
            "transform: .* float32 skips",
        ),
    ],
)
def test_concrete_failures_name_their_cause(call, message):
    with pytest.raises((ValueError, jaxrv.SamplingError), match=f"^{message}"):
        call()


def test_a_map_that_returns_no_numbers_is_named():
    wrong = [None, "a", {"a": 1.0}, 1j, (1.0, np.ones(2))]
    for result, name in itertools.product(wrong, ("forward", "inverse")):
        functions = {"forward": jnp.exp, name: lambda x, result=result: result}
        with pytest.raises(TypeError, match=f"^transform: {name} must return a real number"):
            jaxrv.transform(jaxrv.Normal(), **functions)


@pytest.mark.parametrize("build", [by_quantile, by_logpdf])
def test_empty_shapes(build, key):
    def methods(x):
        dist = build(0.0, 1.0, x.sum(), INF)
        return dist.sample(key, 0), dist.cdf(x), dist.quantile(x)

    assert [x.shape for x in jax.eval_shape(methods, jnp.zeros(0))] == [(0,)] * 3
