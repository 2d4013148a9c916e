"""From reduced pulsars to the (X, Z) on which every statistic rests."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..support.types import Array
from .reduction import ReducedPulsar

_HIDDEN = 1e-14


@dataclass(frozen=True)
class FilteredData:
    """All that the statistic needs of each pulsar: X = Fᵀ G P⁻¹ Gᵀ δt and Z = Fᵀ G P⁻¹ Gᵀ F.

    F Fᵀ is the covariance of a background of unit amplitude, the *template*. A pair's correlation is then
    X_I·X_J / tr(Z_I Z_J).
    """

    positions: Array
    """Unit vectors: (pulsars, 3)."""
    L: Array
    """(pulsars, columns of F, directions), with Z = L Lᵀ."""
    z: Array
    """(pulsars, directions), with X = L z. It is standard normal if nothing is correlated."""
    amplitude: float
    """A of the common process inside each P."""
    power: Array | None = None
    """Where that process is no multiple of the template, its variance over the template's: (columns of F,)."""

    @classmethod
    def of_products(cls, positions: Array, X: Array, Z: Array, amplitude: float) -> FilteredData:
        """From X and Z themselves. Directions that rounding hides in Z are left out."""
        strengths, directions = np.linalg.eigh(Z)
        roots = np.sqrt(np.where(strengths > _HIDDEN * strengths[:, -1:], strengths, 0))
        z = np.divide(np.einsum("iab,ia->ib", directions, X), roots, out=np.zeros_like(roots), where=roots > 0)
        return cls(positions, directions * roots[:, None], z, amplitude)

    @property
    def signal_power(self) -> Array:
        """The common process's variance over the template's, for each column of F."""
        return np.full(self.L.shape[1], self.amplitude**2) if self.power is None else self.power

    @cached_property
    def X(self) -> Array:
        """The filtered residuals: (pulsars, columns of F)."""
        return np.einsum("iab,ib->ia", self.L, self.z)

    @cached_property
    def Z(self) -> Array:
        """Their covariance without correlations: (pulsars, columns of F, columns of F)."""
        return self.L @ self.L.transpose(0, 2, 1)

    @cached_property
    def overlaps(self) -> Array:
        """b_IJ = tr(Z_I Z_J)."""
        flat = self.Z.reshape(len(self.Z), -1)
        return (flat @ flat.T).clip(0)


@dataclass(frozen=True)
class TemplateModes:
    """The singular value decomposition of each pulsar's whitened template F.

    On its modes a common process of any amplitude is diagonal, so changing that amplitude costs almost nothing. Arrays
    are padded with zeros to one size.
    """

    positions: Array
    """Unit vectors: (pulsars, 3)."""
    directions: Array
    """The right singular vectors: (pulsars, columns of F, modes)."""
    strengths: Array
    """The singular values: (pulsars, modes). A common process of amplitude A has the S/N A times these."""
    data: Array
    """The whitened residuals along each mode: (pulsars, modes)."""
    rotations: Sequence[Array]
    """For each pulsar, what takes its reduced data to `data`."""

    @classmethod
    def decompose(cls, positions: Array, pulsars: Sequence[ReducedPulsar], templates: Sequence[Array]) -> TemplateModes:
        """From reduced pulsars and each one's whitened F."""
        count, size = len(pulsars), templates[0].shape[1]
        kept = min(size, max(len(template) for template in templates))
        directions, strengths, data = np.zeros((count, size, kept)), *np.zeros((2, count, kept))
        rotations = []
        for index, (pulsar, template) in enumerate(zip(pulsars, templates, strict=True)):
            left, values, right = np.linalg.svd(template, full_matrices=False)
            rank = len(values)
            directions[index, :, :rank], strengths[index, :rank] = right.T, values
            rotations.append(np.pad(left.T, ((0, kept - rank), (0, 0))))
            data[index] = rotations[-1] @ pulsar.data
        return cls(positions, directions, strengths, data, rotations)

    def damping(self, amplitude: float) -> Array:
        """The factor that whitens each mode once a common process of this amplitude is counted as noise."""
        return 1 / np.sqrt(1 + (amplitude * self.strengths) ** 2)

    def filtered(self, amplitude: float) -> FilteredData:
        """X and Z with a common process of this amplitude inside P."""
        damping = self.damping(amplitude)
        factors = self.directions * (self.strengths * damping)[:, None, :]
        return FilteredData(self.positions, factors, self.data * damping, amplitude)

    def log_likelihood(self, amplitude: float) -> float:
        """Of an uncorrelated common process, against none."""
        power = (amplitude * self.strengths) ** 2
        return float(np.sum(self.data**2 * power / (1 + power) - np.log1p(power)) / 2)

    def best_amplitude(self) -> float:
        """The maximum-likelihood amplitude of an uncorrelated common process."""
        if not self.strengths.any():
            return 0.0
        grid = np.geomspace(1e-4, 1e12, 161) / self.strengths.max()
        best = int(np.argmax([self.log_likelihood(amplitude) for amplitude in grid]))
        if best == 0:
            return 0.0
        # Bisecting the slope pins the maximum to rounding, which the flat top itself cannot.
        low, high = grid[best - 1], grid[min(best + 1, len(grid) - 1)]
        for _ in range(52):
            middle = (low + high) / 2
            weights = self.damping(middle) ** 2
            rising = np.sum(self.strengths**2 * weights * (self.data**2 * weights - 1)) > 0
            low, high = (middle, high) if rising else (low, middle)
        return float(low)
