"""Distributions of other libraries, and subclasses of `Distribution`, where jaxrv takes a law."""

import jax
import jax.numpy as jnp
import numpyro.distributions
import pytest
from scipy import stats

import jaxrv
from tests import checks


class Laplace:
    def __init__(self, scale):
        self.scale = scale

    def log_prob(self, value, name="log_prob"):
        return -abs(value) / self.scale - jnp.log(2 * self.scale)


class LikeTfp(Laplace):
    """The interface of TensorFlow Probability's distributions."""

    def sample(self, sample_shape=(), seed=None, name="sample", **kwargs):
        return self.scale * jax.random.laplace(seed, sample_shape)


class LikeDistrax(Laplace):
    def sample(self, *, seed, sample_shape=()):
        return self.scale * jax.random.laplace(seed, sample_shape)


class Subclass(Laplace, jaxrv.Distribution):
    def sample(self, key, sample_shape=()):
        return self.scale * jax.random.laplace(key, sample_shape)


def wrapped(scale):
    dist = LikeTfp(scale)
    return jaxrv.Proposal(dist.sample, dist.log_prob)


@pytest.mark.parametrize("kind", [LikeTfp, LikeDistrax, Subclass, wrapped])
def test_they_serve_as_proposals(kind, key):
    x, _ = jaxrv.rejection(key, lambda x: -x * x / 2, kind(1.5), 20_000, log_bound=1.33)
    checks.assert_law(x, stats.norm())


def test_a_subclass_that_lacks_a_method_is_told_so(key):
    class Incomplete(Laplace, jaxrv.Distribution):
        __init__ = object.__init__

    with pytest.raises(TypeError, match=r"^rejection: Incomplete .* must define both"):
        jaxrv.rejection(key, jnp.negative, Incomplete())


@pytest.mark.parametrize("kind", [LikeTfp, Subclass, numpyro.distributions.Exponential])
def test_truncate_and_transform_say_how_to_rebuild_them(kind):
    with pytest.raises(TypeError, match=r"^truncate: .*from_logpdf\(dist.log_prob"):
        jaxrv.truncate(kind(1.0), 1, 2)
    with pytest.raises(TypeError, match=r"^transform: .*from_logpdf\(dist.log_prob"):
        jaxrv.transform(kind(1.0), jnp.exp)
