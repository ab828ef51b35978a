"""The Threefry-2x32 block function with its standard 20 rounds.

From Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as 1, 2, 3" (2011). It is
the cipher behind JAX's default keys. It is written out here because JAX runs it on a CPU as a
loop over whole arrays, while these rounds fuse with the sampler into one pass, and because a
retry must address single elements of the stream.
"""

import jax
import numpy as np
from jax import Array

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


@jax.jit  # traced once for each shape, not at each use
def threefry(key: Array, x0: Array, x1: Array) -> tuple[Array, Array]:
    """Encrypt the counter `(x0, x1)` under a `key` of two words. All are uint32."""
    schedule = (key[0], key[1], key[0] ^ key[1] ^ _PARITY)
    x0, x1 = x0 + schedule[0], x1 + schedule[1]
    for group in range(1, 6):
        for rotation in _ROTATIONS[(group - 1) % 2]:
            x0 = x0 + x1
            x1 = ((x1 << rotation) | (x1 >> (32 - rotation))) ^ x0
        x0 = x0 + schedule[group % 3]
        # In this order, or a loop under vmap would store five more words for each key.
        x1 = (x1 + schedule[(group + 1) % 3]) + group
    return x0, x1
