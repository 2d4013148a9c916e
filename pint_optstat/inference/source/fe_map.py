"""Proposals for a binary's frequency and place, from the Fe statistic of its Earth term."""

import numpy as np

from ...data import sky
from ...support.types import Array
from .geometry import Geometry
from .prior import DEC, FREQUENCY, RA, SourcePrior

_SKY_CELLS = (16, 8)


class FeMap:
    """A density over the unit cube's first three axes, of which a half is uniform."""

    def __init__(self, geometry: Geometry, grams: Array, prior: SourcePrior) -> None:
        cycles = np.log(10) * np.ptp(prior.ranges["log10_frequency"]) * prior.highest_frequency * geometry.span
        self.cells = np.array([len(prior.frequencies) or int(np.clip(2 * cycles, 8, 1000)), *_SKY_CELLS])
        centres = [(np.arange(count) + 0.5) / count for count in self.cells]
        points, places = np.zeros((self.cells[0], 8)), np.zeros((*_SKY_CELLS, 8))
        points[:, FREQUENCY], places[..., RA], places[..., DEC] = centres[0], centres[1][:, None], centres[2]
        angles = 2 * np.pi * np.outer(prior.source(points).frequency, geometry.nodes)
        waves, there = np.stack([np.cos(angles), np.sin(angles)], axis=1), prior.source(places.reshape(-1, 8))
        weighted = (waves.reshape(-1, len(geometry.nodes)) @ grams[:, :-1]).reshape(len(grams), len(waves), 2, -1)
        X, Z = weighted[..., -1], weighted[..., :-1] @ waves.swapaxes(1, 2)
        self.loudest = float(np.sqrt(np.max(_explained(X, Z))))
        """The highest S/N of a sinusoid in any one pulsar."""
        responses = sky.wave_responses(geometry.positions, there.ra, there.dec)
        pairs = responses[:, None] * responses
        products = np.einsum("abps,pfij->fsaibj", pairs, Z, optimize=True).reshape(len(waves), -1, 4, 4)
        fe = _explained(np.einsum("aps,pfi->fsai", responses, X).reshape(len(waves), -1, 4), products) / 2
        masses = np.exp(
            (fe - fe.max()) * min(1.0, 12 / max(fe.max(), 1e-9))
        ).ravel()  # a loud peak is biased, so widen it
        self.masses = masses / masses.sum() / 2 + 0.5 / len(masses)

    def draw(self, rng: np.random.Generator) -> Array:
        cell = np.unravel_index(rng.choice(len(self.masses), p=self.masses), self.cells)
        point = rng.random(8)
        point[:3] = (point[:3] + cell) / self.cells
        return point

    def log_density(self, point: Array) -> float:
        cell = np.minimum((point[:3] * self.cells).astype(int), self.cells - 1)
        return float(np.log(self.masses.reshape(self.cells)[tuple(cell)]))


def _explained(X: Array, Z: Array) -> Array:
    ridge = 1e-9 * np.abs(Z).max() * np.eye(Z.shape[-1])
    return np.sum(X * np.linalg.solve(Z + ridge, X[..., None])[..., 0], axis=-1)
