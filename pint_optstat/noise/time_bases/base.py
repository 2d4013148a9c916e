"""A basis with one column for each of some dates, on which a kernel in time gives the prior covariance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self, TypeVar

import numpy as np

from ...data.pulsar import Pulsar
from ...support.errors import require
from ...support.types import Array
from ..spectra.base import Spectrum
from ..weights import weighted

MOST_DATES = 3000


@dataclass(frozen=True)
class TimeBasis:
    """`dates` and `spacing` are in seconds. A subclass says what a column looks like about its date."""

    name: ClassVar[str]
    dates: tuple[float, ...]
    spacing: float

    def shapes(self, offsets: Array) -> Array:
        """A column's value at so many spacings after its date."""
        raise NotImplementedError

    @classmethod
    def covering(cls, times: Array, spacing: float) -> Self:
        """Even dates from the first time on, less those whose column no time touches."""
        require(
            np.ptp(times) < MOST_DATES * spacing,
            f"a kernel in time has over {MOST_DATES} knots; space them more widely",
        )
        every = cls(tuple(np.arange(times.min(), times.max() + spacing, spacing).tolist()), spacing)
        return cls(tuple(np.array(every.dates)[every._at(times).any(axis=0)].tolist()), spacing)

    @property
    def size(self) -> int:
        return len(self.dates)

    @property
    def family(self) -> Self:
        return self

    def _at(self, times: Array) -> Array:
        return self.shapes((times[:, None] - self.dates) / self.spacing)

    def columns(self, pulsar: Pulsar) -> Array:
        return weighted(self._at(pulsar.times), pulsar, 0.0)

    @cached_property
    def _lags(self) -> tuple[Array, Array]:
        """The few distinct lags, and which of them each pair of dates has."""
        steps = np.rint(np.abs(np.subtract.outer(self.dates, self.dates)) / self.spacing).astype(int)
        return self.spacing * np.arange(steps.max() + 1), steps

    def scale(self, columns: Array, spectrum: Spectrum, values: Sequence[float]) -> Array:
        lags, steps = self._lags
        return columns @ np.linalg.cholesky(spectrum.covariance(np.array(values), lags)[steps])

    def density(self, spectrum: Spectrum, values: Sequence[float], frequencies: Array) -> Array:
        """The mean periodogram of the dates' values, in s³, up to the highest frequency that they hold."""
        lags = self._lags[0]
        if len(lags) == 1:  # one event has no spectrum
            return 0 * frequencies
        tapered = spectrum.covariance(np.array(values), lags) * (1 - np.arange(len(lags)) / len(lags))
        sums = 2 * np.cos(2 * np.pi * np.outer(frequencies, lags)) @ tapered - tapered[0]
        return 2 * self.spacing * sums.clip(0) * (frequencies <= 0.5 / self.spacing)


TIME_BASES: dict[str, type[TimeBasis]] = {}
Kind = TypeVar("Kind", bound=type[TimeBasis])


def register(kind: Kind) -> Kind:
    TIME_BASES[kind.name] = kind
    return kind
