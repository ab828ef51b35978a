"""`choice` and `categorical`, by each of their methods."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify

import jaxrv
from jaxrv._families import indices
from jaxrv._random.stream import Stream
from tests import checks

WEIGHTS = np.array([0, 5, 0.01, 0, 1, 2, 0])


def repeated(draw, key, times):
    return np.asarray(jax.jit(jax.vmap(draw))(jax.random.split(key, times)))


def assert_successive(draws, weights):
    """Rows follow the law of drawing one at a time from the weights that are left."""
    orders = np.array(list(itertools.product(range(len(weights)), repeat=draws.shape[1])))
    chosen = weights[orders]
    left = weights.sum() - (np.cumsum(chosen, axis=1) - chosen)
    distinct = np.array([len(set(order)) == len(order) for order in orders])
    probabilities = np.prod(chosen / np.where(distinct[:, None], left, 1), axis=1) * distinct
    cells = np.ravel_multi_index(draws.T, (len(weights),) * draws.shape[1])
    checks.assert_counts(np.bincount(cells, minlength=len(orders)), probabilities)


@pytest.mark.core
@pytest.mark.parametrize(
    ("copies", "count"),
    [(1, 1), (9, 1), (9, 100), (9, 10_000)],
    ids=["few", "race", "search", "table"],
)
def test_with_replacement(copies, count, dtype, key):
    weights = np.tile(np.stack([WEIGHTS, WEIGHTS[::-1]], axis=1), (copies, 1))
    with np.errstate(divide="ignore"):
        logits = np.log(weights) + 200
    draws = repeated(
        lambda key: jaxrv.categorical(key, logits, 0, (count, 2)), key, 200_000 // count
    )
    for x, column in zip(draws.reshape(-1, 2).T, weights.T, strict=True):
        checks.assert_counts(np.bincount(x, minlength=column.size), column)


@pytest.mark.parametrize("count", [1, 4], ids=["race", "search"])
def test_a_few_draws_by_blocks(count, key):
    weights = np.append(np.tile(WEIGHTS, 85) * np.linspace(0.1, 1, 595), 30)
    draws = repeated(lambda key: jaxrv.choice(key, 596, count, p=weights), key, 100_000 // count)
    checks.assert_counts(np.bincount(draws.ravel(), minlength=weights.size), weights)


@pytest.mark.parametrize("size", [4, 40], ids=["few", "search"])
def test_a_tiny_weight_between_large_ones_keeps_its_share(size, key, monkeypatch):
    """The uniforms are 1/2 + k 2^-44, and the weight has 2^-40 of the mass, about 1/2."""
    k = np.arange(-64, 64) * 2**20
    words = jnp.asarray(2**31 - (k < 0), np.uint32), jnp.asarray(k % 2**32, np.uint32)
    monkeypatch.setattr(Stream, "block", lambda stream: words)
    weights = np.float32([1, 0, 2.0**-39, 1, *[0] * (size - 4)])
    stream = Stream.open(key, k.shape, np.float32)
    draws = jax.jit(lambda w: indices.with_replacement(stream, w, logits=False))(weights)
    assert set(np.asarray(draws)) == {0, 2, 3}
    assert abs(np.sum(draws == 2) - 16) <= 1


def test_five_million_equal_weights_then_zeros(key):
    p = np.repeat(np.float32([1 / 5e6, 0]), [5_000_000, 2_000_000])
    draws = np.asarray(jaxrv.choice(key, p.size, 10**6, p=p))
    checks.assert_counts(np.bincount(draws // 10**5, minlength=70), np.arange(70) < 50)


def test_more_weights_than_float32_can_add(key):
    draws = jaxrv.choice(key, 2**24, 10**5, p=np.repeat(np.float32([2, 1]), 2**23))
    checks.assert_frequency(np.sum(np.asarray(draws) >= 2**23), 10**5, 1 / 3)


def test_memory_follows_categories_plus_draws(key):
    logits = jax.ShapeDtypeStruct((10**6,), jnp.float32)
    draw = jax.jit(lambda key, logits: jaxrv.categorical(key, logits, shape=10**6))
    assert draw.lower(key, logits).compile().memory_analysis().temp_size_in_bytes < 6 * 8e6


def test_equal_weights(dtype, key):
    """Three quarters of the words: the size at which a plain remainder is most biased."""
    size = 3 * 2 ** (8 * dtype.itemsize - 3)
    draws = np.asarray(jaxrv.choice(key, size, 200_000))
    checks.assert_counts(np.bincount(draws // (size // 48)), np.ones(48))
    checks.assert_counts(np.bincount(draws % 48), np.ones(48))


@pytest.mark.parametrize(("size", "count"), [(4, 3), (32, 2)], ids=["shuffle", "redraw"])
def test_equal_weights_without_replacement(size, count, key):
    draws = repeated(lambda key: jaxrv.choice(key, size, count, replace=False), key, 100_000)
    assert_successive(draws, np.ones(size))


def test_a_few_from_very_many(key):
    assert len(np.unique(jaxrv.choice(key, 2 * 10**9, 200_000, replace=False))) == 200_000


def test_weights_without_replacement(dtype, key):
    draws = repeated(lambda key: jaxrv.choice(key, 7, 3, False, WEIGHTS), key, 100_000)
    assert_successive(draws, WEIGHTS)


@pytest.mark.parametrize("size", [5, 24], ids=["among the leaders", "among all"])
def test_large_logits_do_not_swallow_the_noise(size, key):
    logits = np.where(np.arange(size) == 0, 0, -1e9)
    draws = jaxrv.categorical(key, logits[None], shape=(3, 40_000), replace=False)
    assert not draws[0].any()
    assert_successive(np.asarray(draws)[1:].T - 1, np.ones(size - 1))


@pytest.mark.parametrize("replace", [True, False])
def test_shapes_and_dtypes_are_those_of_jax(replace, key):
    a, p = jnp.zeros((2, 9, 3), jnp.float16), jnp.ones(9)
    for call in [
        lambda library: library.choice(key, 9, (), replace),
        lambda library: library.choice(key, a, (2, 4), replace, None, 1),
        lambda library: library.choice(key, a, (3,), replace, p, 1, "high"),
        lambda library: library.choice(key, 0, (0, 2), replace),
        lambda library: library.categorical(key, a, replace=replace),
        lambda library: library.categorical(key, a, 1, (2, 4, 2, 3), replace, "low"),
    ]:
        ours, theirs = (jax.eval_shape(lambda x=x, f=call: f(x)) for x in (jaxrv, jax.random))
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)


def test_elements_are_taken_along_the_axis(key):
    a = np.arange(6.0).reshape(2, 3)
    assert jaxrv.choice(key, a, 2, p=[0, 0, 1], axis=-1).tolist() == [[2, 2], [5, 5]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda key: jaxrv.choice(key, 2, p=[-0.8, 1.2]), r"choice: p .* -0.8 at index \[0\]"),
        (lambda key: jaxrv.choice(key, 2, p=[0, 0]), "not all zero"),
        (lambda key: jaxrv.choice(key, 2, p=[1, np.nan]), r"nan at index \[1\]"),
        (lambda key: jaxrv.choice(key, 3, p=[1, 2]), "one weight for each of the 3"),
        (
            lambda key: jaxrv.categorical(key, [0, -np.inf, 1], shape=3, replace=False),
            "at least 3 entries.*got -inf",
        ),
        (lambda key: jaxrv.choice(key, 3, 4, replace=False), "at least 4 elements"),
        (lambda key: jaxrv.choice(key, 3, 2, False, [0, 1, 0]), "positive in at least 2 entries"),
        (lambda key: jaxrv.choice(key, []), "at least 1 elements"),
        (lambda key: jaxrv.choice(key, -2), "a must be from 1"),
        (lambda key: jaxrv.choice(key, [1, 2**40]), "a must fit in int32"),
        (lambda key: jaxrv.choice(key, [1, 2], axis=1), "axis must be an axis of a"),
        (lambda key: jaxrv.categorical(key, [0, np.nan]), r"logits .* nan at index \[1\]"),
        (lambda key: jaxrv.categorical(key, [[0, -np.inf]] * 2, 0), r"one entry.*\[0, 1\]"),
        (lambda key: jaxrv.categorical(key, [0, -np.inf], 0, 2, False), "at least 2 entries"),
        (lambda key: jaxrv.categorical(key, [0, 0], 0, 3, False), "at least 3 categories"),
        (lambda key: jaxrv.categorical(key, np.zeros((2, 3)), shape=5), "must broadcast"),
        (lambda key: jaxrv.categorical(key, 1.0), "axis must be an axis of logits"),
    ],
)
def test_refusals(call, message, key):
    with pytest.raises(ValueError, match=message):
        call(key)


@pytest.mark.parametrize("replace", [True, False])
def test_bad_traced_weights_spoil_their_own_row(replace, key):
    def draw(p):
        elements = jaxrv.choice(key, np.array([5.0, 6]), 1, replace, p)
        return elements, jaxrv.categorical(key, jnp.log(p), shape=1, replace=replace)

    weights = jnp.array([[0, 1.0], [-1, 2], [0, 0]])
    error, (elements, indices) = jax.jit(checkify.checkify(jax.vmap(draw)))(weights)
    np.testing.assert_array_equal(elements.ravel(), [6, np.nan, np.nan])
    np.testing.assert_array_equal(indices.ravel(), [1, -1, -1])
    assert "choice: p must be non-negative" in error.get()


def test_a_few_draws_from_many_weights_that_overflow_or_are_bad(key):
    draw = jax.jit(jax.vmap(lambda key, p: jaxrv.choice(key, 1000, p=p), (0, None)))
    keys, p = jax.random.split(key, 3000), np.float32([3e38] * 500 + [1e38] * 500)
    checks.assert_frequency(np.sum(draw(keys, p) < 500), 3000, 0.75)
    for bad in (np.nan, np.inf, -1):
        assert np.all(draw(keys, np.append(p[1:], np.float32(bad))) == -1)
