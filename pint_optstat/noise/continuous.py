"""A process without the periodicity and the ends of its Fourier basis."""

from dataclasses import replace

import numpy as np

from .model import PulsarNoise
from .process import Process

# In cycles a span. Closely spaced where a red spectrum has its power, and where the timing fit takes only some of it.
_LOW_CYCLES = np.concatenate([np.arange(0.125, 3, 0.125), np.arange(3, 10, 0.5)])
TEMPOS_MODES = 200  # tempo's power law has no last mode; beyond so many, only a shallow one has power that counts
_SHALLOW_GAMMA = 2.0
_HIGH_OCTAVES, _HIGH_MODES = 20, 400  # down to seconds


def continuous(process: Process, span: float, least_modes: int = 0) -> Process:
    """A power law with the power below 1/T and between its modes, so that it can look ahead and can bend as F2 does.

    Args:
        process: is returned as it is, unless it is a power law on even Fourier modes.
        span: the pulsar's, in seconds.
        least_modes: carry it on up to so many cycles a span, and a shallow one far beyond.
    """
    if not (process.is_diagonal and process.is_power_law) or process.fourier.cycles:
        return process
    highest = max(process.fourier.frequencies[-1] * span, least_modes, _LOW_CYCLES[-1] + 1)
    cycles = (*_LOW_CYCLES.tolist(), *np.arange(10.0, highest + 0.5).tolist())
    if least_modes and process.gamma < _SHALLOW_GAMMA:
        cycles += tuple((cycles[-1] * np.logspace(0, _HIGH_OCTAVES, _HIGH_MODES, base=2)[1:]).tolist())
    return replace(process, basis=replace(process.fourier, span=span, modes=len(cycles), cycles=cycles))


def with_continuous_spin_noise(noise: PulsarNoise, span: float, least_modes: int = 0) -> PulsarNoise:
    """The noise, with its spin noise as `continuous` gives it."""
    return noise.with_terms(continuous(noise.intrinsic, span, least_modes)) if noise.intrinsic else noise
