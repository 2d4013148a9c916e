"""The triangle R of a QR decomposition."""

import numpy as np
from scipy.linalg import lapack

from ..support.types import Array

ROWS_AT_ONCE = 2048  # keeps the QR in cache


def triangle(matrix: Array) -> Array:
    """R of a QR decomposition, by the recursive routine that is fast on tall matrices."""
    size = min(matrix.shape)
    return np.triu(lapack.dgeqrt(min(32, size), np.asfortranarray(matrix))[0][:size])


def extended(upper: Array, rows: Array) -> Array:
    """R of a matrix, from R of its earlier rows and the rest of them."""
    for start in range(0, len(rows), ROWS_AT_ONCE):
        block = np.asfortranarray(rows[start : start + ROWS_AT_ONCE])
        upper = lapack.dtpqrt(0, min(16, len(upper)), upper, block)[0]
    return upper
