"""Two counter-based generators, each with its standard number of rounds.

From Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as 1, 2, 3" (2011).
Threefry-2x32 is the cipher behind JAX's default keys, and needs only 32-bit additions. Philox-4x32
serves float64, whose kernels have 64-bit lanes: there it gives twice the bits in less time.

They are written out here because JAX runs its own on a CPU as a loop over whole arrays, while these
rounds fuse with the sampler, and because a retry must address single elements of the stream.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)

_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)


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


@jax.jit
def philox(key: Array, *counter: Array) -> tuple[Array, ...]:
    """Encrypt a `counter` of four words under a `key` of two. All are uint32; x64 must be on."""
    # Each word is the low half of a lane. The high half is cleared only where it would matter.
    k0, k1, x0, x1, x2, x3 = (word.astype(jnp.uint64) for word in (key[0], key[1], *counter))
    # 0, but it changes with the counter, or a loop under vmap would store 20 words for each key.
    k0, k1 = k0 + (x1 >> 32), k1 + (x1 >> 32)
    for number in range(10):
        first, second = (x0 & 0xFFFFFFFF) * _MULTIPLIERS[0], (x2 & 0xFFFFFFFF) * _MULTIPLIERS[1]
        x0, x1 = (second >> 32) ^ (x1 ^ (k0 + number * _KEY_STEPS[0])), second
        x2, x3 = (first >> 32) ^ (x3 ^ (k1 + number * _KEY_STEPS[1])), first
    return tuple(word.astype(jnp.uint32) for word in (x0, x1, x2, x3))
