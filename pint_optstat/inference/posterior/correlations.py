"""ln Λ = ½ zᵀ (1 + B)⁻¹ B z - ½ ln det (1 + B): the correlated likelihood over the uncorrelated one."""

from collections.abc import Iterable
from functools import cache
from itertools import pairwise, product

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
    X: Array,
    Z: Array,
    correlations: Array,
    tolerance: float,
    precision: type[np.floating] = np.float64,
    shares: Array | None = None,
) -> float:
    """ln Λ, with the first two orders in B from all of Z, and the higher ones from its leading directions.

    Args:
        X: (pulsars, columns), of the whole common process that is inside P.
        Z: (pulsars, columns, columns).
        correlations: Γ without its diagonal; or with `shares`, one such matrix for each of several processes.
        tolerance: directions of a Z that are fainter than this count only through second order.
        precision: of the one large factorisation.
        shares: each process's share in the variance of each column.
    """
    patterns = correlations.reshape(-1, len(X), len(X))
    weights = np.ones((1, X.shape[1])) if shares is None else shares
    predicted = np.sum(patterns @ X * weights[:, None], axis=0)  # for each pulsar by the others, so that B z = Lᵀ this
    first_order = np.vdot(X, predicted) / 2
    second_order = _trace_of_square(Z, patterns, weights) / 4 - np.vdot(predicted, Z @ predicted[..., None]) / 2

    factors = [_leading_rows(own, tolerance) for own in Z]
    rows = np.vstack(factors)
    if not len(rows):
        return float(first_order + second_order)
    if len(rows) > 4000:
        check_memory("the full likelihood", 8.0 * len(rows) ** 2, "give fewer `modes`")
    owners = np.repeat(np.arange(len(Z)), [len(factor) for factor in factors])
    image = np.einsum("ra,ra->r", rows, predicted[owners])
    matrix, squares = _upper_blocks(rows.astype(precision), owners, patterns, weights)
    matrix.flat[:: len(rows) + 1] = 1
    root, failed = get_lapack_funcs("potrf", dtype=precision)(matrix.T, 1, 0, 1)
    if failed and precision is not np.float64:
        return log_likelihood_ratio(X, Z, correlations, tolerance, shares=shares)
    require(not failed, "the pattern is not a possible correlation on these pulsars, so it has no likelihood")
    solved = get_blas_funcs("trsv", dtype=precision)(root, image, lower=1).astype(float)
    half_log_determinant = np.log(root.diagonal(), dtype=float).sum()
    higher_orders = (image @ image - solved @ solved) / 2 - half_log_determinant - squares / 4
    return float(first_order + second_order + higher_orders)


def _trace_of_square(Z: Array, patterns: Array, weights: Array) -> float:
    """tr B², which is Σ Γ² tr(Z_I Z_J) for one process."""
    flat, total = Z.reshape(len(Z), -1), 0.0
    for first, second in product(range(len(patterns)), repeat=2):
        weighted = flat if np.all(weights == 1) else flat * np.outer(weights[first], weights[second]).ravel()
        total += float(np.vdot(patterns[first] * patterns[second], weighted @ flat.T))
    return total


def _leading_rows(Z: Array, tolerance: float) -> Array:
    """Lᵀ with Z ≈ L Lᵀ, from a Cholesky factorisation that stops at the first faint pivot."""
    root, pivots, rank, _ = lapack.dpstrf(Z, tolerance, lower=1)
    rows = np.empty((rank, len(Z)))
    rows[:, pivots - 1] = root.T[:rank] * _upper_ones(len(Z))[:rank]
    return rows


@cache
def _upper_ones(size: int) -> Array:
    return np.tri(size).T


def _upper_blocks(rows: Array, owners: Array, patterns: Array, weights: Array) -> tuple[Array, float]:
    """B on and above its diagonal blocks, and the sum of the squares of all its entries."""
    matrix, squares = np.empty((len(rows),) * 2, rows.dtype), 0.0
    patterns, weights = patterns.astype(rows.dtype), weights.astype(rows.dtype)
    ends = np.searchsorted(owners, np.arange(patterns.shape[1] + 1)).tolist()
    for index, (start, end) in enumerate(pairwise(ends)):
        blocks = (rows[start:end] * weights[:, None]) @ rows[start:].T
        blocks *= patterns[:, index].take(owners[start:], axis=1)[:, None]
        matrix[start:end, start:] = block = blocks.sum(axis=0) if len(blocks) > 1 else blocks[0]
        squares += 2 * float(np.vdot(block, block))
    return matrix, squares


def ratio_of_draw(X: Array, Z: Array, correlations: Array, shares: Array) -> float:
    """ln Λ for several processes on Fourier modes. A large array's is taken to `BULK_TOLERANCE`."""
    heard = shares.any(axis=1) & correlations.any(axis=(1, 2))
    correlations, shares = correlations[heard], shares[heard]
    if not heard.any():
        return 0.0
    if np.ptp(shares, axis=1).max() < 1e-12:  # spectra of one shape add up to one pattern
        correlations, shares = np.tensordot(shares[:, 0], correlations, 1), np.ones((1, X.shape[1]))
    if X.size <= MOST_ROWS_IN_FULL:
        return log_likelihood_ratio(X, Z, correlations, FOURIER_TOLERANCE, shares=shares)
    least = np.linalg.eigvalsh(correlations.reshape(-1, len(X), len(X)))[:, 0] @ shares
    return log_likelihood_ratio(X, Z, correlations, BULK_TOLERANCE, _precision_for(least.min()), shares)


def _precision_for(least_eigenvalue: float) -> type[np.floating]:
    """Only a pattern that leaves each pulsar a good part of its own power keeps 1 + B well conditioned."""
    return np.float32 if least_eigenvalue > -0.9 else np.float64


def ratios_of_draws(X: Array, Z: Iterable[Array], correlations: Array, *, fourier: bool) -> list[float]:
    """ln Λ for each draw's X and Z. A large array's are taken to `BULK_TOLERANCE`."""
    if fourier and X[0].size > MOST_ROWS_IN_FULL:
        precision = _precision_for(np.linalg.eigvalsh(correlations)[0])
        return [log_likelihood_ratio(*draw, correlations, BULK_TOLERANCE, precision) for draw in zip(X, Z, strict=True)]
    tolerance = FOURIER_TOLERANCE if fourier else KERNEL_TOLERANCE
    return [log_likelihood_ratio(*draw, correlations, tolerance) for draw in zip(X, Z, strict=True)]
