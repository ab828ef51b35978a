"""The probabilities that a built table implies, which no number of draws could check."""

from unittest import mock

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxrv._random import alias
from jaxrv._random.alias import AliasTable
from jaxrv._random.stream import Stream

searched = jax.jit(AliasTable.of)


@jax.jit
def swept(weights):
    with mock.patch.object(jax, "device_count", lambda: 1):
        return alias._build(weights)


def build(weights):
    """The table of one row, which the sweep and the search must agree on."""
    table = searched(weights)
    for by_sweep, by_search in zip(swept(weights), table, strict=True):
        np.testing.assert_array_equal(by_sweep, by_search)
    return table


def assert_implies(table, weights):
    """Each entry has its share to a few roundings, so a weight of 0 has none."""
    share = np.asarray(table.share, np.longdouble)
    implied = np.where(share < 0, 1 + share, share)
    np.add.at(implied, np.asarray(table.alias), np.where(share < 0, -share, 1 - share))
    exact = weights.astype(np.longdouble) / weights.sum(dtype=np.longdouble) * share.size
    info = np.finfo(weights.dtype)
    assert not implied[weights.size :].any()
    assert not implied[: weights.size][weights == 0].any()
    error = abs(implied[: weights.size] - exact)
    assert np.all(error <= 4 * info.eps * exact + share.size * 2 * info.tiny)


def test_awkward_weights(dtype):
    size, rng, info = 2**14, np.random.default_rng(0), np.finfo(dtype)
    ones, first = np.ones(size), np.arange(size) == 0
    cases = [
        ones,
        ones + first,  # every other bucket lends one entry a sliver
        ones - first,
        first[::-1],
        np.where(first, 1, 1e-20),
        np.exp(rng.normal(0, 8, size)),
        rng.uniform(size=size) * (rng.uniform(size=size) < 0.01),
        1 / np.arange(1, size + 1),
        1 + rng.integers(-2, 3, size) * info.eps,
        rng.uniform(size=size) * info.max,
        rng.uniform(1, 2, size) * info.tiny,
    ]
    weights = np.array(cases, dtype)
    tables = searched(weights)  # in a batch XLA may divide by way of a reciprocal, and round twice
    for row, case in enumerate(weights):
        assert_implies(build(case), case)
        assert_implies(jax.tree.map(lambda x, row=row: np.asarray(x)[row], tables), case)


@given(st.lists(st.sampled_from([0, 1e-30, 1e-7, 0.1, 1, 2, 3, 1e9]), min_size=6, max_size=6))
def test_any_small_table(others):
    weights = np.array([*others[:3], 1, *others[3:]], np.float32)
    assert_implies(build(weights), weights)


@pytest.mark.parametrize("size", [1, 2])
def test_the_smallest_tables(size):
    weights = np.arange(1, size + 1, dtype=np.float32)
    assert_implies(build(weights), weights)


def test_the_shortcut_changes_no_draw(dtype, key):
    @jax.jit
    def both(table):
        stream = Stream.open(key, (2**21,), dtype)
        unsure = table._from_one_word(stream.at(0)) < 0
        return table.draw(stream.at(0)), table._from_two_words(stream), unsure

    draws, exact, unsure = both(build(np.random.default_rng(0).exponential(size=2**17)))
    np.testing.assert_array_equal(draws, exact)
    assert 0 < np.mean(unsure) < 1e-3


def test_small_weights_keep_their_share_among_ten_million():
    weights = np.exp(np.random.default_rng(0).standard_normal(10**7, np.float32) * 5)
    weights[::7] = 0
    assert_implies(build(weights), weights)
