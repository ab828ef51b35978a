"""Every public sampler and univariate distribution, with its exact law."""

from tests.catalogue import (
    counts,
    derived,
    discrete,
    elementary,
    gamma,
    geometry,
    inversion,
    jax_random,
    mixtures,
    skewed,
    tables,
)

_PARTS = (
    jax_random,
    elementary,
    gamma,
    discrete,
    counts,
    derived,
    inversion,
    tables,
    skewed,
    geometry,
    mixtures,
)
SAMPLERS = [sampler for part in _PARTS for sampler in getattr(part, "SAMPLERS", ())]
LAWS = [law for part in _PARTS for law in getattr(part, "LAWS", ())]
