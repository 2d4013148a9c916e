"""Several chains advanced in short legs. A journal of the legs lets an interrupted run resume to the same numbers."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...support.errors import InputError
from ...support.parallel import parallel_map
from ...support.progress import with_progress
from ...support.seeds import stream
from ...support.storage import check_stamp, read_arrays, stamp, write_arrays
from ...support.types import Array

CHAINS = 4
_SAVE_SECONDS = 2.0


class Walker(NamedTuple):
    state: Array
    rng: np.random.Generator


class _Leg(NamedTuple):
    states: Array
    rows: Array
    generators: list[dict[str, Any]]


Walk = Callable[[int, Walker], tuple[Walker, Array]]
"""From a number of sweeps and a walker, the walker after them and a row of parameters for each."""


class Journal:
    """The legs so far. Its file's name must stand for all that they depend on."""

    def __init__(self, path: Path | None) -> None:
        self.path, self.legs, self.saved_at = path, list[_Leg](), time.monotonic()
        if path and path.exists():
            with suppress(InputError, KeyError):  # a damaged journal costs time, not the run
                header, arrays = read_arrays(path)
                check_stamp(header, "sampling", path)
                self.legs = [
                    _Leg(arrays[f"states_{index}"], arrays[f"rows_{index}"], generators)
                    for index, generators in enumerate(header["generators"])
                ]
        self.resumed = self.saved = len(self.legs)

    def add(self, leg: _Leg) -> None:
        self.legs.append(leg)
        if time.monotonic() - self.saved_at > _SAVE_SECONDS:
            self.save()

    def save(self) -> None:
        if self.path and len(self.legs) > self.saved:
            arrays = {
                f"{key}_{index}": getattr(leg, key) for index, leg in enumerate(self.legs) for key in ("states", "rows")
            }
            with suppress(OSError):
                write_arrays(
                    self.path, {**stamp("sampling"), "generators": [leg.generators for leg in self.legs]}, arrays
                )
        self.saved, self.saved_at = len(self.legs), time.monotonic()


class Walkers:
    """The sampler's chains, which advance together.

    Args:
        start: gives a chain its first state.
        seed: of their random numbers.
        jobs: workers.
        journal: whose legs are replayed before any new one is walked.
    """

    def __init__(
        self, start: Callable[[np.random.Generator], Array], seed: int, jobs: int | None, journal: Journal
    ) -> None:
        generators = [stream(seed, "sampler", index) for index in range(CHAINS)]
        self.walkers = [Walker(start(rng), rng) for rng in generators]
        self.jobs, self.journal, self.done = jobs, journal, 0

    def advance(self, walk: Walk, sweeps: int, leg_sweeps: int, label: str) -> Array:
        """Rows of parameters, by chain and sweep."""
        lengths = np.diff([*range(0, sweeps, leg_sweeps), sweeps]).tolist()
        legs = (self._leg(walk, length) for length in lengths)
        return np.concatenate(list(with_progress(legs, label, len(lengths))), axis=1)

    def _leg(self, walk: Walk, sweeps: int) -> Array:
        if self.done == len(self.journal.legs):
            walkers, rows = zip(*parallel_map(partial(walk, sweeps), self.walkers, self.jobs), strict=True)
            generators = [each.rng.bit_generator.state for each in walkers]
            self.journal.add(_Leg(np.array([each.state for each in walkers]), np.array(rows), generators))
        leg, self.done = self.journal.legs[self.done], self.done + 1
        for walker, state in zip(self.walkers, leg.generators, strict=True):
            words = np.array(state["state"]["state"], np.uint64)  # JSON gave them back as a list
            walker.rng.bit_generator.state = state | {"state": {"state": words}}
        self.walkers = [
            Walker(state.copy(), walker.rng) for state, walker in zip(leg.states, self.walkers, strict=True)
        ]
        return leg.rows
