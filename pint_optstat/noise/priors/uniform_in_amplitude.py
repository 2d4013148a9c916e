"""A prior on log10 A that is uniform in A itself, as for an upper limit. It is enterprise's LinearExp."""

import numpy as np

from ...support.types import Array
from .base import Prior, register


@register
class UniformInAmplitude(Prior):
    name = "uniform_in_amplitude"

    def log_density(self, values: Array) -> Array:
        return np.log(10) * (values - self[1]) + np.log(np.log(10) / (1 - 10 ** (self[0] - self[1])))
