"""The annotation for a key, which `jax.random` has only in its newer versions."""

from typing import Any

import jax

Key: Any = getattr(jax.random, "Key", jax.Array)
