"""ln Λ = ½ zᵀ (1 + B)⁻¹ B z - ½ ln det (1 + B): the correlated likelihood over the uncorrelated one."""

import numpy as np
from scipy.linalg import blas, lapack

from ...conventions import Array
from ...errors import require
from ...memory import check_memory

# Directions of a Z below this count only through second order in B.
FOURIER_TOLERANCE = 1e-12
KERNEL_TOLERANCE = 2e-5
# For the draws of a large array. It lowers ln Λ by about 10⁻³, far less than a Bayes factor's Monte Carlo error.
BULK_TOLERANCE = 1e-4
MOST_ROWS_IN_FULL = 500


def log_likelihood_ratio(X: Array, Z: Array, correlations: Array, tolerance: float) -> float:
    """X and Z are those of the common process that is inside P. Only B z is needed, and not z itself."""
    mixed, factors, upper = correlations @ X, [], np.tri(X.shape[1]).T
    for own in Z:
        root, pivots, rank, _ = lapack.dpstrf(own, tolerance, lower=1)
        factors.append(np.empty((rank, len(own))))
        factors[-1][:, pivots - 1] = root.T[:rank] * upper[:rank]
    flat = Z.reshape(len(Z), -1)
    first_order = np.vdot(X, mixed) / 2
    second_order = np.vdot(correlations**2, flat @ flat.T) / 4 - np.vdot(mixed, Z @ mixed[..., None]) / 2
    rows, ends = np.vstack(factors), np.cumsum([len(factor) for factor in factors])
    if not len(rows):
        return float(first_order + second_order)
    if len(rows) > 4000:
        check_memory("the full likelihood", 8.0 * len(rows) ** 2, "give fewer `modes`")
    owners = np.repeat(np.arange(len(Z)), np.diff(ends, prepend=0))
    matrix, squares = np.empty((len(rows),) * 2), 0.0
    for index, (factor, end) in enumerate(zip(factors, ends, strict=True)):
        start = end - len(factor)
        block = factor @ rows[start:].T
        block *= correlations[index].take(owners[start:])
        matrix[start:end, start:] = block
        squares += 2 * np.vdot(block, block)
    matrix.flat[:: len(rows) + 1] = 1
    root, failed = lapack.dpotrf(matrix.T, 1, 0, 1)
    require(not failed, "the pattern is not a possible correlation on these pulsars, so it has no likelihood")
    image = np.einsum("ra,ra->r", rows, mixed[owners])
    solved = blas.dtrsv(root, image, lower=1)
    higher_orders = (image @ image - solved @ solved) / 2 - np.log(root.diagonal()).sum() - squares / 4
    return float(first_order + second_order + higher_orders)
