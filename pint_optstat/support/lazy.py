"""numpy, imported on first use. Modules that the command line reads its options from take it from here."""

from importlib import import_module
from typing import TYPE_CHECKING, Any


class _Deferred:
    # lazy-loader's own proxy is not safe under threads before Python 3.11.9.
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        value = getattr(import_module(self._module), name)
        setattr(self, name, value)
        return value


if TYPE_CHECKING:
    import numpy as np
else:
    np = _Deferred("numpy")

__all__ = ["np"]
