"""One QR of the whitened [M, F, δt]: small matrices that hold for any red noise."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from ..data.pulsar import Pulsar
from ..noise.bases import Basis, column_places, widest_of_each_family
from ..noise.model import PulsarNoise
from ..noise.process import Process
from ..noise.weights import data_times
from ..noise.white import subtract_product
from ..support.types import Array
from .design import RANK_TOLERANCE, check_freedom, split_space
from .projection import projection_of
from .qr import ROWS_AT_ONCE, extended, triangle
from .sparse.design import disjoint_columns
from .sparse.epochs import EpochSpace, first_toas, shared_epochs


@dataclass(frozen=True)
class ReducedPulsar:
    """A pulsar after its timing model is projected out and its noise is whitened.

    Only the few directions that the red-noise bases span are kept, in place of one for each TOA. In them the noise that
    has been *absorbed* is standard normal, so aᵀ G P⁻¹ Gᵀ b is the plain dot product of two columns.
    """

    matrix: Array
    """Every basis's columns in these coordinates: (directions, columns)."""
    data: Array
    """The residuals in them: (directions,)."""
    places: Mapping[Basis, range]
    """The columns of each family of bases."""
    rank: int
    """Of the timing model's design matrix."""
    degrees_of_freedom: int
    """The data less that rank."""
    leftover_chi2: float
    """The χ² in all the directions that no basis spans."""
    log_determinant: float = 0.0
    """Of the absorbed processes; the white noise's share is a constant."""
    operator: Array | None = None
    """If kept, it takes a vector of residuals to these coordinates: (directions, TOAs)."""

    def holds(self, basis: Basis) -> bool:
        """Whether the columns of this basis were reduced."""
        return len(self.places.get(basis.family, ())) >= basis.size

    def indices(self, basis: Basis) -> Array:
        """Where those columns lie in `matrix`."""
        return np.array(self.places[basis.family][: basis.size])

    def columns(self, basis: Basis) -> Array:
        """Those columns: (directions, size of the basis)."""
        start = self.places[basis.family].start
        return self.matrix[:, start : start + basis.size]

    def factor(self, process: Process) -> Array:
        """F in these coordinates, so that the process has the covariance F Fᵀ."""
        return process.factor(self.columns(process.resolved_basis))

    def absorb(self, processes: Sequence[Process]) -> ReducedPulsar:
        """Count these processes as noise too, and whiten again.

        If B holds their factors side by side, the noise here has the covariance 1 + B Bᵀ. Dividing every column and the
        data by its triangular root makes that the identity again.
        """
        factors = [self.factor(process).T for process in processes if not process.silent]
        if not factors or not len(self.data):
            return self
        # The matrix is triangular, so the processes reach only its leading rows, and the others stay as they are.
        stacked = np.vstack(factors)
        rows = 1 + int(np.flatnonzero(stacked.any(axis=0)).max(initial=0))
        # A QR of [1; Bᵀ] factors 1 + B Bᵀ without squaring its condition number.
        root = extended(np.eye(rows, order="F"), stacked[:, :rows])

        def whiten(values: Array) -> Array:
            return np.concatenate([lapack.dtrtrs(root, values[:rows], trans=1)[0], values[rows:]])

        return replace(
            self,
            matrix=whiten(self.matrix),
            data=whiten(self.data),
            log_determinant=self.log_determinant + 2 * float(np.log(np.abs(root.diagonal())).sum()),
            operator=None if self.operator is None else whiten(self.operator),
        )

    def narrowed(self, basis: Basis) -> ReducedPulsar:
        """With the columns of this basis alone."""
        return replace(self, matrix=self.columns(basis).copy(), places={basis.family: range(basis.size)}, operator=None)

    @property
    def chi2(self) -> float:
        """δtᵀ G P⁻¹ Gᵀ δt, for the noise that has been absorbed."""
        return self.leftover_chi2 + float(self.data @ self.data)

    @property
    def log_likelihood(self) -> float:
        """Up to a constant that depends on the white noise and the timing model alone."""
        return -0.5 * (self.chi2 + self.log_determinant)


class _Whitened:
    """The whitened [M, F, δt] of one pulsar.

    With `sparing`, M's sparse columns are fitted out and not among them, and the rows may be fewer ones with the same
    inner products.
    """

    def __init__(self, pulsar: Pulsar, noise: PulsarNoise, bases: Iterable[Basis], *, sparing: bool = False) -> None:
        widest = widest_of_each_family(bases)
        self.places = column_places(widest)
        projection = projection_of(pulsar, noise.white)
        self.white, design = projection.white, projection.design
        self.parameters, self.width = design.shape[1], sum(basis.size for basis in widest)
        spared, units = projection.disjoint if sparing else disjoint_columns(design[:, :0], self.white)
        epochs = shared_epochs(pulsar, widest) if sparing else None
        dense = self.parameters - len(spared)
        at_toas = widest if epochs is None else []  # or else the bases are worked out at the epochs, below
        stacked = np.empty((len(design), dense + sum(basis.size for basis in at_toas) + 1))
        stacked[:, :dense] = np.delete(design, spared, axis=1) if len(spared) else design
        stacked[:, -1] = noise.corrected(pulsar)
        for basis in at_toas:
            start = dense + self.places[basis.family].start
            stacked[:, start : start + basis.size] = basis.columns(pulsar)
        self.matrix = self.white.whiten(stacked, in_place=True)
        self.along_spared = units @ self.matrix
        if len(spared):
            subtract_product(self.matrix, units.T.tocsr(), self.along_spared)
        if epochs is not None:
            sample = first_toas(pulsar, epochs)
            values = np.hstack([basis.columns(sample) for basis in widest])
            self._insert_bases(EpochSpace(epochs, self.white, units), values)

    def _insert_bases(self, space: EpochSpace, values: Array) -> None:
        """Turn [M, δt] into [M, F, δt], from F's value at each epoch."""

        def with_bases(rows: Array, bases: Array) -> Array:
            return np.hstack([rows[:, :-1], bases, rows[:, -1:]])

        inside, outside = space.split(self.matrix)
        outside, (bases, bases_along_spared) = triangle(outside), space.of_epoch_values(values)
        self.matrix = np.vstack([with_bases(outside, np.zeros((len(outside), self.width))), with_bases(inside, bases)])
        self.along_spared = with_bases(self.along_spared, bases_along_spared)

    def empty_triangle(self) -> Array:
        return np.zeros((self.matrix.shape[1],) * 2, order="F")

    def reduced(self, upper: Array, count: int, orthogonal: Array | None = None) -> ReducedPulsar:
        """From R of `count` rows. Given Q too, the result keeps its operator."""
        parameters, operator = self.parameters, None
        if spared := len(self.along_spared):
            upper = np.block([[np.eye(spared), self.along_spared], [np.zeros((len(upper), spared)), upper]])
        projected, rank = _plainly_projected(upper, parameters) if orthogonal is None else (None, 0)
        if projected is None:
            fitted, unfitted = split_space(upper[:, :parameters], complete=True)
            projected, rank = unfitted.T @ upper[:, parameters:], fitted.shape[1]
        # What the timing model absorbs whole must count as nothing, not as rounding noise.
        before = np.linalg.norm(upper[:, parameters:-1], axis=0)
        after = np.linalg.norm(projected[:, :-1], axis=0)
        projected[:, :-1][:, after < RANK_TOLERANCE * before] = 0
        if orthogonal is None:  # it is a triangle already, unless M was singular
            compact = projected if not np.tril(projected, -1).any() else triangle(projected)
        else:
            rotation, compact = np.linalg.qr(projected)
        rows = min(len(compact), self.width)
        if orthogonal is not None:
            operator = self.white.whiten_transposed(orthogonal @ (unfitted @ rotation[:, :rows])).T
        leftover = float(np.sum(compact[rows:, -1] ** 2))
        return ReducedPulsar(
            compact[:rows, :-1], compact[:rows, -1], self.places, rank, count - rank, leftover, 0.0, operator
        )


def _plainly_projected(upper: Array, parameters: int) -> tuple[Array | None, int]:
    """If M's non-null columns are clearly independent, G leaves just the rows below them, and no SVD is needed."""
    lengths = np.linalg.norm(upper[:, :parameters], axis=0)
    rank = int(np.count_nonzero(lengths))
    if not 0 < rank < len(upper):
        return None, 0
    if rank < parameters:
        upper = triangle(np.delete(upper, np.flatnonzero(lengths == 0), axis=1))
    inverse, singular = lapack.dtrtri(upper[:rank, :rank] / lengths[lengths > 0])
    # The product of Frobenius norms bounds the condition number from above.
    with np.errstate(over="ignore", invalid="ignore"):
        independent = not singular and np.sqrt(rank) * np.linalg.norm(inverse) * RANK_TOLERANCE < 0.1
    return (upper[rank:, rank:].copy(), rank) if independent else (None, 0)


def reduce_pulsar(
    pulsar: Pulsar, noise: PulsarNoise, bases: Iterable[Basis], *, keep_operator: bool = False
) -> ReducedPulsar:
    """Whiten [M, bases, δt] by the white noise, and project out the timing model M with one QR decomposition.

    Args:
        pulsar: the data and the timing model.
        noise: gives the white terms, and the waveforms to take off. Its processes are for the caller to absorb, so that
            one reduction serves any red noise on these bases.
        bases: whose columns are kept.
        keep_operator: keep the matrix that reduces other residuals likewise.
    """
    whitened = _Whitened(pulsar, noise, bases, sparing=not keep_operator)
    orthogonal = None
    if keep_operator:
        orthogonal, upper = np.linalg.qr(whitened.matrix)
    elif len(whitened.matrix) < 2 * max(whitened.matrix.shape[1], ROWS_AT_ONCE):
        upper = triangle(whitened.matrix)
    else:
        upper = extended(whitened.empty_triangle(), whitened.matrix)
    reduced = whitened.reduced(upper, len(pulsar.data), orthogonal)
    check_freedom(pulsar, reduced.rank)
    return reduced


def _compressed(rows: Array) -> Array:
    """Fewer rows with the same inner products, where many columns are empty, as most of DMX's are in any one year."""
    filled = np.flatnonzero(rows.any(axis=0))
    if not 0 < len(filled) < min(len(rows), rows.shape[1] * 3 // 4):
        return rows
    compressed = np.zeros((len(filled), rows.shape[1]))
    compressed[:, filled] = triangle(rows[:, filled])
    return compressed


def reduce_by_date(pulsar: Pulsar, noise: PulsarNoise, bases: Iterable[Basis], ends: Array) -> Iterator[ReducedPulsar]:
    """The data up to each of some dates, from one pass over the rows. Some may have no degree of freedom.

    Args:
        pulsar: as for `reduce_pulsar`.
        noise: likewise.
        bases: likewise.
        ends: the dates in seconds, rising.
    """
    whitened = _Whitened(pulsar, noise, bases)
    stages, upper = np.searchsorted(ends, data_times(pulsar)), whitened.empty_triangle()
    for stage in range(len(ends)):
        upper = extended(upper, _compressed(whitened.matrix[stages == stage]))
        yield whitened.reduced(upper, int(np.sum(stages <= stage)))
