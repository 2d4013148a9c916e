"""A free correlation curve: a cubic spline through seven knots (Agazie et al., arXiv:2306.16213)."""

import numpy as np

from ...data.patterns import hellings_downs
from ...support.types import Array
from ..parameters import Parameter
from .base import Curve, register

# The ends, extremes and zeros of the Hellings-Downs curve, and a knot between each end and its nearest zero.
KNOTS = np.radians([0, 25, 49.3, 82.5, 121.8, 150, 180])


@register
class Spline(Curve):
    name = "spline"

    def parameters(self) -> tuple[Parameter, ...]:
        starts = hellings_downs(np.cos(KNOTS)) / 2
        return tuple(
            Parameter(f"knot_{index}", (-0.9, 0.9), (-1, 1), step=0.08, default=float(start))
            for index, start in enumerate(starts)
        )

    def correlations(self, values: Array, angles: Array) -> Array:
        from scipy.interpolate import CubicSpline

        return CubicSpline(KNOTS, values, bc_type="not-a-knot")(angles)
