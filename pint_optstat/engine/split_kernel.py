"""Sums over pairs for many draws on the exact kernel at one γ, with only its low eigenfunctions factored.

Truncating X_I·X_J costs the square root of the share of the weights that is left out, so X keeps every eigenfunction.
The weights themselves lose only that share. So the high block of each Z is a typical draw's, as is the power that
the high eigenfunctions add to P.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..conventions import Array
from .draws import DrawEngine, PairTerms, pair_products
from .gram import CORNER, Packing, filter_stack
from .resolution import leading_modes

FEWEST_DRAWS = 256  # for which setting it up pays
_HELD_SHARE = 3e-5  # of the weights
_HELD_POWER = 4e-3  # of any pulsar's noise, by which a draw may differ from the typical one


def can_split(engine: DrawEngine) -> bool:
    fixed = engine.kernel_grams is not None and np.all(engine.gammas == engine.draws.template.values[:, 1])
    return bool(fixed) and engine.draws.size >= FEWEST_DRAWS and not any(each.moving for each in engine.layouts)


class _Folded(NamedTuple):
    """One pulsar with its high eigenfunctions as noise. `high` takes the other columns and the data to their X."""

    gram: Array
    high: Array
    gain: float


def _fold(gram: Array, start: int, power: float) -> _Folded:
    high, rest = slice(start, -1), np.r_[:start, -1]
    inner, across = np.eye(len(gram) - start - 1) + power * gram[high, high], gram[high, rest]
    solved = np.linalg.solve(inner, across)
    folded = gram[np.ix_(rest, rest)] - power * across.T @ solved
    folded[-1, -1] = CORNER
    return _Folded(folded, solved, float(power * across[:, -1] @ solved[:, -1] - np.linalg.slogdet(inner)[1]) / 2)


class SplitKernel:
    def __init__(self, engine: DrawEngine) -> None:
        assert engine.kernel_grams is not None
        self.engine, order = engine, np.argsort(engine.amplitudes, kind="stable")
        faint, typical, loud = order[(len(order) * np.array([0.01, 0.5, 0.99])).astype(int)]
        self.power = float(engine.amplitudes[typical] ** 2)
        spread = float(np.abs(engine.amplitudes[[faint, loud]] ** 2 - self.power).max())
        samples = engine.packing.unpack(engine.filters(np.array([typical, faint, loud]))[1])
        positions, Z = engine.model.positions, samples[0]
        self.low = low = max(leading_modes(each, positions, spread, _HELD_SHARE, _HELD_POWER) for each in samples)
        self.packing = Packing(low)
        self.folded = [
            _fold(gram, layout.others + low, self.power)
            for layout, gram in zip(engine.layouts, engine.kernel_grams, strict=True)
        ]
        self.high_trace = float(np.einsum("iaa->", Z[:, low:, low:]))
        Z[:, :low, :low] = 0
        self.high_weights = pair_products(Z.reshape(1, len(Z), -1))

    def batches(self) -> list[Array]:
        return self.engine.batches(self.packing)

    def pair_terms(self, rows: Array, *, each_pulsar: bool = False) -> PairTerms:
        assert not each_pulsar
        engine, low, count = self.engine, self.low, len(self.folded)
        powers, ones = engine.amplitudes[rows] ** 2, np.ones((len(rows), low))
        X = np.empty((len(rows), count, engine.packing.size))
        Z, log_likelihoods = np.empty((len(rows), count, len(self.packing.rows))), np.zeros(len(rows))
        ceilings = np.empty((len(rows), count))
        for index, (layout, folded) in enumerate(zip(engine.layouts, self.folded, strict=True)):
            variances = layout.variances(rows, powers[:, None] * ones)
            gains, solution = filter_stack(
                folded.gram, variances, ones, self.packing, Z[:, index], engine.lanes, whole=True
            )
            X[:, index, :low], ceilings[:, index] = solution[:, -low:] / variances[:, -low:], 1 / variances[:, -1]
            X[:, index, low:] = folded.high[:, -1] - solution @ folded.high[:, :-1].T
            log_likelihoods += layout.checked(rows, folded.gram, variances, gains + folded.gain)
        high_squares = np.einsum("dia,dia->d", X[:, :, low:], X[:, :, low:])
        log_likelihoods += (powers - self.power) * (high_squares - self.high_trace) / 2
        terms = PairTerms(pair_products(X), (pair_products(Z) + self.high_weights).clip(0), log_likelihoods)
        doubtful = np.isnan(log_likelihoods) | engine.too_faint(Z, self.packing, ceilings, each_pulsar).any(axis=1)
        if doubtful.any():
            for ours, careful in zip(terms, engine.pair_terms(rows[doubtful]), strict=True):
                ours[doubtful] = careful
        return terms
