"""A population prior: the pulsars' red log10 A and γ are normal, with means and widths that are parameters too.

Under uniform priors, pulsars whose own noise is merely alike look like a common process (Goncharov et al.,
arXiv:2206.03766; van Haasteren, arXiv:2406.05081).
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr

from ..support.types import Array
from .parameters import Parameter, Priors, with_priors
from .priors.log_uniform import LogUniform

# A width is a scale. Were it uniform, narrow populations would be so unlikely that a common process took their place.
# None is below a cell of the grid on which red noise is integrated out.
_PARAMETERS = (
    Parameter("log10_A_mean", (-20.0, -11.0), (-20, -11), step=0.4),
    Parameter("log10_A_width", LogUniform((0.1, 3.0)), (0.1, 10), step=0.2),
    Parameter("gamma_mean", (0.0, 7.0), (0, 7), step=0.4),
    Parameter("gamma_width", LogUniform((0.25, 3.0)), (0.25, 10), step=0.3),
)


@dataclass(frozen=True)
class Population:
    """Its `values` are the mean and the width of log10 A, and then those of γ."""

    name: str = "population"
    values: tuple[float, ...] = (-15.0, 1.5, 3.0, 1.5)
    priors: Priors = ()

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return with_priors(_PARAMETERS, self.priors)

    def at(self, values: Iterable[float]) -> Self:
        return replace(self, values=tuple(map(float, values)))


def truncated_normal(values: Array, mean: Array, width: Array, low: Array, high: Array) -> Array:
    """The log of a normal density that is cut to lie between `low` and `high`."""
    kept = ndtr((high - mean) / width) - ndtr((low - mean) / width)
    return -(((values - mean) / width) ** 2) / 2 - np.log(np.sqrt(2 * np.pi) * width * np.maximum(kept, 1e-300))


def member_log_prior(red_noise: Array, population: Array, bounds: Array) -> Array:
    """Of rows of (log10 A, γ) within their `bounds`, under rows of the population's four values."""
    means, widths = population[..., ::2], population[..., 1::2]
    return truncated_normal(red_noise, means, widths, bounds[..., 0], bounds[..., 1]).sum(axis=-1)


def cell_weights(centres: Array, mean: float, width: float) -> Array:
    """A normal density at a grid's centres, on any scale. A floor keeps every cell within a sampler's reach."""
    return np.exp(-(((centres - mean) / width) ** 2) / 2) + 1e-6
