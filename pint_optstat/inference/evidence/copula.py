"""A density that is learnt from draws, and can be drawn from: histograms joined by a normal copula."""

import numpy as np
from scipy.special import ndtr, ndtri

from ...support.types import Array

_TAILS = np.array([0.002, 0.01, 0.03])
_UNIFORM_SHARE = 0.1  # of the whole density, so that it is nowhere far below the prior


class Copula:
    """`points` are (draws, parameters), and `bounds` has each parameter's."""

    def __init__(self, points: Array, bounds: Array) -> None:
        self.bounds, count = bounds, points.shape[1]
        levels = np.concatenate([_TAILS, np.linspace(0.08, 0.92, 8), 1 - _TAILS[::-1]])
        self.levels = np.concatenate([[0], levels, [1]])
        # The second term keeps edges apart where a chain has stood still.
        inner = 0.999 * np.quantile(points, levels, axis=0) + 0.001 * (
            bounds[:, 0] + np.outer(levels, np.ptp(bounds, axis=1))
        )
        self.edges = np.vstack([bounds[:, 0], inner, bounds[:, 1]]).T
        scores = self._scores(points)
        correlation = np.atleast_2d(np.nan_to_num(np.corrcoef(scores.T))) if count > 1 else np.eye(count)
        shrinkage = min(0.02 + count / len(points), 1)
        self.root = np.linalg.cholesky(
            (1 - shrinkage) * (correlation - np.diag(correlation.diagonal() - 1)) + shrinkage * np.eye(count)
        )

    def _scores(self, points: Array) -> Array:
        shares = np.empty(points.shape)
        for index, edges in enumerate(self.edges):
            shares[:, index] = np.interp(points[:, index], edges, self.levels)
        return ndtri(shares.clip(1e-12, 1 - 1e-12))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        points = ndtr(rng.standard_normal((count, len(self.root))) @ self.root.T)
        for index, edges in enumerate(self.edges):
            points[:, index] = np.interp(points[:, index], self.levels, edges)
        return np.where(
            rng.random((count, 1)) < _UNIFORM_SHARE,
            rng.uniform(self.bounds[:, 0], self.bounds[:, 1], points.shape),
            points,
        )

    def log_density(self, points: Array) -> Array:
        scores = self._scores(points)
        chi2_if_independent = np.sum(scores**2, axis=1)
        chi2 = np.sum(np.linalg.solve(self.root, scores.T) ** 2, axis=0)
        total = (chi2_if_independent - chi2) / 2
        for values, edges in zip(points.T, self.edges, strict=True):
            bins = (np.searchsorted(edges, values) - 1).clip(0, len(edges) - 2)
            total += np.log(np.diff(self.levels) / np.diff(edges))[bins]
        total += np.log(1 - _UNIFORM_SHARE) - np.log(self.root.diagonal()).sum()
        return np.logaddexp(total, np.log(_UNIFORM_SHARE) - np.log(np.ptp(self.bounds, axis=1)).sum())
