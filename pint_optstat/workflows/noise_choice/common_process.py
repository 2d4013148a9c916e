"""Which common process goes into each pulsar's noise, from the settings and the noise model together."""

from typing import NamedTuple

import numpy as np

from ...data.units import DEFAULT_GAMMA
from ...noise.model import NoiseModel
from ...support.errors import Note, require
from ..settings import Settings

MOST_LIKELY = "maximum likelihood"
_SAME_GAMMA = 0.01


class CommonProcessChoice(NamedTuple):
    """The uncorrelated common process (CURN) of the null hypothesis."""

    gamma: float
    modes: int | None  # None for the exact kernel
    span: float | None  # the period of the modes in seconds, or None for the array's span
    amplitude: float | None  # None if it is still to be found, or if the spectrum is no power law
    source: str  # where the amplitude comes from, for the summary
    notes: list[Note]


def _choose_gamma(given: float | None, stated: float | None) -> tuple[float, list[Note]]:
    """The user's spectral index, else the noise model's, else 13/3."""
    if given is not None:
        if stated is None or abs(stated - given) <= _SAME_GAMMA:
            return given, []
        return given, [
            Note("warning", "", f"the noise model's common amplitude was fitted at gamma {stated:.4g}", "noise")
        ]
    if stated is None:
        return DEFAULT_GAMMA, []
    if abs(stated - DEFAULT_GAMMA) <= _SAME_GAMMA:
        return stated, []
    return stated, [Note("info", "", f"gamma {stated:.4g} is the noise model's gw_gamma")]


def choose_common(noise: NoiseModel, settings: Settings) -> CommonProcessChoice:
    """The amplitude is the user's, else the noise model's; else the model's own spectrum stands; else it is fitted."""
    gamma, notes = _choose_gamma(settings.gamma, noise.common_gamma)
    modes, amplitude, source = settings.modes, None, MOST_LIKELY
    if settings.amplitude is not None:
        amplitude, source = settings.amplitude, "given"
    elif noise.common_amplitude is not None:
        amplitude, source = noise.common_amplitude, "joint fit" if settings.fitting else "noise file"
    elif shape := noise.common_shape:
        modes, source = modes or shape.fourier.modes, f"equivalent to the {shape.spectrum.name} spectrum"
        require(
            len(shape.spectrum.parameters(modes)) == len(shape.values),
            f"the noise model's common process has {shape.fourier.modes} frequencies; give "
            f"`modes={shape.fourier.modes}`",
        )
    if modes is None and 1 <= gamma <= 7:  # a fit may end on a bound of its range, where the kernel just fails to exist
        gamma = float(np.clip(gamma, 1.001, 6.999))
    return CommonProcessChoice(gamma, modes, settings.span or noise.span, amplitude, source, notes)
