"""tempo2's power law that flattens below a corner frequency. The amplitude is still that at one a year."""

from ...data.units import YEAR
from ...support.types import Array
from ..parameters import Parameter
from .base import Spectrum, register
from .power_law import GAMMA, LOG_AMPLITUDE, power_law


@register
class Corner(Spectrum):
    name = "corner"

    def parameters(self, modes: int) -> tuple[Parameter, ...]:
        return LOG_AMPLITUDE, GAMMA, Parameter("log10_corner", (-10.0, -7.0), (-15, -3))

    def density(self, values: Array, frequencies: Array) -> Array:
        half_gamma, corner = values[..., 1:2] / 2, 10 ** values[..., 2:]
        shape = (1 + (YEAR * corner) ** -half_gamma) / (1 + (frequencies / corner) ** half_gamma)
        return power_law(1 / YEAR, 10 ** values[..., :1], 0.0) * shape**2
