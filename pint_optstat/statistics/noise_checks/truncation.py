"""The common power past the last Fourier mode. A real background has it, and a model on a few modes lacks it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data.pulsar import Pulsar
from ...engine.resolution import white_level
from ...noise.model import NoiseModel
from ...noise.process import Process
from ...noise.spectra.base import SPECTRA
from ...support.errors import Note

TRUNCATED = "common power past the last mode"
_MOST_MODES = 200
_INAUDIBLE = 0.02  # of the white noise at a frequency, in the best pulsar
_PLAIN_SNR = 3.0
_SILENT = -30.0  # log10 of seconds


class Tail(NamedTuple):
    """The common process, carried on for as long as any pulsar could hear it above its white noise."""

    whole: Process
    """On the model's modes and the further ones."""
    stated_modes: int
    snr: float
    """With which the pulsars together would show the further ones, were there no other noise than white."""

    @property
    def is_plain(self) -> bool:
        return self.snr > _PLAIN_SNR

    @property
    def beyond(self) -> Process:
        """The further modes alone."""
        log10_rho = np.log10(self.whole.variances()[::2]) / 2
        log10_rho[: self.stated_modes] = _SILENT
        return Process("past the last mode", self.whole.basis, SPECTRA["free"], tuple(log10_rho.tolist()))

    def warning(self, consequence: str, *, withholds_verdict: bool = False) -> Note:
        text = (
            f"the common process is still loud past its last mode, number {self.stated_modes}, {consequence}; "
            f"`modes={self.whole.fourier.modes}` would hold all of it"
        )
        values = {"modes": self.whole.fourier.modes, "snr": self.snr}
        return Note("warning", "", text, "approximation", TRUNCATED, values, withholds_verdict)


def tail_of(pulsars: Sequence[Pulsar], noise: NoiseModel, common: Process) -> Tail | None:
    """None if no pulsar could hear this process past its modes. Its spectrum must hold at any frequency."""
    basis = common.fourier
    widest = replace(common, basis=replace(basis, modes=max(_MOST_MODES, basis.modes)))
    levels = np.array([white_level(pulsar, noise[pulsar.name]) or np.inf for pulsar in pulsars])
    ratios = widest.density(widest.fourier.frequencies[basis.modes :]) / levels[:, None]
    audible = int(np.sum(ratios.max(axis=0) > _INAUDIBLE))
    if not audible:
        return None
    # A pulsar has as many independent frequencies in a band as its span is long.
    shares = np.array([pulsar.span for pulsar in pulsars]) / basis.span
    snr = float(np.sqrt(shares @ np.sum((ratios / (1 + ratios)) ** 2, axis=1)))
    return Tail(replace(widest, basis=replace(basis, modes=basis.modes + audible)), basis.modes, snr)
