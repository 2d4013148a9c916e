"""Design columns that touch few TOAs, such as DMX, projected out before the QR that would cost their square."""

from typing import Any

import numpy as np
from scipy import sparse

from ...noise.white import WhiteNoise
from ...support.types import Array
from ..design import column_space, unit_columns

_FEWEST_COLUMNS = 12  # that repay the search
_FEWEST_ROWS = 1000
_LARGEST_SHARE = 0.125  # of the rows


def disjoint_columns(design: Array, white: WhiteNoise) -> tuple[Array, Any]:
    """Which columns share no row even after whitening, and those whitened to unit length, as sparse rows."""
    nothing = np.empty(0, int), sparse.csr_array((0, len(design)))
    if len(design) < _FEWEST_ROWS or design.shape[1] < _FEWEST_COLUMNS:
        return nothing
    filled = design != 0
    counts = filled.sum(axis=0, dtype=np.int32)
    is_few = (counts > 0) & (counts < _LARGEST_SHARE * len(design))
    few = np.flatnonzero(is_few)
    if len(few) < _FEWEST_COLUMNS:
        return nothing
    few = few[np.argsort(counts[few], kind="stable")]
    filled &= is_few
    order: Any = "F" if filled.flags.f_contiguous else "C"  # a search in the order of memory is far quicker
    rows, columns = np.unravel_index(np.flatnonzero(filled.ravel(order)), design.shape, order)
    whitened = white.whiten_rows(sparse.csr_array((design[rows, columns], (columns, rows)), design.T.shape)[few])
    kept = _sharing_no_column(whitened)
    if len(kept) < _FEWEST_COLUMNS:
        return nothing
    whitened = whitened[kept]
    lengths = np.sqrt(np.add.reduceat(whitened.data**2, whitened.indptr[:-1]))
    whitened.data /= lengths.repeat(np.diff(whitened.indptr))
    return few[kept], whitened


def _sharing_no_column(rows: Any) -> list[int]:
    """Those rows of a CSR matrix that are not empty, and do not meet an earlier one that is kept."""
    if np.bincount(rows.indices).max(initial=0) <= 1:
        return np.flatnonzero(np.diff(rows.indptr)).tolist()
    taken, kept = np.zeros(rows.shape[1], dtype=bool), []
    for index, own in enumerate(np.split(rows.indices, rows.indptr[1:-1])):
        if len(own) and not taken[own].any():
            taken[own] = True
            kept.append(index)
    return kept


class FittedSpace:
    """An orthonormal basis of the whitened design matrix's columns: `sparse` as rows, and then `dense` as columns."""

    def __init__(self, design: Array, white: WhiteNoise, disjoint_part: tuple[Array, Any] | None = None) -> None:
        disjoint, self.sparse = disjoint_part or disjoint_columns(design, white)
        rest = unit_columns(white.whiten(np.delete(design, disjoint, axis=1), in_place=True))
        for _ in range(2 if len(disjoint) else 0):  # the second pass removes the rounding of the first
            rest -= self.sparse.T @ (self.sparse @ rest)
        self.dense = column_space(rest)
        self.rank = len(disjoint) + self.dense.shape[1]

    def remove_from(self, columns: Array) -> None:
        """Fit this space out of whitened columns, in place."""
        if self.sparse.shape[0]:
            columns -= self.sparse.T @ (self.sparse @ columns)
        columns -= self.dense @ (self.dense.T @ columns)

    def overlap(self, rows: Any, columns: Array) -> Array:
        """The coordinates here of these sparse rows, and then of these columns."""
        return np.block(
            [[(self.sparse @ rows.T).toarray(), self.sparse @ columns], [(rows @ self.dense).T, self.dense.T @ columns]]
        )
