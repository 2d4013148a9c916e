"""A correlated common process as two terms, so that no step of a sampler needs the whole array's matrix.

With c just under the least eigenvalue of the pattern Γ, the coefficients are an Earth term of covariance (Γ − c I) ⊗ φ
plus a pulsar term of covariance c I ⊗ φ. Given the Earth term, the pulsars are independent. It is held in units of √φ,
so that it grows and shrinks with the spectrum; held in seconds, it would pin the amplitude.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import LinearOperator, cg

from ...engine.batched.compiled import host_shape
from ...engine.batched.gram import CORNER, factor_stack, stack_log_ratios, without_trailing
from ...support.errors import require
from ...support.types import Array
from .blocks import ProcessBlock

_NEARLY_ALL = 0.999
_ROUNDING = 1e-9  # of an eigenvalue of Γ
LEAST_SHARE = 0.05  # with less in the pulsar term, conjugate gradients converge slowly
_MOST_SOLVED_DIRECTLY = 120
_SOLVED_TO = 0.01  # posterior standard deviations, in all directions together


def less_coefficients(grams: Array, coefficients: Array, start: int) -> tuple[Array, Array]:
    """Each Gram matrix's last row once these multiples of the columns from `start` leave the data; ln L's gain."""
    place = slice(start, start + coefficients.shape[-1])
    rows = grams[..., -1, :-1] - (coefficients[..., None, :] @ grams[..., place, :-1])[..., 0, :]
    return rows, np.sum(coefficients * (grams[..., -1, place] + rows[..., place]), axis=-1) / 2


def with_rows(grams: Array, rows: Array) -> Array:
    """The same matrices, which are changed, with these products of the data."""
    grams[..., -1, :-1] = grams[..., :-1, -1] = rows
    return grams


class EarthTerm:
    """`whitened` is its present value by pulsar and column. `share` is c. Without correlations there is none."""

    def __init__(self, block: ProcessBlock, correlations: Array) -> None:
        self.block, self.exists = block, bool(correlations.any())
        levels, directions = np.linalg.eigh(correlations + np.eye(len(correlations)))
        require(
            levels[0] > -_ROUNDING * len(levels),
            "the pattern is not a possible correlation on these pulsars, so it has no likelihood",
        )
        kept = levels > _ROUNDING * len(levels)
        self.share = _NEARLY_ALL * levels[0] * kept[0] if self.exists else 1.0
        self.levels, self.directions = levels[kept], directions[:, kept]
        self.root = self.directions * np.sqrt(self.levels - self.share)
        self.whitened = np.zeros((len(levels), block.size))

    def pulsar_variances(self, values: Array) -> Array:
        return (self.share * self.block.variances(values)).clip(1e-120)

    def coefficients(self, values: Array, owners: Array | int | slice) -> Array:
        """In seconds, for these pulsars."""
        return np.sqrt(self.block.variances(values)) * self.whitened[owners]

    def log_ratios(self, grams: Array, trials: Array, owners: Array) -> Array:
        """What `ProcessBlock.log_ratios` gives, at this Earth term. `owners` are the pulsars of the Gram matrices."""
        if not self.exists:
            return self.block.log_ratios(grams, trials)
        found, moved = np.empty((len(trials), len(grams))), grams.copy()
        for row, values in zip(found, trials, strict=True):
            rows, gains = less_coefficients(grams, self.coefficients(values, owners), 0)
            variances = np.tile(self.pulsar_variances(values), (len(grams), 1))
            row[:] = gains + stack_log_ratios(with_rows(moved, rows), variances, host_shape())
        return np.where(np.isnan(found), -np.inf, found)

    def absorbed(self, gram: Array, values: Array, owner: int) -> Array:
        """The Gram matrix of a pulsar's own columns, once the Earth term is taken off and the pulsar term is noise."""
        rows = less_coefficients(gram, self.coefficients(values, owner), len(gram) - 1 - self.block.size)[0]
        return without_trailing(with_rows(gram.copy(), rows), self.pulsar_variances(values))

    def filtered(self, grams: Array, values: Array) -> tuple[Array, Array]:
        """Each pulsar's X and Z in units of √φ, with the pulsar term as noise, from its common columns' Gram matrix."""
        roots = np.sqrt(self.block.variances(values))
        scaled = grams[:, :-1] * np.outer(roots, np.append(roots, 1))
        if not self.share:
            return scaled[:, :, -1], scaled[:, :, :-1]
        solved = np.linalg.solve(self.share * scaled[:, :, :-1] + np.eye(len(roots)), scaled)
        return solved[:, :, -1], (solved[:, :, :-1] + solved[:, :, :-1].transpose(0, 2, 1)) / 2

    def _precision(self, Z: Array) -> Array:
        rank, size = self.root.shape[1], Z.shape[1]
        blocks = (self.root[:, :, None] * self.root[:, None]).reshape(len(Z), -1).T @ Z.reshape(len(Z), -1)
        return blocks.reshape(rank, rank, size, size).swapaxes(1, 2).reshape(rank * size, -1) + np.eye(rank * size)

    def integrated_out(self, grams: Array, trials: Array) -> Array:
        """What the array's ln L gains by the whole common process at each row. Cheap for a pattern of low rank."""
        found = stack_log_ratios(
            np.tile(grams, (len(trials), 1, 1)), self.pulsar_variances(trials).repeat(len(grams), axis=0), host_shape()
        )
        totals = found.reshape(len(trials), -1).sum(axis=1)
        for row, values in enumerate(trials):
            X, Z = self.filtered(grams, values)
            gram = np.pad(self._precision(Z), (0, 1), constant_values=CORNER)
            gram[-1, :-1] = gram[:-1, -1] = (self.root.T @ X).ravel()
            gram[np.diag_indices(len(gram) - 1)] -= 1
            totals[row] += factor_stack(gram[None], np.ones((1, len(gram) - 1)))[0]
        return np.where(np.isnan(totals), -np.inf, totals)

    def renew(self, X: Array, Z: Array, rng: np.random.Generator) -> None:
        """Draw it from what `filtered` gives, as the best fit to data and a prior mean that are both perturbed."""
        shape, root = (self.root.shape[1], X.shape[1]), self.root
        noise = (_roots(Z) @ rng.standard_normal((*X.shape, 1)))[..., 0]
        target = (root.T @ (X + noise) + rng.standard_normal(shape)).ravel()

        def times_precision(vector: Array) -> Array:
            return vector + (root.T @ (Z @ (root @ vector.reshape(shape))[..., None])[..., 0]).ravel()

        if len(target) <= _MOST_SOLVED_DIRECTLY or self.share < LEAST_SHARE:
            solution = cho_solve(cho_factor(self._precision(Z)), target)
        else:
            operator = LinearOperator((len(target),) * 2, times_precision, dtype=float)
            solution, failed = cg(operator, target, rtol=0, atol=_SOLVED_TO)
            if failed:
                raise FloatingPointError("the Earth term cannot be solved for")
        self.whitened = root @ solution.reshape(shape)


def _roots(Z: Array) -> Array:
    try:
        return np.linalg.cholesky(Z + _ROUNDING * np.eye(Z.shape[1]))
    except np.linalg.LinAlgError:  # rounding under a very loud process
        levels, directions = np.linalg.eigh(Z)
        return directions * np.sqrt(levels.clip(0))[:, None]
