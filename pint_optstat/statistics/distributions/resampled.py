"""A null distribution from the data themselves."""

from __future__ import annotations

from typing import NamedTuple

from ...support.lazy import np
from ...support.records import ABSENT, Record
from ...support.types import Array

BATCH = 256


class Resampled(NamedTuple):
    """`observed` is the S/N of the untouched data by the same formula. `snr` may be short of `requested`."""

    observed: float
    snr: Array
    p_value: float
    requested: int


def resampled(observed: float, snr: Array, requested: int) -> Resampled:
    return Resampled(observed, snr, float((1 + np.sum(snr >= observed)) / (1 + len(snr))), requested)


class ResampledPart(Record):
    """The S/N of the data with their correlations destroyed."""

    _columns = {"snr": ""}

    observed: float
    """The S/N of the untouched data, by the same formula."""
    snr: list[float]
    """That of each trial."""
    p_value: float
    """One more than the trials that reach `observed`, over one more than all trials."""
    requested: int
    """How many trials were asked for; fewer may have been possible."""
    max_match: float = ABSENT
    """How alike two scrambled skies may be."""

    def line(self) -> str:
        """The result as a line of the summary."""
        above = sum(value >= self.observed for value in self.snr)
        return f"{above} of {len(self.snr):,} reach the observed S/N, p = {self.p_value:.2g}"
