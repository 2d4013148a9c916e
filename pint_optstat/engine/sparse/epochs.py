"""Bases that are the same for all TOAs of an epoch, reduced at the cost of one row an epoch.

With S the matrix that copies a value to each TOA of its epoch, such columns are S C. Whitened, and with the sparse
design columns fitted out, S is still sparse, and its overlaps are small blocks. So it has a cheap orthonormal basis Q,
and only the few dense columns of the timing model and the data have a part outside Q.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ...data.pulsar import Pulsar
from ...noise.bases import Basis, FourierBasis, KernelBasis
from ...noise.white import EPOCH_SECONDS, WhiteNoise, blockwise, epoch_matrix
from ...support.types import Array

_FEWEST_COLUMNS = 128  # that repay it
_FEWEST_TOAS_AN_EPOCH = 3
_LARGEST_PHASE = 1e-5  # radians by which the quickest column may move within an epoch
_FITTED_OUT = 1e-10  # the share of an epoch's weight below which the sparse design columns have taken it all


def shared_epochs(pulsar: Pulsar, bases: Sequence[Basis]) -> Any | None:
    """Sᵀ, or None where the bases vary within an epoch or little would be saved. Only the exact kernel is so wide."""
    kernels = [basis for basis in bases if isinstance(basis, KernelBasis)]
    waves = [basis for basis in bases if isinstance(basis, FourierBasis) and basis.achromatic]
    if pulsar.dm is not None or len(kernels) + len(waves) < len(bases):
        return None
    if sum(basis.size for basis in kernels) < _FEWEST_COLUMNS:
        return None
    quickest = max([*(basis.modes / (2 * basis.span) for basis in kernels), *(max(b.frequencies) for b in waves)])
    if 2 * np.pi * quickest * EPOCH_SECONDS > _LARGEST_PHASE:
        return None
    count = len(pulsar.times)
    epochs = epoch_matrix(pulsar.times, np.ones(count, dtype=bool), count, fewest=1)
    return epochs if epochs.shape[0] * _FEWEST_TOAS_AN_EPOCH <= count else None


def first_toas(pulsar: Pulsar, epochs: Any) -> Pulsar:
    """One TOA of each epoch, at which to evaluate C."""
    return pulsar.take(epochs.indices[epochs.indptr[:-1]])


class EpochSpace:
    """The span of the whitened S, once the orthonormal sparse rows `spared` are fitted out."""

    def __init__(self, epochs: Any, white: WhiteNoise, spared: Any) -> None:
        whitened = white.whiten_rows(epochs)
        self.lengths = np.sqrt(whitened.multiply(whitened).sum(axis=1))[:, None]
        self.units, self.spared = sparse.diags_array(1 / self.lengths[:, 0]) @ whitened, spared
        self.along_spared = spared @ self.units.T
        self.overlap = self.units @ self.units.T - self.along_spared.T @ self.along_spared
        self.inverse_root = blockwise(self.overlap, _inverse_root)

    def of_epoch_values(self, values: Array) -> tuple[Array, Array]:
        """For the whitened S C: its coordinates on Q, and on the spared rows."""
        scaled = self.lengths * values
        return self.inverse_root @ (self.overlap @ scaled), self.along_spared @ scaled

    def split(self, columns: Array) -> tuple[Array, Array]:
        """For whitened columns with the spared rows fitted out: their coordinates on Q, and what is left of them."""
        inside = self.inverse_root @ (self.units @ columns)
        fit = self.inverse_root @ inside
        return inside, columns - self.units.T @ fit + self.spared.T @ (self.along_spared @ fit)


def _inverse_root(eigenvalues: Array) -> Array:
    return np.where(eigenvalues > _FITTED_OUT, eigenvalues, np.inf) ** -0.5
