"""Pair correlations, and the amplitudes fitted to them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...data.patterns import Pattern, pair_angles, pair_indices, pair_matrix, pattern_name, pattern_values
from ...engine.filters import FilteredData
from ...support.errors import require
from ...support.types import Array
from .covariance import FormedCovariance, PairCovariance


class Estimate(NamedTuple):
    amplitude_squared: float
    sigma: float

    @property
    def snr(self) -> float:
        return self.amplitude_squared / self.sigma


class Components(NamedTuple):
    """Several patterns fitted together."""

    patterns: list[str]
    amplitude_squared: Array
    sigma: Array
    covariance: Array
    chi2: float
    degrees_of_freedom: int


@dataclass(frozen=True)
class Pairs:
    """The correlation of each pair of pulsars."""

    angles: Array
    """Between the two pulsars, in radians: (pairs,)."""
    products: Array
    """X_I·X_J: (pairs,)."""
    weights: Array
    """b_IJ = tr(Z_I Z_J): (pairs,). A pair with no information has none."""

    @classmethod
    def of(cls, filtered: FilteredData) -> Pairs:
        """The pairs of an array, in the order (0, 1), (0, 2) and so on."""
        return cls.from_matrices(filtered.positions, filtered.X @ filtered.X.T, filtered.overlaps)

    @classmethod
    def from_matrices(cls, positions: Array, products: Array, overlaps: Array) -> Pairs:
        pairs = pair_indices(len(positions))
        return cls(pair_angles(positions), products[pairs], overlaps[pairs])

    @property
    def informative(self) -> Array:
        return self.weights > 0

    @property
    def rho(self) -> Array:
        """ρ, each pair's correlated power. Its mean is A² times the pattern."""
        return np.divide(self.products, self.weights, out=np.zeros_like(self.products), where=self.informative)

    @property
    def sigma(self) -> Array:
        """The error of ρ without a signal."""
        with np.errstate(divide="ignore"):
            return self.weights**-0.5

    def estimate(self, pattern: Pattern = "hd") -> Estimate:
        """The optimal statistic: Â² = Σ Γ X_I·X_J / Σ Γ² b and σ₀ = (Σ Γ² b)^(−1/2), for the pattern Γ."""
        values = pattern_values(pattern, self.angles)
        information = float(values**2 @ self.weights)
        require(
            information > 0,
            f"no pair of pulsars holds information on the {pattern_name(pattern)} pattern: the pattern is zero, or "
            "the timing models absorb the signal; fit fewer parameters or add data",
        )
        return Estimate(float(values @ self.products) / information, information**-0.5)

    def can_separate(self, patterns: Sequence[Pattern]) -> bool:
        """Whether these patterns differ enough on the informative pairs to be fitted together."""
        design = np.column_stack([pattern_values(pattern, self.angles) / self.sigma for pattern in patterns])
        return bool(np.linalg.matrix_rank(design[self.informative]) == len(patterns))

    def components(self, patterns: Sequence[Pattern], covariance: PairCovariance | Array | None = None) -> Components:
        """Least squares of ρ on one column a pattern, weighted by 1/σ² or by a pair covariance."""
        names = [pattern_name(pattern) for pattern in patterns]
        columns = np.column_stack([*(pattern_values(pattern, self.angles) for pattern in patterns), self.rho])
        whitened = (columns / self.sigma[:, None])[self.informative]
        design, data, count = whitened[:, :-1], whitened[:, -1], len(whitened)
        require(
            self.can_separate(patterns),
            f"{count} pairs cannot tell the patterns {', '.join(names)} apart; fit fewer patterns",
        )
        if covariance is None:
            inverse = np.linalg.pinv(design)
            amplitudes, spread = inverse @ data, inverse @ inverse.T
            chi2 = float(np.sum((data - design @ amplitudes) ** 2))
        else:
            formed = FormedCovariance(covariance) if isinstance(covariance, np.ndarray) else covariance
            normal = formed.inverse_quadratic(columns)
            spread = np.linalg.inv(normal[:-1, :-1])
            amplitudes = spread @ normal[:-1, -1]
            chi2 = max(float(normal[-1, -1] - amplitudes @ normal[:-1, -1]), 0.0)
        return Components(names, amplitudes, np.sqrt(spread.diagonal()), spread, chi2, count - len(names))

    def leave_one_out(self, count: int, pattern: Pattern = "hd") -> tuple[Array, Array]:
        """Â² and σ₀ without each of the `count` pulsars in turn, with the noise model held fixed."""
        values = pattern_values(pattern, self.angles)
        others = 1 - np.eye(count)
        numerator, information = (
            np.sum(others @ pair_matrix(terms, count) * others, axis=1) / 2
            for terms in (values * self.products, values**2 * self.weights)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            return numerator / information, information**-0.5
