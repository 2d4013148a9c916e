"""A prior that is uniform in the logarithm, for a scale whose order of magnitude is not known."""

import numpy as np

from ...support.types import Array
from .base import Prior, register


@register
class LogUniform(Prior):
    name = "log_uniform"

    def log_density(self, values: Array) -> Array:
        return -np.log(values) - np.log(np.log(np.divide(self[1], self[0])))
