"""Straight lines between even knots: enterprise's linear interpolation basis."""

import numpy as np

from ...support.types import Array
from .base import TimeBasis, register


@register
class Knots(TimeBasis):
    name = "knots"

    def shapes(self, offsets: Array) -> Array:
        return (1 - np.abs(offsets)).clip(0)
