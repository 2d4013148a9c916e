"""Proposals for a binary's frequency and place, from the Fe statistic of its Earth term (Ellis et al. 2012)."""

import numpy as np

from ...data import sky
from ...support.types import Array
from .geometry import Geometry
from .prior import DEC, FREQUENCY, RA, SourcePrior
from .waveform import Whitening

_SKY_CELLS = (16, 8)
_CELLS_A_CYCLE, _FEWEST_FREQUENCIES, _MOST_FREQUENCIES = 2, 8, 1000
_HIGHEST_FE = 12.0  # a louder peak is biased by the pulsar terms, so the map is flattened to this height
_UNIFORM_SHARE = 0.5


class FeMap:
    """A density over the unit cube's axes of frequency and place, in cells. Half of it is uniform.

    Args:
        geometry: the nodes, and the pulsars' places.
        whitening: the noise and the data.
        prior: which says what a point of the cube is.
    """

    def __init__(self, geometry: Geometry, whitening: Whitening, prior: SourcePrior) -> None:
        self.cells = np.array([_frequency_count(prior, geometry.span), *_SKY_CELLS])
        centres = [(np.arange(count) + 0.5) / count for count in self.cells]
        points = np.zeros((self.cells[0], 8))
        points[:, FREQUENCY] = centres[0]
        X, Z = _sinusoids(geometry, whitening, prior.source(points).frequency)
        self.loudest = float(np.sqrt(np.max(_explained(X, Z))))
        """The highest S/N of a sinusoid in any one pulsar."""

        points = np.zeros((*_SKY_CELLS, 8))
        points[..., RA], points[..., DEC] = centres[1][:, None], centres[2]
        places = prior.source(points.reshape(-1, 8))
        fe = _fe(X, Z, sky.wave_responses(geometry.positions, places.ra, places.dec)).ravel()
        flattening = _HIGHEST_FE / max(fe.max(), _HIGHEST_FE)
        weights = np.exp(flattening * (fe - fe.max()))
        self.masses = (1 - _UNIFORM_SHARE) * weights / weights.sum() + _UNIFORM_SHARE / len(weights)
        self._cumulative = self.masses.cumsum()

    def draw(self, rng: np.random.Generator) -> Array:
        """A point, whose other axes are uniform."""
        index = min(int(self._cumulative.searchsorted(rng.random())), len(self.masses) - 1)
        point = rng.random(8)
        point[:3] = (point[:3] + np.unravel_index(index, self.cells)) / self.cells
        return point

    def log_density(self, point: Array) -> float:
        """Up to a constant."""
        cell = np.minimum((point[:3] * self.cells).astype(int), self.cells - 1)
        return float(np.log(self.masses.reshape(self.cells)[tuple(cell)]))


def _frequency_count(prior: SourcePrior, span: float) -> int:
    """The cells are even in ln f, so the highest frequency sets their width."""
    cycles = np.log(10) * np.ptp(prior.ranges["log10_frequency"]) * prior.highest_frequency * span
    return len(prior.frequencies) or int(np.clip(_CELLS_A_CYCLE * cycles, _FEWEST_FREQUENCIES, _MOST_FREQUENCIES))


def _sinusoids(geometry: Geometry, whitening: Whitening, frequencies: Array) -> tuple[Array, Array]:
    """By pulsar and frequency, the products X of a cosine and a sine with the data, and Z with each other."""
    phases = 2 * np.pi * np.outer(frequencies, geometry.nodes)
    whitened = whitening(np.stack([np.cos(phases), np.sin(phases)], axis=1)[None])
    return np.vecdot(whitened, whitening.data[:, None, None]), whitened @ whitened.swapaxes(2, 3)


def _fe(X: Array, Z: Array, responses: Array) -> Array:
    """By frequency and place. Its four amplitudes are those of a cosine and a sine in each polarisation."""
    frequencies, places = X.shape[1], responses.shape[2]
    with_data = np.einsum("aps,pfi->fsai", responses, X)
    with_each_other = np.einsum("abps,pfij->fsaibj", responses[:, None] * responses, Z, optimize=True)
    return _explained(with_data.reshape(frequencies, places, 4), with_each_other.reshape(frequencies, places, 4, 4)) / 2


def _explained(X: Array, Z: Array) -> Array:
    """The χ² that the best fit of some columns removes."""
    ridge = 1e-9 * np.abs(Z).max() * np.eye(Z.shape[-1])
    return np.vecdot(X, np.linalg.solve(Z + ridge, X[..., None])[..., 0])
