import jax
import jax.numpy as jnp
import numpy as np
from scipy import special, stats

import jaxrv
from tests import checks

LOGITS = np.array([0.5, -np.inf, -1, 2])


def test_law(dtype, key):
    """The log ratio of two entries is a shifted logistic variate over the temperature."""
    x = np.asarray(jaxrv.relaxed_categorical(key, LOGITS + 2**20, 0.8, 200_000), float)
    checks.assert_counts(np.bincount(x.argmax(-1), minlength=4), special.softmax(LOGITS))
    checks.assert_law(0.8 * np.log(x[:, 0] / x[:, 2]), stats.logistic(1.5))
    np.testing.assert_allclose(x.sum(-1), 1, rtol=4 * np.finfo(dtype).eps)
    assert not x[:, 1].any()


def test_any_temperature_gives_finite_values_and_the_soft_gradient(key):
    temperatures = np.float32([1e-37, 1e-20, 1e-4, 0.5, 1e30])

    @jax.jit
    def run(logits, temperatures):
        def with_gradients(hard):
            draw = lambda *args: jaxrv.relaxed_categorical(key, *args, (1000, 5), hard=hard)
            x, pull = jax.vjp(draw, logits, temperatures)
            return x, pull(jnp.broadcast_to(jnp.arange(4.0), x.shape))

        return with_gradients(False), with_gradients(True)

    (soft, slopes), (hard, same) = run(LOGITS, temperatures)
    np.testing.assert_array_equal(hard[:, :4], np.eye(4)[soft.argmax(-1)][:, :4])
    np.testing.assert_array_equal(soft[:, :2], hard[:, :2])
    np.testing.assert_allclose(soft[:, 4], np.broadcast_to([1, 0, 1, 1], (1000, 4)) / 3, rtol=1e-6)
    for slope, other in zip(slopes, same, strict=True):
        assert np.isfinite(slope).all()
        assert np.any(slope != 0)
        np.testing.assert_allclose(slope, other, rtol=1e-5)
