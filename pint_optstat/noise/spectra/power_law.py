"""The power-law spectrum of timing residuals."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...data.units import YEAR
from ...support.errors import require
from ...support.types import Array
from ..parameters import Parameter
from .base import Band, Spectrum, register

LOG_AMPLITUDE = Parameter("log10_A", (-20.0, -11.0), (-300, -5), step=1 / 3)
GAMMA = Parameter("gamma", (0.0, 7.0), (0, 20))


def power_law(frequencies: Any, amplitude: Any, gamma: Any) -> Array:
    """One-sided power spectral density, in s³."""
    return amplitude**2 / (12 * np.pi**2) * YEAR**3 * (frequencies * YEAR) ** -gamma


@register
class PowerLaw(Spectrum):
    name = "power_law"

    def parameters(self, modes: int) -> tuple[Parameter, ...]:
        return LOG_AMPLITUDE, GAMMA

    def density(self, values: Array, frequencies: Array) -> Array:
        if values.ndim > 1:  # for many draws, exp is several times as fast as a power
            at_a_year = power_law(1 / YEAR, 10 ** values[..., :1], 0.0)
            return at_a_year * np.exp(-values[..., 1:2] * np.log(frequencies * YEAR))
        return power_law(frequencies, 10 ** values[..., :1], values[..., 1:2])

    def slopes(self, values: Array, band: Band) -> Array:
        return np.array([np.full(len(band.frequencies), 2 * np.log(10)), -np.log(band.frequencies * YEAR)])

    def power_law(self, values: Sequence[float]) -> tuple[float, float]:
        return 10 ** values[0], values[1]


POWER_LAW = PowerLaw()


def power_law_values(amplitude: float, gamma: float) -> tuple[float, float]:
    """(log10 A, γ)."""
    return math.log10(amplitude) if amplitude else -math.inf, gamma


def check_gamma(gamma: float, *, exact: bool) -> None:
    """Refuse an index that is out of range. The range is narrower on the `exact` kernel."""
    if exact:
        require(
            1 < gamma < 7,
            f"gamma {gamma:g} is out of range: the exact kernel needs 1 < gamma < 7; change it or give `modes`",
        )
    require(0 <= gamma <= 7, f"gamma {gamma:g} is out of range; give a spectral index from 0 to 7")


def check_amplitude(amplitude: float) -> None:
    """Refuse what cannot be a strain, such as its logarithm."""
    require(
        0 <= amplitude <= 1e-6,
        f"amplitude {amplitude:g} is out of range; give a strain from 0 to 1e-6, such as 2e-15, not its logarithm",
    )


def equivalent_power(frequencies: Any, strain: Any, span: float, gamma: float) -> float:
    """A² of the power law of this index that has the same h_c at two cycles in the span, where the data fix it best."""
    pivot = 2 / span
    return float(np.interp(pivot, frequencies, strain, right=0) ** 2 * (pivot * YEAR) ** (gamma - 3))
