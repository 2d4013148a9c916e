"""The pair covariance applied to vectors, without being formed.

With Γ the pattern, Φ the signal's power and P_IJ = Z_I Z_J, the covariance of X_I·X_J and X_K·X_L is a sum of
  b_IJ                                where the two pairs are one,
  Γ_IK tr(Z_I Φ Z_K Z_J)              where they share J alone, and
  Γ_IK Γ_JL ⟨Φ P_IJ Φ, P_KL⟩          for each way to match their pulsars.
For one entry of P the last is two products of matrices over the pulsars, so the cost goes as their number cubed.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...data.patterns import Pattern, cross_pattern, pair_indices, pair_matrix
from ...engine.filters import FilteredData
from ...support.memory import check_memory
from ...support.progress import with_progress
from ...support.types import Array

_NEGLIGIBLE = 1e-12
_RESIDUAL = 1e-4  # what is returned is off by its square
_ROUGH_RESIDUAL = 1e-3
_ROUGH_SHARE = 1e-4
_BYTES_KEPT = 2**26
_MOST_STEPS = 2000
_BYTES_AT_ONCE = 2**23


class PairOperator:
    """`rough` leaves the faintest columns out of the last term of the covariance, for `rough_fit`."""

    def __init__(self, filtered: FilteredData, pattern: Pattern, *, rough: bool = False) -> None:
        self.Z, self.power, count = filtered.Z, filtered.signal_power, len(filtered.Z)
        check_memory(f"the pair covariance of {count} pulsars", 8.0 * count**3, "leave out `pair_covariance=True`")
        self.coupling, self.overlaps = cross_pattern(pattern, filtered.positions), filtered.overlaps
        self.first, self.second = pair_indices(count)
        weights = self.overlaps[self.first, self.second]
        self.sigma = np.divide(1, np.sqrt(weights), out=np.zeros_like(weights), where=weights > 0)
        flat, self.triples = self.Z.reshape(count, -1), np.empty((count,) * 3)
        for index, own in enumerate(self.Z):
            products = ((own * self.power) @ self.Z).reshape(count, -1)
            self.triples[index] = self.coupling[index, :, None] * (products @ flat.T)
        self.coupled_columns = self._columns_that_matter() if rough else self.Z.shape[1]
        self._solved: dict[bytes, tuple[Array, Array]] = {}

    def _columns_that_matter(self) -> int:
        signal = self.power * self.Z.diagonal(axis1=1, axis2=2) ** 2
        shares = np.einsum("ia,ia->a", signal, pair_matrix(self.sigma**2, len(signal)) @ signal)
        return max(1, int(np.sum(shares[::-1].cumsum() > _ROUGH_SHARE * shares.sum())))

    def _entries(self, precision: type[np.floating]) -> Iterator[Array]:
        """σ_IJ (√Φ P_IJ √Φ)_ab for a ≤ b, a few (a, b) at a time: (entries, pulsars, pulsars)."""
        count, size, sigma = len(self.Z), self.coupled_columns, pair_matrix(self.sigma, len(self.Z))
        step = max(1, _BYTES_AT_ONCE // (64 * count**2))
        by_row = np.ascontiguousarray(self.Z.transpose(1, 0, 2) * np.sqrt(self.power)[:, None, None])
        for a in range(size):
            for start in range(a, size, step):  # P_IJ at (b, a) is P_JI at (a, b)
                b = np.arange(start, min(start + step, size))
                entries = by_row[a] @ (by_row[b] * np.where(b == a, 0.5**0.5, 1.0)[:, None, None]).transpose(0, 2, 1)
                entries *= sigma
                entries = entries.astype(precision, copy=False)
                entries[np.abs(entries) < _NEGLIGIBLE] = 0  # whose products would be slow subnormal numbers
                yield entries

    @cached_property
    def _kept_entries(self) -> list[Array]:
        """In single precision, for the steps of a solution; none if they would take much memory."""
        fits = 2 * (self.coupled_columns * len(self.Z)) ** 2 < _BYTES_KEPT
        return list(self._entries(np.float32)) if fits else []

    def _apply(self, columns: Array, precision: type[np.floating] = np.float64) -> Array:
        """The covariance of ρ / σ, which is the identity without a signal."""
        count = len(self.Z)
        weights, sigma = np.array([pair_matrix(each, count) for each in columns.T]), pair_matrix(self.sigma, count)
        totals = np.array([np.einsum("ikj,kj->ij", self.triples, each * sigma) * sigma for each in weights])
        coupling, weights = self.coupling.astype(precision), weights.astype(precision)
        kept = self._kept_entries if precision is np.float32 else []
        for entries in kept or self._entries(precision):
            for total, each in zip(totals, weights, strict=True):
                half = ((entries * each).reshape(-1, count) @ coupling).reshape(entries.shape)
                total += np.einsum("bij,bij->ij", entries, coupling @ half)
        both = totals + totals.transpose(0, 2, 1)
        return columns * (self.sigma > 0)[:, None] + both[:, self.first, self.second].T

    def rough_fit(self, pattern_values: Array, rho: Array) -> tuple[float, float]:
        """The amplitude of one pattern in `rho`, and its error, both to a few thousandths of that error."""
        design, data = np.divide([pattern_values, rho], self.sigma, out=np.zeros((2, len(rho))), where=self.sigma > 0)
        weights = self._iterate(design[:, None], _ROUGH_RESIDUAL)[:, 0]
        return float(weights @ data / (weights @ design)), float(weights @ design) ** -0.5

    def quadratic(self, columns: Array) -> Array:
        scaled = columns * self.sigma[:, None]
        return scaled.T @ self._apply(scaled)

    def inverse_quadratic(self, columns: Array) -> Array:
        scaled = np.divide(columns.T, self.sigma, out=np.zeros(columns.T.shape), where=self.sigma > 0)
        if fresh := [each for each in scaled if each.tobytes() not in self._solved]:
            solved = zip(*(part.T for part in self._solve(np.transpose(fresh))), strict=True)
            self._solved |= dict(zip((each.tobytes() for each in fresh), solved, strict=True))
        solutions, residuals = np.transpose([self._solved[each.tobytes()] for each in scaled], (1, 2, 0))
        return scaled @ solutions + solutions.T @ residuals

    @cached_property
    def _one_sided_inverse(self) -> Array:
        """If all pulsars and frequencies were alike, the covariance would be M ⊗ M. This is M⁻¹ for their mean."""
        sigma = pair_matrix(self.sigma, len(self.Z))
        mean = np.einsum("ikj,ij,kj->ik", self.triples, sigma, sigma) / len(sigma)
        values, vectors = np.linalg.eigh(mean)
        return vectors / (1 + values).clip(0.1) @ vectors.T

    def _roughly_solved(self, columns: Array) -> Array:
        inverse = self._one_sided_inverse
        solved = [(inverse @ pair_matrix(each, len(inverse)) @ inverse)[self.first, self.second] for each in columns.T]
        return np.transpose(solved) * (self.sigma > 0)[:, None]

    def _solve(self, targets: Array) -> tuple[Array, Array]:
        """Solutions, and what they leave of the targets in double precision."""
        solutions = self._iterate(targets, _RESIDUAL)
        return solutions, targets - self._apply(solutions)

    def _iterate(self, targets: Array, residual: float) -> Array:
        """Conjugate gradients for each column. Single precision is enough to choose the steps."""
        scales = np.linalg.norm(targets, axis=0).clip(1e-300)
        targets = targets / scales
        solutions, residuals, directions = np.zeros_like(targets), targets.copy(), self._roughly_solved(targets)
        lengths = start = np.sum(targets * directions, axis=0)
        for _ in with_progress(range(_MOST_STEPS), None if residual > _RESIDUAL else "Pair covariance", None):
            if not (active := lengths > residual**2 * start).any():
                return solutions * scales
            images, steps = np.zeros_like(targets), np.zeros_like(lengths)
            images[:, active] = self._apply(directions[:, active], np.float32)
            np.divide(lengths, np.sum(directions * images, axis=0), out=steps, where=active)
            solutions += steps * directions
            residuals -= steps * images
            rough = self._roughly_solved(residuals)
            lengths, previous = np.sum(residuals * rough, axis=0), lengths
            directions = rough + directions * np.divide(lengths, previous, out=np.zeros_like(lengths), where=active)
        raise ArithmeticError("the pair covariance is too ill-conditioned to solve")

    def block(self, members: Array) -> Array:
        i, j = self.first[members], self.second[members]
        check_memory(f"a bin of {len(i)} pairs", 32.0 * len(i) ** 2, "give more `bins`")
        products = self.Z[i] @ self.Z[j]
        weighted = (products * np.outer(self.power, self.power)).reshape(len(i), -1)
        block = np.diag(self.overlaps[i, j])
        for k, other, turned in ((i, j, products), (j, i, products.transpose(0, 2, 1))):
            inner = weighted @ turned.reshape(len(i), -1).T
            inner *= self.coupling[i][:, k]
            inner *= self.coupling[j][:, other]
            block += inner
            for free, shared, partner, same in ((i, j, k, other), (j, i, other, k)):
                rows, columns = np.nonzero(shared[:, None] == same)
                block[rows, columns] += self.triples[free[rows], partner[columns], shared[rows]]
        block *= self.sigma[members] ** 2
        block *= self.sigma[members, None] ** 2
        return block
