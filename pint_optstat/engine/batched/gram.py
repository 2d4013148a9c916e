"""Gram matrices of reduced pulsars, factored in bulk: the inner loop of sampling and of marginalisation."""

import itertools

import numpy as np
from scipy.linalg.blas import dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf, dpotri

from ...support.types import Array
from .compiled import Shape, can_compile, filter_lanes, log_ratios_in_lanes

# The data ride along as a last row. So large a corner keeps the matrix positive definite and leaves no trace
# in the rest of the inverse, whose last row is then the solution, divided by minus the corner.
CORNER = 1e150
_STACK_BYTES = 2**21
_MOST_NEW = 0.85  # the share of draws with new values up to which it pays to look for repeats
MOST_IN_LANES = 128  # for a few trials, and twice that for full lanes; beyond, the cache overflows and LAPACK wins


def augmented_gram(matrix: Array, data: Array) -> Array:
    """The inner products of these columns and then the data, with `CORNER` for the data's own."""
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
    explained_chi2 = np.einsum("ij,ij->i", solved, solved)
    log_determinants = np.log(diagonal**2 * variances).sum(axis=1)
    log_likelihoods = (explained_chi2 - log_determinants) / 2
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


def filter_stack(
    gram: Array,
    variances: Array,
    template: Array,
    packing: Packing,
    Z: Array,
    lanes: Shape | None,
    *,
    whole: bool = False,
) -> tuple[Array, Array]:
    """Writes Z = φ⁻¹ - φ⁻¹ Σ⁻¹ φ⁻¹ on the last columns, for Σ = gram + φ⁻¹. Returns what `factor_stack` does, and Σ⁻¹ d
    on those columns.

    Args:
        gram: one augmented Gram matrix, or one for each draw.
        variances: φ of every column, a row for each draw.
        template: the standard deviations of the last columns, by which Z is scaled.
        packing: of Z.
        Z: is filled, a row for each draw.
        lanes: the processor's vectors, for the compiled kernel; or None for LAPACK.
        whole: give Σ⁻¹ d on all columns.
    """
    if variances.shape[1] <= 2 * MOST_IN_LANES and can_compile(lanes, shared=gram.ndim == 2):
        log_ratios, solution = filter_lanes(lanes, gram, variances, template, Z)
        return log_ratios, solution if whole else solution[:, -packing.size :]
    size, log_ratios = packing.size, np.empty(len(variances))
    solution = np.empty((len(variances), variances.shape[1] if whole else size))
    step = max(1, _STACK_BYTES // (8 * gram.shape[-1] ** 2))
    for part in (slice(start, start + step) for start in range(0, len(variances), step)):
        stack = np.empty((len(log_ratios[part]), *gram.shape[-2:]))
        stack[:] = gram if gram.ndim == 2 else gram[part]
        log_ratios[part] = factor_stack(stack, variances[part])
        inverses = stack[:, -size - 1 :, -size - 1 :].copy()
        for matrix in inverses.transpose(0, 2, 1):
            dpotri(matrix, 1, 1)
        if whole:
            solution[part] = [dtrsv(matrix[:-1, :-1], matrix[:-1, -1]) for matrix in stack]
        else:
            solution[part] = inverses[:, :-1, -1] * -CORNER
        scale = template[part] / variances[part, -size:]
        packed = inverses.reshape(len(stack), -1).take(packing.rows * (size + 1) + packing.columns, axis=1)
        packed *= scale.take(packing.rows, axis=1)
        packed *= scale.take(packing.columns, axis=1)
        packed[:, packing.on_diagonal] -= template[part] * scale
        np.multiply(packed, -packing.weights, out=Z[part])
    return log_ratios, solution


def filter_polynomial(
    grams: Array,
    monomials: Array,
    variances: Array,
    template: Array,
    packing: Packing,
    Z: Array,
    lanes: Shape | None,
    inaudible: Array,
) -> tuple[Array, Array]:
    """`filter_stack` on all columns, for the Gram matrices `grams @ monomials` and a single-precision Z.

    The compiled kernel leaves out up to so many `inaudible` leading columns of each draw.
    """
    if variances.shape[1] <= 2 * MOST_IN_LANES and can_compile(lanes, shared=True, terms=monomials.shape[1]):
        return filter_lanes(lanes, grams, variances, template, Z, monomials, inaudible)
    stack = grams[..., 0] if monomials.shape[1] == 1 else np.tensordot(monomials, grams, (1, 2))
    found = filter_stack(stack, variances, template, packing, precise := np.empty(Z.shape), None, whole=True)
    with np.errstate(over="ignore"):
        Z[:] = precise
    return found


def filter_repeats(
    gram: Array, variances: Array, template: Array, packing: Packing, Z: Array, lanes: Shape | None
) -> tuple[Array, Array]:
    """The same for one matrix. A chain often repeats a pulsar's own noise, whose columns are then factored once."""
    own = variances[:, : -packing.size]
    changed = np.vstack([np.ones(own.shape[1], dtype=bool), own[1:] != own[:-1]])
    is_new = changed.any(axis=1)
    if changed.mean() > _MOST_NEW:
        return filter_stack(gram, variances, template, packing, Z, lanes)
    try:
        grams, gains = map(np.array, zip(*_without_each(gram, own[is_new]), strict=True))
    except FloatingPointError:
        return filter_stack(gram, variances, template, packing, Z, lanes)
    places = np.cumsum(is_new) - 1
    log_ratios, solution = filter_stack(grams[places], variances[:, -packing.size :], template, packing, Z, lanes)
    return log_ratios + gains[places], solution


def _without_each(gram: Array, variances: Array) -> list[tuple[Array, float]]:
    """`without_leading` at each row. The columns whose variances change least often go first, and only when they do."""
    changes = np.count_nonzero(variances[1:] != variances[:-1], axis=0)
    steady = changes == changes.min()
    if steady.all() or changes.min() > _MOST_NEW * len(variances):
        return [without_leading(gram, each) for each in variances]
    order = np.concatenate([np.flatnonzero(steady), np.flatnonzero(~steady), np.arange(len(steady), len(gram))])
    gram, results = gram[np.ix_(order, order)], []
    for first, rows in itertools.groupby(variances, key=lambda row: row[steady].tobytes()):
        inner, shared_gain = without_leading(gram, np.frombuffer(first))
        each = (without_leading(inner, row[~steady]) for row in rows)
        results += [(rest, shared_gain + gain) for rest, gain in each]
    return results


def stack_log_ratios(grams: Array, variances: Array, lanes: Shape | None) -> Array:
    """What `factor_stack` gives for each row of variances and its matrix, or the one matrix. The matrices are kept."""
    if grams.shape[1] <= MOST_IN_LANES and can_compile(lanes, shared=grams.ndim == 2):
        return log_ratios_in_lanes(lanes, grams, variances)
    return factor_stack(np.broadcast_to(grams, (len(variances), *grams.shape[-2:])).copy(), variances)


def trial_log_ratios(grams: Array, variances: Array, lanes: Shape | None) -> Array:
    """The same for every matrix at each row of variances: (rows, matrices)."""
    if len(grams) == 1 and grams.shape[1] <= MOST_IN_LANES and can_compile(lanes, shared=True):
        return log_ratios_in_lanes(lanes, grams[0], variances)[:, None]
    stack, repeated = np.tile(grams, (len(variances), 1, 1)), variances.repeat(len(grams), axis=0)
    log_ratios = (
        stack_log_ratios(stack, repeated, lanes) if grams.shape[1] <= MOST_IN_LANES else factor_stack(stack, repeated)
    )
    return log_ratios.reshape(len(variances), -1)


def explained_by(block: Array, across: Array, variances: Array) -> tuple[Array, float]:
    """across (block + φ⁻¹)⁻¹ acrossᵀ, and ln det (1 + φ block)."""
    block = block.copy()
    block.reshape(-1)[:: len(block) + 1] += 1 / variances
    root, failed = dpotrf(block.T, 1, 0, 1)
    if failed:
        raise FloatingPointError("a noise process is too loud for its Gram matrix")
    solved = dtrsm(1.0, root, across, 1, 1, 1)  # across root⁻ᵀ; keywords would cost as much as a small solve
    return solved @ solved.T, float(np.log(root.diagonal() ** 2 * variances).sum())


def without_leading(gram: Array, variances: Array, skipped: int = 0) -> tuple[Array, float]:
    """The Gram matrix of the other columns once the leading ones are noise, and what ln L gains by that. It is a Schur
    complement.

    Args:
        gram: with the data last.
        variances: of the leading columns' coefficients.
        skipped: so many columns after those are left out.
    """
    count, first = len(variances), len(variances) + skipped
    if not count:
        return gram[first:, first:], 0.0
    explained, log_determinant = explained_by(gram[:count, :count], gram[:count, first:].T, variances)
    log_ratio = (explained[-1, -1] - log_determinant) / 2
    return np.subtract(gram[first:, first:], explained, out=explained), log_ratio


def without_trailing(gram: Array, variances: Array) -> Array:
    """The Gram matrix of the other columns once those before the data are noise of these variances."""
    count = len(variances)
    if not count:
        return gram
    kept, gone = len(gram) - count - 1, slice(-count - 1, -1)
    across = np.concatenate([gram[gone, :kept], gram[gone, -1:]], axis=1).T
    rest = explained_by(gram[gone, gone], across, variances)[0]
    np.subtract(gram[:kept, :kept], rest[:kept, :kept], out=rest[:kept, :kept])
    rest[-1, :-1] = rest[:-1, -1] = gram[-1, :kept] - rest[-1, :-1]
    rest[-1, -1] = CORNER
    return rest


def with_root(gram: Array, start: int, root: Array) -> Array:
    """The Gram matrix once the columns from `start` on are multiplied by a square root, so that their prior is 1."""
    gram, own = gram.copy(), slice(start, start + len(root))
    gram[:, own] = gram[:, own] @ root
    gram[own] = root.T @ gram[own]
    return gram
