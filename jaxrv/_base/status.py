"""The outcome of a method that can fail while it runs."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrv._base.arguments import is_traced
from jaxrv._base.display import describe, is_readable
from jaxrv._base.reporting import SamplingError, report

# A name, whether it happened, the message, and a number for the message's "{}".
Failure = tuple[str, Any, str, Any]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Status:
    """How a method ended: a `name`, a `code`, and a `message` with the cause and the remedy.

    It converts with `int` and `str`, and compares equal to its code. Under `vmap` it holds one code
    a problem, and can be indexed. The manual's page on failures lists the names.

    Attributes:
        code: 0 for success. Other numbers depend on the method and its arguments, so prefer `name`.

    Examples:
        >>> import jax, jaxrv
        >>> key = jax.random.key(0)
        >>> bell, proposal = lambda x: -x * x, jaxrv.Normal()
        >>> _, info = jaxrv.rejection(key, bell, proposal, log_bound=-5.0, throw=False)
        >>> info.status.name, int(info.status)
        ('bound_exceeded', 3)
    """

    code: Array
    _detail: Array  # one number that the message quotes
    _messages: tuple[str, ...] = dataclasses.field(metadata={"static": True})
    _names: tuple[str, ...] = dataclasses.field(default=(), metadata={"static": True})

    @staticmethod
    def first_of(caller: str, failures: Sequence[Failure]) -> Status:
        """The first of the `failures` that happened, so list the most telling first.

        A failure's code is its place in the list, from 1. Codes are promised: add at the end.
        """
        code, detail = jnp.int32(0), jnp.asarray(0.0, float)
        for number, (_, happened, _, value) in reversed(list(enumerate(failures, 1))):
            code = jnp.where(happened, number, code)
            detail = jnp.where(happened, jnp.asarray(value).astype(detail.dtype), detail)
        messages = tuple(f"{caller}: {message}" for _, _, message, _ in failures)
        names = tuple(name for name, *_ in failures)
        return Status(code, jax.lax.stop_gradient(detail), ("ok", *messages), ("ok", *names))

    @property
    def ok(self) -> Array:
        """Whether the method succeeded."""
        return self.code == 0

    @property
    def name(self) -> str:
        """The name of the failure, or "ok". For a batch, that of the first failure.

        It is "unknown" while tracing, and for a failure that was pickled before there were names.
        """
        if is_traced(self.code):
            return "unknown"
        code = next((code for code in np.ravel(self.code) if code), 0)
        return self._names[code] if self._names else "unknown" if code else "ok"

    @property
    def message(self) -> str:
        """The cause and the remedy, or "ok". For a batch, the first failure and its index."""
        if is_traced(self.code, self._detail):
            return "not known while tracing: return the status from jit, and read it outside"
        code, detail = np.broadcast_arrays(self.code, self._detail)
        if not code.any():
            return "ok"
        first = np.unravel_index(np.argmax(code != 0), code.shape)
        text = self._messages[code[first]].format(f"{detail[first]:.7g}")
        if code.ndim == 0:
            return text
        index = ", ".join(map(str, first))
        return f"{np.count_nonzero(code)} of {code.size} failed, the first at [{index}]. {text}"

    def reported(self) -> Array:
        """`ok`, with the failure made visible to `checkify`. Call it under jit."""
        ok = jnp.asarray(True)
        for number, message in enumerate(self._messages[1:], 1):
            ok &= report(self.code != number, message, *[self._detail] * ("{}" in message))
        return ok

    def throw(self) -> None:
        """Raise `SamplingError` if the method failed. While tracing, do nothing."""
        if not is_traced(self.code) and np.any(np.asarray(self.code)):
            raise SamplingError(self.message)

    def __getitem__(self, index: Any) -> Status:
        return dataclasses.replace(self, code=self.code[index], _detail=self._detail[index])

    def __eq__(self, other: object) -> Any:
        return self.code == (other.code if isinstance(other, Status) else other)

    def __ne__(self, other: object) -> Any:
        return ~(self == other)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.code, dtype)

    def __int__(self) -> int:
        return int(self.code)

    def __str__(self) -> str:
        return self.message

    def __repr__(self) -> str:
        if not is_readable(self.code):
            return describe("Status", code=self.code)
        if self.name == "ok":
            return "Status('ok')"
        return describe("Status", name=self.name, code=self.code, message=self.message)
