"""ln Λ = ½ zᵀ (1 + B)⁻¹ B z - ½ ln det (1 + B): the correlated likelihood over the uncorrelated one."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs, lapack

from ...support.errors import require
from ...support.memory import check_memory
from ...support.types import Array

# Directions of a Z below this count only through second order in B.
FOURIER_TOLERANCE = 1e-12
KERNEL_TOLERANCE = 2e-5
# For the draws of a large array. With single precision it moves ln Λ by about 10⁻³, far within the Monte Carlo error.
BULK_TOLERANCE = 1e-4
MOST_ROWS_IN_FULL = 400


def log_likelihood_ratio(
    X: Array, Z: Array, correlations: Array, tolerance: float, precision: type[np.floating] = np.float64
) -> float:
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
    image, rows = np.einsum("ra,ra->r", rows, mixed[owners]), rows.astype(precision)
    matrix, squares = np.empty((len(rows),) * 2, precision), 0.0
    for index, (factor, end) in enumerate(zip(factors, ends, strict=True)):
        start = end - len(factor)
        block = rows[start:end] @ rows[start:].T
        block *= correlations[index].astype(precision).take(owners[start:])
        matrix[start:end, start:] = block
        squares += 2 * float(np.vdot(block, block))
    matrix.flat[:: len(rows) + 1] = 1
    root, failed = get_lapack_funcs("potrf", dtype=precision)(matrix.T, 1, 0, 1)
    if failed and precision is not np.float64:
        return log_likelihood_ratio(X, Z, correlations, tolerance)
    require(not failed, "the pattern is not a possible correlation on these pulsars, so it has no likelihood")
    solved = get_blas_funcs("trsv", dtype=precision)(root, image, lower=1).astype(float)
    higher_orders = (image @ image - solved @ solved) / 2 - np.log(root.diagonal(), dtype=float).sum() - squares / 4
    return float(first_order + second_order + higher_orders)


def ratios_of_draws(X: Array, Z: Iterable[Array], correlations: Array, *, fourier: bool) -> list[float]:
    """ln Λ for each draw's X and Z. A large array's are taken to `BULK_TOLERANCE`."""
    if fourier and X[0].size > MOST_ROWS_IN_FULL:
        # Only a pattern that leaves each pulsar a good part of its own power keeps 1 + B well conditioned.
        precision = np.float32 if np.linalg.eigvalsh(correlations)[0] > -0.9 else np.float64
        return [log_likelihood_ratio(*draw, correlations, BULK_TOLERANCE, precision) for draw in zip(X, Z, strict=True)]
    tolerance = FOURIER_TOLERANCE if fourier else KERNEL_TOLERANCE
    return [log_likelihood_ratio(*draw, correlations, tolerance) for draw in zip(X, Z, strict=True)]
