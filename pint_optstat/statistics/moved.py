"""Earlier releases documented each statistic's result under `statistics.NAME`. Those imports keep working."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from .registry import MODULES

_NOW = {f"{__package__}.{name.rpartition('.')[2]}": f"{__package__}.{name}" for name in MODULES if "." in name}


class EarlierNames:
    """A finder and loader for Python's import system."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _NOW else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_NOW[module.__name__])
