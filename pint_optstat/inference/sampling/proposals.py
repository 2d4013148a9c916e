"""Metropolis proposals for a few parameters of one process, learnt from a pilot run."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable

import numpy as np

from ...support.types import Array

_PRIOR_SHARE = 0.05
_RARE_SHARE = 0.12
_FREEDOM = 4  # of Student's t. A walker that strays into the thin tail of a Gaussian stays there
_POINTS_PER_CLUSTER = 50
_MOST_CLUSTERS = 6
# The weight of the whole pilot beside its clusters, and a factor on their variances. With many parameters a pilot
# leaves the ends of a ridge bare, and a walker that gets there stays for long.
_FEW_PARAMETERS, _MANY_PARAMETERS = (0.15, 1.0), (0.5, 1.4)
_STEP_SCALES = np.array([0.1, 0.3, 1.0, 1.0, 2.5])


def _peak_of_t(dimensions: int) -> float:
    """The density of a unit Student's t at its centre."""
    ratio = math.gamma((_FREEDOM + dimensions) / 2) / math.gamma(_FREEDOM / 2)
    return ratio / (_FREEDOM * math.pi) ** (dimensions / 2)


def _clusters(points: Array, spread: Array) -> list[Array]:
    """By k-means in units of their spread, from seeds that are evenly ranked in the first parameter."""
    from scipy.cluster.vq import kmeans2

    scaled = np.linalg.solve(np.linalg.cholesky(spread), points.T).T
    count = int(np.clip(len(points) // _POINTS_PER_CLUSTER, 1, _MOST_CLUSTERS))
    ranks = (2 * np.arange(count) + 1) * len(points) // (2 * count)
    seeds = scaled[np.argsort(points[:, 0])[ranks]]
    with warnings.catch_warnings(action="ignore"):  # an empty cluster is simply not used
        labels = kmeans2(scaled, seeds, minit="matrix")[1]
    return [points[labels == label] for label in np.unique(labels)]


class Proposal:
    """A step from where the walker is, and then jumps from a fixed mixture: Student's t on the pilot's clusters,
    and the prior, which keeps every region within reach. Jumps do not depend on the walker, so all are weighed at once.

    Args:
        places: of the parameters that it moves, among the process's values.
        bounds: the lowest and highest value of each.
        steps: the usual error of each, for the steps before any pilot.
        pilot: draws of all the process's values, a row each. Without them the jumps are from the prior alone.
        rare: rows likewise, which mark a region that the pilot may have missed.
    """

    def __init__(
        self, places: Array, bounds: Array, steps: Array, pilot: Array | None = None, rare: Array | None = None
    ) -> None:
        self.places, self.bounds, self.steps = places, bounds, steps
        self.lower, self.width = bounds[:, 0], np.ptp(bounds, axis=1)
        self.shares, self.centres = np.empty(0), np.empty((0, len(places)))
        self.roots = np.diag(steps)[None]
        """Of each part's covariance. The last is that of the steps."""
        if pilot is not None:
            self._learn(pilot[:, places])
            if rare is not None:
                self._cover(rare[:, places])
        self.cumulative = np.cumsum(self.shares)
        self.inverse_roots = np.linalg.inv(self.roots[: len(self.shares)])
        self.heights = _peak_of_t(len(places)) * self.shares * np.abs(np.linalg.det(self.inverse_roots))
        self.floor = (1 - self.shares.sum()) / self.width.prod()

    def _spread_of(self, points: Array) -> Array:
        """Their covariance, with a little added in case they have not moved."""
        return np.atleast_2d(np.cov(points.T)) + np.diag((0.02 * self.steps) ** 2)

    def _learn(self, points: Array) -> None:
        """A part for each cluster of the points, and a last one for them all."""
        spread = self._spread_of(points)
        clusters = _clusters(points, spread)
        whole_share, widening = _MANY_PARAMETERS if len(self.places) > 2 else _FEW_PARAMETERS
        sizes = np.array([*map(len, clusters), whole_share * len(points)])
        self.shares = (1 - _PRIOR_SHARE) * sizes / sizes.sum()
        self.centres = np.array([each.mean(axis=0) for each in (*clusters, points)])
        spreads = []
        for cluster, centre in zip(clusters, self.centres, strict=False):
            scatter = (cluster - centre).T @ (cluster - centre)
            spreads.append(widening * ((scatter + 2 * spread) / (len(cluster) + 1)))  # a small one leans on the whole
        self.roots = np.linalg.cholesky([*spreads, 1.5 * spread])

    def _cover(self, points: Array) -> None:
        """Add a part about these points."""
        self.shares = np.append(_RARE_SHARE, self.shares * (1 - _RARE_SHARE / self.shares.sum()))
        self.centres = np.vstack([points.mean(axis=0), self.centres])
        self.roots = np.vstack([np.linalg.cholesky(self._spread_of(points))[None], self.roots])

    def learnt(self, pilot: Array, rare: Array | None = None) -> Proposal:
        """For the same parameters, from these draws."""
        return Proposal(self.places, self.bounds, self.steps, pilot, rare)

    @property
    def is_learnt(self) -> bool:
        """Whether its jumps follow a pilot run, and not the prior alone."""
        return len(self.shares) > 0

    def allows(self, points: Array) -> Array:
        """Whether each row lies inside the prior."""
        return np.all((points >= self.lower) & (points <= self.bounds[:, 1]), axis=1)

    def jump(self, rng: np.random.Generator) -> Array:
        """One draw from the mixture."""
        part = int(self.cumulative.searchsorted(rng.random()))
        if part == len(self.shares):
            return self.lower + self.width * rng.random(len(self.places))
        widening = math.sqrt(_FREEDOM / rng.chisquare(_FREEDOM))
        return self.centres[part] + self.roots[part] @ rng.standard_normal(len(self.places)) * widening

    def jumps(self, rng: np.random.Generator, count: int) -> Array:
        """Many such draws, for little more than the cost of one."""
        size = count, len(self.places)
        parts = self.cumulative.searchsorted(rng.random(count))
        points = self.lower + self.width * rng.random(size)
        offsets = rng.standard_normal(size) * np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        is_learnt = parts < len(self.shares)
        parts = parts[is_learnt]
        points[is_learnt] = self.centres[parts] + np.einsum("nab,nb->na", self.roots[parts], offsets[is_learnt])
        return points

    def step(self, rng: np.random.Generator) -> Array:
        """One random step, of a size that is random too."""
        scale = _STEP_SCALES[rng.integers(len(_STEP_SCALES))] * (0.7 if self.is_learnt else 1)
        return scale * self.roots[-1] @ rng.standard_normal(len(self.places))

    def log_densities(self, points: Array) -> Array:
        """Of the mixture, at each row."""
        offsets = (self.inverse_roots @ (points[:, None] - self.centres)[..., None])[..., 0]
        shapes = (1 + (offsets**2).sum(axis=2) / _FREEDOM) ** (-(_FREEDOM + len(self.places)) / 2)
        return np.log(shapes @ self.heights + self.floor)

    def __call__(
        self, values: Array, log_posteriors: Callable[[Array], Array], jumps: int, rng: np.random.Generator
    ) -> Array:
        """The process's values after a Metropolis step, and then after each independence jump (Tierney 1994).

        Args:
            values: all of the process's, as they are now.
            log_posteriors: takes rows of those, and need be right only up to a constant.
            jumps: how many to offer.
            rng: the walker's random numbers.
        """
        here = values[self.places]
        points = np.array([here, here + self.step(rng), *(self.jump(rng) for _ in range(jumps))])
        inside = self.allows(points)
        inside[0] = True
        trials = np.repeat(values[None], len(points), axis=0)
        trials[:, self.places] = points
        heights = np.full(len(points), -np.inf)
        heights[inside] = log_posteriors(trials[inside])
        weights = (heights - self.log_densities(points)).tolist()
        log_uniforms = (-rng.exponential(size=jumps + 1)).tolist()
        chosen = int(heights[1] > heights[0] + log_uniforms[0])
        for row in range(2, len(points)):
            if weights[row] > weights[chosen] + log_uniforms[row - 1]:
                chosen = row
        return trials[chosen]
