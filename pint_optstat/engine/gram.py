"""Gram matrices of reduced pulsars, factored in bulk: the inner loop of sampling and of marginalisation."""

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf, dpotri

from ..conventions import Array

# The data ride along as a last row. So large a corner keeps the matrix positive definite and leaves no trace
# in the rest of the inverse, whose last row is then the solution, divided by minus the corner.
CORNER = 1e150
_STACK_BYTES = 2**21


def augmented_gram(matrix: Array, data: Array) -> Array:
    stacked = np.column_stack([matrix, data])
    gram = stacked.T @ stacked
    gram[-1, -1] = CORNER
    return gram


def diagonals(stack: Array) -> Array:
    """A writable view of each matrix's diagonal, without the corner."""
    return stack.reshape(len(stack), -1)[:, : -1 : stack.shape[1] + 1]


def factor_stack(stack: Array, variances: Array) -> Array:
    """Add the prior precisions and factor in place, into the upper triangles.

    Returns each log-likelihood against the same model without these processes; NaN where a factorisation failed.
    """
    diagonal = diagonals(stack)
    diagonal += 1 / variances
    # Transposed, each matrix is in Fortran order, so LAPACK works in place; its lower form is twice as fast.
    failed = np.array([dpotrf(matrix, 1, 0, 1)[1] for matrix in stack.transpose(0, 2, 1)], dtype=bool)
    stack[failed] = np.eye(stack.shape[1])
    solved = stack[:, :-1, -1]
    log_likelihoods = (np.einsum("ij,ij->i", solved, solved) - np.log(diagonal**2 * variances).sum(axis=1)) / 2
    log_likelihoods[failed] = np.nan
    return log_likelihoods


class Packing:
    """Symmetric matrices as their upper triangles, weighted so that a dot product of two is tr(Z_I Z_J)."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.rows, self.columns = np.triu_indices(size)
        self.on_diagonal = np.flatnonzero(self.rows == self.columns)
        self.weights = np.where(self.rows == self.columns, 1.0, np.sqrt(2))

    def pack(self, matrix: Array) -> Array:
        return matrix[..., self.rows, self.columns] * self.weights

    def unpack(self, packed: Array) -> Array:
        matrix = np.empty((*packed.shape[:-1], self.size, self.size))
        matrix[..., self.rows, self.columns] = matrix[..., self.columns, self.rows] = packed / self.weights
        return matrix


def filter_stack(gram: Array, variances: Array, template: Array, packing: Packing, X: Array, Z: Array) -> Array:
    """Z = φ⁻¹ - φ⁻¹ Σ⁻¹ φ⁻¹ and X = φ⁻¹ Σ⁻¹ d on the last columns, scaled by the template and written in place.

    `gram` is one matrix, or one for each row of `variances`. Returns what `factor_stack` does.
    """
    size, gains = packing.size, np.empty(len(variances))
    step = max(1, _STACK_BYTES // (8 * gram.shape[-1] ** 2))
    for part in (slice(start, start + step) for start in range(0, len(variances), step)):
        stack = np.empty((len(gains[part]), *gram.shape[-2:]))
        stack[:] = gram if gram.ndim == 2 else gram[part]
        gains[part] = factor_stack(stack, variances[part])
        inverses = stack[:, -size - 1 :, -size - 1 :].copy()
        for matrix in inverses.transpose(0, 2, 1):
            dpotri(matrix, 1, 1)
        scale = template[part] / variances[part, -size:]
        np.multiply(inverses[:, :-1, -1], -CORNER * scale, out=X[part])
        packed = inverses.reshape(len(stack), -1).take(packing.rows * (size + 1) + packing.columns, axis=1)
        packed *= scale.take(packing.rows, axis=1)
        packed *= scale.take(packing.columns, axis=1)
        packed[:, packing.on_diagonal] -= template[part] * scale
        np.multiply(packed, -packing.weights, out=Z[part])
    return gains


def eliminate(gram: Array, count: int, variances: Array) -> Array:
    """The Gram matrix of the later columns, once the first `count` are noise of these variances."""
    if not count:
        return gram
    leading = gram[:count, :count].copy()
    leading.flat[:: count + 1] += 1 / variances
    root, failed = dpotrf(leading.T, 1, 0, 1)
    if failed:
        raise FloatingPointError("a noise process is too loud for its Gram matrix")
    solved = dtrsm(1.0, root, gram[count:, :count], 1, 1, 1)
    return gram[count:, count:] - solved @ solved.T
