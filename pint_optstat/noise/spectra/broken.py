"""A broken power law, as enterprise has it (Arzoumanian et al., arXiv:2009.04496)."""

import numpy as np

from ...support.types import Array
from ..parameters import Parameter
from .base import Spectrum, register
from .power_law import GAMMA, LOG_AMPLITUDE, power_law


@register
class Broken(Spectrum):
    """The index is γ below the break at 10^log10_fb Hz, and δ above it. κ is the width of the bend in ln f."""

    name = "broken"

    def parameters(self, modes: int) -> tuple[Parameter, ...]:
        return (
            LOG_AMPLITUDE,
            GAMMA,
            Parameter("log10_fb", (-9.0, -7.0), (-15, -3), step=0.3),
            Parameter("delta", (0.0, 0.0), (-20, 20)),
            Parameter("kappa", (0.1, 0.1), (1e-3, 10)),
        )

    def density(self, values: Array, frequencies: Array) -> Array:
        log_amplitude, gamma, log_break, delta, kappa = (values[..., [index]] for index in range(5))
        past_the_break = kappa * np.logaddexp(0, np.log(frequencies / 10**log_break) / kappa)
        return power_law(frequencies, 10**log_amplitude, gamma) * np.exp((gamma - delta) * past_the_break)
