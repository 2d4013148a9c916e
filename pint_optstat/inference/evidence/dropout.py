"""Dropout factors: the evidence with a pulsar taking part, over that without (Agazie et al., arXiv:2306.16213).

Each is one over the posterior mean of L(without) / L(with), so neither kind needs a chain of its own.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.linalg import cho_factor, lapack
from scipy.special import logsumexp

from ...support.types import Array
from ..chain import spread_rows
from ..posterior.blocks import without_first, without_last
from ..posterior.correlations import BULK_TOLERANCE, FOURIER_TOLERANCE, MOST_ROWS_IN_FULL
from ..posterior.grid import Grid
from ..posterior.posterior import Posterior, spin_noise_of
from ..sampling.diagnostics import autocorrelation_time
from .models import CommonModels

_DRAWS_FOR_COMMON, _DRAWS_FOR_CORRELATED = 200, 1000
_CELLS = (60, 14)


def common_dropout(models: CommonModels) -> tuple[Array, Array]:
    """Within the uncorrelated model: ln of each pulsar's factor for having the common process, and its error."""
    posterior, chain = models.posterior, models.uncorrelated
    states = models.states(chain)[spread_rows(len(chain), _DRAWS_FOR_COMMON)]
    return dropout_factors(posterior.over_batches(partial(_common_gains, posterior), states, "Dropout, common process"))


def correlated_dropout(models: CommonModels) -> tuple[Array, Array]:
    """Within the correlated model: the same for being correlated with the others, at the same power."""

    def gains(states: Array) -> Array:
        X, Z, _ = models.posterior.filtered(states)
        return np.array([correlation_gains(*each, models.correlations) for each in zip(X, Z, strict=True)])

    states = models.states(models.correlated)[spread_rows(len(models.correlated), _DRAWS_FOR_CORRELATED)]
    return dropout_factors(models.posterior.over_batches(gains, states, "Dropout, correlations"))


def dropout_factors(gains: Array) -> tuple[Array, Array]:
    """ln of each pulsar's factor, and its error, from what its ln L gains by taking part, by draw and pulsar."""
    log_means = logsumexp(-gains, axis=0) - np.log(len(gains))
    weights = np.exp(-gains - log_means)
    times = np.array([autocorrelation_time(each) for each in weights.T])
    return -log_means, weights.std(axis=0) * np.sqrt(times / len(gains))


def _common_gains(posterior: Posterior, states: Array) -> Array:
    """Spin noise would take the common process's place, so it is integrated out with it and without."""
    gains, common = np.empty((len(states), len(posterior.pulsars))), posterior.common
    for index, own in enumerate(posterior.own):
        spin = spin_noise_of(own)
        others, alone = own[:-1] if spin else own, None
        grid = Grid(spin.term, _CELLS) if spin else None
        for row, state in enumerate(states):
            gram = without_first(posterior.gram_at(state, index), others, state)[0]
            last = slice(-common.size - 1, None)
            gains[row, index] = common.log_ratios(gram[None, last, last], state[None, common.place])[0, 0]
            if not (spin and grid):
                continue
            priors = spin.log_prior(grid.points)
            if alone is None or others or posterior.white[index]:  # or else it is the same in every state
                spin_and_data = np.r_[: spin.size, -1]
                alone = logsumexp(grid.log_ratios(gram[np.ix_(spin_and_data, spin_and_data)]) + priors)
            beside_common = logsumexp(grid.log_ratios(without_last(gram, [common], state)) + priors)
            gains[row, index] += beside_common - alone
    return gains


def correlation_gains(X: Array, Z: Array, correlations: Array) -> Array:
    """For each pulsar, ln Λ less that with its row of the pattern zero.

    Without correlations each pulsar's data are some standard normal z. With them z has the covariance 1 + B, and one
    inverse of that gives what the others predict for every pulsar.
    """
    levels, directions = np.linalg.eigh(Z)
    faintest = BULK_TOLERANCE / 10 if X.size > MOST_ROWS_IN_FULL else FOURIER_TOLERANCE
    owners, places = np.nonzero(levels > faintest)
    gains = np.zeros(len(X))
    if not len(owners):
        return gains
    roots, directions = np.sqrt(levels[owners, places]), directions[owners, :, places]
    z = np.sum(directions * X[owners], axis=1) / roots
    rows = directions * roots[:, None]
    covariance = rows @ rows.T * correlations[owners][:, owners] + np.eye(len(z))
    root = np.tril(cho_factor(covariance, lower=True, overwrite_a=True)[0])
    inverse_root = lapack.dtrtri(root, lower=1)[0]
    weighted = (inverse_root @ z) @ inverse_root
    for pulsar, start, count in zip(*np.unique(owners, return_index=True, return_counts=True), strict=True):
        own = slice(start, start + count)
        precision = inverse_root[start:, own].T @ inverse_root[start:, own]  # of its z, given the others'
        chi2_given_others = weighted[own] @ np.linalg.solve(precision, weighted[own])
        chi2_alone = z[own] @ z[own]
        gains[pulsar] = (np.linalg.slogdet(precision)[1] - chi2_given_others + chi2_alone) / 2
    return gains
