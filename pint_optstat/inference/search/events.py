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
from .. import thresholds
from ..posterior.likelihood import Precision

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


def _epochs(pulsar: Pulsar, most: int = _MOST_EPOCHS) -> tuple[Array, Array, Array]:
    """Each datum's epoch, and each epoch's first and mean time."""
    times, width = data_times(pulsar), DAY
    days = np.unique(np.floor(times / DAY))
    while len(np.unique(days // (width / DAY))) > most:
        width *= 2
    _, epoch_of, sizes = np.unique(np.floor(times / width), return_inverse=True, return_counts=True)
    firsts = np.full(len(sizes), np.inf)
    np.minimum.at(firsts, epoch_of, times)
    return epoch_of, firsts - 1, np.bincount(epoch_of, times) / sizes


def threshold(pulsar: Pulsar, pulsars: int) -> float:
    """The χ² that an event must gain, in an array of so many `pulsars`."""
    trials = pulsars * _TRIALS_AN_EPOCH * len(_epochs(pulsar)[1])
    return float(chdtri(1, thresholds.FALSE_ALARM / trials))


def _shapes(index: float) -> Iterator[tuple[str, float]]:
    yield from (("dip", days * DAY) for days in _RECOVERY_DAYS)
    if not index:
        yield from (("step", YEAR), ("glitch", YEAR))


class EpochSums:
    """What `Whitener.weighted` gives, summed over a few hundred epochs, for rough products with slow templates."""

    def __init__(self, pulsar: Pulsar, weighted: Array) -> None:
        self.pulsar, self.weighted = pulsar, weighted
        self.epoch_of, self.dates, self.means = _epochs(pulsar, _MOST_EPOCHS // 4)
        self._sums: dict[Weight, Array] = {}

    def sums(self, weight: Weight) -> Array:
        if weight not in self._sums:
            self._sums[weight] = _epoch_sums(self.pulsar, self.epoch_of, weight) @ self.weighted
        return self._sums[weight]

    def along(self, process: Process) -> Array:
        """The products with each of its columns. Without Fourier modes it must be constant but for its weight."""
        if not process.is_diagonal:
            return self.sums(process.weight).sum(axis=0, keepdims=True)
        return process.fourier.waves(self.means, np.ones(len(self.means))).T @ self.sums(process.weight)

    def loudest_event(self, *, chromatic: bool) -> float:
        """About its χ², from a coarse grid of templates."""
        loudest = 0.0
        for kind, width in (("dip", 20 * DAY), ("dip", 100 * DAY), ("step", YEAR), ("glitch", YEAR)):
            templates = TIME_BASES[kind]((), width).shapes((self.means - self.dates[:, None]) / width)
            for index in (0, 2) if chromatic and kind == "dip" else (0,):
                along = templates @ self.sums(Weight(index))
                power = np.mean(along[:, 1:] ** 2, axis=1)
                chi2 = along[:, 0] ** 2 / (power + 1e-9 * power.max() + 1e-300)
                loudest = max(loudest, float(chi2.max()))
        return loudest


def _epoch_sums(pulsar: Pulsar, epoch_of: Array, weight: Weight) -> sparse.csr_array:
    weights = weight.applied_to(np.ones((len(pulsar.times), 1)), pulsar)[:, 0]
    return sparse.csr_array((weights, (epoch_of, np.arange(len(weights)))))


def loudest_events(pulsar: Pulsar, precision: Precision, *, chromatic: bool) -> list[Event]:
    """The loudest of each kind, the loudest first.

    Args:
        pulsar: the data.
        precision: Q under its noise.
        chromatic: whether dips may depend on the radio frequency.
    """
    epoch_of, dates, means = _epochs(pulsar)
    since = means[:, None] - dates  # (epochs, an event's dates)
    shapes = {(kind, width): TIME_BASES[kind]((), width).shapes(since / width) for kind, width in _shapes(0)}
    squares = {each: templates**2 for each, templates in shapes.items()}
    events: dict[str, Event] = {}
    for index in _CHROMATIC_INDICES if chromatic else (0,):
        summing = _epoch_sums(pulsar, epoch_of, Weight(index))
        gram = precision.between(summing)
        data = summing @ precision.data
        white_weights = summing.power(2) @ precision.inverse.weights
        for kind, width in _shapes(index):
            templates, squared = shapes[kind, width], squares[kind, width]
            matches, powers = data @ templates, _powers(kind, templates, squared, gram)
            is_seen = powers > 1e-9 * (white_weights @ squared)  # or else the timing fit has absorbed it
            if kind != "dip":
                is_seen[:_FEWEST_AFTER] = is_seen[-_FEWEST_AFTER + 1 :] = False
            chi2 = matches**2 / np.where(is_seen, powers, np.inf)
            best = int(np.argmax(chi2))
            if chi2[best] > (events[kind].chi2 if kind in events else 0):
                amplitude = float(matches[best] / powers[best])
                events[kind] = Event(float(chi2[best]), kind, float(dates[best]), width, index, amplitude)
    return sorted(events.values(), reverse=True)


def _powers(kind: str, templates: Array, squared: Array, gram: Array) -> Array:
    """wᵀ Q w of each template, from Q between the epochs."""
    if kind == "glitch":
        return np.einsum("ij,ij->j", templates, gram @ templates)
    # From any epoch on, an exponential is a multiple of the template that starts there. That spares a matrix product.
    with_later_epochs = np.einsum("ij,ij->j", templates, gram) / templates.diagonal()
    return (2 * with_later_epochs - gram.diagonal()) @ squared
