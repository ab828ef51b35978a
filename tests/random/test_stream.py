import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrv
from jaxrv._random.generators import philox, threefry
from jaxrv._random.stream import Stream, uniform_from_bits
from jaxrv._special.normal_tails import normal_deviate
from tests import checks


@pytest.mark.parametrize(
    ("key", "counter", "expected"),
    [  # the known answers published with Random123
        ((0, 0), (0, 0), (0x6B200159, 0x99BA4EFE)),
        ((0xFFFFFFFF,) * 2, (0xFFFFFFFF,) * 2, (0x1CB996FC, 0xBB002BE7)),
        ((0x13198A2E, 0x03707344), (0x243F6A88, 0x85A308D3), (0xC4923A9C, 0x483DF7A0)),
    ],
)
def test_threefry(key, counter, expected):
    assert (
        tuple(map(int, threefry(np.array(key, np.uint32), *np.array(counter, np.uint32))))
        == expected
    )


@pytest.mark.parametrize(
    ("key", "counter", "expected"),
    [  # likewise
        ((0, 0), (0,) * 4, (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        ((0xFFFFFFFF,) * 2, (0xFFFFFFFF,) * 4, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            (0xA4093822, 0x299F31D0),
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox(key, counter, expected, x64):
    words = philox(np.array(key, np.uint32), *np.array(counter, np.uint32))
    assert tuple(map(int, words)) == expected


def test_a_staged_stream_gives_the_same_uniforms(dtype, key):
    long, short = (Stream.open(key, (size,), dtype).uniform() for size in (2**17, 1000))
    np.testing.assert_array_equal([long.p[:1000], long.q[:1000]], [short.p, short.q])


def test_extreme_bits_stay_inside_and_reach_both_tails(dtype):
    words = jnp.array([0, 1, 2**32 - 2, 2**32 - 1], jnp.uint32)
    for extra, finest in ((None, 2.0**-33), (words, 2.0**-64)):
        u = uniform_from_bits(dtype, words, extra)
        assert (u.p[0], u.q[1]) == (finest, finest)
        assert np.all((u.p > 0) & (u.q > 0) & (u.log_p < 0) & (u.log_q < 0))
        assert -u.log_q[1] > 22
        assert normal_deviate(u)[0] == -normal_deviate(u)[1] < -6.2


@pytest.mark.parametrize("impl", ["threefry2x32", "rbg", "unsafe_rbg", "philox4x32"])
def test_keys_of_every_kind(impl):
    first, second = (
        jaxrv.uniform(key, 20_000) for key in jax.random.split(jax.random.key(1, impl=impl))
    )
    checks.assert_law(first, stats.uniform())
    checks.assert_independent(first, second)


def test_a_raw_key_draws_as_the_typed_one():
    expected = jaxrv.normal(jax.random.key(3), 4)
    for raw in (jax.random.PRNGKey(3), np.array([0, 3], np.uint32)):
        np.testing.assert_array_equal(jaxrv.normal(raw, 4), expected)


def test_independent_of_what_jax_derives_from_the_same_key(key):
    draws = jaxrv.uniform(key, 20_000)
    checks.assert_independent(draws, jax.random.uniform(key, (20_000,)))
    checks.assert_independent(draws, jax.vmap(jaxrv.uniform)(jax.random.split(key, 20_000)))


def test_a_reused_key_is_caught_by_jax():
    with jax.debug_key_reuse(True), pytest.raises(jax.errors.KeyReuseError):
        jax.jit(lambda key: jaxrv.normal(key) + jaxrv.cauchy(key))(jax.random.key(0))


def test_half_precision_is_rounded_once(key):
    draws = jaxrv.normal(key, checks.DRAWS, jnp.bfloat16)
    half_step = 2.0**-8 + 2.0**-20  # of bfloat16, and the last digits of the float32 draw
    np.testing.assert_allclose(draws.astype(float), jaxrv.normal(key, checks.DRAWS), half_step)
    checks.assert_mean(draws, 0)
    assert draws.min() < -4 < 4 < draws.max()
    for dtype in (jnp.float16, jnp.bfloat16):
        u = jaxrv.uniform(key, checks.DRAWS, dtype)
        assert 0 < u.min() < u.max() < 1
