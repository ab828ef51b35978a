import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from jaxrv._random.retry import retry, with_shortcut
from jaxrv._random.stream import Stream
from tests import checks


def below(stream, limit):
    u = stream.uniform().p
    return u, u < limit


@jax.jit
def draw(key, limit):
    stream = Stream.open(key, limit.shape, jnp.float32)
    return retry(stream, below, limit), stream.uniform().p


def test_law_with_a_parameter_per_element(key):
    limit = np.random.default_rng(0).uniform(0.5, 1, (301, 333))
    draws, later = draw(key, limit)
    checks.assert_law((draws / limit), stats.uniform())
    checks.assert_independent(draws, later)


def test_a_draw_depends_on_neither_the_method_nor_the_neighbours(key):
    limit = np.full(1000, 0.5)
    by_rows, _ = draw(key, limit)
    np.testing.assert_array_equal(draw(key, limit[:100])[0], by_rows[:100])
    limit[::2] = 0.9
    np.testing.assert_array_equal(draw(key, limit)[0][1::2], by_rows[1::2])


def test_long_rows_and_a_squeeze_change_no_draw(key):
    def squeeze(stream, limit):
        u, _ = below(stream, limit)
        return u, u < limit - 0.1

    @jax.jit
    def squeezed(limit):
        return retry(Stream.open(key, limit.shape, jnp.float32), below, limit, squeeze=squeeze)

    limit = np.random.default_rng(0).uniform(0.5, 1, 2**19 + 7)
    long_rows = squeezed(limit)
    np.testing.assert_array_equal(long_rows, draw(key, limit)[0])
    np.testing.assert_array_equal(long_rows[:1000], draw(key, limit[:1000])[0])
    assert np.all(long_rows < limit.astype(np.float32))


def test_a_formula_has_the_last_word_after_a_shortcut(key):
    """Even where its value is one that marks an open place."""

    def formula(stream):
        return (stream.bits()[0] % 100).astype(int) - 3

    @jax.jit
    def both(key):
        stream = Stream.open(key, (2**17,), jnp.float32)
        shortcut = lambda stream: jnp.where((x := formula(stream)) > 90, -1, x)
        return with_shortcut(stream.at(0), formula, shortcut), formula(stream)

    np.testing.assert_array_equal(*both(key))


def test_a_place_that_is_never_filled_is_nan(key):
    for size in (100, 1000):
        limit = np.append(np.full(size - 1, 0.5), 0)
        np.testing.assert_array_equal(np.isnan(draw(key, limit)[0]), limit == 0)
