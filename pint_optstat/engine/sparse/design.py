"""Design columns that touch few TOAs, such as DMX, projected out before the QR that would cost their square."""

from typing import Any

import numpy as np
from scipy import sparse

from ...noise.white import WhiteNoise
from ...support.types import Array
from ..design import RANK_TOLERANCE, split_space, unit_columns

_FEWEST_COLUMNS = 12  # that repay the search
_FEWEST_ROWS = 1000
_LARGEST_SHARE = 0.125  # of the rows


def disjoint_columns(design: Array, white: WhiteNoise) -> tuple[Array, Any]:
    """Which columns share no row even after whitening, and those whitened to unit length, as sparse rows."""
    nothing = np.empty(0, int), sparse.csr_array((0, len(design)))
    if len(design) < _FEWEST_ROWS or design.shape[1] < _FEWEST_COLUMNS:
        return nothing
    filled = np.ascontiguousarray(design.T != 0)
    counts = np.count_nonzero(filled, axis=1)
    few = np.flatnonzero((counts > 0) & (counts < _LARGEST_SHARE * len(design)))
    if len(few) < _FEWEST_COLUMNS:
        return nothing
    few = few[np.argsort(counts[few], kind="stable")]
    places, rows = np.divmod(np.flatnonzero(filled[few]), len(design))
    pointers = np.append(0, np.cumsum(counts[few]))
    whitened = white.whiten_rows(sparse.csr_array((design[rows, few[places]], rows, pointers), (len(few), len(design))))
    taken, kept = np.zeros(len(design), dtype=bool), []
    for index, own in enumerate(np.split(whitened.indices, whitened.indptr[1:-1])):
        if len(own) and not taken[own].any():
            taken[own] = True
            kept.append(index)
    if len(kept) < _FEWEST_COLUMNS:
        return nothing
    whitened = whitened[kept]
    lengths = np.sqrt(np.add.reduceat(whitened.data**2, whitened.indptr[:-1]))
    whitened.data /= lengths.repeat(np.diff(whitened.indptr))
    return few[kept], whitened


def fitted_space(design: Array, white: WhiteNoise) -> Array:
    """An orthonormal basis of the whitened design matrix's columns."""
    disjoint, units = disjoint_columns(design, white)
    if not len(disjoint):
        return split_space(white.whiten(design), complete=False)[0]
    rest = unit_columns(white.whiten(np.delete(design, disjoint, axis=1)))
    for _ in range(2):  # the second pass removes the rounding of the first
        rest -= units.T @ (units @ rest)
    vectors, values, _ = np.linalg.svd(rest, full_matrices=False)
    return np.hstack([units.T.toarray(), vectors[:, values > RANK_TOLERANCE * values.max(initial=1)]])
