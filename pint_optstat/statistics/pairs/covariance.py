"""The covariance of pair correlations under a signal."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...data.patterns import Pattern, cross_pattern, pair_indices
from ...engine.filters import FilteredData
from ...support.memory import check_memory
from ...support.types import Array
from .operator import PairOperator

_ENTRIES_AT_ONCE = 4_000_000
_WORKING_MATRICES = 4
_MOST_FORMED_PULSARS = 72


class PairCovariance(Protocol):
    """The covariance C of the pairs' ρ. Columns run over all pairs; one with no information counts for nothing."""

    def quadratic(self, columns: Array) -> Array:
        """columnsᵀ C columns."""

    def inverse_quadratic(self, columns: Array) -> Array:
        """columnsᵀ C⁻¹ columns."""

    def block(self, members: Array) -> Array:
        """C between these pairs."""


class FormedCovariance:
    def __init__(self, matrix: Array) -> None:
        self.matrix, self._factor = matrix, None

    def quadratic(self, columns: Array) -> Array:
        return columns.T @ self.matrix @ columns

    def inverse_quadratic(self, columns: Array) -> Array:
        kept = np.flatnonzero(self.matrix.diagonal() > 0)
        scale = np.sqrt(self.matrix.diagonal()[kept])
        self._factor = self._factor or cho_factor(
            self.block(kept) / np.outer(scale, scale), lower=True, overwrite_a=True
        )
        scaled = columns[kept] / scale[:, None]
        return scaled.T @ cho_solve(self._factor, scaled)

    def block(self, members: Array) -> Array:
        return self.matrix[np.ix_(members, members)]


def covariance_of(filtered: FilteredData, pattern: Pattern) -> PairCovariance:
    """The matrix grows as the fourth power of the number of pulsars, so a large array only applies it."""
    if len(filtered.Z) <= _MOST_FORMED_PULSARS:
        return FormedCovariance(pair_covariance(filtered, pattern))
    return PairOperator(filtered, pattern)


def pair_covariance(filtered: FilteredData, pattern: Pattern = "hd") -> Array:
    """C_IJ,KL = [tr(K_IK K_LJ) + tr(K_IL K_KJ)] / (b_IJ b_KL), at the amplitude that is inside P."""
    count = len(filtered.Z)
    check_memory(
        f"the whole pair covariance of {count} pulsars",
        _WORKING_MATRICES * 8.0 * (count * (count + 1) / 2) ** 2,
        "the pair-covariant amplitude, components and bins do not need it",
    )
    same, transposed = _block_products(filtered, cross_pattern(pattern, filtered.positions))
    # K_KI is the transpose of K_IK, so only blocks with I ≤ K were formed.
    slot = np.zeros((count, count), dtype=np.intp)
    slot[np.triu_indices(count)] = np.arange(len(same))
    slot = np.maximum(slot, slot.T)
    flipped = np.tri(count, k=-1, dtype=bool)
    first, second = pair_indices(count)
    covariance = np.empty((len(first), len(first)))
    for row, (i, j) in enumerate(zip(first, second, strict=True)):
        block = np.ix_(slot[i], slot[j])
        inner = np.where(flipped[i][:, None] == flipped[j], same[block], transposed[block])  # ⟨K_IK, K_JL⟩
        covariance[row] = (inner + inner.T)[first, second]
    weights = filtered.overlaps[first, second]
    inverse = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
    covariance *= inverse
    covariance *= inverse[:, None]
    return covariance


def _block_products(filtered: FilteredData, coupling: Array) -> tuple[Array, Array]:
    """⟨K_a, K_b⟩ and ⟨K_a, K_bᵀ⟩ over blocks a = (I ≤ K), from their symmetric and antisymmetric parts."""
    Z = filtered.Z
    count, size = Z.shape[:2]
    left, right = np.triu_indices(count)
    symmetric, antisymmetric = np.zeros((2, len(left), len(left)))
    step = max(1, _ENTRIES_AT_ONCE // (count**2 * size))
    for start in range(0, size, step):
        rows, columns = Z[:, start : start + step] * filtered.signal_power, Z[:, start:]
        products = (rows.reshape(-1, size) @ columns.reshape(-1, size).T).reshape(count, -1, count, size - start)
        a, b = np.triu_indices(rows.shape[1], m=size - start)
        blocks = products.transpose(0, 2, 1, 3)[:, :, a, b] * coupling[:, :, None]
        blocks[np.diag_indices(count)] = Z[:, start + a, start + b]
        blocks *= np.where(a == b, 0.5, 0.5**0.5)
        for total, sign in ((symmetric, 1), (antisymmetric, -1)):
            part = blocks[left, right] + sign * blocks[right, left]
            total += part @ part.T
    return symmetric + antisymmetric, symmetric - antisymmetric
