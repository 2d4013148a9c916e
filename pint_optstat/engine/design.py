"""The timing model's column space, and the G-matrix that spans what is left."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from ..data.pulsar import Pulsar
from ..support.errors import Note, require
from ..support.types import Array
from .qr import ROWS_AT_ONCE, extended

# Of unit columns. Exact degeneracies, such as DM with a full set of DMX, come out near 1e-16.
RANK_TOLERANCE = 1e-12
SPIN_COLUMNS = ("Offset", "F0", "F1")
# Timing packages take spin columns in pulsar time, which an orbit moves by about 1e-6 of the span.
_SPIN_TOLERANCE = 1e-4
_MISSING: WeakKeyDictionary[Pulsar, list[int]] = WeakKeyDictionary()


def unit_columns(matrix: Array) -> Array:
    """The non-null columns at unit length, since raw ones span up to 24 decades."""
    lengths = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    if lengths.all():
        return np.divide(matrix, lengths, order="C")
    return np.divide(matrix[:, lengths > 0], lengths[lengths > 0], order="C")


def split_space(design: Array, *, complete: bool) -> tuple[Array, Array]:
    """Orthonormal bases of the column space and, if `complete`, of all the rest (G)."""
    vectors, values, _ = np.linalg.svd(unit_columns(design), full_matrices=complete)
    rank = int(np.sum(values > RANK_TOLERANCE * values.max(initial=0)))
    return vectors[:, :rank], vectors[:, rank:]


def column_space(units: Array) -> Array:
    """An orthonormal basis of a tall matrix's columns, at a third of the cost of its SVD.

    The columns had unit length. They are overwritten, as a pulsar's design matrix can take hundreds of megabytes.
    """
    _, values, directions = np.linalg.svd(extended(np.zeros((units.shape[1],) * 2), units))
    kept = values > RANK_TOLERANCE * values.max(initial=1)
    rough = times_in_place(units, directions[kept].T / values[kept])
    # Small singular values have magnified the rounding, so these are only nearly orthonormal.
    return times_in_place(rough, np.linalg.inv(np.linalg.cholesky(rough.T @ rough)).T)


def times_in_place(tall: Array, right: Array) -> Array:
    """tall @ right, for a `right` that is no wider than it is high. `tall` is overwritten."""
    for start in range(0, len(tall), ROWS_AT_ONCE):
        rows = tall[start : start + ROWS_AT_ONCE]
        rows[:, : right.shape[1]] = rows @ right
    return tall if right.shape[1] == tall.shape[1] else tall[:, : right.shape[1]].copy()


def check_freedom(pulsar: Pulsar, rank: int) -> None:
    """Refuse a pulsar whose timing fit, of this rank, leaves no degree of freedom."""
    require(
        len(pulsar.data) > rank,
        f"{pulsar.name} has {len(pulsar.times)} TOAs for {pulsar.design_matrix.shape[1]} timing parameters, so "
        "the fit leaves nothing; add TOAs, fit fewer parameters or leave the pulsar out",
    )


def least_squares(design: Array, data: Array) -> Array:
    """Parameter offsets of least length, for rows that are already whitened."""
    lengths = np.linalg.norm(design, axis=0)
    lengths[lengths == 0] = 1
    return (np.linalg.lstsq(design / lengths, data, rcond=RANK_TOLERANCE)[0].T / lengths).T


def post_fit(design: Array, data: Array, errors: Array) -> Array:
    """What a weighted least-squares fit of `design` leaves of `data`, or of each of its columns."""
    return data - design @ least_squares(design / errors[:, None], (data.T / errors).T)


def weighted_rms(values: Array, errors: Array) -> float:
    """About zero, with weights of one over each squared error."""
    return float(np.sqrt(np.average(values**2, weights=errors**-2)))


def quadratic(times: Array) -> Array:
    """The columns 1, t and t², with t about the middle of these times and in units of their span."""
    return np.vander((times - times.mean()) / (np.ptp(times) or 1.0), 3, increasing=True)


def with_spin_columns(pulsar: Pulsar) -> Pulsar:
    """Add whichever of offset, F0 and F1 the design matrix lacks: the exact kernel needs all three."""
    missing = _missing_spin_columns(pulsar)
    if not missing:
        return pulsar
    names = tuple(SPIN_COLUMNS[power] for power in missing)
    dm = pulsar.dm
    note = Note("mend", pulsar.name, f"{', '.join(names)} not fitted: added to the design matrix")
    return replace(
        pulsar,
        design_matrix=np.hstack([pulsar.design_matrix, quadratic(pulsar.times)[:, missing]]),
        parameters=pulsar.parameters and pulsar.parameters + names,
        dm=dm and dm._replace(design_matrix=np.pad(dm.design_matrix, ((0, 0), (0, len(missing))))),
        origin=replace(
            pulsar.origin, added_columns=pulsar.origin.added_columns + names, notes=(*pulsar.origin.notes, note)
        ),
    )


def noting_spin_columns(pulsar: Pulsar) -> Pulsar:
    """A Fourier basis needs no such column, so the timing model stays as enterprise would have it."""
    names = ", ".join(SPIN_COLUMNS[power] for power in _missing_spin_columns(pulsar))
    note = Note(
        "warning", pulsar.name, f"{names} not fitted, and left so on Fourier modes; the exact kernel adds it", "timing"
    )
    return pulsar.with_notes(note) if names and note not in pulsar.origin.notes else pulsar


def _missing_spin_columns(pulsar: Pulsar) -> list[int]:
    if pulsar not in _MISSING:
        _MISSING[pulsar] = _find_missing(pulsar)
    return _MISSING[pulsar]


def _find_missing(pulsar: Pulsar) -> list[int]:
    if len(pulsar.parameters) == pulsar.design_matrix.shape[1] and set(SPIN_COLUMNS) <= set(pulsar.parameters):
        return []
    # Each release of a merged pulsar has spin columns of its own, which are zero at the others' TOAs.
    parts = pulsar.release_rows().values() or [np.ones(len(pulsar.times), dtype=bool)]
    if all(_has_plain_polynomials(pulsar, rows) for rows in parts):
        return []
    polynomials = np.linalg.qr(quadratic(pulsar.times))[0]
    space = column_space(unit_columns(pulsar.design_matrix))
    missing = []
    for power, column in enumerate(polynomials.T):
        rest = column - space @ (space.T @ column)
        if np.linalg.norm(rest) > _SPIN_TOLERANCE:
            missing.append(power)
            space = np.column_stack([space, rest / np.linalg.norm(rest)])
    return missing


def _has_plain_polynomials(pulsar: Pulsar, rows: Array) -> bool:
    """Whether three columns are themselves quadratics on these TOAs. They nearly always are, which spares an SVD."""
    if rows.sum() < 3:
        return False
    polynomials = np.zeros((len(rows), 3))
    polynomials[rows] = np.linalg.qr(quadratic(pulsar.times[rows]))[0]
    lengths = np.sqrt(np.einsum("ij,ij->j", pulsar.design_matrix, pulsar.design_matrix))
    cosines = (polynomials.T @ pulsar.design_matrix)[:, lengths > 0] / lengths[lengths > 0]
    plain = cosines[:, np.sum(cosines**2, axis=0) > 1 - 1e-10]
    return bool(plain.shape[1] >= 3 and np.linalg.svd(plain, compute_uv=False)[-1] > 1e-2)
