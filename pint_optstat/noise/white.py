"""EFAC, EQUAD and ECORR: the covariance D + U Uᵀ, and whitening by it in O(N)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from ..data.pulsar import Pulsar
from ..support.errors import InputError
from ..support.types import Array
from .parameters import Parameter, Priors, with_priors
from .selection import ALL_TOAS, Selection

EPOCH_SECONDS = 1.0
_ENTRIES_AT_ONCE = 2**20  # spares a temporary as large as the data


WhiteKind = Literal["efac", "t2equad", "tnequad", "ecorr", "dmefac", "dmequad"]
EpochRule = Literal["shared", "all", "scaled"]
EFAC_RANGE = (0.01, 100.0)
SMALLEST_SECONDS = 1e-10  # stands for an EQUAD or ECORR of zero, which has no logarithm


@dataclass(frozen=True)
class WhiteTerm:
    """Variance is EFAC² (σ² + t2equad²) + tnequad². Values are in seconds, or pc/cm³ for wideband DMs.

    An ECORR's `epochs` are those that two or more TOAs share, `all` of them, or all `scaled` to an hour's -tobs.
    """

    kind: WhiteKind
    value: float
    selection: Selection = ALL_TOAS
    epochs: EpochRule = "shared"
    name: str = ""
    priors: Priors = ()

    def __str__(self) -> str:
        return f"{self.kind} for {self.selection}"

    @property
    def is_factor(self) -> bool:
        return self.kind.endswith("efac")

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        if self.is_factor:
            return with_priors([Parameter(self.kind, EFAC_RANGE, (1e-6, 1e6), step=0.03)], self.priors)
        usual = Parameter(f"log10_{self.kind}", (math.log10(SMALLEST_SECONDS), -2.0), (-300, 0), step=0.2)
        return with_priors([usual], self.priors)

    @property
    def values(self) -> tuple[float, ...]:
        return (self.value if self.is_factor else math.log10(max(self.value, 1e-30)),)

    def at(self, values: Iterable[float]) -> WhiteTerm:
        (value,) = map(float, values)
        return replace(self, value=value if self.is_factor else 10**value)

    def rows(self, pulsar: Pulsar) -> Array:
        """The rows of the pulsar's data that it applies to."""
        mask = self.selection.mask(pulsar)
        if not self.kind.startswith("dm"):
            return np.flatnonzero(mask)
        return np.empty(0, int) if pulsar.dm is None else len(mask) + np.flatnonzero(mask[pulsar.dm.rows])

    def has_epochs(self, pulsar: Pulsar) -> bool:
        """Whether `unit_epochs` has a row, without the cost of building it."""
        times = np.sort(pulsar.times[self.selection.mask(pulsar)])
        return bool(np.any(times[1:] < times[:-1] + EPOCH_SECONDS) if self.epochs == "shared" else len(times))

    def unit_epochs(self, pulsar: Pulsar) -> Any:
        """An ECORR's rows of Uᵀ, for a value of one."""
        fewest = 2 if self.epochs == "shared" else 1
        matrix = epoch_matrix(pulsar.times, self.selection.mask(pulsar), len(pulsar.data), fewest)
        if self.epochs == "scaled":
            hours = _hours_observed(pulsar, matrix.indices[matrix.indptr[:-1]])
            matrix.data /= np.sqrt(hours).repeat(np.diff(matrix.indptr))
        return matrix


def _hours_observed(pulsar: Pulsar, rows: Array) -> Array:
    try:
        hours = pulsar.flags["tobs"][rows].astype(float) / 3600 if len(rows) else np.empty(0)
        if np.all(hours > 0):
            return hours
    except (KeyError, ValueError):
        pass
    raise InputError(f"{pulsar.name}: TNSECORR needs a positive -tobs on each of its TOAs; add the flag")


def epoch_matrix(times: Array, mask: Array, columns: int, fewest: int = 2) -> Any:
    """A sparse row of ones for each epoch, which is the TOAs within a second of its first.

    Args:
        times: of the TOAs, in seconds.
        mask: those that may take part.
        columns: of the matrix; any beyond the TOAs stay empty.
        fewest: TOAs that make an epoch.
    """
    rows = np.flatnonzero(mask)
    rows = rows[np.argsort(times[rows], kind="stable")]
    ends = np.searchsorted(times[rows], times[rows] + EPOCH_SECONDS).tolist()
    edges = [0]
    while edges[-1] < len(rows):
        edges.append(ends[edges[-1]])
    sizes = np.diff(edges).astype(int)
    members = rows[np.repeat(sizes >= fewest, sizes)]
    pointers = np.append(0, np.cumsum(sizes[sizes >= fewest]))
    return sparse.csr_array((np.ones(len(members)), members, pointers), shape=(len(pointers) - 1, columns))


class WhiteNoise:
    """One pulsar's white noise over its data: the TOAs, then any wideband DMs."""

    def __init__(self, pulsar: Pulsar, terms: Sequence[WhiteTerm]) -> None:
        size = len(pulsar.data)
        scaled, factor, added = pulsar.data_errors**2, np.ones(size), np.zeros(size)
        epochs = [sparse.csr_array((0, size))]
        for term in terms:
            if term.kind == "ecorr":
                epochs += [term.value * term.unit_epochs(pulsar)] if term.value else []
            elif term.is_factor:
                factor[term.rows(pulsar)] *= term.value**2
            else:
                (added if term.kind == "tnequad" else scaled)[term.rows(pulsar)] += term.value**2
        self.variances = factor * scaled + added
        self.epochs = sparse.vstack(epochs, format="csr")  # Uᵀ

    @classmethod
    def identity(cls, pulsar: Pulsar) -> WhiteNoise:
        """Unit variance on all of the pulsar's data, which whitens nothing."""
        white = cls(pulsar, ())
        white.variances = np.ones(len(pulsar.data))
        return white

    def dense(self) -> Array:
        return np.diag(self.variances) + (self.epochs.T @ self.epochs).toarray()

    def draw(self, rng: np.random.Generator) -> Array:
        independent = np.sqrt(self.variances) * rng.standard_normal(len(self.variances))
        return independent + self.epochs.T @ rng.standard_normal(self.epochs.shape[0])

    def whiten(self, columns: Array, *, in_place: bool = False) -> Array:
        """W · columns, where Wᵀ W is the inverse covariance."""
        return self.decorrelate(np.divide(columns, np.sqrt(self.variances)[:, None], columns if in_place else None))

    def whiten_rows(self, rows: Any) -> Any:
        """The same for the rows of a CSR matrix."""
        return self.decorrelate_rows(self._over_errors(rows))

    def decorrelate_rows(self, rows: Any) -> Any:
        """`decorrelate`, for the rows of a CSR matrix."""
        if self.epochs.shape[0]:
            scaled, core = self._inverse_root
            rows = rows - rows @ self._by_row @ core @ scaled
        return rows.tocsr()

    def _over_errors(self, rows: Any) -> Any:
        return sparse.csr_array(
            (rows.data * self.variances[rows.indices] ** -0.5, rows.indices, rows.indptr), rows.shape
        )

    @cached_property
    def _by_row(self) -> Any:
        return self._inverse_root[0].T.tocsr()

    def whiten_transposed(self, columns: Array) -> Array:
        return self.decorrelate(columns.copy()) / np.sqrt(self.variances)[:, None]

    def decorrelate(self, columns: Array) -> Array:
        """The symmetric second step of whitening, after the division by each TOA's error. It works in place."""
        if self.epochs.shape[0]:
            scaled, core = self._inverse_root
            subtract_product(columns, self._by_row, core @ (scaled @ columns))
        return columns

    def log_determinant(self) -> float:
        scaled = self._inverse_root[0]
        return float(np.log(self.variances).sum() + blockwise(scaled @ scaled.T, np.log1p).diagonal().sum())

    @cached_property
    def _inverse_root(self) -> tuple[Any, Any]:
        """V and f(V Vᵀ) in (1 + Vᵀ V)^(-1/2) = 1 - Vᵀ f(V Vᵀ) V, for the scaled epochs V."""
        scaled = self._over_errors(self.epochs)
        return scaled, blockwise(scaled @ scaled.T, _shrinkage)


_LATEST: WeakKeyDictionary[Pulsar, tuple[tuple[WhiteTerm, ...], WhiteNoise]] = WeakKeyDictionary()


def white_noise(pulsar: Pulsar, terms: tuple[WhiteTerm, ...]) -> WhiteNoise:
    """An analysis asks several times for the same one."""
    latest = _LATEST.get(pulsar)
    if latest is None or latest[0] != terms:
        _LATEST[pulsar] = latest = terms, WhiteNoise(pulsar, terms)
    return latest[1]


def subtract_product(target: Array, left: Any, right: Array) -> None:
    """target -= left @ right, for a sparse `left`, and without a temporary as large as the target."""
    step = max(_ENTRIES_AT_ONCE // max(target.shape[1], 1), 1)
    for start in range(0, len(target), step):
        target[start : start + step] -= (left if step >= len(target) else left[start : start + step]) @ right


def _shrinkage(eigenvalues: Array) -> Array:
    root = np.sqrt(1 + eigenvalues)
    return 1 / (root * (1 + root))


def blockwise(overlap: Any, function: Callable[[Array], Array]) -> Any:
    """A function of the epochs' overlaps. Overlapping ECORRs tie a few together; blocks of one size go at once."""
    overlap = overlap.tocsr()
    if overlap.nnz == overlap.shape[0]:
        return sparse.csr_array((function(overlap.data), overlap.indices, overlap.indptr), overlap.shape)
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(overlap, directed=False)[1]
    order = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels)[labels[order]]
    result = sparse.csr_array(overlap.shape)
    for size in np.unique(sizes):
        members = order[sizes == size].reshape(-1, size)
        rows, columns = np.repeat(members, size, axis=1).ravel(), np.tile(members, size).ravel()
        eigenvalues, vectors = np.linalg.eigh(np.asarray(overlap[rows, columns]).reshape(-1, size, size))
        blocks = (vectors * function(eigenvalues)[:, None, :]) @ vectors.transpose(0, 2, 1)
        result = result + sparse.csr_array((blocks.ravel(), (rows, columns)), shape=overlap.shape)
    return result
