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
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    adjugates = matrices[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
    return adjugates / (a * d - b * c)[:, None, None]


def _times(matrices: Array, vectors: Array) -> Array:
    """Each pulsar's matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


class _Uncorrelated:
    """One frequency's likelihood, from each pulsar's Gram matrix and data on its sine and cosine."""

    jumps = _CHEAP_JUMPS

    def __init__(self, earth: EarthTerm, grams: Array, data: Array) -> None:
        levels, directions = np.linalg.eigh(grams)
        self.levels = levels.clip(0).ravel()
        self.squares = (data[:, None] @ directions).ravel() ** 2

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
        variances = np.outer(powers, np.ones(len(self.gram) - 1))
        return np.nan_to_num(factor_stack(stack, variances), nan=-np.inf)

    def earth_term(self, power: float, rng: np.random.Generator) -> Array | float:
        """A draw of the whole signal, and then of the Earth's part in it: (pulsars, 2)."""
        earth, size, stack = self.earth, len(self.gram) - 1, self.gram[None].copy()
        factor_stack(stack, np.full((1, size), power))
        root, whitened_mean = stack[0, :-1, :-1], stack[0, :-1, -1]
        whole = lapack.dtrtrs(root, whitened_mean + rng.standard_normal(size))[0].reshape(2, -1)
        shares = 1 - earth.share / earth.levels  # the Earth term's, in each of the pattern's eigenvectors
        scatter = np.sqrt(power * earth.share * shares) * rng.standard_normal(whole.shape)
        return earth.directions @ (shares * np.sqrt(earth.levels) * whole + scatter).T


def move_frequencies(
    common: MovingBlock, earth: EarthTerm, grams: Array, state: Array, rng: np.random.Generator
) -> None:
    """Update each log10 ρ in turn.

    Args:
        common: the free spectrum, with a move for each frequency.
        earth: its Earth term, which is drawn anew.
        grams: of each pulsar's common columns and data, with its own processes as noise.
        state: the walker's, which is changed.
        rng: its random numbers.
    """
    values = state[common.place]
    # All is in units of the √φ that the sweep began with. X and Z keep only the frequencies still to come.
    X, Z = earth.filtered(grams, values)
    if earth.exists:
        earth.renew(X, Z, rng)
        X = X - _times(Z, earth.whitened)
    for index, move in enumerate(common.moves):
        before, earth_term = values[index], earth.whitened[:, 2 * index : 2 * index + 2]
        own_X, own_Z = X[:, :2], Z[:, :2, :2]

        # Put this frequency's Earth term back into the data, and take its pulsar term out of the noise.
        undone = _inverse(_UNIT - earth.share * own_Z)
        data = _times(undone, own_X + _times(own_Z, earth_term))
        likelihood = (_Correlated if earth.exists else _Uncorrelated)(earth, undone @ own_Z, data)
        values[:] = move(values, partial(_log_posteriors, common, likelihood, index, before), likelihood.jumps, rng)

        # Take a new Earth term off the data.
        power = 100.0 ** (values[index] - before)
        drawn = likelihood.earth_term(power, rng)
        X = X - _times(Z[:, :, :2], drawn - earth_term)
        earth_term[:] = drawn / np.sqrt(power)

        # Give the noise the new pulsar term, by the Woodbury identity.
        change = earth.share * (power - 1)
        pulled = Z[:, 2:, :2] @ (change * _inverse(_UNIT + change * own_Z))
        X = X[:, 2:] - _times(pulled, X[:, :2])
        Z = Z[:, 2:, 2:] - pulled @ Z[:, :2, 2:]


def _log_posteriors(
    common: MovingBlock, likelihood: _Correlated | _Uncorrelated, index: int, before: float, trials: Array
) -> Array:
    return likelihood.log_ratios(100.0 ** (trials[:, index] - before)) + common.log_prior(trials)
