"""Noise terms with a row of values for each posterior draw."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data.pulsar import Pulsar
from ...noise.bases import Basis
from ...noise.model import PulsarNoise
from ...noise.process import Process
from ...noise.waveforms import Waveform
from ...noise.white import WhiteTerm
from ...support.types import Array
from ..qr import triangle
from ..reduction import ReducedPulsar
from ..whitener import Whitener

_DRAWS_AT_ONCE = 256


class Varying(NamedTuple):
    """A process, and a row of its values for each draw."""

    process: Process
    values: Array

    def at(self, row: int) -> Process:
        return self.process.at(self.values[row])

    def variances(self, rows: Array) -> Array:
        return self.process.variances(self.values[rows])

    def on(self, basis: Basis) -> Varying:
        return Varying(replace(self.process, basis=basis), self.values)


class VaryingWaveform(NamedTuple):
    """A waveform, likewise."""

    waveform: Waveform
    values: Array

    def at(self, row: int) -> Waveform:
        return self.waveform.at(self.values[row])


class VaryingWhite(NamedTuple):
    """An EFAC, EQUAD or ECORR, likewise."""

    term: WhiteTerm
    values: Array

    def at(self, row: int) -> WhiteTerm:
        return self.term.at(self.values[row])

    def typical(self) -> WhiteTerm:
        return self.term.at(np.median(self.values, axis=0))


class Draws(NamedTuple):
    """Each pulsar's own varying terms, the common process, and the template that the statistic looks for."""

    own: Sequence[Sequence[Varying]]
    waveforms: Sequence[Sequence[VaryingWaveform]]
    common: Varying
    template: Varying
    white: Sequence[Sequence[VaryingWhite]] = ()  # all of a pulsar's white terms, if any of them varies

    @property
    def size(self) -> int:
        return len(self.common.values)

    def terms_of(self, pulsar: int) -> list[Varying | VaryingWaveform]:
        """All that varies in the pulsar of this index, apart from the common process."""
        return [*self.own[pulsar], *self.waveforms[pulsar]]

    def power_laws(self) -> tuple[Array, Array]:
        """The common amplitude and γ of each draw; NaN if it is no power law."""
        if not self.common.process.is_power_law:
            return np.full(self.size, np.nan), np.full(self.size, np.nan)
        return 10 ** self.common.values[:, 0], self.common.values[:, 1]


class VaryingData(NamedTuple):
    """A reduced pulsar whose data differ from draw to draw, as they do under a varying waveform."""

    reduced: ReducedPulsar
    data: Array
    leftovers: Array

    def at(self, row: int) -> ReducedPulsar:
        return replace(self.reduced, data=self.data[row], leftover_chi2=float(self.leftovers[row]))


def reduce_varying_data(
    pulsar: Pulsar,
    noise: PulsarNoise,
    processes: Sequence[Process],
    bases: Sequence[Basis],
    waveforms: Sequence[VaryingWaveform],
) -> VaryingData:
    """`noise` and `processes` hold what stays fixed."""
    whitener, corrected = Whitener(pulsar, noise, processes), noise.corrected(pulsar)
    columns, places = whitener.whitened(bases, corrected)
    orthogonal, upper = np.linalg.qr(columns)
    reduced, data, leftovers = whitener.reduced(upper, places), [], []
    orthogonal = orthogonal[:, : len(reduced.data)]
    linear = [shapes for each in waveforms if (shapes := each.waveform.linear_columns(pulsar)) is not None]
    if len(linear) == len(waveforms):
        # Each draw's data are then a sum of a few columns, and only those need be whitened.
        whitened = whitener(np.column_stack([corrected, *linear]))
        inside = orthogonal.T @ whitened
        outside = triangle(whitened - orthogonal @ inside)
        weights = np.column_stack([np.ones(len(waveforms[0].values)), *(-each.values for each in waveforms)])
        return VaryingData(reduced, weights @ inside.T, np.sum((weights @ outside.T) ** 2, axis=1))
    for start in range(0, len(waveforms[0].values), _DRAWS_AT_ONCE):
        delays = sum(each.waveform.delays(pulsar, each.values[start : start + _DRAWS_AT_ONCE]) for each in waveforms)
        whitened = whitener(corrected[:, None] - delays)
        data.append(whitened.T @ orthogonal)
        leftovers.append(np.sum((whitened - orthogonal @ data[-1].T) ** 2, axis=0))
    return VaryingData(reduced, np.concatenate(data), np.concatenate(leftovers))
