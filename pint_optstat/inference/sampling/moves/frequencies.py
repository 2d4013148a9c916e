"""A free spectrum's part in the ensemble move: one frequency at a time, with its whole signal integrated out.

The other frequencies keep their Earth terms, and have their pulsar terms integrated out. Were this frequency's Earth
term held too, a bin could seldom jump between holding a signal and holding none.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.linalg import lapack

from ....engine.batched.gram import CORNER, factor_stack
from ....support.types import Array
from ...posterior.earth_term import EarthTerm
from .pulsar_blocks import MovingBlock

_JUMPS, _CHEAP_JUMPS = 3, 8
_UNIT = np.eye(2)


def _inverse(matrices: Array) -> Array:
    """Of symmetric 2 × 2 matrices."""
    determinants = matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] * matrices[:, 1, 0]
    return matrices[:, ::-1, ::-1] * [[1, -1], [-1, 1]] / determinants[:, None, None]


class _Uncorrelated:
    """One frequency's likelihood, from each pulsar's Gram matrix and data on its sine and cosine."""

    jumps = _CHEAP_JUMPS

    def __init__(self, earth: EarthTerm, grams: Array, data: Array) -> None:
        levels, directions = np.linalg.eigh(grams)
        self.levels, self.squares = levels.clip(0).ravel(), (data[:, None] @ directions).ravel() ** 2

    def log_ratios(self, powers: Array) -> Array:
        gains = 1 + np.outer(powers, self.levels)
        return np.sum(np.outer(powers, self.squares) / gains - np.log(gains), axis=1) / 2

    def earth_term(self, power: float, rng: np.random.Generator) -> Array | float:
        return 0.0


class _Correlated:
    """The same with the pattern, in whose eigenvectors the coefficients have independent priors."""

    jumps = _JUMPS

    def __init__(self, earth: EarthTerm, grams: Array, data: Array) -> None:
        self.earth, root = earth, earth.directions * np.sqrt(earth.levels)
        halves = slice(root.shape[1]), slice(root.shape[1], -1)
        self.gram = gram = np.full((2 * root.shape[1] + 1,) * 2, CORNER)
        for first, second in ((0, 0), (0, 1), (1, 1)):
            block = (root.T * grams[:, first, second]) @ root
            gram[halves[first], halves[second]] = gram[halves[second], halves[first]] = block
        gram[-1, :-1] = gram[:-1, -1] = (data.T @ root).ravel()

    def log_ratios(self, powers: Array) -> Array:
        stack = np.repeat(self.gram[None], len(powers), axis=0)
        return np.nan_to_num(factor_stack(stack, np.outer(powers, np.ones(len(self.gram) - 1))), nan=-np.inf)

    def earth_term(self, power: float, rng: np.random.Generator) -> Array | float:
        """A draw of the whole signal, and then of the Earth's part in it: (pulsars, 2)."""
        earth, size, stack = self.earth, len(self.gram) - 1, self.gram[None].copy()
        factor_stack(stack, np.full((1, size), power))
        whole = lapack.dtrtrs(stack[0, :-1, :-1], stack[0, :-1, -1] + rng.standard_normal(size))[0].reshape(2, -1)
        shares = 1 - earth.share / earth.levels
        scatter = np.sqrt(power * earth.share * shares) * rng.standard_normal(whole.shape)
        return earth.directions @ (shares * np.sqrt(earth.levels) * whole + scatter).T


def move_frequencies(
    common: MovingBlock, earth: EarthTerm, grams: Array, state: Array, rng: np.random.Generator
) -> None:
    """Update each log10 ρ in `state`, and the Earth term with it. `grams` are of each pulsar's common columns."""
    values, share = state[common.place], earth.share
    X, Z = earth.filtered(grams, values)
    if earth.exists:
        earth.renew(X, Z, rng)
        X = X - (Z @ earth.whitened[..., None])[..., 0]
    for index, move in enumerate(common.moves):
        # All is in units of the √φ that the sweep began with. X and Z keep only the frequencies still to come.
        own, before, held = Z[:, :2, :2], values[index], earth.whitened[:, 2 * index : 2 * index + 2]
        undone = _inverse(_UNIT - share * own)
        data = (undone @ (X[:, :2] + (own @ held[..., None])[..., 0])[..., None])[..., 0]
        likelihood = (_Correlated if earth.exists else _Uncorrelated)(earth, undone @ own, data)
        values[:] = move(values, partial(_log_posteriors, common, likelihood, index, before), likelihood.jumps, rng)
        power = 100.0 ** (values[index] - before)
        drawn = likelihood.earth_term(power, rng)
        X = X - (Z[:, :, :2] @ (drawn - held)[..., None])[..., 0]
        held[:] = drawn / np.sqrt(power)
        change = share * (power - 1)
        pulled = Z[:, 2:, :2] @ (change * _inverse(_UNIT + change * own))
        X, Z = X[:, 2:] - (pulled @ X[:, :2, None])[..., 0], Z[:, 2:, 2:] - pulled @ Z[:, :2, 2:]


def _log_posteriors(
    common: MovingBlock, likelihood: _Correlated | _Uncorrelated, index: int, before: float, trials: Array
) -> Array:
    return likelihood.log_ratios(100.0 ** (trials[:, index] - before)) + common.log_prior(trials)
