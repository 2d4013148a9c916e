"""A correlated common process as two terms, so that no step of a sampler needs the whole array's matrix.

With c just under the least eigenvalue of the pattern Γ, the coefficients are an Earth term of covariance (Γ − c I) ⊗ φ
plus a pulsar term of covariance c I ⊗ φ. Given the Earth term, the pulsars are independent. It is held in units of √φ,
so that it grows and shrinks with the spectrum; held in seconds, it would pin the amplitude.
Any further shared process is split likewise, and its two terms stay as they are while the first one moves.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import LinearOperator, cg

from ...engine.batched.compiled import host_shape
from ...engine.batched.gram import CORNER, factor_stack, stack_log_ratios, without_trailing
from ...support.errors import require
from ...support.types import Array
from .blocks import ProcessBlock
from .posterior import Posterior

_NEARLY_ALL = 0.999
_ROUNDING = 1e-9  # of an eigenvalue of Γ
LEAST_SHARE = 0.05  # with less in the pulsar term, conjugate gradients converge slowly
_MOST_SOLVED_DIRECTLY, _MOST_OF_LOW_RANK = 120, 400
_SOLVED_TO = 0.01  # posterior standard deviations, in all directions together


def less_coefficients(grams: Array, coefficients: Array, start: int) -> tuple[Array, Array]:
    """Each Gram matrix's last row once these multiples of the columns from `start` leave the data; ln L's gain."""
    place = slice(start, start + coefficients.shape[-1])
    rows = grams[..., -1, :-1] - (coefficients[..., None, :] @ grams[..., place, :-1])[..., 0, :]
    before, after = grams[..., -1, place], rows[..., place]
    return rows, np.sum(coefficients * (before + after), axis=-1) / 2


def with_rows(grams: Array, rows: Array) -> Array:
    """The same matrices, which are changed, with these products of the data."""
    grams[..., -1, :-1] = grams[..., :-1, -1] = rows
    return grams


class _Split(NamedTuple):
    """Γ = root rootᵀ + share I, and Γ's own eigenvalues and eigenvectors, less those that are zero."""

    share: float
    root: Array
    levels: Array
    directions: Array


def _split(correlations: Array) -> _Split:
    levels, directions = np.linalg.eigh(correlations + np.eye(len(correlations)))
    require(
        levels[0] > -_ROUNDING * len(levels),
        "the pattern is not a possible correlation on these pulsars, so it has no likelihood",
    )
    kept = levels > _ROUNDING * len(levels)
    if not correlations.any():
        return _Split(1.0, directions[:, :0], levels, directions)
    share = _NEARLY_ALL * levels[0] if kept[0] else 0.0
    levels, directions = levels[kept], directions[:, kept]
    root = directions * np.sqrt(levels - share)
    return _Split(share, root, levels, directions)


class EarthTerm:
    """`whitened` is its present value by pulsar and column, and `share` is c. Without correlations there is none.

    Args:
        block: the first common process.
        correlations: its pattern Γ, without the diagonal.
    """

    def __init__(self, block: ProcessBlock, correlations: Array) -> None:
        self.block = block
        self._known: dict[int, tuple[Array, _Split]] = {}
        self._split_patterns(correlations[None], np.empty((0, block.size)))

    def _split_patterns(self, patterns: Array, further: Array) -> None:
        for index, pattern in enumerate(patterns):
            if index not in self._known or not np.array_equal(self._known[index][0], pattern):
                self._known[index] = pattern, _split(pattern)
        splits = [self._known[index][1] for index in range(len(patterns))]
        self.share, _, self.levels, self.directions = splits[0]
        self.root = np.hstack([each.root for each in splits])
        self.exists = bool(patterns.any() or len(further))
        self._process_of_column = np.repeat(np.arange(len(splits)), [each.root.shape[1] for each in splits])
        self._further, self._parts = further, np.zeros((self.root.shape[1], self.block.size))
        self._further_pulsar_term = np.array([each.share for each in splits[1:]]) @ further
        self.whitened, self._further_earth_term = np.zeros((2, patterns.shape[1], self.block.size))

    def condition_on(self, posterior: Posterior, state: Array) -> None:
        """Take the patterns and the further processes that this state has. The Earth term must then be drawn anew."""
        if not posterior.has_one_fixed_pattern:
            self._split_patterns(posterior.patterns_at(state), posterior.shared_variances(state)[1:])

    def pulsar_variances(self, values: Array) -> Array:
        """Of the part that each pulsar has alone, at these values of the first process."""
        return (self.share * self.block.variances(values) + self._further_pulsar_term).clip(1e-120)

    def coefficients(self, values: Array, owners: Array | int | slice) -> Array:
        """In seconds, for these pulsars."""
        return np.sqrt(self.block.variances(values)) * self.whitened[owners] + self._further_earth_term[owners]

    def unit(self, values: Array) -> Array:
        """√φ of all the shared processes together."""
        return np.sqrt(self.block.variances(values) + self._further.sum(axis=0))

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
        roots = self.unit(values)
        scaled = grams[:, :-1] * np.outer(roots, np.append(roots, 1))
        if not (self.share or len(self._further)):
            return scaled[:, :, -1], scaled[:, :, :-1]
        shares = self.pulsar_variances(values) / roots**2
        solved = np.linalg.solve(shares * scaled[:, :, :-1] + np.eye(len(roots)), scaled)
        X, Z = solved[:, :, -1], solved[:, :, :-1]
        return X, (Z + Z.transpose(0, 2, 1)) / 2

    def _precision(self, Z: Array, weights: Array | float = 1.0) -> Array:
        """Of the Earth term's independent normal parts, which are by column of `root` and then by Fourier column."""
        rank, size = self.root.shape[1], Z.shape[1]
        pairs = (self.root[:, :, None] * self.root[:, None]).reshape(len(Z), -1)
        blocks = (pairs.T @ Z.reshape(len(Z), -1)).reshape(rank, rank, size, size)
        matrix = blocks.swapaxes(1, 2).reshape(rank * size, rank * size)
        return matrix * np.outer(weights, weights) + np.eye(rank * size)

    def integrated_out(self, grams: Array, trials: Array) -> Array:
        """What the array's ln L gains by the whole common process at each row. Cheap for a pattern of low rank."""
        stack = np.tile(grams, (len(trials), 1, 1))
        variances = self.pulsar_variances(trials).repeat(len(grams), axis=0)
        of_pulsar_terms = stack_log_ratios(stack, variances, host_shape())
        totals = of_pulsar_terms.reshape(len(trials), -1).sum(axis=1)
        for row, values in enumerate(trials):
            X, Z = self.filtered(grams, values)
            gram = np.pad(self._precision(Z), (0, 1), constant_values=CORNER)
            gram[-1, :-1] = gram[:-1, -1] = (self.root.T @ X).ravel()
            gram[np.diag_indices(len(gram) - 1)] -= 1
            totals[row] += factor_stack(gram[None], np.ones((1, len(gram) - 1)))[0]
        return np.where(np.isnan(totals), -np.inf, totals)

    def renew(
        self, X: Array, Z: Array, rng: np.random.Generator, values: Array | None = None, overrelaxation: float = 0.0
    ) -> None:
        """Draw it, as the best fit to data and a prior mean that are both perturbed (Papandreou and Yuille 2010).

        Args:
            X: as `filtered` gives it.
            Z: likewise.
            rng: the walker's random numbers.
            values: of the first process. Beside further ones they say how the power is divided.
            overrelaxation: the draw leans by so much to the far side of the mean from the present one (Adler 1981).
                That keeps its distribution, and frees the spectrum to move further.
        """
        root = self.root
        shape = root.shape[1], X.shape[1]  # of its independent normal parts
        if not shape[0]:
            return
        deviations, weights = np.ones(shape), np.ones(shape)
        if values is not None and len(self._further):
            by_process = np.sqrt(np.vstack([self.block.variances(values), self._further]))
            deviations = by_process[self._process_of_column]
            weights = deviations / self.unit(values)
        noise_of_data = (_roots(Z) @ rng.standard_normal((*X.shape, 1)))[..., 0]
        noise = weights * (root.T @ noise_of_data) + rng.standard_normal(shape)
        target = (1 + overrelaxation) * weights * (root.T @ X) + np.sqrt(1 - overrelaxation**2) * noise
        parts = self._solved(Z, weights, target)
        if overrelaxation:
            parts = parts - overrelaxation * self._parts
        self._parts, is_first = parts, self._process_of_column == 0
        self.whitened = root[:, is_first] @ parts[is_first]
        self._further_earth_term = root[:, ~is_first] @ (deviations * parts)[~is_first]

    def _solved(self, Z: Array, weights: Array, target: Array) -> Array:
        """The inverse of `_precision` times the target: by conjugate gradients if it is large, and they converge."""

        def times_precision(vector: Array) -> Array:
            by_pulsar = self.root @ (weights * vector.reshape(target.shape))
            filtered = (Z @ by_pulsar[..., None])[..., 0]
            return vector + (weights * (self.root.T @ filtered)).ravel()

        if target.size > (_MOST_SOLVED_DIRECTLY if self.share >= LEAST_SHARE else _MOST_OF_LOW_RANK):
            operator = LinearOperator((target.size,) * 2, times_precision, dtype=float)
            solution, has_failed = cg(operator, target.ravel(), rtol=0, atol=_SOLVED_TO, maxiter=500)
            if not has_failed:
                return solution.reshape(target.shape)
        return cho_solve(cho_factor(self._precision(Z, weights.ravel())), target.ravel()).reshape(target.shape)

    def redraw(self, grams: Array, values: Array, rng: np.random.Generator) -> None:
        """The same from each pulsar's Gram matrix of the common columns."""
        self.renew(*self.filtered(grams, values), rng, values)


def _roots(Z: Array) -> Array:
    try:
        return np.linalg.cholesky(Z + _ROUNDING * np.eye(Z.shape[1]))
    except np.linalg.LinAlgError:  # rounding under a very loud process
        levels, directions = np.linalg.eigh(Z)
        return directions * np.sqrt(levels.clip(0))[:, None]
