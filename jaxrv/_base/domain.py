"""What kind of set a law lives on. Code that takes any law reads this, and not its class."""

from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np


class Domain(NamedTuple):
    """A description of the support. Its ends, which depend on the parameters, are `_bounds`."""

    space: Literal[
        "line",
        "integers",
        "box",  # vectors between the ends that `_stated_support` gives
        "vectors",
        "simplex",
        "sphere",
        "covariances",
        "correlation factors",
    ]
    # Single points that have mass. With "some", `log_prob` is a mass on them and else a density.
    atoms: Literal["none", "possible", "some", "only"] = "none"
    smooth: bool = False  # the quantile has no jump and no corner, so the support has no gap
    by_formula: bool = False  # a call sets up no table, so work can be split into many calls

    @property
    def scalar(self) -> bool:
        """Whether a draw is one number, so that the law has a CDF and quantiles."""
        return self.space in ("line", "integers")

    @property
    def integers(self) -> bool:
        """Whether a draw is one integer, or one boolean."""
        return self.space == "integers"

    @property
    def discrete(self) -> bool:
        """Whether `log_prob` is a mass and not a density."""
        return self.atoms == "only"

    @property
    def may_jump(self) -> bool:
        """Whether the CDF may have jumps."""
        return self.atoms != "none"

    def in_dtype(self, dtype: np.dtype) -> "Domain":
        """The same, for scalar draws of `dtype`."""
        return self._replace(space="line" if jnp.issubdtype(dtype, jnp.floating) else "integers")
