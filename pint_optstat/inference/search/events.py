"""Dips, steps and glitches: each template w is scanned over its date and shape with (wᵀQδt)² / wᵀQw."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from ...data.pulsar import Pulsar
from ...data.units import DAY, YEAR
from ...noise.process import Process
from ...noise.spectra.base import SPECTRA
from ...noise.time_bases.base import TIME_BASES, TimeBasis
from ...noise.weights import Weight, data_times
from ...support.types import Array
from ..posterior.likelihood import Precision

FALSE_ALARM = 0.01  # of all scans of an array together
_TRIALS_AN_EPOCH = 8  # the shapes at one date overlap, and count as about so many
_RECOVERY_DAYS = (10, 20, 40, 80, 160)
_CHROMATIC_INDICES = (0, 1, 2, 3, 4)
_MOST_EPOCHS = 1000
_FEWEST_AFTER = 3  # epochs on each side of a step or glitch; with fewer it is a bad day


class Event(NamedTuple):
    chi2: float
    kind: str
    date: float  # in seconds
    width: float  # a dip's recovery time, or the time in which a glitch's ramp grows by `amplitude`
    chromatic_index: float
    amplitude: float  # in seconds at 1400 MHz
    gain: float = 0.0  # in χ², once the noise is refitted

    def as_process(self, name: str) -> Process:
        """With a prior that is even about zero, and as wide as the amplitude."""
        return integrated_out(
            name, TIME_BASES[self.kind]((self.date,), self.width), abs(self.amplitude), Weight(self.chromatic_index)
        )


def integrated_out(name: str, basis: TimeBasis, sigma: float, weight: Weight) -> Process:
    size = float(np.log10(sigma))
    return Process(name, basis, SPECTRA["independent"], (size,), (("log10_sigma", (size, size)),), weighted_by=weight)


def _epochs(pulsar: Pulsar) -> tuple[Array, Array, Array]:
    """Each datum's epoch, and each epoch's first and mean time."""
    times, width = data_times(pulsar), DAY
    while len(np.unique(times // width)) > _MOST_EPOCHS:
        width *= 2
    _, epoch_of, sizes = np.unique(times // width, return_inverse=True, return_counts=True)
    firsts = np.full(len(sizes), np.inf)
    np.minimum.at(firsts, epoch_of, times)
    return epoch_of, firsts - 1, np.bincount(epoch_of, times) / sizes


def threshold(pulsar: Pulsar, pulsars: int) -> float:
    """The χ² that an event must gain."""
    return float(chdtri(1, FALSE_ALARM / (pulsars * _TRIALS_AN_EPOCH * len(_epochs(pulsar)[1]))))


def _shapes(index: float) -> Iterator[tuple[str, float]]:
    yield from (("dip", days * DAY) for days in _RECOVERY_DAYS)
    if not index:
        yield from (("step", YEAR), ("glitch", YEAR))


def loudest_events(pulsar: Pulsar, precision: Precision, *, chromatic: bool) -> list[Event]:
    """The loudest of each kind, the loudest first."""
    epoch_of, dates, means = _epochs(pulsar)
    events: dict[str, Event] = {}
    for index in _CHROMATIC_INDICES if chromatic else (0,):
        weights = Weight(index).applied_to(np.ones((len(pulsar.times), 1)), pulsar)[:, 0]
        rows = sparse.csr_array((weights, (epoch_of, np.arange(len(weights)))))
        gram, data, white = precision.between(rows), rows @ precision.data, rows.power(2) @ precision.inverse.weights
        for kind, width in _shapes(index):
            templates = TIME_BASES[kind]((), width).shapes((means[:, None] - dates) / width)
            along, power = data @ templates, np.einsum("ij,ij->j", templates, gram @ templates)
            seen = power > 1e-9 * (white @ templates**2)
            if kind != "dip":
                seen[:_FEWEST_AFTER] = seen[-_FEWEST_AFTER + 1 :] = False
            chi2 = along**2 / np.where(seen, power, np.inf)
            if chi2[best := int(np.argmax(chi2))] > (events[kind].chi2 if kind in events else 0):
                events[kind] = Event(
                    float(chi2[best]), kind, float(dates[best]), width, index, float(along[best] / power[best])
                )
    return sorted(events.values(), reverse=True)
