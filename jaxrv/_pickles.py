"""The stored formats, so that a pickle does not depend on where a class is written.

Version 2 is a call of `load` with a public name and the fields. A law stores only its parameters.
Version 1 named private modules and classes, which `install` keeps importable.
"""

import copyreg
import functools
import sys
import types
from typing import Any

import jax
import numpy as np

from jaxrv._base.reporting import SamplingError, UnavailableError
from jaxrv._base.status import Status
from jaxrv._derived.order_statistic import OrderStatistic
from jaxrv._derived.truncated import Truncated
from jaxrv._families.discrete import Discrete
from jaxrv._families.negative_binomial import NegativeBinomialFromMean
from jaxrv._families.tables.grid import Grid
from jaxrv._multivariate.box.law import Box
from jaxrv._random.alias import AliasTable
from jaxrv._rejection.hat import Envelope
from jaxrv._rejection.proposal import Proposal

_MOVED: dict[str, list[type]] = {  # since version 1
    "jaxrv._core": [],
    "jaxrv._core.alias": [AliasTable],
    "jaxrv._core.reporting": [SamplingError, UnavailableError],
    "jaxrv._core.status": [Status],
}
_CLASSES: dict[str, Any] = {
    "NegativeBinomial.from_mean": NegativeBinomialFromMean,
    "truncate": Truncated,
    "truncate to a box": Box,
    "order_statistic": OrderStatistic,
    "Histogram of vectors": Grid,
}


def install(public: dict[str, Any]) -> None:
    """Make both versions load, and have the `public` laws and results write version 2."""
    for name, classes in _MOVED.items():
        sys.modules[name] = types.ModuleType(name)
        vars(sys.modules[name]).update({cls.__name__: cls for cls in classes})
    _CLASSES.update({name: x for name, x in public.items() if _is_stored(x)})
    for name, cls in _CLASSES.items():
        copyreg.pickle(cls, functools.partial(_reduce, name))


def _is_stored(x: Any) -> bool:
    """A `Proposal` is only its user's functions, and is pickled as any object is."""
    return isinstance(x, type) and x is not Proposal and not issubclass(x, Exception)


def _reduce(name: str, x: Any) -> Any:
    fields = x._asdict() if hasattr(x, "_asdict") else x.__getstate__() or {}
    if isinstance(x, Discrete | Envelope):
        if not isinstance(getattr(x._seal, "stamp", None), jax.Array | np.ndarray):
            return x.__reduce_ex__(2)  # a tree of something else, such as shapes
        fields = x._stored()
    return load, (name, fields)


def load(name: str, fields: dict[str, Any]) -> Any:
    """The object that version 2 stored. Pickles name this function, so it must stay here."""
    cls = _CLASSES[name]
    if issubclass(cls, tuple):
        return cls(**fields)
    x = object.__new__(cls)
    getattr(x, "__setstate__", vars(x).update)(dict(fields))
    return x
