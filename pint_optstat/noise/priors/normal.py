"""A normal prior, cut at its bounds."""

import numpy as np
from scipy.special import ndtr

from ...support.types import Array
from .base import Prior, register


@register
class Normal(Prior):
    name = "normal"
    keys = ("mean", "sigma")

    @classmethod
    def usual_bounds(cls, **settings: float) -> tuple[float, float]:
        return settings["mean"] - 6 * settings["sigma"], settings["mean"] + 6 * settings["sigma"]

    def log_density(self, values: Array) -> Array:
        mean, sigma = self.settings["mean"], np.float64(self.settings["sigma"])
        inside = abs(ndtr((self[1] - mean) / sigma) - ndtr((self[0] - mean) / sigma))
        return -(((values - mean) / sigma) ** 2) / 2 - np.log(np.sqrt(2 * np.pi) * sigma * inside)
