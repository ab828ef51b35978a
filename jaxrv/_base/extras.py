"""Optional packages, imported only by the functions that need them."""

import importlib
from types import ModuleType


def require(module: str, extra: str, user: str) -> ModuleType:
    """Import `module`, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{user} needs {module.partition('.')[0]}, which comes with the extra jaxrv[{extra}]. "
            f'In a clone of jaxrv, run: pip install ".[{extra}]"'
        ) from error
