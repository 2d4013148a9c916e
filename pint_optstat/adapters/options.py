"""The choices that decide what a pair of timing files loads as."""

import re
from dataclasses import dataclass
from pathlib import Path

from ..support.errors import require
from .cuts import Cut


@dataclass(frozen=True)
class LoadOptions:
    ephem: str | None = None
    clock_dirs: tuple[Path, ...] = ()
    offline: bool = False
    timing: str = "pint"
    waive: tuple[str, ...] = ()
    refit: bool = False
    fix_positions: bool = False
    verbose: bool = False
    cuts: tuple[Cut, ...] = ()
    dialect: str | None = None
    clock: str | None = None

    def __post_init__(self) -> None:
        require(self.timing in ("pint", "tempo2"), f"unknown timing package {self.timing!r}; choose pint or tempo2")
        require(self.dialect in (None, "pint", "tempo"), f"unknown `dialect` {self.dialect!r}; choose pint or tempo")
        require(
            self.clock is None or re.fullmatch(r"TT\((TAI|BIPM\d{4})\)", self.clock),
            f"unknown `clock` {self.clock!r}; give TT(TAI), or one such as TT(BIPM2021)",
        )
        for folder in self.clock_dirs:
            require(folder.is_dir(), f"{folder}: no such clock folder; give `clock_dir` a folder of clock files")
