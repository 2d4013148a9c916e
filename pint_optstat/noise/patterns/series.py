"""A Legendre series with free coefficients: Γ = Σ aₗ Pₗ(cos θ), for l from 0 to the order."""

import numpy as np

from ...support.types import Array
from ..parameters import Parameter
from .base import Curve, register


@register
class Series(Curve):
    name = "series"
    has_order = True

    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(
            Parameter(f"legendre_{degree}", (-1.0, 1.0), (-1, 1), step=0.05, default=0.0)
            for degree in range(self.order + 1)
        )

    def correlations(self, values: Array, angles: Array) -> Array:
        return np.polynomial.legendre.legval(np.cos(angles), values)
