"""Random streams that depend on a seed and a purpose, never on who draws them or in what order."""

from __future__ import annotations

import zlib
from typing import TYPE_CHECKING, Any

from .errors import require
from .lazy import np

if TYPE_CHECKING:
    from .types import Array


def stream(seed: int, *purpose: int | str) -> np.random.Generator:
    require(seed >= 0, f"the seed is {seed}; give a whole number, 0 or more")
    key = [zlib.crc32(part.encode("utf-8", "replace")) if isinstance(part, str) else part for part in purpose]
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def drawn_by_weight(log_weights: Array, rng: np.random.Generator) -> Any:
    """A place along the last axis, with a chance in proportion to its weight (the Gumbel-max trick)."""
    return np.argmax(log_weights + rng.gumbel(size=log_weights.shape), axis=-1)
