"""A power law whose index runs with frequency (Agazie et al., arXiv:2408.10166)."""

import numpy as np

from ...data.units import YEAR
from ...support.types import Array
from ..parameters import Parameter
from .base import Spectrum, register
from .power_law import GAMMA, LOG_AMPLITUDE, power_law

_PIVOT = 1 / (10 * YEAR)  # near which timing data measure the index best


@register
class Running(Spectrum):
    """The index is γ + β ln(f · 10 yr). A and γ are those of the power law that touches it at one cycle a decade."""

    name = "running"

    def parameters(self, modes: int) -> tuple[Parameter, ...]:
        return LOG_AMPLITUDE, GAMMA, Parameter("running", (-2.0, 2.0), (-10, 10), step=0.4)

    def density(self, values: Array, frequencies: Array) -> Array:
        log_amplitude, gamma, running = (values[..., [index]] for index in range(3))
        curvature = np.exp(-running * np.log(frequencies / _PIVOT) ** 2 / 2)
        return power_law(frequencies, 10**log_amplitude, gamma) * curvature
