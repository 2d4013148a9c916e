"""The moves of one binary under one noise. Each is accepted on the posterior itself."""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp

from ...support.seeds import drawn_by_weight
from ...support.types import Array
from ..evidence.copula import Copula
from .fe_map import FeMap
from .geometry import Geometry
from .mixture import Mixture
from .prior import AMPLITUDE, SIZE, SourcePrior
from .waveform import Shapes, Whitening

_TRIES = 24  # amplitudes, for a shape from the Fe map
_SHARE_OF_FE_JUMPS = 0.2  # of the sweeps, where a source stands out
_HOPELESS = 30.0  # in ln L below the present point
_SHARES_OF_A_DIFFERENCE = (1.0, 0.6, 0.3, 0.1)
_MOST_JUMPS, _FEWEST_JUMPS, _JUMPS_TIMES_PULSARS = 24, 4, 240  # at once; a small array's time goes on overheads


class Walker:
    """`point` is where it is, and `gains` is what that adds to each pulsar's ln L.

    Args:
        geometry: the nodes, and the pulsars' places and distances.
        whitening: the noise and the data.
        prior: of the binary.
        point: to start from, in the prior's unit cube.
        rng: its random numbers.
    """

    def __init__(
        self, geometry: Geometry, whitening: Whitening, prior: SourcePrior, point: Array, rng: np.random.Generator
    ) -> None:
        self.geometry, self.whitening, self.prior, self.point, self.rng = geometry, whitening, prior, point, rng
        self._shape: Shapes | None = None
        self.gains = self.shape.gains(prior.source(point[None]))[0]

    @property
    def shape(self) -> Shapes:
        """The present one."""
        self._shape = self._shape or self._shapes(self.point[None])
        return self._shape

    def _shapes(self, points: Array) -> Shapes:
        return Shapes(self.geometry, self.whitening, self.prior.source(points))

    def _gains(self, shapes: Shapes, points: Array) -> Array:
        return shapes.gains(self.prior.source(points), self.gains.sum() - _HOPELESS)

    def _offer(self, point: Array, log_odds: float = 0.0, *, keeps_shape: bool = False) -> None:
        """Accept or refuse a Metropolis proposal, whose densities are in the ratio `log_odds`."""
        if 0 <= point.min() <= point.max() <= 1 and (keeps_shape or self.prior.allows(point)):
            shape = self.shape if keeps_shape else self._shapes(point[None])
            gains = self._gains(shape, point[None])[0]
            if gains.sum() - self.gains.sum() + log_odds > -self.rng.exponential():
                self.point, self._shape, self.gains = point, shape, gains

    def _tries(self, shape: Shapes, point: Array) -> tuple[Array, Array]:
        """This point and others of its shape, with amplitudes from the prior; and their gains."""
        points = np.tile(point, (_TRIES, 1))
        points[1:, AMPLITUDE] = self.rng.random((_TRIES - 1, 4))
        return points, self._gains(shape, points[:, None])[:, 0]

    def jump_by_fe(self, fe: FeMap) -> None:
        """To a shape from the Fe map, weighed by many amplitudes at once (Liu, Liang and Wong 2000)."""
        points, gains = self._tries(self.shape, self.point)
        if self.prior.allows(point := fe.draw(self.rng)):
            others, other_gains = self._tries(shape := self._shapes(point[None]), point)
            odds = logsumexp(other_gains.sum(axis=1)) - logsumexp(gains.sum(axis=1))
            if odds + fe.log_density(self.point) - fe.log_density(point) > -self.rng.exponential():
                points, gains, self._shape = others, other_gains, shape
        row = drawn_by_weight(gains.sum(axis=1), self.rng)
        self.point, self.gains = points[row], gains[row]

    def jump_by(self, learnt: Copula | Mixture, count: int) -> None:
        """To one of so many draws from a learnt density, or nowhere, each by its importance weight."""
        points = learnt.draw(count, self.rng)
        if len(points := points[self.prior.allows(points)]):
            gains = np.vstack([self.gains, self._gains(self._shapes(points), points)])
            points = np.vstack([self.point, points])
            if row := drawn_by_weight(gains.sum(axis=1) - learnt.log_density(points), self.rng):
                self.point, self._shape, self.gains = points[row], None, gains[row]

    def _step(self, history: Array, *, keeps_shape: bool) -> None:
        """By a share of the difference of two earlier points (ter Braak and Vrugt 2008), or at random on any scale."""
        first, second = history[self.rng.integers(len(history), size=2)]
        change = (first - second) * _SHARES_OF_A_DIFFERENCE[self.rng.integers(4)]
        if self.rng.random() < 0.25:
            change = 10 ** self.rng.uniform(-3.5, -0.5) * self.rng.standard_normal(8)
            change *= self.rng.random(8) < 0.4  # along a few axes alone
        change[: SIZE * keeps_shape] = 0
        self._offer(self.prior.wrapped(self.point + change), keeps_shape=keeps_shape)

    def sweep(self, fe: FeMap, history: Array, learnt: Copula | Mixture | None) -> None:
        """A `Mixture` is for a source that stands out. `history` holds earlier points."""
        if isinstance(learnt, Mixture):
            if self.rng.random() < _SHARE_OF_FE_JUMPS + learnt.priors_share:
                self.jump_by_fe(fe)
            self.jump_by(learnt, int(np.clip(_JUMPS_TIMES_PULSARS // len(self.gains), _FEWEST_JUMPS, _MOST_JUMPS)))
            for _ in range(2):
                (point,), (log_odds,) = learnt.stepped(self.point[None], self.rng)
                self._offer(point, log_odds)
            return
        self.jump_by_fe(fe)
        if learnt:
            self.jump_by(learnt, 2)
        for keeps_shape in (False, True, True, False, True, True):
            self._step(history, keeps_shape=keeps_shape)
