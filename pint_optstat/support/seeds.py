"""Random streams that depend on a seed and a purpose, never on who draws them or in what order."""

from __future__ import annotations

import zlib

from .errors import require
from .lazy import np


def stream(seed: int, *purpose: int | str) -> np.random.Generator:
    require(seed >= 0, f"the seed is {seed}; give a whole number, 0 or more")
    key = [zlib.crc32(part.encode("utf-8", "replace")) if isinstance(part, str) else part for part in purpose]
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))
