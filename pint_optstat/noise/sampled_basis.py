"""The exact kernel on nodes at the TOAs themselves.

A loud, shallow spectrum has power far above the cadence, which no smooth basis of modest size holds. But an
array with few distinct epochs only ever samples it there, and a pivoted Cholesky factorisation finds those.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from ..data.pulsar import Pulsar
from ..support.types import Array
from .bases import kernel_parameters
from .kernel import exact_kernel
from .spectra.base import Spectrum
from .weights import weighted

_MOST_CANDIDATES = 20_000
_SAME_TIME = 10.0  # seconds
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class SampledBasis:
    """F = K(t, nodes) L⁻ᵀ for one spectral index, with K pinned to zero at three `anchors`."""

    gamma: float
    anchors: Array
    nodes: Array
    root: Array

    # By value, since a copy that comes back from a worker process must still find its columns.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, SampledBasis) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[float, bytes, bytes]:
        return self.gamma, self.anchors.tobytes(), self.nodes.tobytes()

    @property
    def size(self) -> int:
        return len(self.nodes)

    @property
    def family(self) -> SampledBasis:
        return self

    def scale(self, columns: Array, spectrum: Spectrum, values: Sequence[float]) -> Array:
        amplitude, gamma = kernel_parameters(spectrum, values)
        assert gamma == self.gamma
        return amplitude * columns

    def columns(self, pulsar: Pulsar) -> Array:
        covariance = _PinnedKernel(pulsar.times, self.anchors, self.gamma).towards(self.nodes)
        return weighted(solve_triangular(self.root, covariance.T, lower=True).T, pulsar, 0.0)


class _PinnedKernel:
    """The covariance of the process less the quadratic through its values at the anchors, which G removes."""

    def __init__(self, times: Array, anchors: Array, gamma: float) -> None:
        self.times, self.anchors, self.gamma = times, anchors, gamma
        self.weights = self._lagrange(times)
        self.to_anchors = self._plain(times, anchors)
        self.centred = self.to_anchors - self.weights @ self._plain(anchors, anchors)

    def _plain(self, first: Array, second: Array) -> Array:
        return exact_kernel(first[:, None] - second, self.gamma)

    def _lagrange(self, times: Array) -> Array:
        x = (times - self.anchors[1]) / (self.anchors[2] - self.anchors[1])
        return np.column_stack([x * (x - 1) / 2, 1 - x**2, x * (x + 1) / 2])

    def towards(self, nodes: Array) -> Array:
        direct = self._plain(self.times, nodes) - self.weights @ self._plain(self.anchors, nodes)
        return direct - self.centred @ self._lagrange(nodes).T

    def variances(self) -> Array:
        return -np.sum(self.weights * (self.to_anchors + self.centred), axis=1)


def sampled_basis(pulsars: Sequence[Pulsar], gamma: float, tolerance: float, most_nodes: int) -> SampledBasis | None:
    """None if that many nodes leave more variance than `tolerance` at some TOA."""
    times = np.unique(np.concatenate([pulsar.times for pulsar in pulsars]))
    if len(times) > most_nodes:
        times = times[np.unique(times // _SAME_TIME, return_index=True)[1]]
    if len(times) > _MOST_CANDIDATES:
        return None
    anchors = np.linspace(times[0], times[-1], 3)
    kernel = _PinnedKernel(times, anchors, gamma)
    remaining = kernel.variances()
    floor = _ROUNDING * remaining.max()
    factor, chosen = np.zeros((most_nodes, len(times))), list[int]()
    while len(chosen) < most_nodes and remaining.max() > max(floor, min(tolerance, floor / _ROUNDING) * 1e-6):
        pivot, done = int(np.argmax(remaining)), factor[: len(chosen)]
        column = kernel.towards(times[[pivot]])[:, 0] - done[:, pivot] @ done
        factor[len(chosen)] = column / np.sqrt(remaining[pivot])
        remaining -= factor[len(chosen)] ** 2
        chosen.append(pivot)
    if not chosen or remaining.max() > tolerance:
        return None
    return SampledBasis(gamma, anchors, times[chosen], np.tril(factor[: len(chosen), chosen].T))
