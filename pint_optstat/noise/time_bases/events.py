"""One column of known shape from one date. As a process's basis, it has its amplitude integrated out."""

import numpy as np

from ...support.types import Array
from .base import TimeBasis, register


@register
class Dip(TimeBasis):
    """It recovers by a factor e in each `spacing`."""

    name = "dip"

    def shapes(self, offsets: Array) -> Array:
        return np.exp(-offsets.clip(0)) * (offsets >= 0)


@register
class Step(TimeBasis):
    name = "step"

    def shapes(self, offsets: Array) -> Array:
        return 1.0 * (offsets >= 0)


@register
class Glitch(TimeBasis):
    """A step in spin frequency, which is a ramp in the residuals."""

    name = "glitch"

    def shapes(self, offsets: Array) -> Array:
        return offsets.clip(0)


@register
class Constant(TimeBasis):
    """One column of ones, which only its weight makes differ from TOA to TOA."""

    name = "constant"

    def shapes(self, offsets: Array) -> Array:
        return np.ones_like(offsets)
