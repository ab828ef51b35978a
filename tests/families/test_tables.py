"""`Histogram` and `Tabulated` on the line: their laws, and the data that they take."""

import functools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas
import pytest
from jax.experimental import checkify
from scipy import stats

import jaxrv
from tests import checks
from tests.catalogue.tables import Interpolant
from tests.hostile import hostile_values, is_refused

KINDS = ("flat", "linear", "log", "loglog")


def over_kinds(*usual, among=KINDS):
    """Each kind compiles its own program, so the others are left to the sweeps."""
    cases = [pytest.param(k, marks=() if k in usual else pytest.mark.sweep) for k in among]
    return pytest.mark.parametrize("kind", cases)


STEPS = np.arange(7.0)
# Points and heights, which float32 holds exactly. They go through one program as a batch.
X, HEIGHTS = np.float32(
    [
        ([1, 1.5, 2, 4, 4.5, 9, 20], [1, 3, 0.2, 0.2001, 7, 2, 0.5]),
        (STEPS + 1, [0, 0, 2, 1, 3, 0, 0]),
        (STEPS + 1, [1, 2, 0, 0, 0, 3, 1]),
        (STEPS + 1, [1e-30, 1, 1e-12, 1e-30, 1e-3, 1, 1e-30]),
        (10 ** (5 * STEPS - 15), 10 ** (15 - 5 * STEPS)),  # equal masses in each decade
        (10 ** (3 * STEPS - 20), 10 ** (5 * STEPS - 36)),  # every product underflows
        (10 ** (STEPS + 12), 10 ** (37 - 7 * STEPS)),  # and overflows
        (1e6 + 64 * STEPS, [1, 2, 3, 3, 2, 5, 1]),
    ]
).transpose(1, 0, 2)
TAILS = np.array([1e-30, 1e-9, 1e-3, 0.11, 0.31, 0.47])


def build(kind, x, heights):
    if kind == "flat":
        return jaxrv.Histogram(heights[..., :-1], x, density=True)
    return jaxrv.Tabulated(x, heights, interpolation=kind)


def exact(kind, x, heights):
    return Interpolant(kind, x, heights[:-1] if kind == "flat" else heights)


@functools.partial(jax.jit, static_argnums=0)
def everything(kind, x, heights, points, levels, key):
    dist = build(kind, x, heights)
    values = [getattr(dist, name)(points) for name in ("log_prob", "log_cdf", "log_sf")]
    inverses = dist.quantile(levels), dist.isf(levels)
    return values, inverses, dist.support, (dist.mean, dist.variance), dist.sample(key, 20_000)


@over_kinds("loglog")
@pytest.mark.parametrize("order", [1, -1], ids=["rising", "falling"])
def test_hard_tables_in_float32(kind, order, key):
    assert_hard_tables_match_quadrature(kind, order, np.float32, key)


@over_kinds()
def test_hard_tables_in_float64(kind, x64, key):
    assert_hard_tables_match_quadrature(kind, 1, np.float64, key)


def assert_hard_tables_match_quadrature(kind, order, dtype, key):
    x, heights = X.astype(dtype), HEIGHTS.astype(dtype)
    t = np.array([1e-3, 0.3, 0.9])[:, None, None]
    points = np.hstack((x[:, :-1] ** (1 - t) * x[:, 1:] ** t).astype(dtype)).T
    levels = np.broadcast_to(TAILS[:, None], (TAILS.size, len(x))).astype(dtype)
    given = np.roll(heights[:, ::-1], -(kind == "flat"), -1) if order < 0 else heights
    results = jax.device_get(everything(kind, x[:, ::order], given, points, levels, key))
    close = 2e-5 if dtype == np.float32 else 1e-10
    for row in range(len(x)):
        law = exact(kind, x[row], heights[row])
        values, inverses, support, moments, draws = jax.tree.map(lambda v: v[..., row], results)  # noqa: B023
        at, u = points[:, row].astype(float), levels[:, row].astype(float)
        with np.errstate(all="ignore"):
            expected = law.logpdf(at), law.logcdf(at), law.logsf(at)
        np.testing.assert_allclose(values, expected, close / 10, close, err_msg=f"row {row}")
        np.testing.assert_allclose(inverses, [law.ppf(u), law.isf(u)], close, err_msg=f"row {row}")
        np.testing.assert_array_equal(support, law.support())
        np.testing.assert_allclose(moments, law.stats(), close, 1e-38, err_msg=f"row {row}")
        if order > 0:
            checks.assert_law(draws, law)
        assert np.all(law.logpdf(draws.astype(float)) > -np.inf)


def test_counts_are_masses_in_uneven_bins():
    dist = jaxrv.Histogram([1, 1], [0, 1, 1001])
    assert dist.quantile(0.5) == 1
    np.testing.assert_allclose(np.exp(dist.log_prob([0.5, 1, 1001])), [0.5, 5e-4, 5e-4], 1e-6)


@pytest.mark.sweep
def test_the_level_of_a_gap_gives_its_start():
    counts = np.float32([[k, 0, 0, 11 - k] for k in range(1, 11)])

    @jax.jit
    def there_and_back(dist):
        return dist.quantile(dist.cdf(2.0)), dist.isf(dist.sf(2.0))

    np.testing.assert_allclose(there_and_back(jaxrv.Histogram(counts, np.arange(5))), 1, 1e-6)


@over_kinds(among=KINDS[2:])
def test_quantiles_never_decrease(kind):
    starts = np.float32([1e-12, 0.003, 0.1, 0.2499, 0.4999, 0.7, 0.99])
    runs = (starts.view(np.int32)[:, None] + np.arange(4096, dtype=np.int32)).view(np.float32)
    u = np.sort(np.append(runs, np.linspace(0, 1, 4097, dtype=np.float32)))
    x = jax.jit(lambda *table: build(kind, *table).quantile(u[:, None]))(X, HEIGHTS)
    assert np.all(np.diff(x, axis=0) >= 0)


@pytest.mark.sweep
def test_a_log_tail_goes_on_where_it_underflows():
    log_cdf = jaxrv.Tabulated([0, 1], [0, 1]).log_cdf(1e-30)
    np.testing.assert_allclose(log_cdf, 2 * np.log(1e-30), 1e-6)


def test_many_draws_follow_a_spiky_table(key):
    """They go through the guide table, many of whose buckets hold several bins."""
    rng = np.random.default_rng(0)
    counts = np.exp(3 * rng.normal(size=1000)) * (rng.random(1000) < 0.7)
    draws = jaxrv.Histogram(counts, np.arange(1001)).sample(key, checks.DRAWS)
    bins, places = np.divmod(np.asarray(draws), 1)
    checks.assert_counts(np.bincount(bins.astype(int), minlength=1000), counts)
    checks.assert_mean(places, 0.5, 1e-4)


def test_a_million_bins(key):
    counts = np.tile(np.float32([0, 1, 0, 0.01, 3]), 200_000)
    counts[:1000] = counts[-1000:] = 0
    edges = np.arange(counts.size + 1, dtype=np.float32)

    def draw(counts, edges):
        return jaxrv.Histogram(counts, edges).sample(key, checks.DRAWS)

    program = jax.jit(draw).lower(counts, edges).compile()
    assert program.memory_analysis().temp_size_in_bytes < 10 * 4 * (counts.size + checks.DRAWS)
    bins = np.asarray(program(counts, edges)).astype(int)
    assert counts[bins].all()
    checks.assert_counts(np.bincount(bins % 5), counts[1000:1005])
    checks.assert_counts(np.bincount(bins // 1000, minlength=1000), counts.reshape(1000, -1).sum(1))


def test_columns_as_they_come():
    frame = pandas.DataFrame({"nm": [700, 600, 400], "flux": [1, 3, 1]}, index=[7, 8, 9])
    tables = [
        (frame["nm"], frame["flux"]),
        (frame["nm"].astype("Int64"), frame["flux"].astype("Float64")),
        ((400, 600, 700), np.uint8([1, 3, 1])),
        (jnp.array([400, 600, 700]), [1e-50, 3e-50, 1e-50]),  # outside float32's range
        ([400, 600, 700], np.array([1e60, 3e60, 1e60])),
        ([400, 600, 700], np.float32([2.0**-140, 3 * 2.0**-140, 2.0**-140])),
    ]
    for table in tables:
        np.testing.assert_allclose(jaxrv.Tabulated(*table).cdf(600.0), 2 / 3, 1e-6)
    assert jaxrv.Tabulated([0, 1, 1 + 1e-12, 2], [1, 1, 3, 3]).cdf(1.0) == 0.25
    far = np.linspace(-40, 40, 81)
    jaxrv.Tabulated(far, stats.norm.pdf(far), interpolation="log")


LOG, LOGLOG = ({"interpolation": kind} for kind in KINDS[2:])
BAD = [
    ("Histogram", [1, np.nan, 1], [0, 1, 2, 3], {}, "counts must be non-neg.* nan", r"\[1\]"),
    ("Histogram", [0, 0, 0], [0, 1, 2, 3], {}, "counts must be positive in at least one", ""),
    ("Histogram", [1, 1, 1], [0, 1, 1, 3], {}, "bin 1 has mass but no width", ""),
    ("Histogram", [1, 1, 1], [0, 1, 2, np.inf], {}, "edges must be finite", r"\[3\]"),
    ("Histogram", [1, 1, 1], [-3e38, 1e38, 2e38, 3e38], {}, "the largest float apart", r"\[1\]"),
    ("Histogram", [1, 1, 1], 1e9 + STEPS[:4], {}, "float32 cannot tell", r"\[0\]"),
    ("Tabulated", [0, 1, 2, 3], [1, 1, -2, 1], {}, "pdf must be non-neg.* -2", r"\[2\]"),
    ("Tabulated", [0, np.nan, 2, 3], [1, 1, 1, 1], {}, "x must be finite", r"\[1\]"),
    ("Tabulated", [1, 3, 2, 4], [1, 1, 1, 1], {}, "x must be in increasing or in decr", r"\[2\]"),
    ("Tabulated", [1, 2, 3, 0], [1, 1, 1, 1], {}, "x must be in increasing or in decr", r"\[3\]"),
    ("Tabulated", [0, 1, 1, 1], [1, 2, 3, 4], {}, r"x at index \[2\] and both", ""),
    ("Tabulated", [0, 0, 1, 2], [1, 0, 0, 0], {}, "the table has no mass", ""),
    ("Tabulated", 1e9 + STEPS[:4], [1, 1, 1, 1], {}, "float32 cannot tell", r"\[0\]"),
    ("Tabulated", [0, 1, 2, 3], [1, 1, 1, 1], LOGLOG, 'x must be positive.*"loglog"', r"\[0\]"),
    ("Tabulated", [1, 2, 3, 4], [0, 1, 0, 1], LOGLOG, "positive at both of them", ""),
]


@functools.cache
def checked(name, **options):
    return jax.jit(
        checkify.checkify(lambda *table: getattr(jaxrv, name)(*table, **options).support)
    )


@pytest.mark.parametrize(("name", "first", "second", "options", "cause", "entry"), BAD)
def test_an_error_names_the_entry(name, first, second, options, cause, entry):
    with pytest.raises(ValueError, match=f"^{name}: .*{cause}.*{entry}"):
        getattr(jaxrv, name)(first, second, **options)
    error, support = checked(name, **options)(np.float32(first), np.float32(second))
    assert np.isnan(support).all()
    with pytest.raises(checkify.JaxRuntimeError, match=cause):
        error.throw()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: jaxrv.Histogram([1, 2], [0, 1]), "use jaxrv.Tabulated"),
        (lambda: jaxrv.Histogram([], [0]), "non-empty"),
        (lambda: jaxrv.Histogram([1], [0, 1], density="yes"), "density must be one of"),
        (lambda: jaxrv.Histogram(np.ones((2, 1)), np.ones((3, 2))), "must broadcast"),
        (lambda: jaxrv.Histogram([[1, 1], [1, -1]], [0, 1, 2]), r"index \[1, 1\]"),
        (lambda: jaxrv.Tabulated([0, 1, 2], [1, 1]), "use jaxrv.Histogram"),
        (lambda: jaxrv.Tabulated([0], [1]), "at least 2"),
        (lambda: jaxrv.Tabulated([0, 1], [1, 1], interpolation="cubic"), "must be one of"),
        (lambda: jaxrv.Tabulated([0, 1], [1, 1e-200], **LOG), r"index \[1\] is too far below"),
        (lambda: jaxrv.truncate(jaxrv.Histogram([1, 0, 1], STEPS[:4]), 1.2, 1.7), "no mass"),
    ],
)
def test_other_refusals(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.sweep
def test_float64_tells_edges_near_1e9_apart(x64):
    assert jaxrv.Histogram([1, 0, 3], 1e9 + STEPS[:4]).quantile(0.625) == 1e9 + 2.5


def test_a_law_is_its_leaves(key):
    """A stack with shared edges, one member of which is then made invalid."""
    dist = jax.vmap(lambda c: jaxrv.Histogram(c * jnp.ones((3, 2)), STEPS[:3]))(jnp.ones(2))
    assert [x.shape for x in jax.tree.leaves(dist)] == [(2, 3, 2), (2, 3)]
    np.testing.assert_array_equal(dist.cdf(1.0), np.full((2, 3), 0.5))
    counts = np.broadcast_to(np.float32([[19, 1], [0, 1], [-1, 1]]), (2, 3, 2))
    dist = jax.tree.map(lambda x: counts if x.ndim == 3 else x, dist)
    dist = pickle.loads(pickle.dumps(dist))
    np.testing.assert_allclose(dist.cdf(1.0), [[0.95, 0, np.nan]] * 2, 1e-6)
    draws = np.asarray(dist.sample(key, 10_000))
    checks.assert_frequency(np.sum(draws[..., 0] < 1), 20_000, 0.95)
    assert np.all(draws[..., 1] >= 1)
    assert np.isnan(draws[..., 2]).all()


@over_kinds("log")
def test_truncation_gives_another_table(kind):
    @jax.jit
    def run(x, heights, lower, upper, points):
        dist = jaxrv.truncate(build(kind, x, heights), lower, upper)
        return dist.support, dist.sf(points)

    for row, lower, upper in [(0, 1.75, 9), (0, 5, 5.5), (2, -np.inf, 4.5), (6, 2e17, np.inf)]:
        law = exact(kind, X[row], HEIGHTS[row])
        ends = np.float32([lower, upper])
        support, _ = run(X[row], HEIGHTS[row], *ends, X[row, :3])
        points = np.linspace(*np.asarray(support), 5, dtype=np.float32)[1:-1]
        _, sf = run(X[row], HEIGHTS[row], *ends, points)
        start, end = law.sf(ends.astype(float))
        np.testing.assert_allclose(sf, (law.sf(points.astype(float)) - end) / (start - end), 2e-5)
        np.testing.assert_allclose(law.sf(np.asarray(support, float)), [start, end], 1e-9)


@pytest.mark.sweep
def test_it_works_with_the_rest_of_the_library(key):
    to_numpyro = jaxrv.interop.to_numpyro
    counts, edges = np.array([2.0, 0, 1, 3]), np.array([0, 1, 2, 4, 5.0])
    dist, law = jaxrv.Histogram(counts, edges), stats.rv_histogram((counts, edges), density=False)
    draws = dist.sample(key, 10_000)
    assert jaxrv.goodness_of_fit(draws, dist).pvalue > checks.FALSE_ALARM
    assert to_numpyro(dist).support.upper_bound == 5

    @jaxrv.family
    def Ramp(slope):
        return jaxrv.Histogram([1, slope], [0, 1, 2])

    @jax.jit
    def derived(dist):
        parts = jaxrv.truncate(dist, jnp.array([0.5, 1.5]), 4.5)
        target = lambda x: dist.log_prob(x) - x
        return (
            parts.support[0],
            parts.sample(key, 10_000),
            jaxrv.transform(dist, jnp.exp, jnp.log).cdf(np.e),
            Ramp(jnp.array([1.0, 3.0])).cdf(1.0),
            jaxrv.rejection(key, target, dist, 10_000, log_bound=0.0, gradient="none")[0],
        )

    starts, parts, mapped, ramps, tilted = derived(dist)
    np.testing.assert_allclose([*starts, mapped, *ramps], [0.5, 2, law.cdf(1), 0.5, 0.25], 1e-6)
    checks.assert_law(parts[:, 0], Interpolant("flat", [0.5, 1, 2, 4, 4.5], [2, 0, 0.5, 3]))
    x = np.repeat(edges, 2)[1:-1]
    checks.assert_law(tilted, Interpolant("log", x, np.repeat([2, 0, 0.5, 3], 2) * np.exp(-x)))


@over_kinds()
def test_hostile_tables_give_a_law_or_are_refused(kind, key):
    rng, values = np.random.default_rng(0), np.array(hostile_values(np.float32))
    x = np.sort(rng.choice(np.append(values, [-1e-20, -1e20, 2, 2.0000002]), (3000, 3)))
    x, heights = x.astype(np.float32), rng.choice(values, x.shape)
    heights[abs(heights) < np.finfo(np.float32).tiny] = 0  # concrete subnormals would be rescaled
    x[abs(x) < 1e-37] = 0  # a segment that ends there holds no normal float
    levels = np.float32([0, 1e-30, 0.3, 0.5, 0.99, 1])[:, None]

    @jax.jit
    def run(x, heights):
        dist = build(kind, x, heights)
        draws = dist.sample(key, 20)
        inside = jnp.vstack([draws, dist.quantile(levels), dist.mean])
        return dist.support, inside, dist.cdf(inside), dist.log_prob(draws), dist.variance

    (low, high), inside, cdf, log_prob, variance = jax.device_get(run(x, heights))
    refused = np.array([is_refused(build, (kind, *row)) for row in zip(x, heights, strict=True)])
    sound = ((inside >= low) & (inside <= high) & (cdf >= 0) & (cdf <= 1)).all(axis=0)
    sound &= np.isfinite(log_prob).all(axis=0) & (variance >= 0)
    wrong = np.where(refused, ~np.isnan(inside).all(axis=0), ~sound)
    assert not wrong.any(), np.hstack([x, heights])[wrong]
