"""How a sampler or a distribution is described to the suites that run over all of them."""

import dataclasses
from collections.abc import Callable

import jaxrv


@dataclasses.dataclass(frozen=True, eq=False)
class Sampler:
    """A public sampling function, called with keywords."""

    name: str
    parameters: dict  # good values; the first is the one that is batched, spoiled and sharded
    law: object = None  # SciPy's frozen law of the draws, if they are scalars
    bad: object = -1.0  # a forbidden value of the first parameter
    options: dict = dataclasses.field(default_factory=dict)  # static keywords
    event: tuple = ()  # the shape of one draw
    counts: bool = False  # integers or booleans, with no gradient
    smooth: bool = True  # at a fixed key the draws are smooth in the parameters
    costly: bool = False  # the suites check its law, and the rest only with --sweeps

    def __call__(self, key, *values, **keywords):
        """Draw, with `values` in place of the first parameters."""
        parameters = self.parameters | dict(zip(self.parameters, values, strict=False))
        return getattr(jaxrv, self.name)(key, **parameters, **self.options, **keywords)

    def __str__(self):
        return "-".join([self.name, *self.parameters, *map(str, self.options.values())])


@dataclasses.dataclass(frozen=True, eq=False)
class Law:
    """A univariate distribution, `build(*parameters)`, and SciPy's frozen twin."""

    name: str
    build: Callable
    parameters: tuple
    oracle: object
    discrete: bool = False
    slack: float = 1.0  # widens the tolerances, for a law that is approximate by design
    costly: bool = False  # as for a sampler

    def __call__(self):
        return self.build(*self.parameters)

    def __str__(self):
        return self.name
