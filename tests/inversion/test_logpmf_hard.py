"""Mass functions that overflow, cancel, or reach far: each is right, or its cause is reported."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy.special import betaln, gammaln, zeta
from scipy import special, stats

import jaxrv
from tests import checks
from tests.platforms import pretend

MOST = 2**31 - 1
DRAWS = 200_000


def one_of(functions, name):
    """The function of that name, in a program that all of the `functions` share."""
    index = jnp.asarray(list(functions).index(name))
    return lambda k: lax.switch(index, list(functions.values()), k)


def hypergeometric(k):
    return -gammaln(k + 1) - gammaln(4e6 - k + 1) - gammaln(101 - k) - gammaln(6e6 - 99 + k)


def negative_binomial(n, mean):
    return lambda k: gammaln(k + n) - gammaln(k + 1) + k * np.log(mean / (n + mean))


def yule_simon(k):
    return gammaln(k) - gammaln(k + 12)


def test_a_square_overflows_anywhere(key):
    functions = {
        "cond": lambda n: lax.cond(n > 0, lambda: -n * n / 50, lambda: -n * n / 8),
        "checkpoint": jax.checkpoint(lambda n: -n * n / 50),
        "dot": lambda n: -jnp.dot(n, n) / 50,
    }
    k = np.arange(-50, 51)
    for name in functions:
        dist = jaxrv.from_logpmf(one_of(functions, name))
        mass = np.exp(-k * k / np.where((k < 0) & (name == "cond"), 8, 50))
        checks.assert_counts(np.bincount(dist.sample(key, DRAWS) + 50, minlength=k.size), mass)


def zipf_cdf(a, last=np.inf):
    if a > 1:
        return lambda k: 1 - special.zeta(a, k + 1.0) / special.zeta(a)
    sums = np.cumsum(np.arange(1, last + 1) ** -a)
    return lambda k: sums[k - 1] / sums[-1]


# The function, its support, and the exact CDF.
LAWS = {
    "zipf 2": (lambda k: -2 * jnp.log(k), (1, np.inf), zipf_cdf(2)),
    "zipf 1.1": (lambda k: -1.1 * jnp.log(k), (1, np.inf), zipf_cdf(1.1)),
    "zipf 0.99": (lambda k: -0.99 * jnp.log(k), (1, 10**6), zipf_cdf(0.99, 10**6)),
    "yule-simon": (yule_simon, (1, np.inf), stats.yulesimon(11).cdf),
    "n = 0.1": (negative_binomial(0.1, 1e4), (0, np.inf), stats.nbinom(0.1, 0.1 / 10000.1).cdf),
    "n = 1e6": (negative_binomial(1e6, 10), (0, np.inf), stats.nbinom(1e6, 1e6 / 1000010).cdf),
    "jax.scipy": (
        lambda k: jax.scipy.stats.nbinom.logpmf(k, 10.0, 10 / 100010),
        (0, np.inf),
        stats.nbinom(10, 10 / 100010).cdf,
    ),
    "steps": (
        lambda k: jnp.where(k < 123_456_789, 0.0, -np.log(4.0)),
        (0, 10**9),
        lambda k: (
            np.interp(k + 1.0, [0, 123_456_789, 10**9 + 1], [0, 493827156, 1370370368]) / 1370370368
        ),
    ),
}
FAILURES = {
    "harmonic": (lambda k: -jnp.log(k), "no finite sum"),
    "heaped": (lambda k: jnp.where(k % 1000, 0, 2) - 2 * jnp.log(k), "too rough.* every n-th"),
}
FUNCTIONS = {name: row[0] for name, row in (LAWS | FAILURES).items()}


@pytest.mark.parametrize("name", LAWS)
def test_heavy_wide_and_cancelling_laws(name, key):
    _, support, cdf = LAWS[name]
    dist = jaxrv.from_logpmf(one_of(FUNCTIONS, name), support)
    levels = np.array([1e-5, 1e-3, *np.linspace(0.02, 0.98, 49), 0.999, 0.99999], np.float32)
    k = np.minimum(dist.quantile(levels), MOST - 1).astype(int)
    np.testing.assert_allclose(dist.cdf(k), cdf(k), rtol=1e-5)
    assert np.all((cdf(k) > levels * (1 - 1e-5)) | (k == MOST - 1))
    assert np.all((cdf(k - 1) < levels * (1 + 1e-5)) | (k == support[0]))
    assert dist.info.rounding_error < 1e-5

    edges, draws = np.unique(k), np.asarray(dist.sample(key, DRAWS))
    counts = np.bincount(np.searchsorted(edges, draws), minlength=edges.size + 1)
    checks.assert_counts(counts, np.diff(cdf(edges), prepend=0, append=1))
    if name == "zipf 1.1":  # every digit is random, and what is past int32 saturates
        checks.assert_counts(np.bincount(draws[(draws > 2**24) & (draws < MOST)] % 64), np.ones(64))
        checks.assert_frequency(np.sum(draws == MOST), DRAWS, 1 - cdf(MOST - 1))


@pytest.mark.parametrize("name", FAILURES)
def test_tails_that_cannot_be_summed(name):
    with pytest.raises(jaxrv.SamplingError, match=FAILURES[name][1]):
        jaxrv.from_logpmf(one_of(FUNCTIONS, name), (1, np.inf))


def test_a_heavy_tail_truncated():
    dist = jaxrv.truncate(jaxrv.from_logpmf(one_of(FUNCTIONS, "zipf 2"), (1, np.inf)), 10**8)
    k = np.geomspace(1.1e8, 2e9, 53).astype(int)
    exact = 1 - special.zeta(2, k + 1.0) / special.zeta(2, 1e8 + 1)
    np.testing.assert_allclose(dist.cdf(k), exact, rtol=1e-5)


def test_gradients_of_a_heavy_tail():
    def methods(a):
        dist = jaxrv.from_logpmf(lambda k: -a * jnp.log(k), (1, np.inf), max_size=2**12)
        return jnp.stack([dist.info.log_normalizer, dist.log_sf(10**6)])

    def exact(a):
        return np.log([special.zeta(a), special.zeta(a, 1e6 + 1) / special.zeta(a)])

    slopes = (exact(1.25 + 1e-6) - exact(1.25 - 1e-6)) / 2e-6
    np.testing.assert_allclose(jax.jit(jax.jacrev(methods))(1.25), slopes, rtol=1e-4)


def test_noise_far_out_is_no_mode():
    logpmf = lambda k: gammaln(k + 5) - gammaln(k + 1) + betaln(14.3, k + 1)
    info = jaxrv.from_logpmf(logpmf, (0, np.inf)).info
    assert np.exp(np.log(24 / 14.3) - info.log_normalizer) == pytest.approx(0.65035, abs=1e-5)


SHORT = {
    "hypergeometric": hypergeometric,
    "factorial": lambda k: jnp.log(5.0**k / jnp.exp(gammaln(k + 1))),
    "overflows in the bulk": lambda k: jnp.log(150.0**k / jnp.exp(gammaln(k + 1))),
    "swallowed": lambda k: gammaln(k + 1e20) - gammaln(1e20) - gammaln(k + 1) - 44 * k,
    "yule-simon": lambda k: yule_simon(k + 1),
    "n = 1e6": negative_binomial(1e6, 10),
    "no derivative": lambda k: -zeta(k + 2.0, 1.0),  # must not hide the others' rounding
}


def test_formulas_as_printed():
    build = lambda name: jaxrv.from_logpmf(one_of(SHORT, name), (0, 999))
    k = np.arange(60)
    laws = {"hypergeometric": stats.hypergeom(10**7, 4 * 10**6, 100), "factorial": stats.poisson(5)}
    for name, law in laws.items():
        np.testing.assert_allclose(build(name).log_prob(k), law.logpmf(k), rtol=1e-5)
    with pytest.raises(jaxrv.SamplingError, match=r"NaN or \+inf at about k = 14\d\..* log space"):
        build("overflows in the bulk")
    with pytest.raises(jaxrv.SamplingError, match="rounding in logpmf"):
        build("swallowed")


def test_without_float64_rounding_is_reported():
    with pretend("tpu"):
        build = lambda name: jaxrv.from_logpmf(one_of(SHORT, name), (0, np.inf), max_size=2**12)
        for name in ("hypergeometric", "n = 1e6"):
            with pytest.raises(jaxrv.SamplingError, match="rounding in logpmf"):
                build(name)
        for name, log_sum in (
            ("yule-simon", np.log(12 / 11) - special.gammaln(13)),
            ("factorial", 5),
        ):
            info = build(name).info
            assert info.log_normalizer == pytest.approx(log_sum, abs=1e-5)
            assert 1e-7 < info.rounding_error < 1e-5


def test_a_rough_law_grows_its_table_or_names_the_size():
    width, logs = 600_000, jnp.log(jnp.array([1.0, 3.0]))
    logpmf = lambda k: logs[k % 2]
    dist = jaxrv.from_logpmf(logpmf, (0, width - 1))
    assert dist.info.log_normalizer == pytest.approx(np.log(2 * width), rel=1e-6)
    with pytest.raises(jaxrv.SamplingError, match=r"max_size=2\*\*20"):
        jaxrv.from_logpmf(logpmf, (0, width - 1), max_size=2**18 + 1)


def test_info_unpacks_to_four_fields():
    info = jaxrv.from_logpmf(one_of(SHORT, "factorial"), (0, 999)).info
    ok, _, _, log_normalizer = info = jax.tree.map(np.asarray, info)
    assert ok
    assert log_normalizer == pytest.approx(5)
    assert 0 < info._replace(ok=False).rounding_error < 1e-6
