"""A density for a loud binary that is learnt from draws, and can be drawn from.

In its strain and angles the posterior is a curved ridge that wraps round. In the amplitudes of the two circular
polarisations it is a blob, and at their fourth root the prior is flat too (Whelan et al., arXiv:1311.0065). There a
few Student's t follow its modes on the sky.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri, softmax

from ...support.types import Array
from .prior import INCLINATION, PHASE, POLARISATION, RA, SHAPE, SIZE, SourcePrior

_FREEDOM = 8  # of Student's t
_POINTS_A_PART, _MOST_PARTS, _ROUNDS = 60, 32, 8
_PRIOR_POINTS = 6  # the weight that pulls a part's spread toward the mean of all parts'
_WIDENING, _WIDE_SHARE = 1.15, 0.05  # a factor on variances; and the weight of one part that covers all the points
_NO_NEARER = 1e-12  # to the cube's faces


class Chart:
    """Coordinates for the unit cube that suit these points."""

    def __init__(self, prior: SourcePrior, points: Array) -> None:
        self.decades, self.usual_size = prior.decades_of_strain or 1.0, float(np.median(points[:, SIZE]))
        self.seam = 0.0
        """Where the circle of right ascension is cut."""
        if prior.goes_round_the_sky:
            ordered = np.sort(points[:, RA])
            gaps = np.diff(ordered, append=ordered[0] + 1)
            self.seam = float(ordered[gaps.argmax()] + gaps.max() / 2)

    def coordinates(self, points: Array) -> tuple[Array, Array]:
        """Of rows of points; and ln of the volume there that a unit volume of the cube takes."""
        shape = points[:, SHAPE].copy()
        shape[:, RA] = (shape[:, RA] - self.seam) % 1
        scores = ndtri(shape.clip(_NO_NEARER, 1 - _NO_NEARER))
        log_volume_of_shape = np.sum(scores**2 + np.log(2 * np.pi), axis=1) / 2

        strain = 10 ** (self.decades * (points[:, SIZE] - self.usual_size))
        cos_inclination = 2 * points[:, INCLINATION, None].clip(0, 1) - 1
        hands = np.array([1, -1])  # left and right
        sizes = strain[:, None] * (1 + hands * cos_inclination) ** 2
        angles = 2 * np.pi * points[:, PHASE, None] + hands * np.pi * points[:, POLARISATION, None]
        circular = sizes**0.25 * np.exp(1j * angles)
        log_volume_of_amplitude = np.log(2 * np.pi**2 * np.log(10) * abs(self.decades) * strain)
        return np.hstack([scores, circular.real, circular.imag]), log_volume_of_shape + log_volume_of_amplitude

    def points(self, coordinates: Array) -> Array:
        """The inverse. A strain may lie outside the cube."""
        points = np.empty(coordinates.shape)
        points[:, SHAPE] = ndtr(coordinates[:, SHAPE])
        points[:, RA] = (points[:, RA] + self.seam) % 1
        circular = coordinates[:, 4:6] + 1j * coordinates[:, 6:]
        left, right = np.abs(circular.T) ** 2
        left_angle, right_angle = np.angle(circular.T)
        points[:, SIZE] = self.usual_size + 2 * np.log10((left + right) / 2) / self.decades
        points[:, INCLINATION] = left / (left + right)
        points[:, POLARISATION] = (left_angle - right_angle) / (2 * np.pi) % 1
        points[:, PHASE] = (left_angle / np.pi - points[:, POLARISATION]) / 2 % 1
        return points


class Mixture:
    """A density over the unit cube.

    Args:
        prior: which says what a point of the cube is.
        points: rows in the cube, to learn from.
        priors_share: of it that is the prior itself, by which a chain passes between a faint source and none.
    """

    def __init__(self, prior: SourcePrior, points: Array, priors_share: float = 0.0) -> None:
        self.chart, self.priors_share = Chart(prior, points), priors_share
        rows = self.chart.coordinates(points)[0]
        whole = np.cov(rows.T) + 1e-12 * np.eye(8)
        memberships = _nearest_of_spread_centres(rows @ np.linalg.inv(np.linalg.cholesky(whole)).T)
        for _ in range(_ROUNDS):  # expectation and maximisation
            shares, centres, spreads = _moments(rows, memberships)
            self._settle(shares, centres, spreads + 1e-6 * whole)
            memberships = softmax(self._log_parts(rows), axis=1)
        self._settle(
            np.append((1 - _WIDE_SHARE) * shares, _WIDE_SHARE),
            np.vstack([centres, rows.mean(axis=0)]),
            _WIDENING * np.concatenate([spreads + 1e-6 * whole, whole[None]]),
        )

    def _settle(self, shares: Array, centres: Array, spreads: Array) -> None:
        self.shares, self.centres = shares / shares.sum(), centres
        self.roots = np.linalg.cholesky(spreads * (_FREEDOM - 1) / _FREEDOM)
        self._inverse_roots = np.linalg.inv(self.roots)
        peak = math.lgamma(_FREEDOM / 2 + 4) - math.lgamma(_FREEDOM / 2) - 4 * math.log(_FREEDOM * math.pi)
        log_widths = np.log(self.roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        self._log_heights = peak + np.log(self.shares) - log_widths

    def _log_parts(self, rows: Array) -> Array:
        offsets = (rows - self.centres[:, None]) @ self._inverse_roots.swapaxes(1, 2)
        return self._log_heights - (_FREEDOM / 2 + 4) * np.log1p(np.sum(offsets**2, axis=2).T / _FREEDOM)

    def log_density(self, points: Array) -> Array:
        rows, log_volumes = self.chart.coordinates(points)
        learnt = logsumexp(self._log_parts(rows), axis=1) + log_volumes + np.log1p(-self.priors_share)
        return np.logaddexp(learnt, np.log(self.priors_share)) if self.priors_share else learnt

    def _scatter(self, parts: Array, rng: np.random.Generator) -> Array:
        return (self.roots[parts] @ rng.standard_normal((len(parts), 8, 1)))[..., 0]

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        parts = self.shares.cumsum().searchsorted(rng.random(count)).clip(max=len(self.shares) - 1)
        widenings = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        points = self.chart.points(self.centres[parts] + self._scatter(parts, rng) * widenings)
        if self.priors_share:
            points = np.where(rng.random((count, 1)) < self.priors_share, rng.random(points.shape), points)
        return points

    def stepped(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Each point moved at random, by the spread of any one part; and ln of the odds that go with the step."""
        rows, before = self.chart.coordinates(points)
        parts = rng.integers(len(self.shares), size=len(rows))
        scales = 10 ** rng.uniform(-1, 0, (len(rows), 1))
        moved = self.chart.points(rows + scales * self._scatter(parts, rng))
        return moved, before - self.chart.coordinates(moved)[1]


def _nearest_of_spread_centres(rows: Array) -> Array:
    """Memberships to start from. Each centre is the row farthest from the earlier ones, so no lone mode is missed."""
    count = int(np.clip(len(np.unique(rows[:, 0])) // _POINTS_A_PART, 1, _MOST_PARTS))

    def gaps_from(centre: Array) -> Array:
        return np.sum((rows - centre) ** 2, axis=1)

    gaps = [gaps_from(rows[gaps_from(rows.mean(axis=0)).argmin()])]
    for index in range(1, count):
        nearest = np.min(gaps, axis=0)
        # Every other one is at the middle distance instead, or the bulk would be left to one part.
        centre = nearest.argmax() if index % 2 else nearest.argsort()[len(rows) // 2]
        gaps.append(gaps_from(rows[centre]))
    return np.eye(count)[np.argmin(gaps, axis=0)]


def _moments(rows: Array, memberships: Array) -> tuple[Array, Array, Array]:
    """Each part's weight, centre and covariance."""
    sizes = memberships.sum(axis=0) + 1e-9
    centres = memberships.T @ rows / sizes[:, None]
    offsets = rows - centres[:, None]
    scatters = (offsets * memberships.T[..., None]).swapaxes(1, 2) @ offsets
    usual = scatters.sum(axis=0) / len(rows)
    return sizes + 1, centres, (scatters + _PRIOR_POINTS * usual) / (sizes + _PRIOR_POINTS)[:, None, None]
