"""The negative binomial, hypergeometric, beta-binomial, Zipf and log-series laws at their edges."""

import functools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxrv
from jaxrv._families import events
from jaxrv._families.hypergeometric import Urn
from jaxrv._numerics.count import Count
from tests import checks
from tests.families import count_oracles as exact

MOST = 2**31 - 1
DRAWS = 2**16
TAILS = np.array([1e-25, 1e-12, 1e-5, 1e-2, 0.1, 0.3, 0.45])
BOTH = pytest.mark.parametrize(
    "dtype", ["float32", pytest.param("float64", marks=pytest.mark.sweep)], indirect=True
)


def _beta_binomial(n, a, b):
    return exact.WholeShape(n, a) if b == 1 and n > 10**6 else exact.beta_binomial(n, a, b)


def _negative_binomial(n, p):
    return exact.negative_binomial(n * (1 - np.longdouble(p)) / p, n)


# Each class, its exact law, and rows of parameters that one program serves.
HARD = {
    "NegativeBinomial": (
        jaxrv.NegativeBinomial,
        _negative_binomial,
        [(2.5, 0.3), (1e-4, 0.01), (0.5, 1e-3), (1e9, 0.4), (1e7, 1 - 1e-6), (3.0, 1 - 1e-4)],
    ),
    "from_mean": (
        jaxrv.NegativeBinomial.from_mean,
        exact.negative_binomial,
        [(1e4, 0.1), (1e4, 10.0), (1e4, 1000.0), (10.0, 1e6), (1e-3, 1e30), (1e9, 1e12)],
    ),
    "Hypergeometric": (
        jaxrv.Hypergeometric,
        exact.hypergeometric,
        [
            *[(50, 50, 49), (4 * 10**7, 6 * 10**7, 100), (20, 20, 20), (20, 20, 19), (1, 1, 1)],
            *[(MOST, MOST, MOST), (MOST, 3, 10**9), (70, MOST - 9, MOST), (900, 300, 700)],
            *[(10**5, 10**9, 10**5 + 1), (10**6, 3 * 10**6, 10**4), (10**9 + 1, 10**8, 10**9)],
        ],
    ),
    "BetaBinomial": (
        jaxrv.BetaBinomial,
        _beta_binomial,
        [
            *[(1, 0.5, 2.0), (33, 2.0, 5.0), (100, 0.3, 0.6), (1000, 1e-4, 2.0), (300, 40.0, 0.5)],
            *[(10**6, 0.01, 0.02), (10**6, 0.05, 300.0), (10**6, 1.5, 2.5), (500, 1e-20, 2e-20)],
            *[
                (200, 1e30, 3e30),
                (MOST, 1e9, 2e9),
                (MOST, 3.0, 1e8),
                (MOST, 0.1, 1.0),
                (MOST, 7.0, 1.0),
            ],
        ],
    ),
    "Zipf": (jaxrv.Zipf, exact.Zipf, [(1.001,), (1.1,), (2.0,), (3.5,), (10.0,)]),
    "Zipf-n": (
        jaxrv.Zipf,
        exact.Zipf,
        [
            *[(0.0, 2), (0.0, MOST), (0.5, 257), (1.0, 50_000), (1 - 1e-6, 10**9 + 1)],
            *[(1.2, 2**30 - 1), (3.0, 7), (0.3, 2**24 + 1)],
        ],
    ),
}


def columns(rows, dtype):
    """Each parameter as an array, with its floats rounded to `dtype`."""
    return [np.array(c, dtype if isinstance(c[0], float) else int) for c in zip(*rows, strict=True)]


@functools.cache
def hard_laws(name, dtype):
    build, oracle, rows = HARD[name]
    parameters = columns(rows, dtype)
    laws = [oracle(*(x.item() for x in row)) for row in zip(*parameters, strict=True)]
    return build(*parameters), laws


def assert_draws(draws, law):
    """In cells out to both tails, where the last count takes all that is past it."""
    draws, (low, high) = np.minimum(np.asarray(draws), MOST), law.support()
    assert draws.min() >= low and draws.max() <= high
    tails = np.geomspace(1e-4, 1e-2, 5)
    edges = np.unique(law.ppf(np.concatenate([tails, np.linspace(0.02, 0.98, 49), 1 - tails])))
    edges = edges[edges < min(high, MOST)]
    shares = np.diff(law.cdf(edges), prepend=0, append=1)
    observed = np.bincount(np.searchsorted(edges, draws), minlength=edges.size + 1)
    if shares.max() > 0.99:
        checks.assert_frequency(observed[shares.argmax()], draws.size, shares.max())
    else:
        checks.assert_counts(observed, shares)
    # Rounding would show in the last digits of the large draws.
    large = draws[(draws > 2**24) & (draws < MOST)]
    if large.size > 2000 and large.std() > 1000:
        checks.assert_counts(np.bincount(large % 16, minlength=16), np.ones(16))


@BOTH
@pytest.mark.parametrize(
    "name", [pytest.param("NegativeBinomial", marks=pytest.mark.sweep), *list(HARD)[1:]]
)
def test_draws_and_methods_at_hard_parameters(name, dtype, key):
    dist, laws = hard_laws(name, dtype)
    k = np.array([np.append(law.ppf(TAILS), law.isf(TAILS) - 1) for law in laws]).T
    low, high = zip(*(law.support() for law in laws), strict=True)
    k = np.clip(k, low, np.minimum(high, MOST + 1).astype(int) - 1)

    @jax.jit
    def everything(dist, k):
        level = dist._prepared()[0]._cdf(k)  # one copy of the formula for all four tails
        return dist.sample(key, DRAWS), dist.log_prob(k), level, dist.mean, dist.variance

    draws, log_prob, level, *moments = jax.device_get(everything(dist, k))
    tolerance = 1e-5 if dtype == np.float32 else 2e-13
    for i, (law, row) in enumerate(zip(laws, HARD[name][2], strict=True)):
        assert_draws(draws[:, i], law)
        for actual, function in zip(
            (log_prob, *level[2:]), (law.pmf, law.cdf, law.sf), strict=True
        ):
            message = f"{function.__name__} at {row}"
            np.testing.assert_allclose(
                actual[:, i], np.log(function(k[:, i])), tolerance / 4, tolerance, err_msg=message
            )
        if hasattr(law, "moments"):
            np.testing.assert_allclose([m[i] for m in moments], law.moments(), tolerance)


@pytest.mark.sweep
@pytest.mark.parametrize("name", HARD)
def test_quantiles_at_hard_parameters(name, dtype):
    dist, _ = hard_laws(name, dtype)
    u = np.append(TAILS, [0.5, 0.9, 1 - 2.0**-20]).astype(dtype)[:, None]
    k, last = np.asarray(dist.quantile(u)), np.iinfo(dist.dtype).max
    assert np.all((dist.cdf(k) >= u * (1 - 1e-6)) | (k == last))
    assert np.all(dist.cdf(k - 1) <= u * (1 + 1e-6))


def test_the_hat_covers_every_urn():
    """Hörmann's hat was fitted to binomial laws, whose variance is at least 5."""
    small = [
        (m, n, t) for t in range(40, 100) for m in range(20, t // 2 + 1) for n in range(20, m + 1)
    ]
    rng = np.random.default_rng(0)
    shares = rng.uniform(0.002, 0.5, (2, 1000))
    total = 11 * np.exp(rng.exponential(1, 1000)) / shares.prod(axis=0)
    sizes = np.hstack([np.transpose(small), np.vstack([shares * total, total]).astype(int)])
    good, drawn, total = sizes[:, sizes[0] * sizes[1] >= events.INVERSION_BELOW * sizes[2]]

    @jax.jit
    def log_ratios(*sizes):
        urn = Urn.of(*sizes)
        u = jnp.linspace(-0.5, 0.5, 1002)[1:-1, None]
        distance, height = events.Hat.of(urn.mean, urn.chance).transform(u)
        k = jnp.floor(urn.mean + 0.5 + distance)
        return jnp.where(k >= 0, urn.log_height(Count.of(k)) - jnp.log(height), -jnp.inf)

    ratios = np.exp(log_ratios(good, drawn, total))
    assert ratios.max() < 0.995
    assert ratios.mean(axis=0).min() > 0.55


@pytest.mark.sweep
def test_an_urn_of_2_to_the_48(key, x64):
    draws = jaxrv.hypergeometric(key, 2**48, 2**47, 12, DRAWS)
    checks.assert_discrete_law(draws, stats.binom(12, 2 / 3))
    assert jaxrv.Hypergeometric(2**48, 2**47, 12).mean == 8


@pytest.mark.parametrize(
    ("build", "parameters", "value"),
    [
        (jaxrv.NegativeBinomial, ([0.5, 1e9], 1), 0),
        (jaxrv.NegativeBinomial.from_mean, (0, [0.5, 1e9]), 0),
        (
            jaxrv.Hypergeometric,
            ([0, 0, 9, 9, 9], [0, 5, 0, 5, 5], [0, 3, 4, 0, 14]),
            [0, 0, 4, 0, 9],
        ),
        (jaxrv.BetaBinomial, (0, [0.1, 5], 2), 0),
        (jaxrv.Zipf, ([0, 1, 3e38], 1), 1),
    ],
)
@pytest.mark.sweep
def test_laws_with_one_outcome(build, parameters, value, key):
    dist, k = build(*parameters), np.array(value) + np.array([[-1], [0], [1]])
    assert np.all(np.equal(dist.sample(key, 300), value))
    assert np.all(np.exp(dist.log_prob(k)).T == [0, 1, 0])
    assert np.all(np.array([0, 1, 1]) == dist.cdf(k).T)
    assert np.all(np.equal([*dist.support, dist.quantile(0.3)], value)) and np.all(
        np.equal(dist.mean, value)
    )
    assert not dist.variance.any()


def test_the_moments_of_zipf():
    a = np.array([1.5, 2, 2.5, 3, 3.5, 20], np.float32)
    sums = [[exact.mp.zeta(float(x) - j) if x - j > 1 else np.inf for j in range(3)] for x in a]
    mean = [float(z1 / z0) for z0, z1, _ in sums]
    variance = [float(z2 / z0 - (z1 / z0) ** 2) if z2 < np.inf else z2 for z0, z1, z2 in sums]
    dist = jaxrv.Zipf(a)
    np.testing.assert_allclose([dist.mean, dist.variance], [mean, variance], 2e-5)


@BOTH
def test_logseries(dtype, key):
    p = np.array([1e-3, 0.6, 0.999, 1 - 2.0**-15, 1 - 2.0**-24, 0], dtype)
    *draws, widest, none = np.asarray(jaxrv.logseries(key, p, (2 * DRAWS, p.size))).T
    for column, ratio in zip(draws, p, strict=False):
        assert_draws(column, exact.logseries(float(ratio)))
    # Far out, the tail is an exponential integral.
    far = widest[widest > 2**22]
    checks.assert_frequency(far.size, widest.size, special.exp1(0.25) / np.log(2.0**24))
    checks.assert_counts(np.bincount(far % 16), np.ones(16))
    assert np.all(none == 1)


@BOTH
def test_multivariate_hypergeometric(dtype, key):
    colors = np.array([[16, 0, 8, 4], [10**9, 3, 10**9 + 1, 200], [90, 70, 80, 1], [5, 0, 2, 1]])
    nsample = np.array([6, 10**9 + 1, 120, 8])
    draws = np.asarray(jaxrv.multivariate_hypergeometric(key, colors, nsample, (DRAWS, 4)))
    assert np.all(draws.sum(axis=-1) == nsample) and np.all(draws[:, 3] == colors[3])
    for row, group in [(1, [0]), (1, [1]), (1, [1, 3]), (2, [2]), (2, [0, 2]), (2, [3])]:
        good, total = colors[row, group].sum().item(), colors[row].sum().item()
        law = exact.hypergeometric(good, total - good, nsample[row].item())
        assert_draws(draws[:, row, group].sum(axis=-1), law)
    cells, observed = np.unique(draws[:, 0], axis=0, return_counts=True)
    checks.assert_counts(observed, stats.multivariate_hypergeom.pmf(cells, colors[0], 6))


@pytest.mark.sweep
def test_a_traced_sample_larger_than_the_urn_is_marked(key):
    draws = jax.jit(jaxrv.multivariate_hypergeometric)(key, np.array([2, 3]), np.array([5, 6]))
    assert draws.tolist() == [[2, 3], [-1, -1]]
    assert jaxrv.multivariate_hypergeometric(key, [7], 4).tolist() == [4]


@pytest.mark.parametrize(
    ("name", "arguments", "keywords", "message"),
    [
        (
            "hypergeometric",
            (3, 4, 8),
            {},
            r"nsample <= ngood \+ nbad, got ngood=3, nbad=4, nsample=8",
        ),
        ("hypergeometric", (2**48, 2**47, 12), {}, "ngood must .* int64 with x64"),
        ("hypergeometric", (300, 400, 200), {"dtype": np.int8}, "nsample must .* dtype int8"),
        ("multivariate_hypergeometric", ([3, 4], 8), {}, r"got nsample=8, sum\(colors\)=7"),
        ("multivariate_hypergeometric", ([MOST] * 3, 8), {}, "colors must be of a sum that fits"),
        ("multivariate_hypergeometric", (3, 2), {}, "colors must be a non-empty vector"),
        ("beta_binomial", (2.5, 1, 1), {}, "n must be a whole number"),
        ("zipf", (1,), {}, "a must be above 1 and finite, unless a last rank n is given"),
        ("zipf", (1,), {"n": 0}, "n must be a whole number, at least 1"),
        ("logseries", (1 - 1e-9,), {}, "which float32 cannot hold"),
    ],
)
def test_errors_name_the_cause(name, arguments, keywords, message, key):
    with pytest.raises(ValueError, match=f"^{name}: .*{message}"):
        getattr(jaxrv, name)(key, *arguments, **keywords)


@pytest.mark.sweep
@pytest.mark.parametrize("kind", [np.int8, np.uint32, np.float16, np.float32])
def test_draws_saturate(kind, key):
    most = (np.iinfo if np.dtype(kind).kind in "iu" else np.finfo)(kind).max
    draws = np.asarray(jaxrv.zipf(key, 1.03125, DRAWS, kind))
    checks.assert_frequency(np.sum(draws == most), DRAWS, exact.Zipf(1.03125).sf(float(most) - 1))
    assert jaxrv.negative_binomial(key, 1e30, 1e-30, dtype=kind).item() == most


def test_leaves_are_the_parameters_as_given():
    dist = pickle.loads(pickle.dumps(jaxrv.NegativeBinomial.from_mean(10, 30)))
    assert isinstance(dist, jaxrv.NegativeBinomial)
    assert (jax.tree.leaves(dist), dist.p) == ([30, 10], 0.75)
    assert repr(dist) == "NegativeBinomial.from_mean(n=30.0, mean=10.0)"
    assert jax.tree.leaves(pickle.loads(pickle.dumps(jaxrv.Zipf(2)))) == [2]


@pytest.mark.parametrize(
    ("name", "row", "k"),
    [
        ("from_mean", (10.0, 2.5), 7),
        pytest.param("NegativeBinomial", (2.5, 0.3), 7, marks=pytest.mark.sweep),
        pytest.param("BetaBinomial", (1000, 0.5, 3.0), 200, marks=pytest.mark.sweep),
        pytest.param("BetaBinomial", (12, 2.0, 3.0), 0, marks=pytest.mark.sweep),
        pytest.param("Zipf", (1.5,), 40, marks=pytest.mark.sweep),
        ("Zipf-n", (1.0, 1000), 40),
    ],
)
def test_gradients_of_the_mass_and_the_tail(name, row, k):
    build, oracle, _ = HARD[name]
    real = tuple(i for i, x in enumerate(row) if isinstance(x, float))

    def values(*row):
        return jnp.stack([build(*row).log_prob(k), build(*row).log_sf(k)])

    def exact_values(i, step):
        law = oracle(*row[:i], row[i] + step, *row[i + 1 :])
        return np.log([law.pmf(k), law.sf(k)])

    expected = [(exact_values(i, 1e-5) - exact_values(i, -1e-5)) / 2e-5 for i in real]
    np.testing.assert_allclose(jax.jit(jax.jacrev(values, real))(*row), expected, 1e-4, 1e-6)


@pytest.mark.sweep
@pytest.mark.parametrize("name", HARD)
def test_truncation(name, key):
    build, oracle, rows = HARD[name]
    row = (10**5, 1.5, 2.5) if name == "BetaBinomial" else rows[1]
    law = oracle(*row)
    lower, upper = law.isf(np.array([1e-5, 1e-6])) if name[0] != "Z" else (1000, 1100)
    upper = min(upper + 1, lower + 10**5)
    draws = np.asarray(jaxrv.truncate(build(*row), lower, upper).sample(key, 5000))
    observed = np.bincount(draws - lower - 1, minlength=upper - lower)
    checks.assert_counts(observed, law.pmf(np.arange(lower, upper) + 1))
