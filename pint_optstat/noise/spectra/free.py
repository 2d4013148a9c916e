"""A free spectrum: one variance for each frequency."""

import numpy as np

from ...support.types import Array
from ..parameters import Parameter
from .base import Band, Spectrum, register


@register
class FreeSpectrum(Spectrum):
    name = "free"
    is_free = True

    def parameters(self, modes: int) -> tuple[Parameter, ...]:
        return tuple(Parameter(f"log10_rho_{mode}", (-10.0, -4.0), (-100, 0), step=1 / 3) for mode in range(modes))

    def variances(self, values: Array, band: Band) -> Array:
        return 100.0**values

    def slopes(self, values: Array, band: Band) -> Array:
        return 2 * np.log(10) * np.eye(len(values))
