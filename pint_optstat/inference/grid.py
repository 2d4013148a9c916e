"""The likelihood of one process over its whole prior, from one eigendecomposition for each spectral shape."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..conventions import Array
from ..engine.reduction import Reduced
from ..noise.process import Process

SHAPE = (90, 28)


def has_grid(process: Process | None) -> bool:
    """Whether its parameters are the log10 of an amplitude and one more, both free."""
    if process is None or process.basis is None or [each.free for each in process.parameters] != [True, True]:
        return False
    middle = np.mean([each.prior for each in process.parameters], axis=1)
    return np.allclose(process.variances(middle + (1, 0)), 100 * process.variances(middle), rtol=1e-9, atol=0)


@dataclass(frozen=True)
class Grid:
    process: Process

    @cached_property
    def lower(self) -> Array:
        return np.array([each.prior[0] for each in self.process.parameters])

    @cached_property
    def cell(self) -> Array:
        return (np.array([each.prior[1] for each in self.process.parameters]) - self.lower) / SHAPE

    def centres(self, axis: int) -> Array:
        return self.lower[axis] + self.cell[axis] * (np.arange(SHAPE[axis]) + 0.5)

    def log_likelihoods(self, reduced: Reduced) -> Array:
        """At the centre of each cell, with this process added to the pulsar's noise."""
        columns = reduced.columns(self.process.placed)
        scales = np.sqrt(self.process.variances(np.column_stack([np.zeros(SHAPE[1]), self.centres(1)])))
        strengths, vectors = np.linalg.eigh(scales[:, :, None] * (columns.T @ columns) * scales[:, None, :])
        projections = np.einsum("gab,ga->gb", vectors, scales * (reduced.data @ columns)) ** 2
        powers = 100.0 ** self.centres(0)[:, None, None]
        gains = 1 + powers * strengths.clip(0)
        return reduced.log_likelihood + np.sum(powers * projections / gains - np.log(gains), axis=2) / 2

    def peaks(self, values: Array, most: int, above: float) -> list[Array]:
        """The parameters at the highest local maxima that lie above a level."""
        from scipy.ndimage import maximum_filter

        peaks = np.argwhere((values == maximum_filter(values, 5, mode="nearest")) & (values > above))
        peaks = peaks[np.argsort(-values[tuple(peaks.T)], kind="stable")[:most]]
        return [self.lower + self.cell * (peak + 0.5) for peak in peaks]
